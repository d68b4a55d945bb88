"""Estimates of a picture's hash by the methods that a list can use, all from one small grey picture.

Look-back needs them for lists that are imported after a crawl. Computing each hash exactly would take nearly as long as
identifying the picture. An estimate only proposes a page to fetch again, and never makes a match.
`trajectory` is left out, since it needs a picture of 16 times the size.
"""

from collections.abc import Sequence
from functools import cache

import cv2
import numpy as np
from PIL import Image

from matcher.decoding import Picture
from matcher.rasters import Array, grey_of

_MAGIC = b"CH1"
_SIDE = 64
_SAMPLED_SIDE = 4 * _SIDE
# The orientations and bytes of each method's hashes, in the order stored. Changing this needs a new `_MAGIC`.
LAYOUT = {
    "pdq": (8, 32),
    "phash": (8, 8),
    "ahash": (8, 8),
    "dhash": (8, 8),
    "haar-1024": (1, 128),
    "haar": (1, 32),
    "haar-64": (1, 8),
    "haar-rotation": (1, 32),
}
_SIZE = len(_MAGIC) + sum(orientations * width for orientations, width in LAYOUT.values())


def estimate_hashes(picture: Picture) -> bytes:
    """Return the estimated hashes of a picture for every method in `LAYOUT`, packed together."""
    cells = _cell_means(picture)
    down, across = _transforms()
    # Each method is a linear map of the rows and the columns. The two maps' flipped forms give the orientations.
    mapped = down @ np.stack([cells, cells.T]) @ across
    views = mapped.reshape(2, 2, 40, 2, 41).swapaxes(2, 3).reshape(8, 40, 41)
    pdq, phash = (views[:, a:b, a:b].reshape(8, -1) for a, b in ((0, 16), (16, 24)))
    levels = np.rint(views[:, 24:, 24:])  # ImageHash compares whole grey levels, which are equal in a flat area.
    ahash, dhash = levels[:, :8, :8].reshape(8, -1), levels[:, 8:, 8:]
    halved = _halved(cells)
    folded = cells + cells[::-1, ::-1]
    bits = (
        _above_median(pdq)[:, ::-1],
        _above_median(phash),
        ahash > ahash.sum(axis=1, keepdims=True) / 64,
        dhash[..., 1:] > dhash[..., :-1],
        *map(_diagonal_bits, (cells, halved, _halved(halved), (folded + folded.T[::-1])[:32, :32])),
    )
    return _MAGIC + np.packbits(np.concatenate(bits, axis=None)).tobytes()


def is_estimates(data: bytes) -> bool:
    """Return whether stored bytes came from `estimate_hashes`, as opposed to being a probe."""
    return len(data) == _SIZE and data.startswith(_MAGIC)


def codes_in(estimates: Sequence[bytes], method: str) -> Array:
    """Return one method's hashes, as an array by picture, orientation and byte."""
    names = list(LAYOUT)
    start = len(_MAGIC) + sum(LAYOUT[name][0] * LAYOUT[name][1] for name in names[: names.index(method)])
    orientations, width = LAYOUT[method]
    rows = np.frombuffer(b"".join(estimates), np.uint8).reshape(-1, _SIZE)
    return np.ascontiguousarray(rows[:, start : start + orientations * width]).reshape(-1, orientations, width)


def _cell_means(picture: Picture) -> Array:
    """Return the grid of cell means. The picture is first resized to a multiple of it, where OpenCV is fast."""
    grey = grey_of(picture.rgb)
    height, width = grey.shape
    if max(width, height) > 2.5 * _SAMPLED_SIDE:
        doubled = cv2.resize(grey, (2 * _SAMPLED_SIDE, 2 * _SAMPLED_SIDE), interpolation=cv2.INTER_LINEAR)
        return _halved(_halved(_halved(doubled).astype(np.float32)))
    sampled = cv2.resize(grey, (_SAMPLED_SIDE, _SAMPLED_SIDE), interpolation=cv2.INTER_LINEAR)
    return _halved(_halved(sampled).astype(np.float32))


def _halved(grey: Array) -> Array:
    return cv2.resize(grey, (grey.shape[1] // 2, grey.shape[0] // 2), interpolation=cv2.INTER_AREA)


def _above_median(rows: Array) -> Array:
    lower = rows.shape[1] // 2 - 1
    return np.asarray(rows > np.sort(rows, axis=1)[:, lower, None])


def _diagonal_bits(cells: Array) -> Array:
    return np.asarray(cells[::2, ::2] + cells[1::2, 1::2] > cells[::2, 1::2] + cells[1::2, ::2])


@cache
def _transforms() -> tuple[Array, Array]:
    """Return the stacked linear maps of pdq, phash, ahash and dhash, followed by those for a flipped picture."""

    def shrinking(size: int) -> Array:
        identity = Image.fromarray(np.eye(_SIDE, dtype=np.float32))
        return np.asarray(identity.resize((_SIDE, size), Image.Resampling.LANCZOS))

    def cosines(frequencies: Array, size: int) -> Array:
        return np.asarray(np.cos(np.pi / (2 * size) * np.outer(frequencies, 2 * np.arange(size) + 1)))

    shared = [cosines(np.arange(1, 17), _SIDE), cosines(np.arange(8), 32) @ shrinking(32), shrinking(8)]
    down, across = (np.concatenate([*shared, shrinking(size)]).astype(np.float32) for size in (8, 9))
    return np.concatenate([down, down[:, ::-1]]), np.concatenate([across, across[:, ::-1]]).T.copy()
