"""The scheduler of periodic tasks, which runs as the `chores` unit. Any number of processes may run it at once."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from backends.connections import OUTAGES, Backends
from backends.errors import NotFound
from backends.jobs.ledger import NewJob
from backends.redis_store.keys import key
from copyhound.discovery.checking import check_leads
from copyhound.discovery.schedule import ask_due_providers, trim_leads
from copyhound.imports.control import tend_imports
from copyhound.operations import signatures
from copyhound.operations.look_back import LookBack
from copyhound.operations.mailing import send_mail
from copyhound.operations.owners import finish_deletions
from copyhound.operations.rechecking import start_revisits
from copyhound.operations.teasers import settle_teasers
from crawler.control.crawls import Crawls
from rights.cases.store import Cases
from rights.evidence.timestamps import Timestamps
from rights.findings import Findings
from rights.findings.pending_links import release_overdue
from rights.notices.following_up import send_reminders
from rights.storage import retention
from rights.webhooks import Outbox
from workers.cache.trace_store import TraceStore
from workers.stages.batches import SPOOL

MAX_REVISITS_PER_RUN = 1000
TICK_SECONDS = 0.2

logger = logging.getLogger(__name__)


def _sweep_ledger(backends: Backends, now: float) -> None:
    backends.ledger.sweep()


def _send_alerts(backends: Backends, now: float) -> None:
    # One job for an endpoint at a time, so a dead one holds a single thread.
    for webhook_id in Outbox(backends).due(now):
        backends.ledger.submit(NewJob("deliver", webhook_id.encode(), name=webhook_id))


def _look_back(backends: Backends, now: float) -> None:
    LookBack(backends).dispatch(now)


def _advance_crawls(backends: Backends, now: float) -> None:
    signatures.recover_from_a_wipe(backends)  # First, or a crawl that starts again would find no works to match.
    Crawls(backends).advance(now)


def _count_signatures(backends: Backends, now: float) -> None:
    signatures.restore_if_counts_differ(backends)


def _compare_signatures(backends: Backends, now: float) -> None:
    signatures.restore_missing(backends)


def _rejudge(backends: Backends, now: float) -> None:
    Findings(backends).rejudge_due(now)


def _rank_overdue_cases(backends: Backends, now: float) -> None:
    Cases(backends).rank_overdue(now)


def _revisit(backends: Backends, now: float) -> None:
    start_revisits(backends, Findings(backends).take_due_revisits(now, MAX_REVISITS_PER_RUN))


def _timestamp_evidence(backends: Backends, now: float) -> None:
    Timestamps(backends).stamp_due()


def _clear_spool(backends: Backends, now: float) -> None:
    for crawl_id in {name.split("/")[1] for name in backends.blobs.names(SPOOL)}:
        try:
            has_ended = Crawls(backends).get(crawl_id).has_ended
        except NotFound:
            has_ended = True
        if has_ended and not backends.ledger.pending(crawl_id):
            backends.blobs.delete_under(f"{SPOOL}{crawl_id}/")


def _analyze(backends: Backends, now: float) -> None:
    backends.database.analyze_if_grown()


def _tidy_history(backends: Backends, now: float) -> None:
    from matcher.history import History

    History(backends).compact(now)
    History(backends).expire(now)


def _expire_traces(backends: Backends, now: float) -> None:
    TraceStore(backends).expire(now)


@dataclass(frozen=True)
class _PeriodicTask:
    """A periodic task. Its function's name is part of the Redis key that limits it to one run in each interval."""

    run: Callable[[Backends, float], None]
    every: float = 0  # Seconds, across the cluster. 0 is every tick of every process.


# Each group has a thread, so that a long task never delays a retry or an alert.
_GROUPS = (
    (_PeriodicTask(_sweep_ledger), _PeriodicTask(_send_alerts)),
    (
        _PeriodicTask(_advance_crawls, 1),
        _PeriodicTask(_look_back, 1),
        _PeriodicTask(_rejudge, 10),
        _PeriodicTask(_revisit, 10),
    ),
    (_PeriodicTask(settle_teasers, 0.5), _PeriodicTask(release_overdue, 60)),
    (_PeriodicTask(check_leads, 0.5),),
    (_PeriodicTask(_timestamp_evidence, 1),),
    (_PeriodicTask(ask_due_providers, 1),),
    (_PeriodicTask(send_mail, 1),),
    (
        _PeriodicTask(_clear_spool, 60),
        _PeriodicTask(finish_deletions, 60),
        _PeriodicTask(tend_imports, 60),
        _PeriodicTask(_rank_overdue_cases, 60),
        _PeriodicTask(send_reminders, 60),
        _PeriodicTask(_count_signatures, 60),
        _PeriodicTask(_analyze, 300),
        _PeriodicTask(_tidy_history, 300),
        _PeriodicTask(_expire_traces, 3600),
        _PeriodicTask(_compare_signatures, 3600),
        _PeriodicTask(retention.trim, 3600),
        _PeriodicTask(trim_leads, 3600),
    ),
)


def start_due_work(backends: Backends, now: float) -> None:
    """Run the main periodic tasks once, to catch up on the time during which nothing was running."""
    for task in (_advance_crawls, finish_deletions, _count_signatures, _rejudge, _revisit, check_leads, _send_alerts):
        task(backends, now)


def serve(backends: Backends, stop: threading.Event) -> None:
    """Run each group of periodic tasks in its own thread until `stop` is set."""
    threads = [threading.Thread(target=_run_periodically, args=(backends, group, stop)) for group in _GROUPS]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()


def _run_periodically(backends: Backends, tasks: Sequence[_PeriodicTask], stop: threading.Event) -> None:
    next_at = dict.fromkeys(tasks, 0.0)
    while not stop.wait(TICK_SECONDS):
        for task in (task for task in tasks if next_at[task] <= time.monotonic()):
            name, pause = task.run.__name__.strip("_"), min(task.every, 5)
            try:
                if not task.every or backends.redis.set(key("chores", name), 1, nx=True, px=round(task.every * 1000)):
                    task.run(backends, time.time())
            except OUTAGES as error:
                logger.warning("%s will be tried again: %s", name, error)
                pause = 1
            except Exception:
                logger.exception("%s failed", name)
                pause = 5
            next_at[task] = time.monotonic() + pause
