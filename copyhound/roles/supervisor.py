"""Starts the units' processes, restarts any that die, and stops them all on exit."""

import logging
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Self

from backends.connections import OUTAGES, Backends
from backends.monitoring.heartbeats import live_processes
from copyhound.roles import DRAIN_SECONDS

TICK_SECONDS = 0.2
MIN_UPTIME_SECONDS = 30  # A unit that dies sooner than this after starting waits longer for its next restart.
_OFTEN_IDLE = ("video", "webhooks")

logger = logging.getLogger(__name__)


@dataclass
class _Unit:
    name: str
    process: subprocess.Popen[bytes] | None = None
    started_at: float = 0
    early_exits: int = 0
    not_before: float = 0

    @property
    def is_running(self) -> bool:
        return self.process is not None and self.process.poll() is None

    def kill_process_group(self) -> None:
        """End whatever is left of the unit's process group, such as pool children or a browser."""
        if self.process:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.communicate()
            self.process = None


class Supervisor:
    """A context manager that keeps one process running for each unit."""

    def __init__(
        self,
        backends: Backends,
        units: Iterable[str],
        *,
        only_if_needed: bool = False,
        log: IO[bytes] | None = None,
        listener: socket.socket | None = None,
    ) -> None:
        """With `only_if_needed`, a unit starts once it has work and no other command or machine is running one.

        `listener` is the API's socket. It stays open here, so that no request is refused while that unit restarts.
        """
        self._backends = backends
        self._units = [_Unit(name) for name in units]
        self._only_if_needed = only_if_needed
        self._log = log
        self._listener = listener

    def __enter__(self) -> Self:
        return self

    def tend(self) -> None:
        """Start the units that are not running, with back-off after a crash. Call this every `TICK_SECONDS`."""
        if self._backends.embedded:
            self._backends.embedded.ensure_running()
        for unit in self._units:
            if unit.process and not unit.is_running:
                self._schedule_restart(unit)
        missing = [unit for unit in self._units if not unit.process and unit.not_before <= time.monotonic()]
        unneeded = self._unneeded() if missing and self._only_if_needed else set()
        for unit in missing:
            if unit.started_at or unit.name not in unneeded:
                self._start(unit)

    def pids(self) -> dict[str, int]:
        return {unit.name: process.pid for unit in self._units if (process := unit.process)}

    def failing(self) -> list[str]:
        """Return the units that keep dying soon after they start."""
        return [unit.name for unit in self._units if unit.early_exits >= 6]

    def __exit__(self, *_: object) -> None:
        deadline = time.monotonic() + DRAIN_SECONDS
        running = [unit.process for unit in self._units if unit.process]
        try:
            for process in running:
                process.terminate()
            for process in running:
                with suppress(subprocess.TimeoutExpired):
                    process.wait(max(0, deadline - time.monotonic()))
        finally:  # A second Ctrl-C skips the wait.
            for unit in self._units:
                unit.kill_process_group()

    def _unneeded(self) -> set[str]:
        try:
            queued = self._backends.ledger.queued()
            return {*live_processes(self._backends), *(queue for queue in _OFTEN_IDLE if not queued[queue])}
        except OUTAGES:
            return {unit.name for unit in self._units}

    def _start(self, unit: _Unit) -> None:
        sockets = [self._listener.fileno()] if self._listener and unit.name == "api" else []
        unit.started_at = time.monotonic()
        unit.process = subprocess.Popen(
            # -P keeps a folder in the caller's directory, such as "workers", from standing in for a package.
            [sys.executable, "-P", "-m", "copyhound.roles", unit.name, *map(str, sockets)],
            env=os.environ | self._backends.settings.environment(),
            stdin=subprocess.PIPE,
            stdout=self._log or 2,
            stderr=self._log,
            pass_fds=sockets,
            start_new_session=True,
        )

    def _schedule_restart(self, unit: _Unit) -> None:
        assert unit.process
        logger.warning("The %s process ended with status %s, and will restart.", unit.name, unit.process.returncode)
        unit.kill_process_group()
        now = time.monotonic()
        unit.early_exits = unit.early_exits + 1 if now - unit.started_at < MIN_UPTIME_SECONDS else 0
        unit.not_before = now + 0.1 * 2 ** min(unit.early_exits, 7)
