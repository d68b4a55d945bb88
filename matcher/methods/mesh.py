"""Hsu and Lu's mesh method: a hash for each triangle, searched coarsely by 16 bits and then fully by 64.

The paper pairs triangles that differ in up to 16 bits and calls three pairs a copy. Neighbouring bits are so alike
that nearly any two photographs pass that test. Here a pair must share its coarse entry and differ in 6 bits at
most, and the number of pairs needed follows from the false-alarm budget.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from matcher.decoding import Picture
from matcher.methods.grey import is_blank
from matcher.methods.interface import FALSE_ALARM, MAX_NEAREST_WORKS, Hit
from matcher.methods.triangles import TRIANGLE, Triangles, hash_triangles

# Unrelated pictures share k or more triangles with at most this probability to the power k.
# benchmarks/effective_bits.py measures about a quarter of it on generated pictures, which repeat less than real ones.
CHANCE_PER_SHARED_TRIANGLE = 0.2
_MAX_PAIR_DISTANCE_BITS = 6
_COARSE_ENTRIES = 2**16
_MAX_CANDIDATES = 16
# Pictures are brought to one area, so a crop comes out too large and a copy with a margin too small.
_QUERY_SCALES = (1.0, 0.75, 1.25)


class MeshMethod:
    """The mesh method, whose hash is a variable-length list of triangle hashes."""

    name = "mesh"
    external = False

    def hash(self, picture: Picture) -> bytes:
        """Return ten bytes for each triangle. A picture without corners has an empty hash."""
        return hash_triangles(picture).tobytes()

    def bits_in(self, hashed: bytes) -> int:
        return 8 * len(hashed)

    def index(self, hashes: Sequence[tuple[str, bytes]], false_alarm: float = FALSE_ALARM) -> "MeshIndex":
        return MeshIndex(hashes, false_alarm)


MESH = MeshMethod()


def query_triangles(picture: Picture) -> Triangles:
    """Hash a picture's triangles for searching, at several scales and in every plausible corner order."""
    scaled = [hash_triangles(picture, scale, every_likely_order=True) for scale in _QUERY_SCALES]
    return np.concatenate(scaled, dtype=TRIANGLE)


def shared_triangles(work: Triangles, query: Triangles) -> int:
    """Return how many different triangles of the work the query has too. A repeated pattern counts once."""
    in_work, in_query = np.nonzero(work["coarse"][:, None] == query["coarse"])
    near = np.bitwise_count(work["fine"][in_work] ^ query["fine"][in_query]) <= _MAX_PAIR_DISTANCE_BITS
    return len(np.unique(work["coarse"][in_work[near]]))


class MeshIndex:
    """An inverted index from coarse triangle hashes to works, whose candidates are checked by their fine hashes."""

    def __init__(self, hashes: Sequence[tuple[str, bytes]], false_alarm: float) -> None:
        self._work_ids = [work_id for work_id, _ in hashes]
        self._meshes = [np.frombuffer(hashed, TRIANGLE) for _, hashed in hashes]
        self.least_shared = math.ceil(math.log(false_alarm / max(1, len(hashes)), CHANCE_PER_SHARED_TRIANGLE))

        entries = [np.unique(mesh["coarse"]).astype(np.int32) for mesh in self._meshes]
        self._sizes = np.array([len(own) for own in entries], np.int32)
        rows = np.concatenate([np.zeros(0, np.int32), *entries])
        columns = np.repeat(np.arange(len(hashes)), self._sizes)
        # An entry that many works share says little, and a work with many triangles is hit more often by chance.
        weights = np.log1p(len(hashes) / np.bincount(rows)[rows]) / np.sqrt(self._sizes[columns])
        self._entries = sparse.csr_array((weights, (rows, columns)), shape=(_COARSE_ENTRIES, len(hashes)))

    def search(self, picture: Picture) -> list[Hit]:
        return [] if is_blank(picture) else self.nearest(query_triangles(picture))

    def nearest(self, query: Triangles) -> list[Hit]:
        votes = self._entries[np.unique(query["coarse"]).astype(np.int32)].sum(axis=0)
        candidates = np.argsort(-votes, kind="stable")[:_MAX_CANDIDATES]
        shared = {self._work_ids[work]: shared_triangles(self._meshes[work], query) for work in candidates}
        ranked = sorted(shared.items(), key=lambda pair: -pair[1])[:MAX_NEAREST_WORKS]
        # The score is one half at the threshold.
        return [
            Hit(work_id, count / (count + self.least_shared), count >= self.least_shared)
            for work_id, count in ranked
            if count
        ]
