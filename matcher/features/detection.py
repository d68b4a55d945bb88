"""Finds blobs as the maxima of the Hessian's determinant over position and scale.

OpenCV's SIFT doubles the picture first and describes every keypoint at full cost. This looks at real pixels
only, and chooses the blobs before describing them.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from matcher.rasters import Array, blurred

STEPS = 2
"""Scales searched in each octave."""
_FIRST_SIGMA = 1.0
_SIGMAS = [_FIRST_SIGMA * 2 ** (step / STEPS) for step in range(STEPS + 2)]
_CAMERA_SIGMA = 0.5
_MIN_SIDE_PIXELS = 12
# In grey levels. Low enough for fog and sky, and above what rounding to eight bits can produce.
_MIN_CONTRAST = 0.2
_MARGIN_SIGMAS = 2.0
_SIZE_PREFERENCE = 0.5
_SPREAD_CELLS = 36
_CROWDING_PENALTY = 0.8
_NEIGHBOURS = np.ones((3, 3), np.uint8)
_MARGINS = np.array([round(_MARGIN_SIGMAS * sigma) for sigma in _SIGMAS])
_AROUND_DOWN, _AROUND_ACROSS = np.array([[-1, -1, -1, 0, 0, 1, 1, 1], [-1, 0, 1, -1, 1, -1, 0, 1]])[:, :, None]
_CACHED_PIXELS = 20_000  # An octave of smaller layers is handled in one piece. Larger ones would overflow the cache.


@dataclass(frozen=True)
class Blobs:
    """Blobs grouped by layer. Positions and sizes are in the pixels of each blob's own layer."""

    layers: list[Array]
    layer: Array
    x: Array
    y: Array
    sigma: Array

    @property
    def zoom(self) -> Array:
        """Pixels of the picture to one pixel of each blob's layer."""
        return np.asarray(np.exp2(self.layer // STEPS))


def detect(grey: Array, count: int) -> Blobs:
    """The `count` most repeatable blobs of a grey picture, spread over its area."""
    octaves = _octaves(grey)
    layer, x, y, sigma, contrast = _maxima(octaves)
    zoom = np.exp2(layer // STEPS)
    merit = contrast * (sigma * zoom) ** _SIZE_PREFERENCE
    kept = np.sort(_descending(_spread(merit, x * zoom, y * zoom, grey.size))[:count])
    layers = [octave[step] for octave in octaves for step in range(1, STEPS + 1)]
    return Blobs(layers, layer[kept], x[kept], y[kept], sigma[kept])


def _octaves(grey: Array) -> list[Array]:
    """The picture at every scale, as one stack of layers for each halving of its size."""
    octaves = []
    base = blurred(grey.astype(np.float32), (_SIGMAS[0] ** 2 - _CAMERA_SIGMA**2) ** 0.5)
    while min(base.shape) >= _MIN_SIDE_PIXELS:
        octave = np.empty((len(_SIGMAS), *base.shape), np.float32)
        octave[0] = base
        for step in range(1, STEPS + 2):
            blurred(octave[step - 1], (_SIGMAS[step] ** 2 - _SIGMAS[step - 1] ** 2) ** 0.5, octave[step])
        octaves.append(octave)
        base = octave[STEPS, ::2, ::2]
    return octaves


def _hessian_response(layers: Array, sigmas: list[float], out: Array) -> None:
    """The determinant in each layer, normalised so that scales compare. Values at the very edges mean nothing."""
    width, plane = layers.shape[2], layers[0].size
    # On the flattened layers every neighbour is one contiguous slice, which is far faster than 2-D filtering.
    flat, inner = layers.ravel(), out[width + 1 : -width - 1]
    rightward, downward = flat[1:] - flat[:-1], flat[width:] - flat[:-width]
    np.subtract(rightward[width + 1 : -width], rightward[width : -width - 1], out=inner)
    twist = downward[width + 1 : -1] - downward[1 : -width - 1]
    inner *= twist
    across = rightward[1:] + rightward[:-1]
    np.subtract(across[2 * width :], across[: -2 * width], out=twist)
    twist *= twist
    for number, sigma in enumerate(sigmas):
        part = np.s_[number * plane : (number + 1) * plane]
        cv2.addWeighted(inner[part], sigma**4, twist[part], -(sigma**4) / 16, 0, dst=inner[part])


def _peaks(octave: Array, responses: Array) -> Array:
    """Fills in an octave's flat responses. Returns the places that no neighbour in space or in scale exceeds."""
    _, height, width = octave.shape
    plane = height * width
    together = len(octave) if plane < _CACHED_PIXELS else 1
    for step in range(0, len(octave), together):
        part = np.s_[step : step + together]
        _hessian_response(octave[part], _SIGMAS[part], responses[step * plane : (step + together) * plane])
    searched = responses[plane:-plane]
    highest = cv2.dilate(searched.reshape(-1, width), _NEIGHBOURS).ravel()
    np.maximum(highest, responses[: -2 * plane], out=highest)
    np.maximum(highest, responses[2 * plane :], out=highest)
    is_peak = searched >= highest
    is_peak &= searched > _MIN_CONTRAST**2
    return np.asarray(np.flatnonzero(is_peak) + plane)


def _maxima(octaves: list[Array]) -> tuple[Array, Array, Array, Array, Array]:
    """Return the layer, x, y, sigma and contrast of the maxima. All octaves share one array, to save NumPy calls."""
    starts = np.cumsum([0, *(octave.size for octave in octaves)])
    flat = np.zeros(starts[-1], np.float32)
    peaks = [_peaks(octave, flat[start:end]) for octave, start, end in zip(octaves, starts, starts[1:], strict=False)]
    number = np.repeat(np.arange(len(octaves)), [len(each) for each in peaks])
    height, width = np.array([octave.shape[1:] for octave in octaves], np.intp).reshape(-1, 2).T.take(number, axis=1)
    plane, at = height * width, np.concatenate([np.empty(0, np.intp), *peaks])
    steps, within = np.divmod(at, plane)
    y, x = np.divmod(within, width)
    inside = np.minimum(np.minimum(x, width - 1 - x), np.minimum(y, height - 1 - y)) >= _MARGINS.take(steps)
    table = np.array([at + starts.take(number), width, plane, number, steps, x, y]).compress(inside, axis=1)

    at, width, plane = table[:3]
    around = np.vstack([at, at + _AROUND_DOWN * width + _AROUND_ACROSS])
    highest = np.maximum(flat.take(around - plane), flat.take(around + plane)).max(axis=0)
    at, width, plane, number, steps, x, y = table.compress(flat.take(at) > highest, axis=1)

    peak, strides = flat.take(at), np.array([np.ones_like(at), width, plane])
    before, after = flat.take(at - strides), flat.take(at + strides)
    right, down, up = ((after - before) / (2 * (2 * peak - before - after) + 1e-9)).clip(-0.5, 0.5)
    sigma = _FIRST_SIGMA * np.exp2((steps + up) / STEPS)
    return number * STEPS + steps - 1, x + right, y + down, sigma, np.sqrt(peak)


def _spread(merit: Array, x: Array, y: Array, area: int) -> Array:
    """Lower each blob's score for every better blob nearby, so that text or foliage cannot supply all the blobs."""
    side = (area / _SPREAD_CELLS) ** 0.5
    by_merit, places = _descending(merit), np.arange(len(merit))
    cell = ((y // side) * area + x // side).astype(np.int64)
    packed = np.sort(cell.take(by_merit) << 24 | places)
    cell, rank = packed >> 24, np.empty(len(merit))
    rank[by_merit.take(packed & 0xFFFFFF)] = places - np.searchsorted(cell, cell)
    return np.asarray(merit / (1 + rank) ** _CROWDING_PENALTY)


def _descending(values: Array) -> Array:
    """Return a stable descending argsort. The slower stable algorithm is used only if some values are equal."""
    order = np.argsort(-values)
    ordered = values.take(order)
    return np.argsort(-values, kind="stable") if (ordered[1:] == ordered[:-1]).any() else order
