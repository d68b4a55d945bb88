"""Crawls: start, list, pause, resume, cancel and repeat them. Nothing here imports Scrapy."""

import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import chain
from typing import Any

from backends.clock import DAY, iso
from backends.connections import Backends
from backends.errors import Conflict, InputRefused, NotFound
from backends.jobs.media_statuses import MEDIA_STATUSES
from backends.jobs.retry_blobs import delete_expired_retry_blobs, delete_retry_blobs, expire_retry_blobs
from backends.redis_store.keys import digest, new_id
from crawler.control.bookmarks import Bookmarks
from crawler.control.page_statuses import PAGE_STATUSES
from crawler.control.records import ENDED, Crawl, CrawlRecords, State, Totals
from crawler.control.schedules import PAUSED, Schedules
from crawler.control.spec import CrawlSpec
from crawler.control.summaries import Tally, summarize
from crawler.focus.frontier import FocusedFrontier, open_frontier
from crawler.scheduling.frontier import Frontier, FrontierEntry, FrontierState
from crawler.sources import load_source
from crawler.urls.normalization import home_of, is_local, normalise_page_url
from crawler.urls.traps import TrapDetector

__all__ = ["Crawl", "CrawlSpec", "Crawls"]

logger = logging.getLogger(__name__)

URL_STATUSES_KEPT_SECONDS = 7 * DAY
_ABANDONED_START_SECONDS = 60


class Crawls:
    """The operations on crawls, which keep their SQL records, frontiers and schedules in step."""

    def __init__(self, backends: Backends) -> None:
        self._backends = backends
        self._records = CrawlRecords(backends)
        self._schedules = Schedules(backends)

    def start(
        self, spec: CrawlSpec, *, local_files: bool = False, now: float | None = None, crawl_id: str = ""
    ) -> Crawl:
        """Queue a crawl. Only with `local_files` may a source read `file:` seeds, which the crawlers will open."""
        entries = self._first_entries(spec)
        if not local_files and any(is_local(entry.url) for entry in entries):
            raise InputRefused("Files on the crawler's machine can be read only from the command line.")
        if spec.delay is None:
            spec = spec.model_copy(update={"delay": self._backends.settings.crawl_delay})
        crawl_id = crawl_id or new_id("crw")
        return self._launch(crawl_id, spec, crawl_id, time.time() if now is None else now, entries)

    def get(self, crawl_id: str) -> Crawl:
        if not (crawl := self.find(crawl_id)):
            raise NotFound(f"There is no crawl {crawl_id}. `copyhound crawls list` shows the ids.")
        return crawl

    def find(self, crawl_id: str) -> Crawl | None:
        return self._records.find(crawl_id)

    def page(
        self, cursor: str | None = None, limit: int = 50, background: bool = False, owner_id: str | None = None
    ) -> tuple[list[Crawl], str | None]:
        """Return a page of crawls, newest first, and the cursor of the next page.

        `background` adds the revisits and look-backs. `owner_id` gives only that owner's crawls.
        """
        return self._records.page(cursor, limit, background, owner_id)

    def ids_of(self, owner_id: str) -> list[str]:
        """Return the ids of an owner's portfolio imports and of the searches that the owner started."""
        return self._records.ids_of(owner_id)

    def pause(self, crawl_id: str) -> Crawl:
        """Stop leasing the crawl's pages, and suspend its schedule."""
        crawl = self._latest_run(crawl_id, "paused")
        self._schedules.move(crawl.series, PAUSED)
        self._change_state(crawl.id, "paused", "running")
        return self.get(crawl.id)

    def resume(self, crawl_id: str) -> Crawl:
        crawl = self._latest_run(crawl_id, "resumed")
        self._schedules.move(crawl.series, crawl.started_at + (crawl.spec.every or 0))
        self._change_state(crawl.id, "running", "paused")
        return self.get(crawl.id)

    def cancel(self, crawl_id: str) -> Crawl:
        """Drop the queued pages and pictures, and end the schedule. Existing findings are kept."""
        if (crawl := self.get(crawl_id)).state == "cancelled":
            return crawl
        crawl = self._latest_run(crawl_id, "cancelled")
        self.abandon(crawl.id)
        return self.get(crawl.id)

    def abandon(self, crawl_id: str) -> None:
        """Cancel this run, rather than the latest of its series, unless it has ended. The schedule ends too."""
        if crawl := self.find(crawl_id):
            self._schedules.end(crawl.series)
            self._change_state(crawl_id, "cancelled", "starting", "running", "paused")
            self._close(self.get(crawl_id))

    def forget(self, crawl_id: str) -> None:
        """Delete everything that is stored about a crawl, except its findings."""
        FrontierState(self._backends, crawl_id).delete_frontier()
        TrapDetector(self._backends, crawl_id).delete()
        delete_retry_blobs(self._backends, crawl_id)
        self._backends.ledger.forget(crawl_id)
        self._records.delete(crawl_id)

    @contextmanager
    def reopened(self, crawl_id: str) -> Iterator[None]:
        """Let the block add work to a finished crawl, which is paused meanwhile so that it cannot finish again."""
        if (crawl := self.get(crawl_id)).state != "finished":
            yield
            return
        if (latest := self._schedules.latest(crawl.series)) not in (None, crawl_id):
            raise Conflict(f"Crawl {crawl_id} has run again since. Its latest run is {latest}.")
        self._change_state(crawl_id, "paused", "finished")
        expire_retry_blobs(self._backends, crawl_id, None)
        try:
            yield
        finally:
            self._change_state(crawl_id, "running", "paused")

    def open_ids(self) -> list[str]:
        """Return the ids of the crawls that have not ended."""
        return self._records.open_ids()

    def is_finished(self, crawl_id: str) -> bool:
        """Return whether the crawl was cancelled, or has no page and no picture left to do."""
        return (self._finish_if_done(crawl_id) or self.get(crawl_id).state) in ("finished", "cancelled")

    def unfinished(self) -> int:
        """Count the crawls that have work to do, leaving out paused ones and repeats that are not due."""
        return sum(self._finish_if_done(crawl_id) in ("starting", "running") for crawl_id in self.open_ids())

    def describe(self, crawl_id: str) -> dict[str, Any]:
        """Return a crawl's state, with its page and media URLs counted by status, and what could not be read."""
        self._finish_if_done(crawl_id)
        crawl, ledger = self.get(crawl_id), self._backends.ledger
        frontier, totals = self._frontier(crawl), self._totals(crawl)
        pages = {_display_status(crawl, status): count for status, count in totals["pages"].items()}
        media, next_at = totals["media"], self._schedules.next_at(crawl.series)
        summary = summarize(
            Tally(pages, frontier.causes(), frontier.waiting()),
            Tally(media, ledger.causes(crawl_id), [] if crawl.has_ended else ledger.waiting(crawl_id)),
        )
        return {
            "id": crawl.id,
            "state": crawl.state,
            "standing": self._standing(crawl, next_at, summary["nothing_read"]),
            **crawl.spec.model_dump(),
            "max_pages": crawl.spec.page_limit,
            "started_at": iso(crawl.started_at),
            "ended_at": iso(crawl.ended_at) if crawl.ended_at else None,
            "next_run": None if next_at is None else "paused" if next_at == PAUSED else iso(next_at),
            "pages": _sorted_by_count(pages),
            "media": _sorted_by_count(media),
            "focus_progress": frontier.progress() if isinstance(frontier, FocusedFrontier) else None,
            "pending_jobs": ledger.pending(crawl_id),
            **summary,
            "obstacle": None if crawl.has_ended else ledger.obstacle(crawl_id),
            "meanings": {
                "pages": {status: PAGE_STATUSES.get(status, "") for status in pages},
                "media": {status: MEDIA_STATUSES.get(status, "") for status in media},
            },
        }

    def urls(self, crawl_id: str, status: str | None = None) -> Iterator[dict[str, str]]:
        """Yield each page URL with its status and detail, then the most recent media URLs that failed."""
        if status and status not in PAGE_STATUSES | MEDIA_STATUSES:
            raise InputRefused(f"There is no status {status!r}. `copyhound crawls show` lists a crawl's statuses.")
        crawl = self.get(crawl_id)
        pages = (
            {"kind": "page", **vars(page), "status": _display_status(crawl, page.status)}
            for page in self._frontier(crawl).statuses()
        )
        media = ({"kind": "media", **vars(problem)} for problem in self._backends.ledger.problems(crawl_id))
        return (record for record in chain(pages, media) if status in (None, record["status"]))

    def failure(self, crawl_id: str) -> str | None:
        """If the crawl finished without reading anything, return one of its URLs with the reason. Otherwise None."""
        described = self.describe(crawl_id)
        if described["state"] != "finished" or not described["nothing_read"]:
            return None
        last = ("redirected", "listing", "listed")
        url = min(self.urls(crawl_id), key=lambda url: url["status"] in last, default=None)
        return f"{url['url']}: {url['detail'] or PAGE_STATUSES[url['status']]}" if url else None

    def advance(self, now: float) -> None:
        """Close the crawls that are done, start the repeats that are due, and forget old crawls."""
        for crawl_id in self.open_ids():
            state = self._finish_if_done(crawl_id, now)
            if state in ENDED:
                self._close(self.get(crawl_id))
            elif state and (not self._is_seeded(crawl_id) or state == "starting"):
                # Its start was cut short, or Redis lost its frontier. Either way it goes from its seeds.
                crawl, was_lost = self.get(crawl_id), state != "starting" and not self._frontier_state(crawl_id).get()
                if was_lost or crawl.started_at < now - _ABANDONED_START_SECONDS:
                    self._launch_again(crawl, crawl.id, crawl.started_at)
        for series in self._schedules.due(now):
            if (latest := self.find(self._schedules.latest(series) or series)) and latest.has_ended:
                self._launch_again(latest, _next_run_id(latest), now)
        for crawl_id in self._records.ended_before(now - self._backends.settings.retention_days * DAY):
            self.forget(crawl_id)
        delete_expired_retry_blobs(self._backends, now)

    def _standing(self, crawl: Crawl, next_at: float | None, nothing_read: bool) -> str:
        """Return the state to display. For the newest finished run of a repeating crawl, it describes the schedule."""
        if crawl.state != "finished":
            return crawl.state
        if crawl.spec.every and not self._records.state(_next_run_id(crawl)):
            return "stopped" if next_at is None else "paused" if next_at == PAUSED else "repeating"
        return "failed" if nothing_read else "finished"

    def _first_entries(self, spec: CrawlSpec) -> list[FrontierEntry]:
        if not spec.source:
            return [FrontierEntry(seed, home=home_of(seed)) for seed in spec.seeds]
        source = load_source(spec.source, self._backends.settings, spec.source_options)
        cursors = [cursor for seed in spec.seeds for cursor in source.first(seed)]
        for cursor in cursors:
            if not (is_local(cursor) or normalise_page_url(cursor)):
                raise InputRefused(f"{cursor[:200]!r} is neither a file that exists nor an http or https URL.")
        return [FrontierEntry(cursor, "cursor") for cursor in cursors]

    def _launch(self, crawl_id: str, spec: CrawlSpec, series: str, now: float, entries: list[FrontierEntry]) -> Crawl:
        """Store a crawl and queue its seeds. Every step is idempotent, so `advance` can finish an interrupted start."""
        self._records.add(crawl_id, spec, series, now)
        self._frontier_state(crawl_id).create()
        is_new = self._records.state(crawl_id) == "starting"
        if is_new and spec.every and not self._schedules.record_run(series, crawl_id, now + spec.every):
            self._change_state(crawl_id, "cancelled", "starting")
        open_frontier(self._backends, crawl_id, spec).admit(entries)
        self._change_state(crawl_id, "running", "starting")
        return self.get(crawl_id)

    def _launch_again(self, like: Crawl, crawl_id: str, now: float) -> None:
        try:
            bookmarks = Bookmarks(self._backends, like.series).all()
            entries = [replace(each, url=bookmarks.get(each.url, each.url)) for each in self._first_entries(like.spec)]
        except InputRefused as error:
            logger.error("Crawl %s starts with nothing to do: %s", crawl_id, error)
            entries = []
        with suppress(NotFound):  # Its owner is being deleted.
            self._launch(crawl_id, like.spec, like.series, now, entries)

    def _latest_run(self, crawl_id: str, action: str) -> Crawl:
        """Return the newest run of the crawl's series. Raises `Conflict` if the crawl has ended and does not repeat."""
        latest = self._schedules.latest(self.get(crawl_id).series)
        if not latest and self.is_finished(crawl_id):
            raise Conflict(f"Crawl {crawl_id} has ended, so it cannot be {action}. `copyhound crawl` starts another.")
        return self.get(latest or crawl_id)

    def _finish_if_done(self, crawl_id: str, now: float | None = None) -> str:
        """Mark the crawl finished if no work is left, and return its state, or "" if it does not exist."""
        state, mirror = self._records.state(crawl_id) or "", self._frontier_state(crawl_id)
        if state in ("running", "paused") and mirror.get() not in (state, "starting", None):
            mirror.set(state)  # A crash came between the two writes.
        # In this order: a page's visit enters the ledger before the page leaves the frontier.
        if (
            state == "running"
            and not mirror.has_entries()
            and not self._backends.ledger.pending(crawl_id)
            and self._is_seeded(crawl_id)
        ):
            self._change_state(crawl_id, "finished", "running", now=now)
            if (crawl := self.get(crawl_id)).has_ended:
                self._close(crawl)
            return crawl.state
        return state

    def _close(self, crawl: Crawl) -> None:
        self._frontier_state(crawl.id).set(crawl.state)
        # A frequent repeat keeps the lists of its last few runs only.
        kept = min(URL_STATUSES_KEPT_SECONDS, max(3 * (crawl.spec.every or URL_STATUSES_KEPT_SECONDS), 600))
        self._frontier(crawl).close(kept)
        if self._backends.ledger.has_retry_blobs(crawl.id):
            expire_retry_blobs(self._backends, crawl.id, (crawl.ended_at or crawl.started_at) + kept)
        if crawl.state == "cancelled":
            self._backends.ledger.cancel(crawl.id)
        TrapDetector(self._backends, crawl.id).delete()
        self._records.close(crawl.id, self._totals(crawl))

    def _totals(self, crawl: Crawl) -> Totals:
        """Return the counts by status. Redis is preferred, since a cancelled crawl's jobs are counted after it ends."""
        stored = None if self._frontier_state(crawl.id).get() else self._records.totals(crawl.id)
        return stored or {"pages": self._frontier(crawl).counts(), "media": self._backends.ledger.tally(crawl.id)}

    def _change_state(self, crawl_id: str, to: State, *only_from: State, now: float | None = None) -> None:
        self._records.change_state(crawl_id, to, only_from, now)
        if state := self._records.state(crawl_id):
            self._frontier_state(crawl_id).set(state)

    def _is_seeded(self, crawl_id: str) -> bool:
        return self._frontier_state(crawl_id).get() not in ("starting", None)

    def _frontier_state(self, crawl_id: str) -> FrontierState:
        return FrontierState(self._backends, crawl_id)

    def _frontier(self, crawl: Crawl) -> Frontier:
        return open_frontier(self._backends, crawl.id, crawl.spec)


def _next_run_id(crawl: Crawl) -> str:
    """Derive the next run's id from this one's, so that two processes that start the repeat create one run."""
    return f"crw_{digest(crawl.id)[:16]}"


def _display_status(crawl: Crawl, status: str) -> str:
    return "cancelled" if status == "queued" and crawl.state == "cancelled" else status


def _sorted_by_count(counts: Mapping[str, int]) -> dict[str, int]:
    return dict(sorted(counts.items(), key=lambda pair: (-pair[1], pair[0])))
