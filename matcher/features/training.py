"""Trains the shipped vocabulary on generated pictures: `python -m matcher.features.training`.

A new vocabulary changes every signature, so SIGNATURE_VERSION must rise with it.
"""

from dataclasses import asdict

import cv2
import numpy as np

from matcher.features.description import MIRROR, describe
from matcher.features.detection import detect
from matcher.features.vocabulary import CENTROIDS, CODE_BYTES, VOCABULARY_FILE, Vocabulary
from matcher.rasters import Array, blurred, resized

_PICTURES = 400
_FEATURES = 200
_AXES = 28
_WHITENING = 0.25
_ROUNDS = 20
_WIDTH, _HEIGHT = 320, 240


def dead_leaves(rng: np.random.Generator) -> Array:
    """Overlapping shaded shapes with sizes on a power law, which have much the statistics of photographs."""
    canvas = np.full((_HEIGHT, _WIDTH), rng.uniform(0, 255), np.float32)
    smallest = 4 * 7.5 ** rng.random()
    for radius in smallest / np.sqrt(rng.uniform(0.004, 1, 3 + int(rng.uniform(1200, 12_000) / smallest**2))):
        corners = rng.choice([3, 4, 4, 6, 20])
        around = 2 * np.pi * (np.arange(corners) + 0.5) / corners
        outline = radius * (np.cos(around) * rng.uniform(1, 4) + 1j * np.sin(around) * rng.uniform(0.1, 1))
        outline = outline * np.exp(1j * rng.uniform(0, 7)) + complex(rng.uniform(0, _WIDTH), rng.uniform(0, _HEIGHT))
        points = np.stack([outline.real, outline.imag], axis=1).astype(np.int32)
        cv2.fillConvexPoly(canvas, points, (rng.uniform(0, 255),))
    canvas = blurred(canvas, rng.uniform(0.5, 2))
    roughness = rng.uniform(0, 12)
    for side in (4, 8, 16, 32, 64, 128):
        canvas += resized(rng.normal(0, roughness * (32 / side) ** 0.3, (side, side)), (_WIDTH, _HEIGHT))
    return resized(canvas, (_WIDTH * 3 // 4, _HEIGHT * 3 // 4))


def train(descriptors: Array, rng: np.random.Generator) -> Vocabulary:
    """Train a vocabulary on these descriptors."""
    even, odd = (descriptors + descriptors[:, MIRROR]) / 2, (descriptors - descriptors[:, MIRROR]) / 2
    mean = even.mean(axis=0)
    even_axes, odd_axes = _principal_axes(even - mean), _principal_axes(odd)
    return Vocabulary(
        mean=mean,
        even_axes=even_axes,
        odd_axes=odd_axes,
        even_centroids=_centroids((even - mean) @ even_axes, rng, signed=False),
        odd_centroids=_centroids(odd @ odd_axes, rng, signed=True),
        even_planes=_planes(rng),
        odd_planes=_planes(rng),
    )


def _principal_axes(points: Array) -> Array:
    variances, axes = np.linalg.eigh(points.T @ points / len(points))
    return np.asarray(axes[:, -_AXES:] / variances[-_AXES:] ** _WHITENING)


def _centroids(points: Array, rng: np.random.Generator, *, signed: bool) -> Array:
    """K-means. When `signed`, a point may join a centroid as its own negative."""
    centroids = points[rng.choice(len(points), CENTROIDS, replace=False)]
    for _ in range(_ROUNDS):
        dots = points @ centroids.T
        nearest = ((np.abs(dots) if signed else dots) - 0.5 * (centroids**2).sum(axis=1)).argmax(axis=1)
        joined = points * np.sign(dots[np.arange(len(points)), nearest])[:, None] if signed else points
        centroids = np.stack([joined[nearest == index].mean(axis=0) for index in range(CENTROIDS)])
    return centroids


def _planes(rng: np.random.Generator) -> Array:
    """A random tight frame: hyperplanes that cut every direction equally often."""
    return np.asarray(np.linalg.qr(rng.normal(size=(CODE_BYTES * 4, _AXES)))[0].T)


def main() -> None:
    rng = np.random.default_rng(0)
    descriptors = np.vstack([describe(detect(dead_leaves(rng), _FEATURES))[1] for _ in range(_PICTURES)])
    arrays = asdict(train(descriptors, rng))
    np.savez(VOCABULARY_FILE, allow_pickle=False, **{name: array.astype(np.float32) for name, array in arrays.items()})


if __name__ == "__main__":
    main()
