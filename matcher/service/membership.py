"""Registers a matcher process in the roster of live matchers, and sends its heartbeats."""

from __future__ import annotations

import os
import socket
import threading
from contextlib import suppress
from dataclasses import replace
from typing import Any, Self

import psutil

from backends.connections import OUTAGES, Backends
from backends.redis_store.keys import new_id
from matcher.service.placement import Member, seats
from matcher.service.roster import Roster

HEARTBEAT_SECONDS = 0.5


class Membership:
    """A context manager that keeps this matcher in the roster, and holds the latest list of all members."""

    def __init__(self, backends: Backends) -> None:
        self.me = Member(new_id("matcher"), host=socket.gethostname(), pid=os.getpid())
        self.members: list[Member] = []
        self._roster = Roster(backends)
        self._replicas = backends.settings.matcher_replicas
        self._lock = threading.Lock()
        self._left = threading.Event()
        self._heartbeat_thread = threading.Thread(target=self._send_heartbeats, name="roster", daemon=True)

    def __enter__(self) -> Self:
        others = []
        for member in self._roster.members():
            # Waiting for the lease of a predecessor that is plainly dead would only delay a restart.
            # A restarted container gives its process the same pid again.
            if member.host == self.me.host and (member.pid == self.me.pid or not psutil.pid_exists(member.pid)):
                self._roster.remove(member)
            else:
                others.append(member)
        self.me = replace(self.me, arrival=max((member.arrival for member in others), default=0) + 1)
        self.members = [*others, self.me]
        self.take_seat()
        self._heartbeat_thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._left.set()
        self._heartbeat_thread.join()
        with suppress(*OUTAGES):
            self._roster.remove(self.me)

    def take_seat(self) -> dict[str, int]:
        """Move to the seat that the rules give this process. Returns everyone's seat."""
        seated = seats(self.members, self._replicas)
        self.update(seat=seated[self.me.id], team=seated[self.me.id] % self._replicas)
        return seated

    def update(self, **changes: Any) -> None:
        """Change this member's fields, and publish them at once if any differs."""
        if any(getattr(self.me, name) != value for name, value in changes.items()):
            self.me = replace(self.me, **changes)
            self._publish()

    def _publish(self) -> None:
        with self._lock:
            self.members = self._roster.renew(self.me)

    def _send_heartbeats(self) -> None:
        while not self._left.wait(HEARTBEAT_SECONDS):
            with suppress(*OUTAGES):
                self._publish()
