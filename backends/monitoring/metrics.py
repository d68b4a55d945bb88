"""Counters for Prometheus.

They are added up in Redis, so that a count survives its process and one scrape of any `/metrics` covers every role,
forked pool children included. Counting is a local addition; a background thread passes the sums on.
"""

import json
import os
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress

from backends.connections import OUTAGES, Backends
from backends.redis_store.keys import key

FLUSH_SECONDS = 2
_KEY = key("metrics")
_unsent: defaultdict[tuple[str, tuple[tuple[str, str], ...]], float] = defaultdict(float)
_lock = threading.Lock()


def _reset_after_fork() -> None:
    global _lock
    _lock = threading.Lock()
    _unsent.clear()


os.register_at_fork(after_in_child=_reset_after_fork)


def count(name: str, amount: float = 1, **labels: str) -> None:
    """Add to the counter `copyhound_<name>_total`. Label values must come from a small fixed set."""
    with _lock:
        _unsent[name, tuple(sorted(labels.items()))] += amount


def flush(backends: Backends) -> None:
    """Add this process's unsent counts to the totals in Redis. They are dropped if Redis is unavailable."""
    with _lock:
        sums = dict(_unsent)
        _unsent.clear()
    with suppress(*OUTAGES), backends.redis.pipeline(transaction=False) as pipeline:
        for series, amount in sums.items():
            pipeline.hincrbyfloat(_KEY, json.dumps(series), amount)
        pipeline.execute()


def start_flush_thread(backends: Backends) -> None:
    """Start a daemon thread that calls `flush` every `FLUSH_SECONDS`."""

    def loop() -> None:
        while True:
            time.sleep(FLUSH_SECONDS)
            flush(backends)

    threading.Thread(target=loop, name="metrics", daemon=True).start()


def counters(backends: Backends) -> Iterator[tuple[str, dict[str, str], float]]:
    """Yield the name, labels and cluster-wide total of each counter."""
    for series, total in sorted(backends.redis.hgetall(_KEY).items()):
        name, labels = json.loads(series)
        yield name, dict(labels), float(total)
