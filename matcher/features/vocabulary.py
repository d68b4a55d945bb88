"""Turns descriptors into a word, which names an inverted list, and a 128-bit code, compared by Hamming distance.

A descriptor splits into an even part, which mirroring keeps, and an odd part, which mirroring negates. Each part
has its own centroids and its own 64 bits of the code. The odd centroids come in opposite pairs that share a word,
so a blob and its mirror image land in the same list, and one search finds both.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from matcher.rasters import Array

CODE_BYTES = 16
CENTROIDS = 128
WORDS = CENTROIDS * CENTROIDS
CHOICES = 2
"""How many of the nearest centroids of each part a probe keeps."""
VOCABULARY_FILE = Path(__file__).with_name("vocabulary.npz")


@dataclass(frozen=True)
class Vocabulary:
    """The trained projection axes, centroids and hyperplanes that turn a descriptor into a word and a code."""

    mean: Array
    even_axes: Array
    odd_axes: Array
    even_centroids: Array
    odd_centroids: Array
    even_planes: Array
    odd_planes: Array


@cache
def _vocabulary() -> Vocabulary:
    with np.load(VOCABULARY_FILE) as arrays:
        return Vocabulary(**{name: arrays[name].astype(np.float32) for name in arrays.files})


def quantize(descriptors: Array) -> tuple[Array, Array, Array]:
    """Return each descriptor's code, nearest even centroids and nearest odd ones (negated from `CENTROIDS` up)."""
    vocabulary = _vocabulary()
    centred = descriptors - vocabulary.mean
    even, odd = centred @ vocabulary.even_axes, centred @ vocabulary.odd_axes
    codes = np.packbits(np.hstack([even @ vocabulary.even_planes, odd @ vocabulary.odd_planes]) > 0, axis=1)
    even_closeness = even @ vocabulary.even_centroids.T
    even_closeness -= _half_squares()[0]
    # The negated centroids need no product of their own.
    dots, odd_closeness = odd @ vocabulary.odd_centroids.T, np.empty((len(odd), 2 * CENTROIDS), np.float32)
    np.subtract(dots, _half_squares()[1], out=odd_closeness[:, :CENTROIDS])
    np.subtract(-_half_squares()[1], dots, out=odd_closeness[:, CENTROIDS:])
    return codes, _closest(even_closeness), _closest(odd_closeness)


@cache
def _half_squares() -> list[Array]:
    vocabulary = _vocabulary()
    return [0.5 * (each * each).sum(axis=1) for each in (vocabulary.even_centroids, vocabulary.odd_centroids)]


def words_of(even: Array, odd: Array) -> tuple[Array, Array]:
    """The word of each pair of centroids, and whether the feature is filed there as its mirror image."""
    return even.astype(np.int64) * CENTROIDS + odd % CENTROIDS, odd >= CENTROIDS


def mirrored(codes: Array) -> Array:
    """The codes of the same blobs in the mirrored picture."""
    return np.hstack([codes[:, : CODE_BYTES // 2], ~codes[:, CODE_BYTES // 2 :]])


def _closest(closeness: Array) -> Array:
    chosen, rows = np.empty((len(closeness), CHOICES), np.uint8), np.arange(len(closeness))
    for choice in range(CHOICES):
        chosen[:, choice] = best = closeness.argmax(axis=1)
        closeness[rows, best] = -np.inf
    return chosen
