"""Decoded pixels, as the rest of the matcher sees them."""

import math
from dataclasses import dataclass
from io import BytesIO

import numpy as np
from numpy.typing import NDArray
from PIL import Image

WORKING_PIXELS = 1_000_000
# Resampling costs more than decoding, so a picture only slightly over its budget is left alone.
_SLACK = 1.25


@dataclass(frozen=True, eq=False)
class Picture:
    """Upright sRGB pixels. `rgb` may be reduced and read-only; `width` and `height` are the full size."""

    rgb: NDArray[np.uint8]
    width: int
    height: int


@dataclass(frozen=True)
class Decoded:
    """What one file shows: one frame, or several for an animation or an SVG. `frames` is never empty."""

    frames: list[Picture]
    format: str
    media_type: str


def working_size(width: int, height: int, max_pixels: int) -> tuple[int, int]:
    """The size to reduce a picture to, so that it holds at most about `max_pixels`."""
    if width * height <= max_pixels * _SLACK:
        return width, height
    scale = math.sqrt(max_pixels / (width * height))
    return max(1, round(width * scale)), max(1, round(height * scale))


def preview_jpeg(picture: Picture, longest_side: int) -> bytes:
    """A JPEG without metadata that any browser shows. Small pictures are not enlarged."""
    image = Image.fromarray(picture.rgb)
    image.thumbnail((longest_side, longest_side), Image.Resampling.BICUBIC)
    out = BytesIO()
    image.save(out, "JPEG", quality=85)
    return out.getvalue()
