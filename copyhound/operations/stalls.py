"""Tells a waiting command when to stop waiting: a host has been failing for too long, or nothing can be stored."""

import secrets
import time
from collections.abc import Callable, Sequence

from backends.connections import OUTAGES, Backends
from backends.errors import Unavailable
from backends.jobs.media_statuses import HostWait
from backends.redis_store.keys import key
from crawler.control.crawls import Crawl, Crawls
from crawler.scheduling.frontier import Frontier, FrontierState

NOTICE_SECONDS = 5
_CHECK_SECONDS = 1


class Stalled(Unavailable):
    """No page or picture has finished for too long, because of a local problem such as a full disk."""


class StallWatch:
    """Watches one crawl, or with no id every open crawl. A stall is a time in which no page or picture ends."""

    def __init__(
        self, backends: Backends, crawl_id: str | None, seconds: float, on_notice: Callable[[str], None]
    ) -> None:
        self._backends = backends
        self._crawl_id = crawl_id
        self._seconds = seconds
        self._on_notice = on_notice
        self._checked_at = self._progressed_at = time.monotonic()
        self._ended = 0
        self._noticed: set[str] = set()

    def hosts_took_too_long(self) -> bool:
        """Whether all that is left waits for failing hosts, with no further try within the time allowed.

        Raises Stalled when the stall has a cause on this side, such as a full disk.
        """
        if (now := time.monotonic()) - self._checked_at < _CHECK_SECONDS:
            return False
        self._checked_at = now
        ledger = self._backends.ledger
        ended, waiting, is_busy, obstacle = 0, list[HostWait](), False, None
        for crawl in self._watched():
            crawl_id, frontier = crawl.id, Frontier(self._backends, crawl.id, crawl.spec)
            counts, pages, jobs = frontier.counts(), frontier.waiting(), ledger.waiting(crawl_id)
            queued = counts.pop("queued", 0) + FrontierState(self._backends, crawl_id).has_candidates()
            if crawl.state == "paused" and not self._crawl_id:
                queued, pages = 0, []  # Its pages are not waited for, though its pictures are.
            ended += sum(counts.values()) + sum(ledger.tally(crawl_id).values())
            is_busy |= queued > sum(each.count for each in pages) or ledger.pending(crawl_id) > len(jobs)
            waiting += pages + jobs
            obstacle = obstacle or ledger.obstacle(crawl_id)
        if ended != self._ended:
            self._ended, self._progressed_at = ended, now
            return False
        stalled = now - self._progressed_at
        if stalled >= min(NOTICE_SECONDS, self._seconds) and (obstacle := self._write_failure() or obstacle):
            if stalled >= self._seconds:
                raise Stalled(f"{obstacle}\nNothing is lost: mend that, then run `copyhound status --wait`.")
            self._notice("obstacle", f"Nothing can go on for now. {obstacle}")
        if is_busy or not waiting:
            return False
        if stalled >= self._seconds or min(each.next_try for each in waiting) - time.time() > self._seconds - stalled:
            return True
        if stalled >= NOTICE_SECONDS:
            self._notice_host(waiting)
        return False

    def _watched(self) -> list[Crawl]:
        crawls = Crawls(self._backends)
        return list(filter(None, map(crawls.find, [self._crawl_id] if self._crawl_id else crawls.open_ids())))

    def _write_failure(self) -> str | None:
        """Try a write to Redis and return its error, if any. Reads still succeed when its disk or memory is full."""
        try:
            self._backends.redis.set(key("write-probe"), secrets.token_hex(4), ex=1)
        except OUTAGES as error:
            return f"Redis cannot store anything: {str(error).rstrip('.')}."
        return None

    def _notice_host(self, waiting: Sequence[HostWait]) -> None:
        most = max(waiting, key=lambda each: each.count)
        self._notice(most.host, f"Waiting for {most.host}: {most.reason.rstrip('.')}.")

    def _notice(self, topic: str, text: str) -> None:
        if topic not in self._noticed:
            self._noticed.add(topic)
            self._on_notice(f"{text} Trying again for up to {self._seconds:,.0f} seconds. Ctrl-C loses nothing.")
