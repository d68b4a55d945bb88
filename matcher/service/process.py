"""The matcher role: hold a share of the shards, answer queries, and hand over when told to stop."""

from __future__ import annotations

import logging
import threading
import time
from contextlib import suppress

from backends.connections import OUTAGES, Backends
from backends.errors import InputRefused
from backends.monitoring.metrics import count
from matcher.service.mailbox import Mailbox, SearchRequest, SearchResponse
from matcher.service.membership import Membership
from matcher.service.placement import handed_over, served_by, share, snapshot_writers
from matcher.service.renewal import SnapshotReloader
from matcher.service.snapshots import Snapshots
from matcher.signature import Probe

logger = logging.getLogger(__name__)

IDLE_SECONDS = 0.1
ANSWERING_SECONDS = 0.2  # How long waiting queries go before the next step of loading.
FULL_CHECK_SECONDS = 5.0
OUTAGE_SECONDS = 0.5
DRAIN_SECONDS = 20.0

SNAPSHOT_CHANGES = 2000  # Fewer works than this are loaded from the catalog in a moment.
SNAPSHOT_SECONDS = 300.0
SNAPSHOT_STALE_SECONDS = 3600.0  # Even one change is saved by then, so a removed work does not linger in a snapshot.


def serve(backends: Backends, stop: threading.Event) -> None:
    """Run a matcher until `stop` is set and its shards are handed over."""
    with Membership(backends) as membership:
        matcher = _Matcher(backends, membership)
        while not stop.is_set():
            try:
                matcher.work()
            except OUTAGES as error:
                logger.warning("The matcher waits for its store: %s", error)
                stop.wait(OUTAGE_SECONDS)
        with suppress(*OUTAGES):
            matcher.drain()
    matcher.save_before_exit()


class _Matcher:
    def __init__(self, backends: Backends, membership: Membership) -> None:
        self._backends = backends
        self._replicas = backends.settings.matcher_replicas
        self._membership = membership
        self._mailbox = Mailbox(backends, membership.me.id)
        self._snapshots = Snapshots(backends)
        self._renewal = SnapshotReloader(self._snapshots)
        seat = membership.me.seat
        first = seat - seat % self._replicas
        self._follower = self._renewal.restore([seat, *range(first, first + self._replicas)])
        self._writers = {seat: seat}
        self._has_snapshot = bool(self._follower.held)
        self._saving: threading.Thread | None = None
        self._saved_at = self._checked_at = time.monotonic()

    def work(self) -> None:
        rebalancing = self._rebalance_step()
        self._answer_waiting(0 if rebalancing else IDLE_SECONDS)
        if rebalancing:
            return
        now = time.monotonic()
        thorough = now - self._checked_at > FULL_CHECK_SECONDS
        self._follower.catch_up(thorough=thorough)
        if thorough:
            self._checked_at = now
        renewed = self._renewal.step(self._follower, self._writers[self._membership.me.seat])
        if renewed is not self._follower:
            self._follower, self._has_snapshot = renewed, True
        if self._writes_snapshots() and self._snapshot_is_due(now - self._saved_at):
            self._save()
            self._snapshots.keep_only(set(self._writers.values()))

    def drain(self) -> None:
        """Keep answering queries until the remaining matchers serve this process's shards."""
        self._membership.update(draining=True)
        deadline = time.monotonic() + DRAIN_SECONDS
        while time.monotonic() < deadline:
            me, members = self._membership.me, self._membership.members
            if all(member.draining for member in members) or me.served <= handed_over(me, members, self._replicas):
                break
            self._answer_waiting(IDLE_SECONDS)
        self._membership.update(served=frozenset())
        self._answer_waiting(0)

    def save_before_exit(self) -> None:
        self._finish_saving()
        if self._writes_snapshots() and self._follower.works_changed >= SNAPSHOT_CHANGES:
            self._save()
            self._finish_saving()

    def _rebalance_step(self) -> bool:
        """Move a little towards this seat's share. Returns whether there was anything to do."""
        membership, follower = self._membership, self._follower
        seated = membership.take_seat()
        wanted = share(seated[membership.me.id], seated.values(), self._replicas)
        self._writers = snapshot_writers(seated.values(), self._replicas)
        others = follower.held - wanted
        # A shard is only let go once its new holder serves it, so a hand-over leaves no gap.
        unwanted = others & handed_over(membership.me, membership.members, self._replicas) if others else others
        busy = bool(unwanted or wanted - follower.served)
        # Freeing memory comes first, unless searches are waiting for a shard that nobody serves.
        if unwanted and wanted - follower.served <= served_by(membership.members):
            follower.unload_step(unwanted)
        elif busy:
            follower.load_step(wanted)
        if busy and wanted == follower.served == follower.held:
            logger.info(
                "Serving %d shards with %d entries in seat %d", len(wanted), len(follower.index), membership.me.seat
            )
        membership.update(served=follower.served, entries=len(follower.index), unreadable=follower.unreadable)
        return busy

    def _answer_waiting(self, wait: float) -> None:
        until = time.monotonic() + ANSWERING_SECONDS
        while time.monotonic() < until and (fields := self._mailbox.take(wait)) is not None:
            query = SearchRequest(*fields)
            Mailbox(self._backends, query.reply_to).post(self._answer(query))

    def _answer(self, query: SearchRequest) -> SearchResponse:
        member_id, started = self._membership.me.id, time.thread_time()
        try:
            found = self._follower.search([Probe.from_bytes(probe) for probe in query.probes])
        except (*OUTAGES, InputRefused, ValueError) as error:
            count("matcher_queries", outcome="failed")
            return SearchResponse(member_id, [], [], str(error) or type(error).__name__)
        count("matcher_queries", outcome="answered")
        count("matcher_probes", len(found))
        count("matcher_search_cpu_seconds", time.thread_time() - started)
        wire = [[candidate.to_wire() for candidate in candidates] for candidates in found]
        return SearchResponse(member_id, list(self._follower.served), wire)

    def _writes_snapshots(self) -> bool:
        return self._membership.me.seat in self._writers.values()

    def _snapshot_is_due(self, age: float) -> bool:
        changes = self._follower.works_changed
        if self._saving and self._saving.is_alive():
            return False
        if self._has_snapshot and changes and age > SNAPSHOT_STALE_SECONDS:
            return True
        return changes >= SNAPSHOT_CHANGES and (age > SNAPSHOT_SECONDS or not self._has_snapshot)

    def _save(self) -> None:
        self._saving = self._snapshots.save(self._follower, self._membership.me.seat)
        self._saved_at, self._has_snapshot, self._follower.works_changed = time.monotonic(), True, 0

    def _finish_saving(self) -> None:
        if self._saving:
            self._saving.join()
