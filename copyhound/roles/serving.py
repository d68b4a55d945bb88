"""Runs units in the foreground until a signal says to stop."""

import signal
import socket
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress

from backends.connections import OUTAGES, Backends
from backends.errors import Unavailable
from backends.monitoring.heartbeats import live_processes
from backends.monitoring.logs import configure_logging
from copyhound.monitoring import serving_metrics
from copyhound.roles.supervisor import TICK_SECONDS, Supervisor


def listen(host: str, port: int) -> socket.socket:
    """Open the API's listening socket, or raise `Unavailable`."""
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise Unavailable(f"Cannot listen on {host}:{port}: {error.strerror}. Choose another --port.") from error


def address_of(listener: socket.socket) -> str:
    """Return the http:// URL at which this machine can reach the socket."""
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def serve_until_stopped(
    backends: Backends,
    units: Sequence[str],
    listener: socket.socket | None = None,
    on_start: Callable[[], None] = lambda: None,
) -> None:
    """Supervise the units and serve metrics until SIGTERM or SIGINT. A second signal skips the graceful stop."""
    stop = threading.Event()

    def ask_to_stop(*_: object) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    for stop_signal in (signal.SIGTERM, signal.SIGINT):
        signal.signal(stop_signal, ask_to_stop)
    configure_logging("supervisor", backends.settings.log_level)
    supervisor = Supervisor(backends, units, listener=listener)
    with supervisor, serving_metrics(backends, lambda: _problems(backends, supervisor, units)):
        supervisor.tend()
        on_start()
        while not stop.wait(TICK_SECONDS):
            with suppress(*OUTAGES):
                supervisor.tend()


def _problems(backends: Backends, supervisor: Supervisor, units: Sequence[str]) -> list[str]:
    from matcher.service import shard_health

    backends.database.ping()
    pids, beating = supervisor.pids(), live_processes(backends)
    problems = [
        f"{unit} is not running"
        for unit in units
        if f"{socket.gethostname()}:{pids.get(unit)}" not in beating.get(unit, ())
    ]
    if "matcher" in pids:
        here = (socket.gethostname(), pids["matcher"])
        if not any(
            each["shards"] for each in shard_health(backends)["matchers"] if (each["host"], each["pid"]) == here
        ):
            problems.append("matcher is loading its shards")
    return problems
