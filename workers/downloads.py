"""The second stage: downloads a batch's pictures, unless they are already known."""

import hashlib
import random
import time
from collections import defaultdict
from dataclasses import dataclass, field, replace

from backends import metrics
from backends.captures import Capture
from backends.connections import Backends
from backends.http import FetchFailed
from backends.ledger import Job, NewJob, Outcome
from backends.packing import unpack
from backends.politeness import host_of
from matcher.inspections import CatalogVersion
from matcher.video import is_video
from workers.batches import Batch, Item, spool
from workers.fetching import Fetcher, MustWait, retry_seconds
from workers.jobs import Done, draining
from workers.memory import KnownUrl, Memory
from workers.removals import Removals

MAX_PICTURE_BYTES = 32 << 20
# A batch is handed on once it holds this much or has taken this long, and the rest of it becomes another job.
SPOOL_BYTES, BATCH_SECONDS = 8 << 20, 10
CLAIMED_WAIT_SECONDS = 0.4


@dataclass
class _Progress:
    ready: list[Item] = field(default_factory=list)
    captures: dict[str, Capture] = field(default_factory=dict)
    claimed_by_others: list[Item] = field(default_factory=list)
    # The seconds to wait for each host that is busy or slow. Its items get a job of their own, and hold up no others.
    held_hosts: dict[str, float] = field(default_factory=dict)
    untried: list[Item] = field(default_factory=list)
    outcomes: list[Outcome] = field(default_factory=list)
    failed: dict[str, KnownUrl] = field(default_factory=dict)
    jobs: list[NewJob] = field(default_factory=list)
    deadline: float = field(default_factory=lambda: time.monotonic() + BATCH_SECONDS)

    @property
    def is_full(self) -> bool:
        return time.monotonic() > self.deadline or sum(len(held.body) for held in self.captures.values()) > SPOOL_BYTES

    def jobs_for_the_rest(self, batch: Batch) -> list[NewJob]:
        by_host: defaultdict[str, list[Item]] = defaultdict(list)
        for item in self.untried:
            by_host[host if (host := host_of(item.url)) in self.held_hosts else ""].append(item)
        jobs = [batch.job("download", items, self.held_hosts.get(host, 0)) for host, items in by_host.items()]
        if self.claimed_by_others:
            seconds = CLAIMED_WAIT_SECONDS * random.uniform(1, 3) + batch.delay
            jobs.append(batch.job("download", self.claimed_by_others, seconds))
        return jobs


class Downloads:
    def __init__(self, backends: Backends) -> None:
        self._backends = backends
        self._fetcher = Fetcher(backends, patience=2)
        self._memory = Memory(backends)
        self._removals = Removals(backends)
        self._version = CatalogVersion(backends)

    def __call__(self, job: Job) -> Done:
        batch = unpack(Batch, job.payload)
        return batch.after_crashes(job.crashes) or self.download(batch)

    def download(self, batch: Batch) -> Done:
        with self._fetcher.keeping_turns():
            progress = self._go_through(batch)
        self._memory.note_urls(progress.failed)
        self._removals.note(batch, progress.outcomes)
        if progress.ready:
            blob = spool(self._backends, batch.crawl_id, progress.captures) if progress.captures else ""
            progress.jobs.append(
                batch.job("register" if batch.portfolio_of else "identify", progress.ready, spool=blob)
            )
        return Done(progress.outcomes, progress.jobs + progress.jobs_for_the_rest(batch))

    def _go_through(self, batch: Batch) -> _Progress:
        progress = _Progress()
        urls = [item.url for item in batch.items if item.sighting.data is None and not item.needs_bytes]
        known = {} if batch.portfolio_of else self._memory.urls(urls)
        ended = {url for url in known if known[url].crawl_id == batch.crawl_id}
        fresh = [url for url in urls if url not in ended]
        # A picture on every page of a site is fetched for one of them, and the others wait for its result.
        claimed_by_others = set(fresh) - self._memory.claim(batch.crawl_id, fresh, batch.lineage)
        if claimed_by_others and not batch.portfolio_of:
            known |= (lately := self._memory.lately_ended(batch.crawl_id, claimed_by_others))
            ended.update(lately)
        unchanged_is_enough = self._without_matches([known[url].sha256 for url in fresh if url in known])
        for item in batch.items:
            earlier = known.get(item.url)
            if item.sighting.data is not None:
                progress.ready.append(replace(item, sha256=hashlib.sha256(item.sighting.data).hexdigest()))
            elif earlier and item.url in ended:
                if earlier.failure:
                    progress.outcomes.append(batch.outcome(item, earlier.failure))
                else:
                    progress.ready.append(replace(item, sha256=earlier.sha256))
            elif item.url in claimed_by_others:
                if not batch.portfolio_of:
                    progress.claimed_by_others.append(item)
            elif draining.is_set() or progress.is_full or host_of(item.url) in progress.held_hosts:
                progress.untried.append(item)
            else:
                self._fetch(
                    batch, item, earlier if earlier and earlier.sha256 in unchanged_is_enough else None, progress
                )
                if time.monotonic() > progress.deadline:
                    progress.held_hosts.setdefault(host_of(item.url), 0)
        return progress

    def _without_matches(self, sha256s: list[str]) -> set[str]:
        found = self._memory.inspections(sha256s, self._version()) if sha256s else {}
        return {sha256 for sha256, inspection in found.items() if not inspection.matches}

    def _fetch(self, batch: Batch, item: Item, earlier: KnownUrl | None, progress: _Progress) -> None:
        try:
            capture = self._fetcher.fetch(item.url, batch, MAX_PICTURE_BYTES, earlier.conditions() if earlier else None)
        except MustWait as wait:
            progress.held_hosts[host_of(item.url)] = wait.seconds
            progress.untried.append(item)
            return
        except FetchFailed as failure:
            if seconds := retry_seconds(failure, item.failures + 1):
                progress.jobs.append(batch.job("download", [replace(item, failures=item.failures + 1)], seconds))
            else:
                progress.outcomes.append(batch.outcome(item, failure.status, failure.detail))
                progress.failed[item.url] = KnownUrl(batch.crawl_id, failure=failure.status)
            return
        metrics.count("downloaded_bytes", len(capture.body))
        if earlier and capture.status == 304:
            metrics.count("unchanged_downloads")
            progress.ready.append(replace(item, sha256=earlier.sha256))
        elif is_video(capture.body[:1024]) and not batch.portfolio_of:
            progress.jobs.append(batch.job("video", [item]))
        else:
            progress.captures[item.url] = capture
            progress.ready.append(replace(item, sha256=hashlib.sha256(capture.body).hexdigest()))
