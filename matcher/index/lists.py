"""The inverted file: for every word, the codes filed under it, each labelled with its entry's slot and its pose."""

from collections.abc import Iterator
from typing import Any

import faiss
import numpy as np

from matcher.features.vocabulary import CHOICES, CODE_BYTES, WORDS, mirrored, words_of
from matcher.index.voting import FARTHEST, Neighbours
from matcher.rasters import Array

_NEIGHBOURS = 10


class InvertedLists:
    def __init__(self) -> None:
        # Words arrive ready-made, so FAISS's own quantizer stays empty and it only stores and scans.
        self._file: Any = faiss.IndexBinaryIVF(faiss.IndexBinaryFlat(CODE_BYTES * 8), CODE_BYTES * 8, WORDS)
        self._file.is_trained = True
        self._file.nprobe = CHOICES * CHOICES
        self._lists = self._file.invlists

    def add(self, slots: Array, features: Array) -> None:
        """File signature features, each under the slot beside it."""
        labels = slots.astype(np.int64) << 32 | features["pose"]
        codes, words = np.ascontiguousarray(features["code"]), features["word"].astype(np.int64)
        self._file.add_core(len(labels), faiss.swig_ptr(codes), faiss.swig_ptr(labels), faiss.swig_ptr(words))

    def remove(self, slot: int, words: Array) -> None:
        for word in np.unique(words).tolist():
            labels, codes = self._view(word)
            size = len(labels)
            for row in np.flatnonzero(labels >> 32 == slot)[::-1]:
                size -= 1
                labels[row], codes[row] = labels[size], codes[size]
            self._lists.resize(word, size)

    def neighbours(self, features: Array) -> Neighbours:
        """The nearest filed codes to each of a probe's features, plain and mirrored."""
        count = len(features)
        words, flipped = words_of(np.repeat(features["even"], CHOICES, axis=1), np.tile(features["odd"], CHOICES))
        codes = np.vstack([features["code"], mirrored(features["code"])])
        visited = np.vstack([np.where(flipped, -1, words % WORDS), np.where(flipped, words % WORDS, -1)])
        distances, labels = self._file.search_preassigned(codes, _NEIGHBOURS, visited, None)
        row, column = np.nonzero((labels >= 0) & (distances <= FARTHEST))
        found = labels[row, column]
        return Neighbours(row % count, row >= count, found >> 32, found & 0xFFFFFFFF, distances[row, column])

    def contents(self) -> Iterator[tuple[Array, Array]]:
        """Every word's labels and codes, as views that last until the next change."""
        return map(self._view, range(WORDS))

    def allot(self, word: int, size: int) -> tuple[Array, Array]:
        """Make a word's list `size` long, and return its labels and codes to be filled."""
        self._lists.resize(word, size)
        return self._view(word)

    def _view(self, word: int) -> tuple[Array, Array]:
        size = self._lists.list_size(word)
        if not size:
            return np.empty(0, np.int64), np.empty((0, CODE_BYTES), np.uint8)
        codes = faiss.rev_swig_ptr(self._lists.get_codes(word), size * CODE_BYTES)
        return faiss.rev_swig_ptr(self._lists.get_ids(word), size), codes.reshape(size, CODE_BYTES)
