"""The child processes in which the API reads uploads.

A heavy file then takes no time from the event loop, and one that crashes or hangs its decoder ends only a child.
"""

import multiprocessing
import resource
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any, Concatenate, ParamSpec, TypeVar

from redis import RedisError

from backends import errors
from backends.connections import OUTAGES, Backends
from backends.jobs import time_limits
from backends.monitoring import metrics
from backends.monitoring.logs import configure_logging
from backends.settings import Settings
from backends.startup import connect
from copyhound.operations.parallel import CRASHED, TIMED_OUT
from copyhound.operations.searching import FallbackSearch
from matcher.index import Candidate
from matcher.signature import Probe

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
# A child process is replaced once its memory passes this, since decoding a huge picture never returns its memory.
CHILD_MEMORY_BYTES = 1 << 30
_TASKS_MODULE = "copyhound.api.decoder_tasks"


class DecoderCrashed(errors.InputRefused):
    """The file crashed the child process that was decoding it, or ran past the time limit."""


@dataclass(frozen=True)
class DecoderContext:
    """The backends and search that a task receives as its first argument in the child process."""

    backends: Backends
    search: FallbackSearch


@dataclass(frozen=True)
class _SearchRequest:
    probes: Sequence[Probe]


@dataclass(frozen=True)
class _Reply:
    value: Any = None
    error: Exception | None = None
    is_last: bool = False

    def unwrap(self) -> Any:
        if self.error:
            raise self.error
        return self.value


class DecoderPool:
    """A pool of decoder processes, started on demand, with at most one idle per core. Callers limit concurrency."""

    def __init__(self, settings: Settings, search: FallbackSearch) -> None:
        self._settings = settings
        self._search = search
        self._lock = threading.Lock()
        self._idle: list[_Child] = []
        self._busy: set[_Child] = set()

    def run(
        self,
        task: Callable[Concatenate[DecoderContext, Arguments], Result],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Result:
        """Call a module-level function in a child, and wait. Raises what it raises, or `DecoderCrashed`."""
        child, is_reusable = self._acquire(), False
        try:
            reply = child.ask((task, args, kwargs), self._search)
            is_reusable = not reply.is_last
        finally:
            self._release(child, is_reusable)
        result: Result = reply.unwrap()
        return result

    def close(self) -> None:
        with self._lock:
            for child in self._busy:
                child.process.kill()
            while self._idle:
                self._idle.pop().close()

    def _acquire(self) -> "_Child":
        with self._lock:
            while self._idle:
                if (child := self._idle.pop()).process.is_alive():
                    self._busy.add(child)
                    return child
                child.close()
        child = _Child(self._settings)
        with self._lock:
            self._busy.add(child)
        return child

    def _release(self, child: "_Child", is_reusable: bool) -> None:
        with self._lock:
            self._busy.remove(child)
            if is_reusable and len(self._idle) < self._settings.cores:
                self._idle.append(child)
                return
        child.close()


class _Child:
    def __init__(self, settings: Settings) -> None:
        # Forking the API itself would copy its clients' sockets, and locks that its other threads hold.
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload([_TASKS_MODULE])
        self._pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve_tasks, args=(settings, theirs), daemon=True)
        with theirs:
            try:
                self.process.start()
            except (OSError, EOFError) as error:
                raise errors.Unavailable(f"No process could be started to read the file ({error}).") from error

    def ask(self, call: object, search: FallbackSearch) -> _Reply:
        try:
            self._pipe.send(call)
            while isinstance(message := self._pipe.recv(), _SearchRequest):
                self._pipe.send(_reply_of(search, message.probes))
        except (EOFError, OSError):
            self.process.join(5)
            raise DecoderCrashed(
                TIMED_OUT if self.process.exitcode == time_limits.KILLED_EXIT_CODE else CRASHED
            ) from None
        reply: _Reply = message
        return reply

    def close(self) -> None:
        self._pipe.close()
        self.process.kill()
        self.process.join()


class _SearchInParent(FallbackSearch):
    """Forwards a child's searches to the API process, so that children need no index when no matcher runs."""

    def __init__(self, pipe: Connection) -> None:
        self._pipe = pipe

    def prepare(self) -> None:
        """Do nothing, because the parent process loads the index."""

    def __call__(self, probes: Sequence[Probe]) -> list[list[Candidate]]:
        with time_limits.bulk_step():
            self._pipe.send(_SearchRequest(probes))
            candidates: list[list[Candidate]] = self._pipe.recv().unwrap()
        return candidates


def _serve_tasks(settings: Settings, pipe: Connection) -> None:
    """The child's main function. It returns when the API's end of the pipe closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    configure_logging("api", settings.log_level)
    time_limits.enforce()
    context: DecoderContext | None = None

    def run(task: Callable[..., Any], args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        nonlocal context
        # Connecting here makes a store's outage the task's error, and not a crash that is blamed on the file.
        context = context or DecoderContext(stack.enter_context(connect(settings)), _SearchInParent(pipe))
        try:
            with time_limits.TimeLimit(settings.job_seconds):
                return task(context, *args, **kwargs)
        finally:
            metrics.flush(context.backends)

    with ExitStack() as stack, suppress(EOFError, OSError):
        while True:
            reply = _reply_of(run, *pipe.recv())
            pipe.send(_Reply(reply.value, reply.error, is_last=_peak_memory_bytes() > CHILD_MEMORY_BYTES))


def _reply_of(function: Callable[..., Any], *arguments: Any) -> _Reply:
    """Call a function and wrap its result or error. Errors become plain ones, since not all can be pickled."""
    try:
        return _Reply(function(*arguments))
    except errors.CopyhoundError as error:
        kind = next(kind for kind in type(error).__mro__ if kind.__module__ == errors.__name__)
        return _Reply(error=kind(str(error)))
    except OUTAGES as error:
        return _Reply(error=RedisError(str(error)))
    except Exception:
        return _Reply(error=RuntimeError(traceback.format_exc()))


def _peak_memory_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
