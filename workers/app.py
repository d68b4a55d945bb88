"""The Celery worker for one queue."""

import gc
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Mapping
from functools import partial

from celery import Celery, signals
from celery.exceptions import SecurityWarning

from backends.connections import Backends
from backends.jobs import time_limits
from backends.jobs.broker import celery_name, celery_settings
from backends.monitoring import metrics
from workers.cancellation import unless_cancelled
from workers.jobs import Handler, draining, run_job
from workers.timeouts import record_timeout

WEBHOOK_THREADS = 32
# A child process is replaced once its memory passes this, since decoding a huge picture never returns its memory.
CHILD_MEMORY_KIB = 1_000_000
# The time that a job's lease thread gets to report a timeout, before the kernel ends the process.
TIMEOUT_GRACE_SECONDS = 3


def work(backends: Backends, queue: str, handlers: Mapping[str, Handler], stop: threading.Event) -> None:
    """Run a Celery worker for `queue` until SIGTERM, then let the running jobs finish."""
    settings = backends.settings
    pool, size = {
        "download": ("threads", settings.download_threads),
        "webhooks": ("threads", WEBHOOK_THREADS),
        # Decoders can crash, so they run in children that the worker replaces.
        "identify": ("prefork", settings.cores),
        "video": ("prefork", max(1, settings.cores // 2)),
    }[queue]
    app = Celery(config_source=celery_settings(backends.broker.url))
    # A timeout is noticed in the job's lease thread, where `sys.exit` would end that thread and not the stuck job.
    on_timeout = partial(_restart_worker, backends) if pool == "threads" else partial(os._exit, 1)
    for task, handler in handlers.items():
        _register(app, backends, task, unless_cancelled(backends, handler), on_timeout)
    time_limits.enforce(TIMEOUT_GRACE_SECONDS)

    def start_child(**_: object) -> None:
        metrics.start_flush_thread(backends)
        time_limits.enforce(TIMEOUT_GRACE_SECONDS)

    def report_lost_child(exception: BaseException, args: list[str], **_: object) -> None:
        """Record a timeout for a child that hung with the interpreter lock held, and so could not report it."""
        if "SIGALRM" in str(exception):
            record_timeout(backends, args[0])

    def stop_if_asked_during_start(**_: object) -> None:
        if stop.is_set():
            os.kill(os.getpid(), signal.SIGTERM)

    def end_child(exitcode: int, **_: object) -> None:
        metrics.flush(backends)
        # The pool is closing. Billiard sleeps for a second before its own `os._exit`, and has no setting for that.
        if not exitcode:
            os._exit(0)

    signals.setup_logging.connect(lambda **_: None, weak=False)  # Keeps Celery from installing its own format.
    signals.worker_ready.connect(stop_if_asked_during_start, weak=False)
    signals.worker_shutting_down.connect(lambda **_: draining.set(), weak=False)
    signals.worker_process_init.connect(start_child, weak=False)
    signals.task_failure.connect(report_lost_child, weak=False)
    signals.worker_process_shutdown.connect(end_child, weak=False)
    with open(os.devnull, "wb") as nowhere:  # Logs go to stderr. Celery's shutdown banner on stdout is not JSON.
        os.dup2(nowhere.fileno(), 1)
    warnings.filterwarnings("ignore", category=SecurityWarning)  # It is about root and pickle, which is not accepted.
    app.conf.worker_proc_alive_timeout = 60
    gc.freeze()  # What is loaded stays. The collector would walk it again and again, and copy it into each child.
    app.Worker(
        queues=[celery_name(queue)],
        pool_cls=pool,
        concurrency=size,
        max_memory_per_child=CHILD_MEMORY_KIB,
        quiet=True,
        redirect_stdouts=False,
        without_mingle=True,
        without_gossip=True,
        without_heartbeat=True,
    ).start()


def _restart_worker(backends: Backends) -> None:
    """Stop taking jobs, wait for the running ones, and exit for the supervisor to restart the worker.

    This is the only way to end a job that timed out in a thread, because a thread cannot be killed.
    """
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(1)  # Jobs that were already received start meanwhile.
    while time_limits.any_running():
        time.sleep(0.1)
    time.sleep(0.5)  # The last job reports to the ledger after its limit has ended.
    metrics.flush(backends)
    os._exit(1)  # A normal exit would wait for the pool's stuck thread, which never ends.


def _register(app: Celery, backends: Backends, task: str, handler: Handler, on_timeout: Callable[[], None]) -> None:
    def run(job_id: str) -> None:
        run_job(backends, job_id, handler, on_timeout)

    app.task(run, name=celery_name(task), lazy=False, shared=False)
