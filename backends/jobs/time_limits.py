"""Time limits that hold even when C code hangs.

Python cannot interrupt C code, and no thread runs while C code holds the interpreter lock. So a process that is safe to
kill calls `enforce`, and the kernel then ends it with SIGALRM when a limit has passed.

A limit applies to one step of the work. Work that is long by nature, such as reading a video, calls `note_progress`
between its steps.
"""

import math
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

KILLED_EXIT_CODE = -signal.SIGALRM
# All the steps together may take this many times the limit of one.
TOTAL_FACTOR = 100
# The allowance for a step that decodes nothing and may be long, such as loading the index or copying a video.
BULK_STEP_SECONDS = 3600

_lock = threading.Lock()
_limit_of_thread: dict[int, "TimeLimit"] = {}
_grace_seconds: float | None = None  # None while limits are not enforced.


class TimeLimit:
    """A context manager that limits each step of the current thread's work to `seconds`."""

    def __init__(self, seconds: float, extra_seconds: float = 0, has_total: bool = True) -> None:
        """`extra_seconds` are for the first step only. Without `has_total`, steps may follow each other for ever."""
        self._seconds = seconds
        self._thread = threading.get_ident()
        self._final = time.monotonic() + TOTAL_FACTOR * seconds if has_total else math.inf
        self._start_step(extra_seconds)

    def __enter__(self) -> Self:
        with _lock:
            _limit_of_thread[self._thread] = self
            _set_alarm()
        return self

    def __exit__(self, *_: object) -> None:
        self.cancel()

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def cancel(self) -> None:
        """Remove the limit. Any thread may call this."""
        with _lock:
            _limit_of_thread.pop(self._thread, None)
            _set_alarm()

    def _start_step(self, extra_seconds: float) -> None:
        self._deadline = min(self._final, time.monotonic() + self._seconds) + extra_seconds


def note_progress(extra_seconds: float = 0) -> None:
    """Restart this thread's time limit, if it has one. `extra_seconds` are added for a slow next step."""
    if limit := _limit_of_thread.get(threading.get_ident()):
        with _lock:
            limit._start_step(extra_seconds)
            _set_alarm()


@contextmanager
def bulk_step() -> Iterator[None]:
    """Allow the block an extra `BULK_STEP_SECONDS`."""
    note_progress(BULK_STEP_SECONDS)
    try:
        yield
    finally:
        note_progress()


def enforce(grace_seconds: float = 0) -> None:
    """From now on, end this process `grace_seconds` after any limit passes. Call it from the main thread."""
    global _grace_seconds
    signal.signal(signal.SIGALRM, signal.SIG_DFL)  # A Python handler would wait for the C code to return.
    _grace_seconds = grace_seconds


def any_running() -> bool:
    """Return whether any thread of this process is under a time limit."""
    return bool(_limit_of_thread)


def _set_alarm() -> None:
    if _grace_seconds is not None:
        left = [max(0.001, limit.seconds_left + _grace_seconds) for limit in _limit_of_thread.values()]
        signal.setitimer(signal.ITIMER_REAL, min(left, default=0))  # 0 turns the alarm off.


def _reset_after_fork() -> None:
    global _lock, _grace_seconds
    _lock, _grace_seconds = threading.Lock(), None
    _limit_of_thread.clear()


os.register_at_fork(after_in_child=_reset_after_fork)
