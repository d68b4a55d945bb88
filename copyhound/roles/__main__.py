"""One unit's process, as the supervisor starts it: `python -m copyhound.roles UNIT [LISTENING_SOCKET]`."""

import gc
import logging
import os
import signal
import socket
import sys
import threading
import time

from backends import metrics
from backends.broker import QUEUES
from backends.connections import OUTAGES, Backends, connect
from backends.errors import CopyhoundError
from backends.logs import log_as
from backends.presence import present_as
from backends.settings import load_settings
from copyhound.roles import DRAIN_SECONDS


def _serve(unit: str, backends: Backends, stop: threading.Event) -> None:
    # Each unit imports only what it runs.
    if unit in QUEUES:
        from copyhound.roles.handlers import handlers_for
        from workers.app import work

        work(backends, unit, handlers_for(unit, backends), stop)
    elif unit == "api":
        from copyhound.api.server import serve as serve_api

        serve_api(backends, stop, socket.socket(fileno=int(sys.argv[2])))
    elif unit == "matcher":
        from matcher.service import serve as serve_shards

        serve_shards(backends, stop)
    elif unit == "crawler":
        from crawler.process import serve as serve_crawls

        serve_crawls(backends, stop)
    else:
        from copyhound.roles.chores import serve as serve_chores

        serve_chores(backends, stop)


def _end_with_the_supervisor() -> None:
    """Stdin is a pipe from the supervisor, which closes however the supervisor ends."""
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(DRAIN_SECONDS)
    os.killpg(os.getpid(), signal.SIGKILL)


def main(unit: str) -> None:
    stop = threading.Event()
    for ending in (signal.SIGTERM, signal.SIGINT):
        signal.signal(ending, lambda *_: stop.set())
    threading.Thread(target=_end_with_the_supervisor, name="lifeline", daemon=True).start()
    settings = load_settings()
    log_as(unit, settings.log_level)
    try:
        with connect(settings) as backends, present_as(backends, unit):
            metrics.count("starts", unit=unit)
            metrics.keep_flushing(backends)
            try:
                _serve(unit, backends, stop)
            finally:
                metrics.flush(backends)
                gc.freeze()  # Spares the exit a walk over every object.
    except (CopyhoundError, *OUTAGES) as error:
        logging.getLogger("copyhound.roles").error("%s", error)
        sys.exit(1)


if __name__ == "__main__":
    main(sys.argv[1])
