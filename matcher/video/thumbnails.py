"""Represents videos as stacks of small grey squares, one for each tick (0.1 s), and measures such stacks.

A thumbnail is always the whole frame squeezed into a square, so positions are shares of the frame's width and height.
"""

from functools import cache

import numpy as np

from matcher.rasters import Array, grey_of, resized

TICKS_PER_SECOND = 10
"""The number of ticks in a second. Videos are compared at this fixed rate, whatever their frame rates."""
SIDE = 32
"""The side, in pixels, of the thumbnails that are compared."""
FINE_SIDE = 128
"""The side, in pixels, of thumbnails that are yet to be warped, or that tell neighbouring frames apart."""
STRIDE_TICKS = 2
"""Change at a tick is measured between this many ticks before and after it."""

_NOISE_FLOOR = 1.5  # grey levels of texture; below it compression noise takes over
_FADE_RIPPLE = 0.35
_BAR_TOLERANCE = 10
_BAR_SHARE = 0.8  # of a row or column: a logo may lie on the bar
_GRAPHIC_SHARE = 0.6


def thumbnail(rgb: Array, side: int = FINE_SIDE) -> Array:
    """Return a picture as a grey square of `side` pixels, whatever its shape."""
    return resized(grey_of(rgb), (side, side))


def texture(stack: Array) -> Array:
    """Return band-pass detail with normalised local contrast, so that recolouring and logos change it little."""
    detail = _blurred(stack, 0.6) - _blurred(stack, 2.0)
    return np.asarray(detail / np.sqrt(_blurred(detail * detail, 1.5) + _NOISE_FLOOR**2))


def likeness(first: Array, second: Array, weights: Array) -> Array:
    """Return the weighted correlation of two textures, or of two stacks of them tick by tick."""
    return np.asarray(
        mean(first * second, weights) / np.sqrt(mean(first * first, weights) * mean(second * second, weights) + 1e-8)
    )


def all_likenesses(first: Array, second: Array, weights: Array) -> Array:
    """Return the `likeness` of every texture in one stack with every texture in another."""
    products = rows(first * weights) @ rows(second).T / max(float(weights.sum()), 1.0)
    return np.asarray(products / np.sqrt(np.outer(mean(first * first, weights), mean(second * second, weights)) + 1e-8))


def change(stack: Array) -> Array:
    """Return, for each tick, the difference between the thumbnails `STRIDE_TICKS` ticks after and before it."""
    before, after = _around(stack)
    return np.asarray(after - before)


def motion(stack: Array, weights: Array) -> Array:
    """Return the change at each tick that a fade or a new exposure does not explain, in grey levels."""
    before, after = _around(stack - mean(stack, weights)[:, None, None])
    contrasts = [np.sqrt(mean(each * each, weights) + 1e-6)[:, None, None] for each in (before, after)]
    rest = (after / contrasts[1] - before / contrasts[0]) * np.minimum(*contrasts)
    # An encoder renders a fade unevenly, and does so alike in two videos that share it.
    fading = weighted_rms(rest, weights)[:, None, None] < _FADE_RIPPLE * np.abs(contrasts[1] - contrasts[0])
    return np.asarray(rest * ~fading)


def mean(stack: Array, weights: Array) -> Array:
    """Return the weighted mean of each square."""
    return np.asarray(stack.reshape(*stack.shape[:-2], -1) @ weights.ravel() / max(float(weights.sum()), 1e-6))


def weighted_rms(stack: Array, weights: Array) -> Array:
    """Return the weighted root mean square of each square."""
    return np.asarray(np.sqrt(mean(stack * stack, weights)))


def rows(stack: Array) -> Array:
    """Flatten each square of a stack into one row."""
    return stack.reshape(len(stack), -1)


def content_box(square: Array) -> tuple[int, int, int, int]:
    """Return the left, top, right and bottom of the area inside plain bars, or the whole square if little is left."""
    (left, right), (top, bottom) = _between_bars(square.T), _between_bars(square)
    return left, top, right, bottom


def is_graphic(square: Array) -> bool:
    """Return whether one flat colour fills most of the frame, as on a title card.

    Filmed walls and skies have shading.
    """
    left, top, right, bottom = content_box(square)
    counts = np.bincount(square[top:bottom, left:right].ravel())
    return bool((counts + np.append(counts[1:], 0)).max() >= _GRAPHIC_SHARE * counts.sum())


def _between_bars(lines: Array) -> tuple[int, int]:
    start, stop = _bar_width(lines), len(lines) - _bar_width(lines[::-1])
    # Bars come in pairs. One alone is more likely a sky or a wall.
    paired = start > 0 and stop < len(lines) and stop - start >= len(lines) // 4
    return (start, stop) if paired else (0, len(lines))


def _bar_width(lines: Array) -> int:
    colour = int(np.sort(lines[0])[lines.shape[1] // 2])
    plain = (lines >= colour - _BAR_TOLERANCE) & (lines <= colour + _BAR_TOLERANCE)
    return int(np.argmin(plain.sum(axis=1) >= _BAR_SHARE * lines.shape[1]))


def _around(stack: Array) -> tuple[Array, Array]:
    ticks = np.arange(len(stack))
    before, after = (stack.take(ticks + step, axis=0, mode="clip") for step in (-STRIDE_TICKS, STRIDE_TICKS))
    return before.astype(np.float32, copy=False), after.astype(np.float32, copy=False)


def _blurred(stack: Array, sigma: float) -> Array:
    kernel = _gaussian(stack.shape[-1], sigma)
    return np.asarray(kernel @ stack.astype(np.float32, copy=False) @ kernel.T)


@cache
def _gaussian(side: int, sigma: float) -> Array:
    """Return a Gaussian kernel as a matrix, so that two matrix products blur a whole stack at once."""
    distance = np.abs(np.subtract.outer(np.arange(side), np.arange(side))) / sigma
    kernel = np.exp(-(distance**2) / 2) * (distance < 4)
    return np.asarray(kernel / kernel.sum(axis=1, keepdims=True), np.float32)
