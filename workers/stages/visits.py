"""The first stage: cuts a page's sightings into batches."""

from dataclasses import replace

from backends.connections import Backends
from backends.jobs.ledger import Job, NewJob
from backends.jobs.media_statuses import BLOCKING_STATUSES
from backends.jobs.sightings import PageVisit
from backends.redis_store.keys import digest
from backends.web.cookies import CookieJar
from rights.findings import Findings
from workers.jobs import JobResult
from workers.stages.batches import Batch, BatchItem
from workers.stages.downloads import DownloadHandler
from workers.takedowns.dropped_files import DroppedFiles
from workers.takedowns.removals import RemovalDetector

BATCH_SIZE = 24


class VisitHandler:
    """The handler of `visit` jobs. It splits a page's media URLs into download and video jobs."""

    def __init__(self, backends: Backends, downloads: DownloadHandler) -> None:
        self._removals = RemovalDetector(backends)
        self._findings = Findings(backends)
        self._dropped_files = DroppedFiles(backends)
        self._downloads = downloads

    def __call__(self, job: Job) -> JobResult:
        visit = PageVisit.from_bytes(job.payload)
        if visit.page and visit.page.status in BLOCKING_STATUSES.values() and not visit.sightings:
            self._removals.note_blocked_page(visit, visit.page.status)
            return JobResult()
        can_show_removal = visit.complete and not (visit.portfolio_of or visit.is_retry)
        findings = self._findings.on_page(visit.page_url) if can_show_removal else []
        checks = self._dropped_files.jobs_for(visit, findings)
        done = self._start_downloads(job, visit, is_audited=bool(findings) and self._removals.can_detect_removal(visit))
        return replace(done, then=[*done.then, *checks])

    def _start_downloads(self, job: Job, visit: PageVisit, is_audited: bool) -> JobResult:
        items = list({sighting.url: BatchItem(sighting) for sighting in reversed(visit.sightings)}.values())[::-1]
        if not items:
            if is_audited:
                self._removals.settle(visit, {})
            return JobResult()
        batch = Batch(
            visit.crawl_id,
            visit.page_url,
            visit.seen_at,
            visit.delay,
            visit.portfolio_of,
            replace(visit, sightings=[], cookies=CookieJar()).to_bytes(),
            audited_urls=len(items) if is_audited else 0,
            lineage=digest(job.id, str(visit.seen_at)),
            items=[],
            rendered=visit.screenshot is not None,
            retry_for=visit.retry_for,
            cookies=visit.cookies,
        )
        pictures = [item for item in items if item.sighting.kind == "picture"]
        if len(pictures) == len(items) <= BATCH_SIZE and not job.crashes:
            # Most pages are one batch, and a job to hand it on would cost as much as several downloads.
            return self._downloads.download(replace(batch, items=pictures))
        count = -(-len(pictures) // BATCH_SIZE)
        jobs: list[NewJob] = [batch.job("download", pictures[start::count]) for start in range(count)]
        if not visit.portfolio_of:
            jobs += [batch.job("video", [item]) for item in items if item.sighting.kind == "video"]
        return JobResult(then=jobs)
