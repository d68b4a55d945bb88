"""Orients each blob and describes its surroundings by 4x4 histograms of 8 gradient directions, as RootSIFT does."""

from functools import cache

import cv2
import numpy as np

from matcher.features.detection import Blobs
from matcher.rasters import Array

DIMENSIONS = 128
MIRROR = np.arange(DIMENSIONS).reshape(8, 4, 4)[-np.arange(8), ::-1].ravel()
"""`descriptor[MIRROR]` describes the same blob in the mirrored picture."""

_SAMPLES = 12
_SPACING_SIGMAS = 0.9
_ORIENTATION_SAMPLES = 10
_ORIENTATION_SPACING_SIGMAS = 1.0
_ORIENTATION_BINS = 36
_MAX_BIN_SHARE = 0.25


def _centred(count: int) -> Array:
    return (np.arange(count) - (count - 1) / 2).astype(np.float32)


def _gaussian(count: int, sigma: float) -> Array:
    return np.asarray(np.exp(-0.5 * (_centred(count) / sigma) ** 2))


def _pooling() -> Array:
    pitch = _SAMPLES / 4.4
    tents = np.maximum(0, 1 - np.abs(_centred(_SAMPLES)[:, None] / pitch - _centred(4)))
    tents *= _gaussian(_SAMPLES, _SAMPLES / 2)[:, None]
    return np.kron(tents, tents).astype(np.float32)


def _orientation_smoothing() -> Array:
    turns = 2 * np.pi * np.arange(_ORIENTATION_BINS) / _ORIENTATION_BINS
    return np.asarray(np.exp(9 * (np.cos(turns[:, None] - turns) - 1)))


_POOLING = _pooling()
_ORIENTATION_SMOOTHING = _orientation_smoothing()
_ORIENTATION_WINDOW = np.outer(_gaussian(_ORIENTATION_SAMPLES, 2.4), _gaussian(_ORIENTATION_SAMPLES, 2.4)).ravel()
# A gradient's share in a direction is its projection less a part of its length, clipped at zero: one matrix product.
_DIRECTIONS = np.array([[np.cos(k * np.pi / 4), np.sin(k * np.pi / 4), -0.6] for k in range(8)], np.float32)


def describe(blobs: Blobs) -> tuple[Array, Array]:
    """Each blob's angle in radians, and its descriptor of unit length."""
    count = len(blobs.x)
    if not count:
        return np.empty(0), np.empty((0, DIMENSIONS), np.float32)
    angle = _orient(blobs)
    dx, dy, length = gradients = np.empty((3, count, _SAMPLES**2), np.float32)
    # Pooling by column would add in another order, and rounding would then change a rare bit of a signature.
    for by_column, by_row in zip(_gradients(blobs, angle, _SAMPLES, _SPACING_SIGMAS), (dx, dy), strict=True):
        cv2.transpose(by_column, by_row)
    np.multiply(dx, dx, out=length)
    length += dy * dy
    np.sqrt(length, out=length)
    shares = _DIRECTIONS @ gradients.reshape(3, -1)
    cv2.threshold(shares, 0, 0, cv2.THRESH_TOZERO, dst=shares)
    bins = (shares.reshape(8 * count, -1) @ _POOLING).reshape(8, count, 16).transpose(1, 0, 2).reshape(count, -1)
    bins = np.minimum(bins, _MAX_BIN_SHARE * np.linalg.norm(bins, axis=1, keepdims=True))
    return angle, np.sqrt(bins / (bins.sum(axis=1, keepdims=True) + 1e-9))


@cache
def _grid(side: int) -> Array:
    across, down = np.meshgrid(_centred(side), _centred(side))
    return np.stack([across.ravel(), down.ravel(), np.ones(across.size, np.float32)])


def _gradients(blobs: Blobs, angle: Array, samples: int, spacing: float) -> tuple[Array, Array]:
    """Gradients on a square grid around each blob, turned by its angle: two arrays of one column a blob."""
    count, side = len(angle), samples + 1
    cos, sin = spacing * blobs.sigma * np.cos(angle), spacing * blobs.sigma * np.sin(angle)
    x, y = np.array([[cos, -sin, blobs.x], [sin, cos, blobs.y]], np.float32).transpose(0, 2, 1) @ _grid(side)
    starts = np.searchsorted(blobs.layer, np.arange(len(blobs.layers) + 1)).tolist()
    patches = np.empty((count, side * side), np.float32)
    for layer, start, end in zip(blobs.layers, starts, starts[1:], strict=False):
        if end > start:
            cv2.remap(layer, x[start:end], y[start:end], cv2.INTER_LINEAR, patches[start:end], cv2.BORDER_REPLICATE)
    # With the blobs along the last axis, the differences run over long contiguous rows.
    by_sample = cv2.transpose(patches).reshape(side, side, count)
    falling, rising = by_sample[1:, 1:] - by_sample[:-1, :-1], by_sample[:-1, 1:] - by_sample[1:, :-1]
    return (falling + rising).reshape(-1, count), (falling - rising).reshape(-1, count)


def _orient(blobs: Blobs) -> Array:
    count = len(blobs.x)
    rows = np.arange(count)
    dx, dy = _gradients(blobs, np.zeros(count), _ORIENTATION_SAMPLES, _ORIENTATION_SPACING_SIGMAS)
    length, direction = cv2.cartToPolar(dx, dy)
    bins = np.rint(direction * (_ORIENTATION_BINS / (2 * np.pi))).astype(np.int32)
    bins[bins == _ORIENTATION_BINS] = 0
    weights = length * _ORIENTATION_WINDOW[:, None]
    votes = np.bincount((bins + rows * _ORIENTATION_BINS).ravel(), weights.ravel(), count * _ORIENTATION_BINS)
    votes = votes.reshape(count, -1) @ _ORIENTATION_SMOOTHING
    best = votes.argmax(axis=1)
    before, peak, after = (votes[rows, (best + step) % _ORIENTATION_BINS] for step in (-1, 0, 1))
    return np.asarray(
        (best + (after - before) / (2 * (2 * peak - before - after) + 1e-9)) * 2 * np.pi / _ORIENTATION_BINS
    )
