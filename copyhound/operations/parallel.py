"""Processes files in a pool of child processes, and survives a file that crashes or hangs its decoder."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any, Generic, NoReturn, Protocol, TypeVar

from backends.errors import InputRefused
from backends.jobs import time_limits
from backends.settings import load_settings

In = TypeVar("In")
Out = TypeVar("Out")
Item_co = TypeVar("Item_co", covariant=True)
CRASHED = "The decoder crashed on this file. Export it again, in another format if you can."
TIMED_OUT = (
    "Reading this file did not finish within the time limit (COPYHOUND_JOB_SECONDS). "
    "Export it again, smaller or in another format."
)
_MAX_CHUNK_SIZE = 8
_function: Callable[[Any], Any]


class SizedIterable(Protocol[Item_co]):
    """Items whose number is known, and which need not all be in memory."""

    def __len__(self) -> int: ...

    def __iter__(self) -> Iterator[Item_co]: ...


@dataclass(frozen=True)
class Numbered(Generic[In]):
    """Each item with its position."""

    items: SizedIterable[In]

    def __len__(self) -> int:
        return len(self.items)

    def __iter__(self) -> Iterator[tuple[int, In]]:
        return enumerate(self.items)


def map_on_cores(
    function: Callable[[Sequence[In]], list[Out]],
    items: SizedIterable[In],
    cores: int,
    on_crash: Callable[[In], Out],
    on_timeout: Callable[[In], Out] | None = None,
    seconds: float | None = None,
) -> Iterator[Out]:
    """Yield each item's result, in order. Children are forked, so they share whatever `function` has loaded.

    `seconds` is the time limit, by default `COPYHOUND_JOB_SECONDS`. When a child dies, the items that were in hand are
    tried one by one, so that `on_crash` or `on_timeout` answers for the culprit alone.
    """
    seconds = seconds or load_settings().job_seconds
    size = max(1, min(_MAX_CHUNK_SIZE, len(items) // (4 * cores)))
    remaining, left = iter(items), -(-len(items) // size)
    waiting: list[In] = []  # The next chunk, once it has been taken from the items.
    while left:
        running: deque[tuple[Sequence[In], Future[list[Out]]]] = deque()
        try:
            with _pool(function, min(cores, left)) as pool:
                while left or running:
                    while left and len(running) < 4 * cores:
                        waiting = waiting or list(islice(remaining, size))
                        running.append((waiting, pool.submit(_call, waiting, seconds)))
                        waiting, left = [], left - 1
                    yield from running[0][1].result()
                    running.popleft()
        except BrokenProcessPool:
            for chunk, future in running:
                if future.done() and not future.cancelled() and not future.exception():
                    yield from future.result()
                else:
                    yield from (_run_alone(function, item, seconds, on_crash, on_timeout or on_crash) for item in chunk)


def in_child(function: Callable[[], Out], file_name: str) -> Out:
    """Run `function` in a forked child. A crash or a timeout raises `InputRefused`, which names the file."""

    def refuse(cause: str) -> NoReturn:
        raise InputRefused(f"{file_name}: {cause}")

    seconds = load_settings().job_seconds
    return _run_alone(lambda _: [function()], None, seconds, lambda _: refuse(CRASHED), lambda _: refuse(TIMED_OUT))


def _run_alone(
    function: Callable[[Sequence[In]], list[Out]],
    item: In,
    seconds: float,
    on_crash: Callable[[In], Out],
    on_timeout: Callable[[In], Out],
) -> Out:
    with _pool(function, 1) as pool:
        future: Future[list[Out]] = pool.submit(_call, [item], seconds)
        (child,) = pool._processes.values()
        with suppress(BrokenProcessPool):
            return future.result()[0]
    return on_timeout(item) if child.exitcode == time_limits.KILLED_EXIT_CODE else on_crash(item)


@contextmanager
def _pool(function: Callable[[Any], Any], size: int) -> Iterator[ProcessPoolExecutor]:
    pool = ProcessPoolExecutor(size, multiprocessing.get_context("fork"), _start_child, (function,))
    try:
        yield pool
    except BaseException:
        for child in list((pool._processes or {}).values()):
            child.kill()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _start_child(function: Callable[[Any], Any]) -> None:
    global _function
    _function = function
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    time_limits.enforce()
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)  # `sys.exit` would end only this thread, while the main one may be inside a decoder.


def _call(chunk: Any, seconds: float) -> Any:
    with time_limits.TimeLimit(seconds):
        return _function(chunk)
