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
from backends.redis_store.keys import new_id
from matcher.catalog import ALL_SHARDS, SHARD_COUNT
from matcher.index import Candidate, merge
from matcher.service.mailbox import Mailbox, SearchRequest, SearchResponse
from matcher.service.placement import Member, cover, served_by
from matcher.service.roster import Roster
from matcher.service.snapshots import Snapshots
from matcher.signature import Probe

SEARCH_TIMEOUT_SECONDS = 30.0
REPLICA_AFTER_SECONDS = 2.0  # A matcher silent for this long may be dead, so whoever else has its shards is asked too.
ROSTER_SECONDS = 1.0
POLL_SECONDS = 0.1


class ShardedSearch:
    """Searches the catalog by querying the live matchers. It is thread-safe."""

    def __init__(self, backends: Backends, timeout_seconds: float = SEARCH_TIMEOUT_SECONDS) -> None:
        self._backends = backends
        self._timeout_seconds = timeout_seconds
        self._roster = Roster(backends)
        self._members: list[Member] = []
        self._members_until = 0.0
        self._turns = itertools.count(random.randrange(SHARD_COUNT))

    def __call__(self, probes: Sequence[Probe]) -> list[list[Candidate]]:
        """Return each probe's candidates from all shards. Raises `Unavailable` if a shard does not answer in time."""
        if not probes:
            return []
        with _store_errors_as_unavailable():
            answers = self._ask(SearchRequest(new_id("search"), [probe.to_bytes() for probe in probes]))
        return [
            merge([[Candidate.from_wire(wire) for wire in candidates] for candidates in from_each])
            for from_each in zip(*(answer.candidates for answer in answers), strict=True)
        ]

    def _ask(self, query: SearchRequest) -> list[SearchResponse]:
        replies, turn = Mailbox(self._backends, query.reply_to), next(self._turns)
        deadline = time.monotonic() + self._timeout_seconds
        missing = ALL_SHARDS
        asked_at: dict[str, float] = {}
        answers: list[SearchResponse] = []
        try:
            while missing:
                now = time.monotonic()
                if now > deadline:
                    raise Unavailable(
                        f"{len(missing)} of {SHARD_COUNT} shards did not answer within {self._timeout_seconds:g} s. "
                        "Check with `copyhound status` that a matcher is running and has loaded, then try again."
                    )
                members = self._current_members(now)
                for member in _members_to_query(missing, members, {m: now - at for m, at in asked_at.items()}, turn):
                    Mailbox(self._backends, member.id).post(query)
                    asked_at[member.id] = now
                if (fields := replies.take(POLL_SECONDS)) is None:
                    self._members_until = 0.0
                    continue
                answer = SearchResponse(*fields)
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


def _members_to_query(
    missing: frozenset[int], members: list[Member], waited_seconds: dict[str, float], turn: int
) -> list[Member]:
    """Choose members to query for the missing shards. `waited_seconds` covers those that still owe an answer."""
    if not missing <= served_by(members):
        return []  # The search cannot end yet, and asking would only slow those who are loading.
    awaited = [member for member in members if waited_seconds.get(member.id, math.inf) < REPLICA_AFTER_SECONDS]
    return cover(missing - served_by(awaited), [member for member in members if member.id not in waited_seconds], turn)


@contextmanager
def _store_errors_as_unavailable() -> Iterator[None]:
    try:
        yield
    except Unavailable:
        raise
    except OUTAGES as error:
        raise Unavailable(f"Redis did not answer a search ({error}). Try again.") from error
