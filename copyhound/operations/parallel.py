"""Spreads work on files over the cores, and outlives a file that crashes its decoder."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any, TypeVar

In = TypeVar("In")
Out = TypeVar("Out")
CRASHED = "The decoder crashed on this file. Export it again, in another format if you can."
_LARGEST_CHUNK = 8
_function: Callable[[Any], Any]


def map_on_cores(
    function: Callable[[Sequence[In]], list[Out]], items: Sequence[In], cores: int, on_crash: Callable[[In], Out]
) -> Iterator[Out]:
    """Each item's result, in order. Children are forked, so they share whatever `function` has already loaded."""
    size = max(1, min(_LARGEST_CHUNK, len(items) // (4 * cores)))
    waiting = deque(items[start : start + size] for start in range(0, len(items), size))
    while waiting:
        running: deque[tuple[Sequence[In], Future[list[Out]]]] = deque()
        try:
            with _pool(function, min(cores, len(waiting))) as pool:
                while waiting or running:
                    while waiting and len(running) < 4 * cores:
                        running.append((waiting[0], pool.submit(_call, waiting[0])))
                        waiting.popleft()
                    yield from running[0][1].result()
                    running.popleft()
        except BrokenProcessPool:
            for item in (item for chunk, _ in running for item in chunk):
                try:
                    with _pool(function, 1) as pool:
                        yield from pool.submit(_call, [item]).result()
                except BrokenProcessPool:
                    yield on_crash(item)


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
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _call(chunk: Any) -> Any:
    return _function(chunk)
