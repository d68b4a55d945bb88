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
_SMALLEST_SIDE = 12
# In grey levels. Low enough for fog and sky, and above what rounding to eight bits can produce.
_FAINTEST = 0.2
_MARGIN_SIGMAS = 2.0
_SIZE_PREFERENCE = 0.5
_SPREAD_CELLS = 36
_CROWDING_PENALTY = 0.8
_NEIGHBOURS = np.ones((3, 3), np.uint8)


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
    layers: list[Array] = []
    found = [np.empty((5, 0))]
    base = blurred(grey.astype(np.float32), (_SIGMAS[0] ** 2 - _CAMERA_SIGMA**2) ** 0.5)
    while min(base.shape) >= _SMALLEST_SIDE:
        octave = [base]
        for step in range(1, STEPS + 2):
            octave.append(blurred(octave[-1], (_SIGMAS[step] ** 2 - _SIGMAS[step - 1] ** 2) ** 0.5))
        found.append(_maxima(octave, len(layers)))
        layers += octave[1 : STEPS + 1]
        base = np.ascontiguousarray(octave[STEPS][::2, ::2])
    layer, x, y, sigma, contrast = np.concatenate(found, axis=1)
    zoom = np.exp2(layer // STEPS)
    merit = contrast * (sigma * zoom) ** _SIZE_PREFERENCE
    kept = np.sort(np.argsort(-_spread(merit, x * zoom, y * zoom, grey.size), kind="stable")[:count])
    return Blobs(layers, layer[kept].astype(np.intp), x[kept], y[kept], sigma[kept])


def _responses(octave: list[Array]) -> Array:
    """The determinant at every scale, normalised so that scales compare. Values at the very edges mean nothing."""
    height, width = octave[0].shape
    responses = np.zeros((len(octave), height * width), np.float32)
    for response, image, sigma in zip(responses, octave, _SIGMAS, strict=True):
        # On the flattened picture every neighbour is one contiguous slice, which is far faster than 2-D filtering.
        flat, inner = image.ravel(), response[width + 1 : -width - 1]
        rightward, downward = flat[1:] - flat[:-1], flat[width:] - flat[:-width]
        np.subtract(rightward[width + 1 : -width], rightward[width : -width - 1], out=inner)
        inner *= downward[width + 1 : -1] - downward[1 : -width - 1]
        across = rightward[1:] + rightward[:-1]
        twist = across[2 * width :] - across[: -2 * width]
        twist *= twist
        cv2.addWeighted(inner, sigma**4, twist, -(sigma**4) / 16, 0, dst=inner)
    return responses.reshape(-1, height, width)


def _maxima(octave: list[Array], first_layer: int) -> Array:
    """Rows of layer, x, y, sigma and contrast for the maxima of one octave."""
    height, width = octave[0].shape
    responses = _responses(octave)
    peaks = np.zeros(responses.shape, bool)
    for step in range(1, STEPS + 1):
        margin = round(_MARGIN_SIGMAS * _SIGMAS[step])
        inner = np.s_[margin:-margin, margin:-margin]
        peaks[step][inner] = (responses[step] >= cv2.dilate(responses[step], _NEIGHBOURS))[inner]
    flat, at = responses.ravel(), np.flatnonzero(peaks)
    plane = height * width
    at = at[flat[at] > np.maximum(np.maximum(flat[at - plane], flat[at + plane]), _FAINTEST**2)]
    around = np.array([-width - 1, -width, -width + 1, -1, 1, width - 1, width, width + 1])
    at = at[flat[at] > flat[at[:, None] + np.concatenate([around - plane, around + plane])].max(axis=1)]

    def summit(stride: int) -> Array:
        before, after = flat[at - stride], flat[at + stride]
        return np.asarray((after - before) / (2 * (2 * flat[at] - before - after) + 1e-9)).clip(-0.5, 0.5)

    steps, y, x = np.unravel_index(at, responses.shape)
    sigma = _FIRST_SIGMA * np.exp2((steps + summit(plane)) / STEPS)
    return np.stack([first_layer + steps - 1, x + summit(1), y + summit(width), sigma, np.sqrt(flat[at])])


def _spread(merit: Array, x: Array, y: Array, area: int) -> Array:
    """Merit lowered for every better blob nearby, so that text or foliage cannot take all the places."""
    side = (area / _SPREAD_CELLS) ** 0.5
    cell = (y // side) * area + x // side
    order = np.lexsort((-merit, cell))
    rank = np.empty(len(order))
    rank[order] = np.arange(len(order)) - np.searchsorted(cell[order], cell[order])
    return np.asarray(merit / (1 + rank) ** _CROWDING_PENALTY)
