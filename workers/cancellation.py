"""Ends the jobs of a cancelled crawl, and counts their pictures as cancelled."""

from backends.connections import Backends
from backends.jobs.ledger import Job, Outcome, task_of
from backends.jobs.serialization import unpack
from backends.jobs.sightings import PageVisit
from workers.failures import recording_failures
from workers.jobs import Handler, JobResult
from workers.stages.batches import Batch


def unless_cancelled(backends: Backends, handler: Handler) -> Handler:
    """Wrap a handler so that it records its failures and drops the jobs of cancelled crawls."""
    recorded = recording_failures(backends, handler)
    return lambda job: _dropped(job) if job.crawl_id and backends.ledger.is_cancelled(job.crawl_id) else recorded(job)


def drop_waiting(backends: Backends, crawl_id: str) -> None:
    """Drop the queued jobs of a cancelled crawl without needing a worker. Running jobs are left alone."""
    for job in backends.ledger.claim_waiting(crawl_id):
        backends.ledger.finish(job, _dropped(job).outcomes)


def _dropped(job: Job) -> JobResult:
    if task_of(job.id) == "visit":
        urls = {sighting.url for sighting in PageVisit.from_bytes(job.payload).sightings}
    else:
        urls = {item.url for item in unpack(Batch, job.payload).items}
    return JobResult([Outcome(url, "cancelled") for url in urls])
