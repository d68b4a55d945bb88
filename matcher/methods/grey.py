"""The grey pictures that hashes are taken from."""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from matcher.decoding import Picture

Grey = NDArray[Any]
# For each bit of a hash: 1 if it is set, -1 if it is clear, and 0 if the picture does not decide it.
Signs = NDArray[np.int8]

# In grey levels. Flat fields and plain gradients stay below it after JPEG; a misty landscape is above it.
_MIN_DETAIL_GREY_LEVELS = 1.2


def luminance(picture: Picture) -> Grey:
    """Return the picture's ITU-R 601 luma as floats from 0 to 255."""
    return cv2.cvtColor(picture.rgb.astype(np.float32), cv2.COLOR_RGB2GRAY)


def cell_means(grey: Grey, side: int) -> Grey:
    """Return the mean of each cell of a side x side grid laid over the picture."""
    return cv2.resize(grey, (side, side), interpolation=cv2.INTER_AREA)


def signs_beyond(values: Grey, rounding_noise: float) -> Signs:
    """Return the sign of each value, or 0 within `rounding_noise` of zero, so that rounding decides no bit."""
    return np.asarray(np.sign(values) * (np.abs(values) > rounding_noise), np.int8)


def is_blank(picture: Picture) -> bool:
    """Return whether the picture is so plain that its hash would be noise, or the hash of every other plain picture."""
    cells = cell_means(cv2.cvtColor(picture.rgb, cv2.COLOR_RGB2GRAY), 32).astype(np.float32)
    return bool(np.abs(cv2.Laplacian(cells, cv2.CV_32F)[1:-1, 1:-1]).mean() < _MIN_DETAIL_GREY_LEVELS)
