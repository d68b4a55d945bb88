"""The two ways to search the catalog: through the live matchers, or in this process."""

from __future__ import annotations

import itertools
import math
import random
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from backends.connections import OUTAGES, Backends
from backends.errors import Unavailable
from backends.keys import new_id
from matcher.catalog import ALL_SHARDS, SHARD_COUNT
from matcher.index import Candidate, merge
from matcher.service.mailbox import Answer, Mailbox, Query
from matcher.service.placement import Member, cover, served_by
from matcher.service.roster import Roster
from matcher.service.snapshots import Snapshots
from matcher.signature import Probe

PATIENCE_SECONDS = 30.0
REPLICA_AFTER_SECONDS = 2.0  # A matcher silent for this long may be dead, so whoever else has its shards is asked too.
ROSTER_SECONDS = 1.0
POLL_SECONDS = 0.1


class ShardedSearch:
    """Asks the live matchers. Safe to share between threads."""

    def __init__(self, backends: Backends, patience: float = PATIENCE_SECONDS) -> None:
        self._backends = backends
        self._patience = patience
        self._roster = Roster(backends)
        self._members: list[Member] = []
        self._members_until = 0.0
        self._turns = itertools.count(random.randrange(SHARD_COUNT))

    def __call__(self, probes: Sequence[Probe]) -> list[list[Candidate]]:
        """Candidates for each probe from every shard. Raises `Unavailable` rather than answer from fewer."""
        if not probes:
            return []
        with _store_errors_as_unavailable():
            answers = self._ask(Query(new_id("search"), [probe.to_bytes() for probe in probes]))
        return [
            merge([[Candidate.from_wire(wire) for wire in candidates] for candidates in from_each])
            for from_each in zip(*(answer.candidates for answer in answers), strict=True)
        ]

    def _ask(self, query: Query) -> list[Answer]:
        replies, turn = Mailbox(self._backends, query.reply_to), next(self._turns)
        deadline = time.monotonic() + self._patience
        missing = ALL_SHARDS
        asked_at: dict[str, float] = {}
        answers: list[Answer] = []
        try:
            while missing:
                now = time.monotonic()
                if now > deadline:
                    raise Unavailable(
                        f"{len(missing)} of {SHARD_COUNT} shards did not answer within {self._patience:g} s. "
                        "Check with `copyhound status` that a matcher is running and has loaded, then try again."
                    )
                members = self._current_members(now)
                for member in _whom_to_ask(missing, members, {m: now - at for m, at in asked_at.items()}, turn):
                    Mailbox(self._backends, member.id).post(query)
                    asked_at[member.id] = now
                if (fields := replies.take(POLL_SECONDS)) is None:
                    self._members_until = 0.0
                    continue
                answer = Answer(*fields)
                if answer.error:
                    raise Unavailable(f"Matcher {answer.member_id} could not search: {answer.error}")
                asked_at.pop(answer.member_id, None)
                answers.append(answer)
                missing -= frozenset(answer.shards)
                if not asked_at and missing:
                    self._members_until = 0.0
        finally:
            for member_id in asked_at:
                Mailbox(self._backends, member_id).withdraw(query)
        return answers

    def _current_members(self, now: float) -> list[Member]:
        if now >= self._members_until:
            self._members, self._members_until = self._roster.members(), now + ROSTER_SECONDS
        return self._members


class LocalSearch:
    """Loads every shard into this process. Children forked afterwards share the index without loading it again."""

    def __init__(self, backends: Backends) -> None:
        self._lock = threading.Lock()
        with _store_errors_as_unavailable():
            self._follower = Snapshots(backends).restore(seat=0)
            while self._follower.served != ALL_SHARDS:
                self._follower.load_step(ALL_SHARDS)

    def __call__(self, probes: Sequence[Probe]) -> list[list[Candidate]]:
        with self._lock, _store_errors_as_unavailable():
            return self._follower.search(probes)


def _whom_to_ask(missing: frozenset[int], members: list[Member], silences: dict[str, float], turn: int) -> list[Member]:
    """`silences` holds how long each member that owes an answer has been waited for."""
    if not missing <= served_by(members):
        return []  # The search cannot end yet, and asking would only slow those who are loading.
    awaited = [member for member in members if silences.get(member.id, math.inf) < REPLICA_AFTER_SECONDS]
    return cover(missing - served_by(awaited), [member for member in members if member.id not in silences], turn)


@contextmanager
def _store_errors_as_unavailable() -> Iterator[None]:
    try:
        yield
    except Unavailable:
        raise
    except OUTAGES as error:
        raise Unavailable(f"Redis did not answer a search ({error}). Try again.") from error
