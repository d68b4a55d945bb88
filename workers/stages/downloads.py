"""The second stage: downloads a batch's pictures, unless they are already known."""

import hashlib
import random
import time
from collections import defaultdict
from dataclasses import dataclass, field, replace

from backends.connections import Backends
from backends.jobs.ledger import Job, NewJob, Outcome
from backends.jobs.serialization import unpack
from backends.monitoring import metrics
from backends.web.captures import Capture
from backends.web.client import FetchFailed
from backends.web.rate_limits import host_of
from matcher.inspections import CatalogVersion
from matcher.video import is_video
from workers.cache.result_cache import CachedUrl, ResultCache
from workers.jobs import JobResult, draining
from workers.stages.batches import Batch, BatchItem, spool
from workers.stages.fetching import Fetcher, MustWait
from workers.takedowns.removals import RemovalDetector

MAX_PICTURE_BYTES = 32 << 20
# A batch goes to the next stage after this many bytes or seconds. Its remaining items become another job.
SPOOL_BYTES, BATCH_SECONDS = 8 << 20, 10
CLAIMED_WAIT_SECONDS = 0.4
# How often a page looks for the result of a picture that is being retried for another page.
MAX_CLAIMED_WAIT_SECONDS = 10


@dataclass
class _Progress:
    ready: list[BatchItem] = field(default_factory=list)
    captures: dict[str, Capture] = field(default_factory=dict)
    claimed_by_others: list[BatchItem] = field(default_factory=list)
    # The wait for each host that is busy, slow or failing. Its items get a job of their own, and hold up no others.
    held_hosts: dict[str, MustWait] = field(default_factory=dict)
    untried: list[BatchItem] = field(default_factory=list)
    to_retry: list[tuple[BatchItem, MustWait]] = field(default_factory=list)
    outcomes: list[Outcome] = field(default_factory=list)
    failed: dict[str, CachedUrl] = field(default_factory=dict)
    jobs: list[NewJob] = field(default_factory=list)
    deadline: float = field(default_factory=lambda: time.monotonic() + BATCH_SECONDS)

    @property
    def is_full(self) -> bool:
        return time.monotonic() > self.deadline or sum(len(held.body) for held in self.captures.values()) > SPOOL_BYTES

    def postponed(self) -> list[tuple[list[BatchItem], MustWait]]:
        """The items that are left, grouped by the host that they wait for."""
        waits = [(item, self.held_hosts.get(host_of(item.next_url), MustWait(0))) for item in self.untried]
        by_host: defaultdict[str, list[tuple[BatchItem, MustWait]]] = defaultdict(list)
        for item, wait in self.to_retry + waits:
            by_host[host_of(wait.url)].append((item, wait))
        # Sorting is stable. The URLs that have failed least go first, so a broken one does not block the others.
        return [
            (
                sorted((item for item, _ in group), key=lambda item: item.failures),
                max((wait for _, wait in group), key=lambda wait: wait.seconds),
            )
            for group in by_host.values()
        ]


class DownloadHandler:
    """The handler of `download` jobs. It fetches a batch's pictures and enqueues their identification."""

    def __init__(self, backends: Backends) -> None:
        self._backends = backends
        self._fetcher = Fetcher(backends, slot_timeout_seconds=2)
        self._cache = ResultCache(backends)
        self._removals = RemovalDetector(backends)
        self._version = CatalogVersion(backends)

    def __call__(self, job: Job) -> JobResult:
        batch = unpack(Batch, job.payload)
        return batch.after_crashes(job.crashes) or self.download(batch)

    def download(self, batch: Batch) -> JobResult:
        """Download what is not cached, and return the failures and the follow-up jobs."""
        with self._fetcher.keeping_slots():
            progress = self._process_items(batch)
        self._cache.put_urls(progress.failed)
        self._removals.note(batch, progress.outcomes)
        if progress.ready:
            blob = spool(self._backends, batch.crawl_id, progress.captures) if progress.captures else ""
            progress.jobs.append(
                batch.job("register" if batch.portfolio_of else "identify", progress.ready, spool=blob)
            )
        return JobResult(progress.outcomes, progress.jobs + self._jobs_for_the_rest(batch, progress))

    def _jobs_for_the_rest(self, batch: Batch, progress: _Progress) -> list[NewJob]:
        jobs = []
        for items, wait in progress.postponed():
            jobs.append(job := wait.job(batch, "download", items))
            if job.waiting:
                self._cache.note_waiting(batch.crawl_id, (item.url for item in items), job.waiting)
        if items := progress.claimed_by_others:
            seconds = CLAIMED_WAIT_SECONDS * random.uniform(1, 3) + batch.delay
            retried = self._cache.waiting(batch.crawl_id, (item.url for item in items))
            if len(retried) == len(items):
                first = min(retried.values(), key=lambda waiting: waiting.next_try)
                seconds += min(max(first.next_try - time.time(), 0), MAX_CLAIMED_WAIT_SECONDS)
                jobs.append(batch.waiting_job("download", items, seconds, first.reason, first.host))
            else:
                jobs.append(batch.job("download", items, seconds))
        return jobs

    def _process_items(self, batch: Batch) -> _Progress:
        progress = _Progress()
        urls = [item.url for item in batch.items if item.sighting.data is None and not item.needs_bytes]
        known = {} if batch.portfolio_of else self._cache.urls(urls)
        ended = {url for url in known if known[url].crawl_id == batch.crawl_id}
        fresh = [url for url in urls if url not in ended]
        # A picture on every page of a site is fetched for one of them, and the others wait for its result.
        claimed_by_others = set(fresh) - self._cache.claim(batch.crawl_id, fresh, batch.lineage)
        if claimed_by_others and not batch.portfolio_of:
            known |= (lately := self._cache.recent_urls(batch.crawl_id, claimed_by_others))
            ended.update(lately)
        unchanged_is_enough = self._without_matches([known[url].sha256 for url in fresh if url in known])
        for item in batch.items:
            earlier = known.get(item.url)
            if item.sighting.data is not None:
                progress.ready.append(replace(item, sha256=hashlib.sha256(item.sighting.data).hexdigest()))
            elif earlier and item.url in ended and not _may_need_cookies(earlier, batch, item):
                if earlier.failure:
                    progress.outcomes.append(batch.outcome(item, earlier.failure, earlier.detail))
                else:
                    progress.ready.append(replace(item, sha256=earlier.sha256))
            elif item.url in claimed_by_others and item.url not in ended:
                if not batch.portfolio_of:
                    progress.claimed_by_others.append(item)
            elif draining.is_set() or progress.is_full or host_of(item.next_url) in progress.held_hosts:
                progress.untried.append(item)
            else:
                self._fetch(
                    batch, item, earlier if earlier and earlier.sha256 in unchanged_is_enough else None, progress
                )
                if time.monotonic() > progress.deadline:
                    progress.held_hosts.setdefault(host_of(item.next_url), MustWait(0, item.next_url))
        return progress

    def _without_matches(self, sha256s: list[str]) -> set[str]:
        found = self._cache.results(sha256s)
        unmatched = {sha256: result for sha256, result in found.items() if not result.inspection.matches}
        version = self._version() if unmatched else ""
        return {sha256 for sha256, result in unmatched.items() if result.may_hold_at(version)}

    def _fetch(self, batch: Batch, item: BatchItem, earlier: CachedUrl | None, progress: _Progress) -> None:
        conditions = earlier.conditions() if earlier else None
        try:
            capture = self._fetcher.fetch(
                item.next_url,
                batch,
                MAX_PICTURE_BYTES,
                conditions,
                redirects=item.redirects,
                archive=item.sighting.archive,
            )
        except MustWait as wait:
            progress.held_hosts[host_of(wait.url)] = wait
            progress.untried.append(wait.resuming(item))
            return
        except FetchFailed as failure:
            if back_off := self._fetcher.postpone(failure, item, batch):
                progress.to_retry.append((item.after_failure(failure.detail), back_off))
            else:
                progress.outcomes.append(batch.outcome(item, failure.status, failure.detail))
                progress.failed[item.url] = CachedUrl(
                    batch.crawl_id,
                    failure=failure.status,
                    detail=failure.detail[:300],
                    cookie_names=_cookie_names(batch, item),
                )
            return
        item = BatchItem(item.sighting, needs_bytes=item.needs_bytes)
        metrics.count("downloaded_bytes", len(capture.body))
        if earlier and capture.status == 304:
            metrics.count("unchanged_downloads")
            progress.ready.append(replace(item, sha256=earlier.sha256))
        elif is_video(capture.body[:1024]) and not batch.portfolio_of:
            progress.jobs.append(batch.job("video", [item]))
        else:
            progress.captures[item.url] = capture
            progress.ready.append(replace(item, sha256=hashlib.sha256(capture.body).hexdigest()))


def _cookie_names(batch: Batch, item: BatchItem) -> str:
    return ";".join(sorted(cookie.name for cookie in batch.cookies.matching(item.url)))


def _may_need_cookies(earlier: CachedUrl, batch: Batch, item: BatchItem) -> bool:
    """Whether a picture that was refused for another page would be asked for with other cookies from this one."""
    was_refused = earlier.failure in ("http_error", "not_found", "too_many_redirects")
    return was_refused and _cookie_names(batch, item) not in ("", earlier.cookie_names)
