"""Looks for newly registered works among the pictures and videos that earlier crawls saw."""

import time
from typing import cast

from backends.connections import Backends
from backends.jobs.ledger import Job, NewJob
from backends.jobs.time_limits import note_progress
from backends.redis_store.keys import digest, key
from crawler.control.crawls import Crawls, CrawlSpec
from rights.catalog.works import Works
from rights.findings import Findings
from workers.jobs import JobResult

# Reading the history costs the same for one work as for a thousand, so requests are batched.
MAX_WORKS_PER_JOB, QUIET_SECONDS, MAX_BATCHING_SECONDS = 5000, 2, 300
MAX_PAGES_PER_CRAWL = 10_000
_REQUESTED = key("look_back", "requested")


class LookBack:
    """Batches and runs look-backs, which search the crawl history for newly registered works."""

    def __init__(self, backends: Backends) -> None:
        self._backends = backends

    def request(self, work_id: str, *other_ids: str) -> None:
        """Add works to the next look-back, unless the history is turned off."""
        if self._backends.settings.history_days:
            self._backends.redis.zadd(_REQUESTED, dict.fromkeys((work_id, *other_ids), time.time()))

    def withdraw(self, work_id: str) -> None:
        """Remove a work from the pending look-back requests."""
        self._backends.redis.zrem(_REQUESTED, work_id)

    def requested(self) -> int:
        """Return how many works wait for a look-back."""
        return self._backends.redis.zcard(_REQUESTED)

    def dispatch(self, now: float, at_once: bool = False) -> None:
        """Turn requests into jobs, once registration has paused."""
        redis = self._backends.redis
        while waiting := cast(
            list[tuple[str, float]], redis.zrange(_REQUESTED, 0, MAX_WORKS_PER_JOB - 1, withscores=True)
        ):
            is_due = now - waiting[-1][1] > QUIET_SECONDS or now - waiting[0][1] > MAX_BATCHING_SECONDS
            if not (at_once or is_due or len(waiting) == MAX_WORKS_PER_JOB):
                return
            work_ids = [work_id for work_id, _ in waiting]
            if self._has_history():
                self._backends.ledger.submit(NewJob("look_back", " ".join(work_ids).encode(), name=digest(*work_ids)))
            redis.zrem(_REQUESTED, *work_ids)

    def run(self, job: Job) -> JobResult:
        """Search the history for the job's works, and crawl the matching pages again to verify them with fresh
        evidence.
        """
        from matcher.history import look_back

        findings, needs_browser = Findings(self._backends), dict[str, bool]()
        works = Works(self._backends).works_of(file_ids := job.payload.decode().split())
        for lead in look_back(self._backends, file_ids):
            note_progress()
            work = works.get(lead.work_id)  # Its row may be yet to come.
            findings.note_first_seen(work.id if work else lead.work_id, lead.page_url, lead.first_seen)
            needs_browser[lead.page_url] = lead.rendered or needs_browser.get(lead.page_url, False)
        for render in (False, True):
            pages = sorted(page for page, needed in needs_browser.items() if needed == render)
            for start in range(0, len(pages), MAX_PAGES_PER_CRAWL):
                note_progress()
                seeds = pages[start : start + MAX_PAGES_PER_CRAWL]
                Crawls(self._backends).start(CrawlSpec(seeds=seeds, purpose="lookback", render=render))
        return JobResult()

    def _has_history(self) -> bool:
        from matcher.history import History

        return History(self._backends).has_any()
