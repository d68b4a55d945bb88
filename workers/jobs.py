"""Runs one job from the ledger: claim it, keep its lease until its time limit, and finish or defer it."""

import logging
import random
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from backends.connections import OUTAGES, Backends
from backends.jobs.ledger import Job, NewJob, Outcome, task_of
from backends.monitoring import metrics
from workers.timeouts import record_timeout, time_limit_for, with_timeout_detail

draining = threading.Event()
logger = logging.getLogger(__name__)


@dataclass
class JobResult:
    """A handler's result: the outcome of each URL, the jobs to enqueue next (`then`) and the blobs to delete."""

    outcomes: list[Outcome] = field(default_factory=list)
    then: list[NewJob] = field(default_factory=list)
    spent_blobs: list[str] = field(default_factory=list)  # Deleted once the job can no longer run again.


Handler = Callable[[Job], JobResult]


def run_job(backends: Backends, job_id: str, handler: Handler, on_timeout: Callable[[], None] | None = None) -> None:
    """Claim a job, run its handler under a lease, and finish it or defer it for a retry.

    `on_timeout` is called from another thread, after a job past its time limit has been returned to the ledger.
    """
    ledger, task = backends.ledger, task_of(job_id)
    # If Redis itself is down, the job's lease expires and the periodic sweep enqueues it again.
    with suppress(*OUTAGES):
        if (job := ledger.claim(job_id)) is None:
            return
        started = time.monotonic()
        try:
            with _leased(backends, job, on_timeout):
                done = handler(job)
        except OUTAGES as error:
            logger.warning("Job %s will be tried again: %s", job_id, error)
            metrics.count("jobs", task=task, result="deferred")
            ledger.defer(job, random.uniform(1, 3))
        except Exception:
            logger.exception("Job %s failed", job_id)
            metrics.count("jobs", task=task, result="failed")
            _defer_as_crashed(backends, job)
        else:
            if ledger.finish(job, with_timeout_detail(backends, job_id, done.outcomes), done.then):
                metrics.count("jobs", task=task, result="done")
                metrics.count("job_seconds", time.monotonic() - started, task=task)
                for outcome in done.outcomes:
                    metrics.count("media", status=outcome.status)
                if any(outcome.status == "set_aside" for outcome in done.outcomes):
                    metrics.flush(backends)  # An alert depends on it, and the next file may kill this process.
                for name in done.spent_blobs:
                    backends.blobs.delete(name)


def _defer_as_crashed(backends: Backends, job: Job) -> None:
    backends.ledger.defer(job, 2 ** min(job.crashes, 12), crashed=True)


@contextmanager
def _leased(backends: Backends, job: Job, on_timeout: Callable[[], None] | None) -> Iterator[None]:
    ended, limit = threading.Event(), time_limit_for(job.id, backends.settings)

    def renew() -> None:
        while not ended.wait(min(backends.ledger.lease_seconds / 4, limit.seconds_left)):
            if limit.seconds_left <= 0:
                give_up()
                return
            with suppress(*OUTAGES):
                backends.ledger.renew(job)

    def give_up() -> None:
        record_timeout(backends, job.id)
        with suppress(*OUTAGES):
            _defer_as_crashed(backends, job)
        limit.cancel()
        if on_timeout:
            on_timeout()

    renewer = threading.Thread(target=renew, name="lease", daemon=True)
    renewer.start()
    try:
        with limit:
            yield
    finally:
        ended.set()
        renewer.join()
