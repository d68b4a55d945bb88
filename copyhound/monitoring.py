"""`/metrics` for Prometheus, and `/healthz` for a role that has no API of its own."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from backends.connections import OUTAGES, Backends
from backends.errors import Unavailable
from backends.jobs.broker import QUEUE_OF_TASK
from backends.jobs.media_statuses import MEDIA_STATUSES
from backends.monitoring import metrics
from copyhound.operations.status import status
from copyhound.roles import UNITS_OF_ROLE

METRICS_TYPE = CONTENT_TYPE_LATEST
JOB_RESULTS = ("done", "deferred", "failed", "timed_out")


def _counters(backends: Backends) -> list[tuple[str, dict[str, str], float]]:
    """Every counter, with zeros for those that alerts use.

    Prometheus sees no increase in a series that first appears at 1, and a comparison with a missing one is never true.
    """
    counted = list(metrics.counters(backends))
    expected = [
        *(("jobs", {"result": result, "task": task}) for result in JOB_RESULTS for task in QUEUE_OF_TASK),
        *(("media", {"status": status}) for status in MEDIA_STATUSES),
        *(("starts", {"unit": unit}) for units in UNITS_OF_ROLE.values() for unit in units),
    ]
    present = [(name, labels) for name, labels, _ in counted]
    return counted + [(name, labels, 0.0) for name, labels in expected if (name, labels) not in present]


class _Collector(Collector):
    def __init__(self, backends: Backends) -> None:
        self._backends = backends

    def collect(self) -> Iterator[Metric]:
        families: dict[str, Metric] = {}
        for name, labels, total in _counters(self._backends):
            family = families.setdefault(name, CounterMetricFamily(f"copyhound_{name}", name.replace("_", " ")))
            family.add_sample(f"copyhound_{name}_total", labels, total)
        yield from families.values()
        now = status(self._backends)
        units = {unit: len(now["processes"].get(unit, ())) for units in UNITS_OF_ROLE.values() for unit in units}
        alerts = {state: now["alerts"][state] for state in ("waiting", "failed")}
        for name, meaning, label, values in (
            ("pending", "Work not yet done", "kind", now["pending"]),
            ("queued_jobs", "Jobs that wait for a worker", "queue", now["queues"]),
            ("mail", "Emails that are unsent, or failed in the last week", "state", now["mail"]),
            ("undelivered_alerts", "Webhook deliveries that wait or were given up", "state", alerts),
            ("processes", "Living processes", "unit", units),
        ):
            gauge = GaugeMetricFamily(f"copyhound_{name}", meaning, labels=[label])
            for which, value in values.items():
                gauge.add_metric([which], value)
            yield gauge
        for state in ("unserved", "under_replicated"):
            yield GaugeMetricFamily(f"copyhound_shards_{state}", f"Shards that are {state}", now["shards"][state])


def exposition(backends: Backends) -> bytes:
    """Return the whole installation's metrics in Prometheus's text format. Every process returns the same."""
    registry = CollectorRegistry()
    registry.register(_Collector(backends))
    return generate_latest(registry)


@contextmanager
def serving_metrics(backends: Backends, problems: Callable[[], list[str]]) -> Iterator[None]:
    """Serve `/metrics` and `/healthz` on `COPYHOUND_METRICS_PORT`, if set. `/healthz` is 503 while there are
    `problems`.
    """
    host, port = backends.settings.metrics_host, backends.settings.metrics_port
    if port is None:
        yield
        return

    def answer(path: str) -> tuple[int, bytes]:
        try:
            if path == "/metrics":
                return 200, exposition(backends)
            if path == "/healthz":
                return (503, "\n".join(found).encode()) if (found := problems()) else (200, b"ok")
        except OUTAGES:
            return 503, b"The database or Redis does not answer."
        return 404, b"Try /metrics or /healthz."

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            code, body = answer(self.path.partition("?")[0])
            self.send_response(code)
            self.send_header("Content-Type", METRICS_TYPE)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_: object) -> None:
            """A line for every scrape would drown the log."""

    try:
        server = ThreadingHTTPServer((host, port), Handler)
    except OSError as error:
        raise Unavailable(
            f"Cannot listen on {host}:{port}: {error.strerror}. Change COPYHOUND_METRICS_PORT."
        ) from error
    with server:
        threading.Thread(target=server.serve_forever, name="monitoring", daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
