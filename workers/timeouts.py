"""How long each kind of job may run, and the record of the jobs that ran longer."""

import logging
from contextlib import suppress
from dataclasses import replace

from backends.clock import DAY
from backends.connections import OUTAGES, Backends
from backends.jobs.ledger import Outcome, task_of
from backends.jobs.time_limits import TimeLimit
from backends.monitoring import metrics
from backends.redis_store.keys import key
from backends.settings import Settings

# The jobs that wait for other people's servers get this many times COPYHOUND_FETCH_SECONDS more.
_FETCHES_OF_TASK = {"visit": 3, "download": 3, "fetch_dropped": 3, "deliver": 1, "video": 12}

logger = logging.getLogger(__name__)


def time_limit_for(job_id: str, settings: Settings) -> TimeLimit:
    """Return a job's time limit, which includes extra time for the tasks that download."""
    task = task_of(job_id)
    fetching_seconds = _FETCHES_OF_TASK.get(task, 0) * settings.fetch_seconds
    # A look-back reads the whole history, however long that has grown.
    return TimeLimit(settings.job_seconds, fetching_seconds, has_total=task != "look_back")


def record_timeout(backends: Backends, job_id: str) -> None:
    """Log and count a job's timeout, and note it in Redis for the outcome's detail."""
    logger.error("Job %s ran past its time limit (COPYHOUND_JOB_SECONDS), and is stopped.", job_id)
    metrics.count("jobs", task=task_of(job_id), result="timed_out")
    metrics.flush(backends)
    with suppress(*OUTAGES):
        backends.redis.set(_key(job_id), 1, ex=int(DAY))


def with_timeout_detail(backends: Backends, job_id: str, outcomes: list[Outcome]) -> list[Outcome]:
    """Return the outcomes, naming the time limit as the cause of those set aside if the job ever timed out."""
    if not any(outcome.status == "set_aside" for outcome in outcomes) or not backends.redis.exists(_key(job_id)):
        return outcomes
    detail = f"It did not finish within the time limit of {backends.settings.job_seconds:g} s (COPYHOUND_JOB_SECONDS)."
    return [replace(outcome, detail=detail) if outcome.status == "set_aside" else outcome for outcome in outcomes]


def _key(job_id: str) -> str:
    return key("timed_out", job_id)
