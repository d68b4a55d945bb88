"""One process's searchable entries."""

import math
import mmap
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import IO

import numpy as np

from matcher.features.global_hash import turned_hashes
from matcher.index.candidates import MOST_CANDIDATES, Candidate, merge
from matcher.index.hash_tables import distances
from matcher.index.scanning import neighbours
from matcher.index.segments import THINNING_ENTRIES, Segment, aligned, build, depth_for, merged, write_merged
from matcher.index.voting import LARGE_INDEX_QUORUM, SMALL_INDEX_QUORUM, vote
from matcher.rasters import Array
from matcher.signature import Probe, Signature

ROWS_PER_ROOT_ENTRY = 1900
"""A search of N entries compares this many codes times the square root of N, and at least MIN_SCANNED_ROWS."""
MIN_SCANNED_ROWS = 400_000
MAX_PENDING_ENTRIES = 8192
MAX_MERGED_ENTRIES = 32_768
"""A larger merge would hold searches up for too long, and is left to the next snapshot."""

_BATCH = 1000
_ROWS_PER_MISSING_FORK = 1.2  # Coarser branches take this many times the rows to find as much.
_SEGMENT_RATIO = 4
_MIN_SEGMENT_ENTRIES = 256
_FARTHEST_HASH = 72
# A hash this near proposes nothing, but gives an entry that features proposed a second placement to try.
_FARTHEST_SUPPORTING_HASH = 80
_HASH_BITS_A_VOTE = 8


class Index:
    """Entries are added and removed one by one, with no training and no rebuild. Not thread-safe.

    New entries become a small segment at the next search, and segments of a like size are merged. A snapshot merges
    them all into one.
    """

    def __init__(self) -> None:
        self._segments: list[Segment] = []
        self._pending: dict[bytes, Signature] = {}

    def __len__(self) -> int:
        return len(self._pending) + sum(segment.living for segment in self._segments)

    def __contains__(self, entry: object) -> bool:
        if not isinstance(entry, str):
            return False
        name = entry.encode()
        return name in self._pending or any(segment.slot_of(name) is not None for segment in self._segments)

    def add(self, entry: str, signature: bytes) -> None:
        """Add or replace an entry. A bad signature raises InputRefused and changes nothing."""
        self.add_many([(entry, signature)])

    def add_many(self, pairs: Iterable[tuple[str, bytes]]) -> None:
        """As `add`, a thousand at a time: a bad signature leaves its own thousand and the later ones out."""
        remaining = iter(pairs)
        while batch := {entry: Signature.from_bytes(data) for entry, data in islice(remaining, _BATCH)}:
            self.remove_many(batch)
            for entry, signature in batch.items():
                self._pending[entry.encode()] = signature
                if len(self._pending) == MAX_PENDING_ENTRIES:
                    self._file_pending()

    def remove(self, entry: str) -> None:
        """Forget an entry, if it is here."""
        self.remove_many([entry])

    def remove_many(self, entries: Iterable[str]) -> None:
        if not (names := [entry.encode() for entry in entries]):
            return
        for name in names:
            self._pending.pop(name, None)
        for segment in self._segments:
            segment.remove(names)
        self._segments = [
            merged([segment]) if 2 * segment.living < len(segment.alive) <= MAX_MERGED_ENTRIES else segment
            for segment in self._segments
            if segment.living
        ]

    def search(self, probes: Sequence[Probe], share: float = 1.0) -> list[list[Candidate]]:
        """Each probe's candidates, strongest first. With a `share` of a catalog, it does that share of the work."""
        self._file_pending()
        if not self._segments:
            return [[] for _ in probes]
        budget = self._budget(share)
        return [self._candidates(probe, budget) for probe in probes]

    def snapshot(self, file: IO[bytes]) -> None:
        """Write everything to an open, seekable file."""
        self._file_pending()
        file.seek(aligned(file.tell()))
        write_merged(self._segments, file)

    @classmethod
    def restore(cls, file: IO[bytes]) -> "Index":
        """Read what `snapshot` wrote into memory. Raises InputRefused if that is cut short or of another version."""
        file.seek(aligned(file.tell()))
        return cls._over(memoryview(file.read()))

    @classmethod
    def mapped(cls, file: IO[bytes]) -> "Index":
        """As `restore`, but searches the file in place, in shared memory. It may then be closed or deleted."""
        flags = mmap.MAP_SHARED | getattr(mmap, "MAP_POPULATE", 0)
        return cls._over(memoryview(mmap.mmap(file.fileno(), 0, flags, mmap.PROT_READ))[aligned(file.tell()) :])

    @classmethod
    def _over(cls, snapshot: memoryview) -> "Index":
        index, segment = cls(), Segment(snapshot)
        index._segments = [segment] if segment.living else []
        return index

    def _file_pending(self) -> None:
        if not self._pending:
            return
        segments = [*self._segments, build(self._pending)]
        count, entries = 1, len(self._pending)
        for earlier in reversed(self._segments):
            size = len(earlier.alive)
            if size > max(_SEGMENT_RATIO * entries, _MIN_SEGMENT_ENTRIES) or size + entries > MAX_MERGED_ENTRIES:
                break
            count, entries = count + 1, entries + size
        if count > 1:
            segments[-count:] = [merged(segments[-count:])]
        self._segments, self._pending = segments, {}

    def _budget(self, share: float) -> float:
        """How many rows a search scans."""
        # The rows of removed entries are scanned too, until the next merge, and must not crowd out the others.
        living = len(self) / sum(len(segment.alive) for segment in self._segments)
        rows = living * sum(segment.rows for segment in self._segments)
        missing_forks = max(0, depth_for(round(rows / share)) - max(segment.depth for segment in self._segments))
        whole_catalog = max(MIN_SCANNED_ROWS, ROWS_PER_ROOT_ENTRY * math.sqrt(len(self) / share))
        return share * whole_catalog * _ROWS_PER_MISSING_FORK**missing_forks / living

    def _candidates(self, probe: Probe, budget: float) -> list[Candidate]:
        quorum = LARGE_INDEX_QUORUM if len(self) >= THINNING_ENTRIES else SMALL_INDEX_QUORUM
        voted = vote(probe.features["pose"], neighbours(self._segments, probe.features, budget), quorum)
        turned = turned_hashes(probe.hash)
        found, first = [], 0
        for segment in self._segments:
            end = first + len(segment.alive)
            placements = {each.slot - first: each for each in voted if first <= each.slot < end}
            for slot, distance, turn in _with_hash_distances(segment, turned, list(placements)):
                strength, pairs, mirrored = 0.0, b"", False
                if placement := placements.get(slot):
                    strength, pairs, mirrored = placement.strength, placement.pairs, placement.mirrored
                if is_near := distance <= _FARTHEST_SUPPORTING_HASH:
                    strength += 1 + (_FARTHEST_HASH - distance) / _HASH_BITS_A_VOTE
                found.append(
                    Candidate(segment.names[slot].decode(), strength, pairs, mirrored, turn if is_near else None)
                )
            first = end
        return merge([found])


def _with_hash_distances(segment: Segment, turned: Array, voted: list[int]) -> list[tuple[int, int, int]]:
    """The voted slots and those with the nearest global hashes, each with its hash's distance and best turn."""
    near = segment.hashes.near(turned, _FARTHEST_HASH)
    if not len(near) and not voted:
        return []
    slots = np.append(np.array(voted, np.int64), np.setdiff1d(near[segment.alive[near]], voted))
    by_turn = distances(segment.hashes.hashes[slots][:, None], turned)
    least, turns = by_turn.min(axis=1), by_turn.argmin(axis=1)
    kept = np.append(np.arange(len(voted)), len(voted) + least[len(voted) :].argsort(kind="stable")[:MOST_CANDIDATES])
    return list(zip(slots[kept].tolist(), least[kept].tolist(), turns[kept].tolist(), strict=True))
