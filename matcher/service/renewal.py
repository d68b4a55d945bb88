"""Switches a running matcher to each newer snapshot of its shards, without delaying searches.

A snapshot is one merged segment in shared memory, so it is smaller and faster than an index with many changes.
"""

from __future__ import annotations

import logging
import threading
import time
from contextlib import suppress

from backends.errors import CopyhoundError
from matcher.service.follower import ShardIndex
from matcher.service.snapshots import Snapshots

logger = logging.getLogger(__name__)

POLL_SECONDS = 5.0


class SnapshotReloader:
    """Polls for a newer snapshot, and loads it step by step beside the index in use."""

    def __init__(self, snapshots: Snapshots) -> None:
        self._snapshots = snapshots
        self._tried: tuple[str | None, frozenset[int]] = None, frozenset()
        self._successor: ShardIndex | None = None
        self._opening: threading.Thread | None = None
        self._polled_at = time.monotonic()

    def restore(self, seats: list[int]) -> ShardIndex:
        """Return the index from the first of these seats that has a snapshot, or an empty index."""
        seat, stamp = next(((s, stamp) for s in seats if (stamp := self._snapshots.stamp(s))), (seats[0], None))
        follower = self._snapshots.restore(seat)
        self._tried = stamp, follower.held
        return follower

    def step(self, follower: ShardIndex, seat: int) -> ShardIndex:
        """Do one step towards switching to this seat's newest snapshot. Return the index to use from now on."""
        if self._opening and self._opening.is_alive():
            return follower
        if self._successor and self._successor.held != follower.served:
            self._successor = None
        if successor := self._successor:
            successor.load_step(follower.served)
            if successor.served == follower.served:
                logger.info("Now searching the snapshot of seat %d", seat)
                self._successor = None
                return successor
        elif time.monotonic() - self._polled_at > POLL_SECONDS:
            self._polled_at = time.monotonic()
            self._opening = threading.Thread(target=self._open, args=(seat, follower.served), daemon=True)
            self._opening.start()
        return follower

    def _open(self, seat: int, served: frozenset[int]) -> None:
        stamp = self._snapshots.stamp(seat)
        if stamp and (stamp, served) != self._tried:
            self._tried = stamp, served
            self._successor = self._snapshots.restore(seat)
        elif not stamp and self._tried[0]:
            self._tried = None, served
            with suppress(CopyhoundError, OSError):
                self._snapshots.discard_outdated()
