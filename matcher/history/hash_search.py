"""Looks for works that are known only by a hash among the estimated hashes of remembered pictures."""

from collections import defaultdict
from collections.abc import Mapping
from typing import TYPE_CHECKING

import faiss
import numpy as np

from backends.jobs.time_limits import note_progress
from matcher.hashlists.estimates import LAYOUT, codes_in, is_estimates

if TYPE_CHECKING:  # The methods are slow to import, and most installations have no list.
    from matcher.methods.binary import BinaryIndex

# How many bits further than a list's threshold an estimate may be from a listed hash.
SLACK_BITS = {
    "pdq": 10,
    "phash": 4,
    "ahash": 1,
    "dhash": 3,
    "haar-1024": 64,
    "haar": 12,
    "haar-64": 3,
    "haar-rotation": 12,
}
PICTURES_PER_BATCH = 1000


class HashEstimateSearch:
    """Collects the pictures whose estimated hash is near that of one of the works."""

    def __init__(self, hashes: Mapping[str, tuple[str, str]], lists: Mapping[str, "BinaryIndex"]) -> None:
        """`hashes` has each work's method and hex hash. `lists` are the whole lists, which set the thresholds."""
        self._searches = []
        for method in {method for method, _ in hashes.values()} & lists.keys() & LAYOUT.keys():
            listed = {work_id: bytes.fromhex(text) for work_id, (its, text) in hashes.items() if its == method}
            index = faiss.IndexBinaryFlat(8 * LAYOUT[method][1])
            index.add(np.frombuffer(b"".join(listed.values()), np.uint8).reshape(len(listed), -1))
            self._searches.append((method, list(listed), index, max(lists[method].threshold, 0) + SLACK_BITS[method]))
        self._works: defaultdict[bytes, set[str]] = defaultdict(set)

    def consider(self, probes: list[tuple[bytes, bytes]]) -> None:
        """Search a batch of (picture digest, stored bytes) pairs, and note the works that each picture may show."""
        estimated = [pair for pair in probes if is_estimates(pair[1])]
        for start in range(0, len(estimated), PICTURES_PER_BATCH):
            note_progress()
            digests, estimates = zip(*estimated[start : start + PICTURES_PER_BATCH], strict=True)
            for method, work_ids, index, max_distance in self._searches:
                _, orientations, width = (codes := codes_in(estimates, method)).shape
                limits, _, found = index.range_search(codes.reshape(-1, width), max_distance + 1)
                rows = np.repeat(np.arange(len(limits) - 1), np.diff(limits).astype(int))
                for row, work in zip(rows.tolist(), found.tolist(), strict=True):
                    self._works[digests[row // orientations]].add(work_ids[work])

    def works_by_digest(self) -> dict[bytes, set[str]]:
        """Return the ids of the works that each picture may show, by the picture's digest."""
        return self._works
