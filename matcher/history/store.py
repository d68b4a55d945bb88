"""Remembers crawled pictures in the blob store, so that works registered later can be looked for among them.

Each batch is first a small blob of its own, which makes it durable at once. Compaction joins a day's batches into
segments. A blob is named `<day>-<size>-<digest>`, so a listing is all that compaction and expiry need.
"""

from __future__ import annotations

import hashlib
import logging
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING

from backends.connections import Backends
from backends.errors import InputRefused, NotFound
from backends.metrics import count
from matcher.history.segments import Seen, Segment

if TYPE_CHECKING:
    from matcher.signature import Probe

logger = logging.getLogger(__name__)

PREFIX = "history/"
BATCHES, SEGMENTS, DAMAGED = (f"{PREFIX}{folder}/" for folder in ("batches", "segments", "damaged"))
SEGMENT_BYTES = 32 << 20
SEGMENT_BATCHES = 500
DAY_SECONDS = 86_400


@dataclass(frozen=True)
class Remembered:
    sha256: str
    probe: Probe | None  # None when these bytes are remembered already, and only the sighting is new.
    page_url: str
    image_url: str
    seen_at: float


class History:
    def __init__(self, backends: Backends) -> None:
        self._blobs = backends.blobs
        self._days = backends.settings.history_days

    def remember(self, pictures: Sequence[Remembered]) -> None:
        """Durable on return. Does nothing when look-back is turned off."""
        if not (pictures and self._days):
            return
        probes = [(_digest(each), each.probe.to_bytes()) for each in pictures if each.probe is not None]
        sightings = [Seen(_digest(each), each.page_url, each.image_url, each.seen_at) for each in pictures]
        day = int(max(each.seen_at for each in pictures) // DAY_SECONDS)
        count("history_bytes", self._write(BATCHES, day, Segment.of(probes, sightings)))

    def has_any(self) -> bool:
        return bool(self._days) and any(next(self._blobs.names(folder), None) for folder in (BATCHES, SEGMENTS))

    def segments(self) -> Iterator[Segment]:
        """Everything remembered before the call, some of it twice if compaction runs meanwhile."""
        if not self._days:
            return
        # Compaction writes a segment before it deletes the batches. So what vanishes here is in the second listing.
        for folder in (BATCHES, SEGMENTS):
            yield from filter(None, map(self._read, list(self._blobs.names(folder))))

    def compact(self, now: float | None = None) -> None:
        """Join batches into segments, where a day has enough of them or is over. Safe to interrupt and to repeat."""
        today = (time.time() if now is None else now) // DAY_SECONDS
        for day, names in groupby(sorted(self._blobs.names(BATCHES)), key=_day_of):
            gathered, size = [], 0
            for name in names:
                gathered.append(name)
                size += _size_of(name)
                if size >= SEGMENT_BYTES or len(gathered) >= SEGMENT_BATCHES:
                    self._join(day, gathered)
                    gathered, size = [], 0
            if day < today:
                self._join(day, gathered)

    def expire(self, now: float) -> None:
        """Delete each day that ended `history_days` ago, or everything when look-back is turned off."""
        for name in list(self._blobs.names(PREFIX)):
            if not self._days or (_day_of(name) + 1 + self._days) * DAY_SECONDS <= now:
                self._blobs.delete(name)

    def _join(self, day: int, names: list[str]) -> None:
        if batches := list(filter(None, map(self._read, names))):
            self._write(SEGMENTS, day, Segment.merged(batches))
        for name in names:
            self._blobs.delete(name)

    def _write(self, folder: str, day: int, segment: Segment) -> int:
        data = segment.to_bytes()
        self._blobs.put(f"{folder}{day}-{len(data)}-{hashlib.sha256(data).hexdigest()[:24]}", data)
        return len(data)

    def _read(self, name: str) -> Segment | None:
        """None for a blob that is gone. A damaged one is moved aside, so that it is reported once and stops nothing."""
        try:
            data = self._blobs.get(name)
        except NotFound:
            return None
        try:
            return Segment.from_bytes(data)
        except InputRefused as error:
            logger.error("Look-back cannot use %s, and moves it to %s: %s", name, DAMAGED, error)
            count("history_damaged_blobs")
            self._blobs.put(DAMAGED + name.rpartition("/")[2], data)
            self._blobs.delete(name)
            return None


def _digest(picture: Remembered) -> bytes:
    return bytes.fromhex(picture.sha256)[:16]


def _day_of(name: str) -> int:
    return int(name.rpartition("/")[2].split("-")[0])


def _size_of(name: str) -> int:
    return int(name.rpartition("/")[2].split("-")[1])
