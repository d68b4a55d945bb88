"""Remembers crawled pictures in the blob store, so that works registered later can be looked for among them.

Each batch is first a small blob of its own, which makes it durable at once. Compaction joins a day's batches into
segments, and leaves out the probes that recent segments hold already, since sites are crawled again and again.
A blob is named `<kind>/<day>/<size>-<digest>`, so a listing is all it takes to plan compaction and expiry.
"""

from __future__ import annotations

import hashlib
import logging
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby, islice
from typing import TYPE_CHECKING

from backends.connections import Backends
from backends.errors import InputRefused, NotFound
from backends.monitoring.metrics import count
from matcher.history.segments import HistorySegment, StoredSighting, unpack_sightings

if TYPE_CHECKING:
    from matcher.signature import Probe
    from matcher.traces import Trace

logger = logging.getLogger(__name__)

PREFIX = "history/"
BATCHES = f"{PREFIX}batches/"
SEGMENTS = f"{PREFIX}segments/"
CONTENTS = f"{PREFIX}contents/"  # For each segment, a short digest (mark) of each of its probes.
DAMAGED = f"{PREFIX}damaged/"
SEGMENT_BYTES = 32 << 20
SEGMENT_BATCHES = 500
DAY_SECONDS = 86_400
# A probe expires with its segment, so it is stored afresh once this share of the retention has passed.
RENEWAL_SHARE = 0.25
RECENT_SEGMENTS = 128
MARK_BYTES = 8


@dataclass(frozen=True)
class HistoryItem:
    """One sighting of a crawled picture or video, to be stored in the history."""

    sha256: str
    probe: Probe | None  # With neither this nor `traces`, the bytes are remembered already, and the sighting is new.
    page_url: str
    image_url: str
    seen_at: float
    rendered: bool = False  # Whether the page was run in a browser.
    traces: Sequence[Trace] = ()  # Of each frame of a picture or a video.

    def stored_probes(self) -> list[bytes]:
        return [*([self.probe.to_bytes()] if self.probe else []), *(trace.probe for trace in self.traces)]


class History:
    """Stores, compacts and expires the history of crawled pictures."""

    def __init__(self, backends: Backends) -> None:
        self._blobs = backends.blobs
        self._days = backends.settings.history_days

    def remember(self, pictures: Sequence[HistoryItem]) -> None:
        """Store sightings durably before returning. This does nothing when look-back is turned off."""
        if not (pictures and self._days):
            return
        probes = [(_digest(each), probe) for each in pictures for probe in each.stored_probes()]
        estimates = [
            (_digest(each), one) for each in pictures for trace in each.traces if (one := trace.hash_estimates)
        ]
        sightings = [
            StoredSighting(_digest(each), each.page_url, each.image_url, each.seen_at, each.rendered)
            for each in pictures
        ]
        day = int(max(each.seen_at for each in pictures) // DAY_SECONDS)
        data = HistorySegment.of(probes + estimates, sightings).to_bytes()
        self._blobs.put(BATCHES + _name_for(day, data), data)
        count("history_probes", len(probes))

    def has_any(self) -> bool:
        """Return whether look-back is turned on and has any stored history."""
        return bool(self._days) and any(next(self._blobs.names(folder), None) for folder in (BATCHES, SEGMENTS))

    def segments(self) -> Iterator[HistorySegment]:
        """Yield everything that was stored before the call, some of it twice if compaction runs meanwhile."""
        if not self._days:
            return
        # Compaction writes a segment before it deletes the batches. So what vanishes here is in the second listing.
        for folder in (BATCHES, SEGMENTS):
            yield from filter(None, map(self._read, list(self._blobs.names(folder))))

    def compact(self, now: float | None = None) -> None:
        """Join batches into segments, where a day has enough of them or is over. Safe to interrupt and to repeat."""
        today = (time.time() if now is None else now) // DAY_SECONDS
        for day, names in groupby(sorted(self._blobs.names(BATCHES)), key=_day_of):
            *groups, rest = _in_groups(names)
            if day < today and rest:
                groups.append(rest)
            stored = self._recent_marks(day) if groups else set()
            for group in groups:
                self._join(day, group, stored)

    def expire(self, now: float) -> None:
        """Delete each day that ended `history_days` ago, or everything when look-back is turned off."""
        for kind in (CONTENTS, SEGMENTS, BATCHES, DAMAGED):
            for day in set(map(_day_of, self._blobs.names(kind))):
                if not self._days or (day + 1 + self._days) * DAY_SECONDS <= now:
                    self._blobs.delete_under(f"{kind}{day}/")

    def _recent_marks(self, day: int) -> set[bytes]:
        days = range(day, max(0, day - int(self._days * RENEWAL_SHARE)) - 1, -1)
        names = (name for earlier in days for name in self._blobs.names(f"{CONTENTS}{earlier}/"))
        marks: set[bytes] = set()
        for name in islice(names, RECENT_SEGMENTS):
            with suppress(NotFound):
                listed = self._blobs.get(name)
                marks.update(listed[at : at + MARK_BYTES] for at in range(0, len(listed), MARK_BYTES))
        return marks

    def _join(self, day: int, names: list[str], stored: set[bytes]) -> None:
        if batches := list(filter(None, map(self._read, names))):
            probes = {_mark(*probe): probe for batch in batches for probe in batch.probes}
            new = {mark: probe for mark, probe in probes.items() if mark not in stored}
            sightings = [seen for batch in batches for seen in unpack_sightings(batch.packed_sightings)]
            data = HistorySegment.of(new.values(), sightings).to_bytes()
            name = _name_for(day, data)
            self._blobs.put(SEGMENTS + name, data)
            if new:
                self._blobs.put(CONTENTS + name, b"".join(new))
                stored.update(new)
        for name in names:
            self._blobs.delete(name)

    def _read(self, name: str) -> HistorySegment | None:
        """Return a segment, or None if it is gone or damaged. A damaged one is moved aside, so it is reported once."""
        try:
            data = self._blobs.get(name)
        except NotFound:
            return None
        try:
            return HistorySegment.from_bytes(data)
        except InputRefused as error:
            logger.error("Look-back cannot use %s, and moves it to %s: %s", name, DAMAGED, error)
            count("history_damaged_blobs")
            own_name = name.split("/", 2)[2]
            self._blobs.put(DAMAGED + own_name, data)
            if name.startswith(SEGMENTS):
                self._blobs.delete(CONTENTS + own_name)
            self._blobs.delete(name)
            return None


def _digest(picture: HistoryItem) -> bytes:
    return bytes.fromhex(picture.sha256)[:16]


def _mark(digest: bytes, probe: bytes) -> bytes:
    return hashlib.sha256(digest + probe).digest()[:MARK_BYTES]


def _name_for(day: int, data: bytes) -> str:
    return f"{day}/{len(data)}-{hashlib.sha256(data).hexdigest()[:24]}"


def _day_of(name: str) -> int:
    return int(name.split("/")[-2])


def _in_groups(names: Iterable[str]) -> list[list[str]]:
    """Return groups of batches that each fill a segment, and last the batches left over."""
    groups: list[list[str]] = [[]]
    size = 0
    for name in names:
        groups[-1].append(name)
        size += int(name.rpartition("/")[2].partition("-")[0])
        if size >= SEGMENT_BYTES or len(groups[-1]) >= SEGMENT_BATCHES:
            groups.append([])
            size = 0
    return groups
