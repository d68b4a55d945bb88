"""Exhaustive Hamming search over one shard of fixed-length hashes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import faiss
import numpy as np
from numpy.typing import NDArray

Codes = NDArray[np.uint8]


def as_codes(hashes: Sequence[bytes], width: int) -> Codes:
    """Pack hashes of `width` bytes into rows, padded with zeros to 64-bit words for fast bit counting."""
    rows = np.frombuffer(b"".join(hashes), np.uint8).reshape(len(hashes), width)
    return np.pad(rows, ((0, 0), (0, -width % 8)))


def distances_between(some: Codes, others: Codes) -> NDArray[np.int32]:
    """Return the distance from every row of `some` to every row of `others`."""
    distances = np.zeros((len(some), len(others)), np.int32)
    for word, other_word in zip(some.view(np.uint64).T, others.view(np.uint64).T, strict=True):
        distances += np.bitwise_count(word[:, None] ^ other_word[None, :])
    return distances


def pairs_by_distance(codes: Codes, bits: int) -> NDArray[np.int64]:
    """Return a histogram whose element d counts the pairs of rows that differ in d bits."""
    counts = np.bincount(distances_between(codes, codes).ravel(), minlength=bits + 1)
    counts[0] -= len(codes)
    return counts // 2


class Neighbour(NamedTuple):
    """A listed hash near a query, with its Hamming distance and the query orientation that found it."""

    distance: int
    orientation: int
    work_id: str
    code: Codes


class HammingShard:
    """Work ids and their hashes, packed so that a million take tens of megabytes. Never changed once built."""

    def __init__(self, work_ids: Sequence[bytes], codes: Codes) -> None:
        self._work_ids = np.array(work_ids, dtype=np.bytes_)
        self.codes = codes

    def __len__(self) -> int:
        return len(self.codes)

    def nearest(self, queries: Codes, count: int) -> Iterator[Neighbour]:
        """Yield at least the `count` works nearest to any of one picture's orientations."""
        if not len(self):
            return
        distances, positions = faiss.knn_hamming(queries, self.codes, min(count, len(self)))
        # Nothing further than one orientation's last neighbour can be among the nearest over all of them.
        for orientation, rank in np.argwhere(distances <= distances[:, -1].min()).tolist():
            position = positions[orientation, rank]
            work_id = self._work_ids[position].decode()
            yield Neighbour(int(distances[orientation, rank]), orientation, work_id, self.codes[position])
