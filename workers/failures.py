"""Stores a job's failed pictures, with their page, so that `crawls retry` can enqueue them again."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, replace

from backends.connections import OUTAGES, Backends
from backends.errors import NotFound, Unavailable
from backends.jobs.ledger import Job, NewJob, Outcome, task_of
from backends.jobs.media_statuses import RETRIED_STATUSES
from backends.jobs.retry_blobs import retry_blob_name
from backends.jobs.serialization import pack, unpack
from backends.jobs.sightings import PageVisit
from backends.web.rate_limits import HostRateLimiter, host_of
from workers.cache.result_cache import ResultCache
from workers.jobs import Handler, JobResult
from workers.stages.batches import Batch, BatchItem


@dataclass(frozen=True)
class _FailedJob:
    task: str
    payload: bytes
    urls: list[str]


def recording_failures(backends: Backends, handler: Handler) -> Handler:
    """Wrap a handler to store its failed pictures, and record outages such as a full disk for the crawl's summary."""

    def handle(job: Job) -> JobResult:
        if not job.crawl_id:
            return handler(job)
        try:
            return _with_failures_kept(backends, job, handler(job))
        except Unavailable as error:
            with suppress(*OUTAGES):
                backends.ledger.note_obstacle(job.crawl_id, str(error))
            raise

    return handle


def retry_failed(backends: Backends, crawl_id: str) -> int:
    """Queue a crawl's failed pictures again, and return how many they are."""
    ledger, memory, hosts = backends.ledger, ResultCache(backends), HostRateLimiter(backends)
    problems: defaultdict[str, list[Outcome]] = defaultdict(list)
    for problem in ledger.problems(crawl_id):
        problems[problem.retry_blob].append(problem)
    count, forgotten = 0, set[str]()
    for name in ledger.retry_blobs(crawl_id):
        try:
            failed = unpack(_FailedJob, backends.blobs.get(name))
        except (NotFound, ValueError):  # Taken by another retry, or cut short by a power cut.
            continue
        urls = set(failed.urls) - forgotten
        forgotten |= urls
        memory.forget_urls(crawl_id, urls)
        for host in set(map(host_of, urls)):
            hosts.forget_outage(host)
        count += ledger.resubmit(NewJob(failed.task, failed.payload, crawl_id), name, problems[name])
        backends.blobs.delete(name)
    return count


def _with_failures_kept(backends: Backends, job: Job, done: JobResult) -> JobResult:
    if not (urls := {outcome.url for outcome in done.outcomes if outcome.status in RETRIED_STATUSES}):
        return done
    name = retry_blob_name(job.crawl_id, job.id)
    backends.blobs.put(name, pack(_failed_job(job, urls)), durable=False)
    outcomes = [replace(each, retry_blob=name) if each.url in urls else each for each in done.outcomes]
    return replace(done, outcomes=outcomes)


def _failed_job(job: Job, urls: set[str]) -> _FailedJob:
    """Return the job reduced to these URLs. It covers only part of a page, so it cannot mark a finding removed."""
    task = task_of(job.id)
    if task == "visit":
        visit = PageVisit.from_bytes(job.payload)
        sightings = [sighting for sighting in visit.sightings if sighting.url in urls]
        return _FailedJob(task, replace(visit, sightings=sightings, is_retry=True).to_bytes(), sorted(urls))
    batch = unpack(Batch, job.payload)
    items = [BatchItem(item.sighting) for item in batch.items if item.url in urls]
    payload = pack(replace(batch, items=items, spool="", audited_urls=0))
    return _FailedJob("video" if task == "video" else "download", payload, sorted(urls))
