"""Which processes are alive, by heartbeat."""

import os
import socket
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from backends.connections import OUTAGES, Backends
from backends.redis_store.keys import key
from backends.redis_store.scripts import SERVER_TIME, Script

HEARTBEAT_SECONDS, HEARTBEAT_TIMEOUT_SECONDS = 1, 6
_KEY = key("presence")
_BEAT = Script(
    SERVER_TIME
    + """
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now)
redis.call('ZADD', KEYS[1], now + ARGV[2], ARGV[1])
"""
)
_ALIVE = Script(SERVER_TIME + "return redis.call('ZRANGEBYSCORE', KEYS[1], now, '+inf')")


@contextmanager
def sending_heartbeats(backends: Backends, unit: str) -> Iterator[None]:
    """Send heartbeats during the block, so that `live_processes` lists this process under the unit's name."""
    member = f"{unit} {socket.gethostname()}:{os.getpid()}"
    leaving = threading.Event()

    def beat() -> None:
        while True:
            with suppress(*OUTAGES):
                _BEAT(backends.redis, [_KEY], [member, HEARTBEAT_TIMEOUT_SECONDS])
            if leaving.wait(HEARTBEAT_SECONDS):
                return

    thread = threading.Thread(target=beat, name="heartbeat", daemon=True)
    thread.start()
    try:
        yield
    finally:
        leaving.set()
        thread.join()
        with suppress(*OUTAGES):
            backends.redis.zrem(_KEY, member)


def live_processes(backends: Backends) -> dict[str, list[str]]:
    """Return the `host:pid` of each living process, by unit ("crawler", "matcher", "identify" and so on)."""
    found = defaultdict(list)
    for member in _ALIVE(backends.redis, [_KEY]):
        unit, _, process = member.partition(" ")
        found[unit].append(process)
    return dict(found)
