"""Array types and the few pixel operations that every stage of matching shares."""

import math
from typing import Any

import cv2
from numpy.typing import NDArray

# OpenCV's stubs erase element types, so arrays are named by role and their dtypes are stated where they are made.
Array = NDArray[Any]


def size_for(width: float, height: float, pixels: float) -> tuple[int, int]:
    """The (width, height) of the same shape that holds about `pixels`."""
    scale = math.sqrt(pixels / (width * height))
    return max(1, round(width * scale)), max(1, round(height * scale))


def resized(image: Array, size: tuple[int, int]) -> Array:
    """Resample to (width, height) without aliasing."""
    if size == (image.shape[1], image.shape[0]):
        return image
    shrinking = size[0] * size[1] < image.shape[0] * image.shape[1]
    return cv2.resize(image, size, interpolation=cv2.INTER_AREA if shrinking else cv2.INTER_CUBIC)


def grey_of(rgb: Array) -> Array:
    return cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY)


def blurred(image: Array, sigma: float, out: Array | None = None) -> Array:
    side = 2 * math.ceil(2.75 * sigma) + 1
    return cv2.GaussianBlur(image, (side, side), sigma, dst=out, borderType=cv2.BORDER_REPLICATE)
