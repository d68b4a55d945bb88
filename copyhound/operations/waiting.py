"""Runs whatever roles are missing until the work is done."""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO

from backends.connections import OUTAGES, Backends
from backends.errors import Unavailable
from copyhound.operations.look_back import LookBack
from copyhound.operations.status import pending
from copyhound.roles import PIPELINE_UNITS
from copyhound.roles.chores import start_due_work
from copyhound.roles.supervisor import TICK_SECONDS, Supervisor
from crawler.crawls import Crawls
from rights.webhooks import Outbox

OUTAGE_SECONDS = 120
LOG_BYTES = 5 << 20


def wait_until_done(
    backends: Backends, crawl_id: str | None = None, on_tick: Callable[[], None] = lambda: None
) -> None:
    """Return when nothing is pending, or when one crawl has ended, and each alert has had its first attempt."""
    LookBack(backends).dispatch(time.time(), at_once=True)
    start_due_work(backends, time.time())
    answered_at = time.monotonic()
    with _open_log(backends) as log, Supervisor(backends, PIPELINE_UNITS, only_if_needed=True, log=log) as supervisor:
        while True:
            try:
                if _is_done(backends, crawl_id):
                    return
                on_tick()
                answered_at = time.monotonic()
            except OUTAGES:
                if time.monotonic() - answered_at > OUTAGE_SECONDS:
                    raise
            supervisor.tend()
            if failing := supervisor.failing():
                last_words = Path(log.name).read_text(errors="replace").strip().rpartition("\n")[2]
                raise Unavailable(
                    f"The {failing[0]} process keeps stopping. {log.name} ends: {last_words[-500:]}\n"
                    "Nothing is lost: mend that, then run `copyhound status --wait`."
                )
            time.sleep(TICK_SECONDS)


def _is_done(backends: Backends, crawl_id: str | None) -> bool:
    if crawl_id is None:
        return not any(pending(backends).values())
    return Crawls(backends).is_finished(crawl_id) and not Outbox(backends).first_attempts_pending()


def _open_log(backends: Backends) -> IO[bytes]:
    backends.settings.home.mkdir(mode=0o700, parents=True, exist_ok=True)
    path = backends.settings.home / "roles.log"
    with suppress(FileNotFoundError):
        if path.stat().st_size > LOG_BYTES:
            path.replace(path.with_suffix(".old.log"))
    return path.open("ab")
