"""A small index of the works that changed lately, which a worker keeps for checking cached pictures against them."""

import math
from collections.abc import Sequence

from backends.connections import Backends
from backends.errors import InputRefused
from matcher.catalog import Catalog
from matcher.change_log import ChangeLog, position_of
from matcher.index import Index
from matcher.signature import Probe

MAX_ENTRIES = 5000  # A picture is one entry, and a video has one for each key frame.
_WORKS_PER_STEP = 100


class RecentWorks:
    """An in-memory index of the works that changed after a position in the catalog's change log."""

    def __init__(self, backends: Backends) -> None:
        self._catalog, self._log = Catalog(backends), ChangeLog(backends)
        self._index: Index | None = None
        self._entries: dict[str, list[str]] = {}
        # The index has every work that changed after this position, as of this version of the catalog.
        self._start, self._version = math.inf, ""
        self._too_early = -1  # The latest position after which the changes did not fit.

    def may_be_in(self, probes: Sequence[Probe], after: int, version: str) -> list[bool]:
        """Return, for each probe, whether it may match a work that changed after the change log position `after`."""
        if (index := self._index_for(after, version)) is None:
            return [True] * len(probes)
        return [bool(candidates) for candidates in index.search(probes)]

    def _index_for(self, after: int, version: str) -> Index | None:
        if after <= self._too_early:
            return None
        if after >= self._start and version == self._version:
            return self._index
        is_continued = after >= self._start and self._log.covers(self._version, version)
        if not (is_continued and self._load(position_of(self._version))):
            self._index, self._entries, self._start = Index(), {}, math.inf
            if not self._load(after):
                self._index, self._entries, self._too_early = None, {}, after
                return None
            self._start = after
        self._version = version
        return self._index

    def _load(self, after: int) -> bool:
        """Apply the changes after a position. False if they are too many, or one cannot be read."""
        assert self._index is not None
        if self._log.count_after(after) > MAX_ENTRIES:
            return False
        work_ids = self._log.works_after(after)
        for start in range(0, len(work_ids), _WORKS_PER_STEP):
            some = work_ids[start : start + _WORKS_PER_STEP]
            records = dict(zip(some, self._catalog.records(some), strict=True))
            for entry in (entry for work_id in some for entry in self._entries.pop(work_id, ())):
                self._index.remove(entry)
            signatures = [pair for record in records.values() for pair in record.signatures.items()]
            if len(self._index) + len(signatures) > MAX_ENTRIES:
                return False
            try:
                self._index.add_many(signatures)
            except (InputRefused, ValueError):
                return False
            self._entries |= {work_id: list(each.signatures) for work_id, each in records.items() if each.signatures}
        return True
