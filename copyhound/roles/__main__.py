"""One unit's process, as the supervisor starts it: `python -m copyhound.roles UNIT [LISTENING_SOCKET]`."""

import gc
import logging
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from functools import partial
from importlib import import_module

from backends.connections import OUTAGES, Backends
from backends.errors import CopyhoundError
from backends.jobs.broker import QUEUES
from backends.monitoring import metrics
from backends.monitoring.heartbeats import sending_heartbeats
from backends.monitoring.logs import configure_logging
from backends.settings import load_settings
from backends.startup import connect
from copyhound.roles import DRAIN_SECONDS

_MODULE_OF_UNIT = {"matcher": "matcher.service", "crawler": "crawler.process", "chores": "copyhound.roles.scheduler"}


def _load(unit: str, backends: Backends) -> Callable[..., None]:
    """Return the function that runs the unit, given the backends and `stop`. Only that unit's code is imported."""
    if unit in QUEUES:
        from copyhound.roles.handlers import handlers_for
        from workers.app import work

        return partial(work, queue=unit, handlers=handlers_for(unit, backends))
    if unit == "api":
        from copyhound.api.server import serve

        return partial(serve, listener=socket.socket(fileno=int(sys.argv[2])))
    serve_unit: Callable[..., None] = import_module(_MODULE_OF_UNIT[unit]).serve
    return serve_unit


def _end_with_the_supervisor() -> None:
    """Stop this process when the supervisor exits. Stdin is a pipe from it, which closes however it ends."""
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(DRAIN_SECONDS)
    os.killpg(os.getpid(), signal.SIGKILL)


def main(unit: str) -> None:
    stop = threading.Event()
    for stop_signal in (signal.SIGTERM, signal.SIGINT):
        signal.signal(stop_signal, lambda *_: stop.set())
    threading.Thread(target=_end_with_the_supervisor, name="lifeline", daemon=True).start()
    settings = load_settings()
    configure_logging(unit, settings.log_level)
    try:
        with connect(settings, records=unit != "matcher") as backends, sending_heartbeats(backends, unit):
            metrics.count("starts", unit=unit)
            metrics.start_flush_thread(backends)
            try:
                gc.disable()  # Importing makes no garbage, and looking for some takes a tenth of the start.
                serve = _load(unit, backends)
                gc.freeze()
                gc.enable()
                serve(backends, stop=stop)
            finally:
                metrics.flush(backends)
                gc.freeze()  # Spares the exit a walk over every object.
    except (CopyhoundError, *OUTAGES) as error:
        logging.getLogger("copyhound.roles").error("%s", error)
        sys.exit(1)


if __name__ == "__main__":
    main(sys.argv[1])
