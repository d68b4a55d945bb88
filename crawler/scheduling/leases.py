"""The frontier entries that this process has leased, from every open crawl."""

import threading
import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass

from backends.connections import OUTAGES, Backends
from crawler.control.crawls import Crawls
from crawler.scheduling.frontier import FrontierEntry
from crawler.scheduling.runs import CrawlRun

MAX_LEASES = 128
POLL_SECONDS = 0.05
# Pictures that wait for a slow host are not backlog, so each crawl has a looser limit on all its unfinished jobs.
_PENDING_PER_BACKLOG = 4
# Jobs that wait for a failing host have a far higher limit, or one dead picture host would stall a site's pages.
_WAITING_PER_BACKLOG = 32
# Once paused, a crawler lets the backlog fall some way. Pages in a burst cost far less CPU than pages one by one.
_RESUMING_SHARE, _PAUSED_POLL_SECONDS = 0.75, 0.25


@dataclass(frozen=True, eq=False)
class Lease:
    """One frontier entry that this process has claimed, with the crawl that it belongs to."""

    run: CrawlRun
    entry: FrontierEntry


class LeaseManager:
    """Claims entries from all open crawls in rotation, renews their leases, and applies backpressure."""

    def __init__(self, backends: Backends) -> None:
        self._backends = backends
        self._crawls = Crawls(backends)
        self._runs: dict[str, CrawlRun] = {}
        self._runs_listed_at = 0.0
        self._found_empty_at: dict[str, float] = {}
        self._paused_at: float | None = None
        self._held: set[Lease] = set()
        self._closed = threading.Event()
        threading.Thread(target=self._keep_renewing, name="leases", daemon=True).start()

    def __len__(self) -> int:
        return len(self._held)

    def __contains__(self, lease: Lease) -> bool:
        return lease in self._held

    @property
    def has_open_crawls(self) -> bool:
        return bool(self._runs)

    def claim(self) -> list[Lease]:
        """Lease as many entries as there is room for, shared among the crawls. A full worker backlog leaves no room."""
        now = time.monotonic()
        if self._paused_at is not None and now - self._paused_at < _PAUSED_POLL_SECONDS:
            return []
        if now - self._runs_listed_at >= POLL_SECONDS:
            self._list_runs(now)
        runs = [run for run in self._runs.values() if now - self._found_empty_at.get(run.id, 0) >= POLL_SECONDS]
        room = min(MAX_LEASES - len(self._held), self._room_in_backlog(now)) if runs else 0
        claimed: list[Lease] = []
        for place, run in enumerate(runs):
            if len(claimed) >= room:
                break
            share = max((room - len(claimed)) // (len(runs) - place), 1)
            entries = [] if self._has_too_many_jobs(run) else run.frontier.claim(share)
            claimed += (Lease(run, entry) for entry in entries)
            if len(entries) < share:
                self._found_empty_at[run.id] = now
            self._runs[run.id] = self._runs.pop(run.id)  # To the back of the line.
        self._held.update(claimed)
        return claimed

    def drop(self, lease: Lease) -> None:
        """Stop renewing a lease. If no result was recorded in the frontier, it expires and the URL is tried again."""
        self._held.discard(lease)
        self._found_empty_at.pop(lease.run.id, None)

    def close(self) -> None:
        """Return the unfinished entries to their frontiers, so that other crawlers need not wait for them to expire."""
        self._closed.set()
        unfinished, self._held = self._held, set()
        with suppress(*OUTAGES):
            for lease in unfinished:
                lease.run.frontier.put_back(lease.entry)

    def _has_too_many_jobs(self, run: CrawlRun) -> bool:
        """Return whether the crawl has too many unfinished jobs to be given more pages."""
        ledger, max_backlog = self._backends.ledger, self._backends.settings.max_backlog
        if (pending := ledger.pending(run.id)) < max_backlog * _PENDING_PER_BACKLOG:
            return False
        waiting = ledger.waiting_jobs(run.id)
        return pending - waiting >= max_backlog * _PENDING_PER_BACKLOG or waiting >= max_backlog * _WAITING_PER_BACKLOG

    def _room_in_backlog(self, now: float) -> int:
        backlog, max_jobs = self._backends.ledger.backlog(), self._backends.settings.max_backlog
        is_paused = backlog >= (max_jobs if self._paused_at is None else max_jobs * _RESUMING_SHARE)
        self._paused_at = now if is_paused else None
        return 0 if is_paused else max_jobs - backlog

    def _list_runs(self, now: float) -> None:
        open_ids = self._crawls.open_ids()
        for ended in set(self._runs).difference(open_ids):
            del self._runs[ended]
        for crawl_id in open_ids:
            if crawl_id not in self._runs and (crawl := self._crawls.find(crawl_id)):
                self._runs[crawl_id] = CrawlRun(self._backends, crawl)
        # A copy, since the event loop's thread drops leases meanwhile.
        self._found_empty_at = {name: at for name, at in self._found_empty_at.copy().items() if name in self._runs}
        self._runs_listed_at = now

    def _keep_renewing(self) -> None:
        """Renew the held leases. This runs in its own thread, so that a busy event loop does not let them expire."""
        while not self._closed.wait(self._backends.settings.lease_seconds / 4):
            urls_by_run = defaultdict(list)
            for lease in self._held.copy():
                urls_by_run[lease.run].append(lease.entry.url)
            with suppress(*OUTAGES):
                for run, urls in urls_by_run.items():
                    run.frontier.renew(urls)
