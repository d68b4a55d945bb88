"""Runs whatever roles are missing until the work is done."""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO

from backends.connections import OUTAGES, Backends
from backends.errors import Unavailable
from copyhound.discovery.schedule import can_advance
from copyhound.operations.look_back import LookBack
from copyhound.operations.mailing import flush_mail
from copyhound.operations.stalls import Stalled, StallWatch
from copyhound.operations.status import pending
from copyhound.operations.teasers import unsettled_crawls
from copyhound.roles import PIPELINE_UNITS
from copyhound.roles.scheduler import start_due_work
from copyhound.roles.supervisor import TICK_SECONDS, Supervisor
from crawler.control.crawls import Crawls
from rights.evidence.timestamps import Timestamps
from rights.webhooks import Outbox

OUTAGE_SECONDS = 120  # For Redis itself.
STALL_SECONDS = 300
LOG_BYTES = 5 << 20


def wait_until_done(
    backends: Backends,
    crawl_id: str | None = None,
    on_tick: Callable[[], None] = lambda: None,
    stall_seconds: float = STALL_SECONDS,
    on_notice: Callable[[str], None] = lambda text: None,
    until: Callable[[], bool] = lambda: True,
) -> None:
    """Return when nothing is pending, or when one crawl has ended, and each alert has had its first attempt.

    It also returns when all that is left has waited `stall_seconds` for failing hosts. That work stays queued.
    `until` is a further condition for being done.
    """
    watch = StallWatch(backends, crawl_id, stall_seconds, on_notice)
    LookBack(backends).dispatch(time.time(), at_once=True)
    start_due_work(backends, time.time())
    answered_at = time.monotonic()
    with open_log(backends) as log, Supervisor(backends, PIPELINE_UNITS, only_if_needed=True, log=log) as supervisor:
        while True:
            try:
                if _is_done(backends, crawl_id) and until():
                    return _send_what_is_queued(backends)
                if watch.hosts_took_too_long() and _only_crawls_are_left(backends, crawl_id):
                    return _send_what_is_queued(backends)
                on_tick()
                answered_at = time.monotonic()
            except Stalled:
                raise
            except OUTAGES:
                if time.monotonic() - answered_at > OUTAGE_SECONDS:
                    raise
            supervisor.tend()
            if failing := supervisor.failing():
                last_log_line = Path(log.name).read_text(errors="replace").strip().rpartition("\n")[2]
                raise Unavailable(
                    f"The {failing[0]} process keeps stopping. {log.name} ends: {last_log_line[-500:]}\n"
                    "Nothing is lost: mend that, then run `copyhound status --wait`."
                )
            time.sleep(TICK_SECONDS)


def _send_what_is_queued(backends: Backends) -> None:
    flush_mail(backends)
    Timestamps(backends).flush()


def _is_done(backends: Backends, crawl_id: str | None) -> bool:
    if crawl_id is None:
        return not any(pending(backends).values())
    is_settled = Crawls(backends).is_finished(crawl_id) and crawl_id not in unsettled_crawls(backends)
    return is_settled and not Outbox(backends).first_attempts_pending()


def _only_crawls_are_left(backends: Backends, crawl_id: str | None) -> bool:
    if Outbox(backends).first_attempts_pending():
        return False
    return crawl_id is not None or not (
        LookBack(backends).requested() or backends.ledger.pending("") or can_advance(backends)
    )


def open_log(backends: Backends) -> IO[bytes]:
    """Open `roles.log` for appending, after rotating it if it is too large."""
    backends.settings.home.mkdir(mode=0o700, parents=True, exist_ok=True)
    path = backends.settings.home / "roles.log"
    with suppress(FileNotFoundError):
        if path.stat().st_size > LOG_BYTES:
            path.replace(path.with_suffix(".old.log"))
    try:
        return path.open("ab")
    except OSError as error:
        raise Unavailable(f"Cannot write to {path}: {error.strerror}.") from error
