"""Assigns shards to matchers and routes queries. Every process applies these pure rules to the same roster.

Each matcher takes a numbered seat. Seats are dealt into as many teams as there are replicas, and each team splits all
the shards among its members. Shards follow the seat, so a restarted process can use its predecessor's snapshot. They
follow its position in the team, so teams of one size split the shards alike and can share snapshots.
"""

from __future__ import annotations

import hashlib
import itertools
import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

from matcher.catalog import ALL_SHARDS, SHARD_COUNT

UNSEATED = -1


@dataclass(frozen=True)
class Member:
    """A matcher process as it describes itself to the others."""

    id: str
    arrival: int = 0  # Higher than that of everyone who was there when it joined.
    seat: int = UNSEATED
    team: int = 0
    served: frozenset[int] = frozenset()
    draining: bool = False
    entries: int = 0
    unreadable: int = 0
    host: str = ""
    pid: int = 0


def seats(members: Iterable[Member], replicas: int) -> dict[str, int]:
    """Assign a seat to each member that is not draining, by member id.

    A member keeps its seat unless an earlier arrival has it or the teams are uneven.
    """
    staying = sorted((member for member in members if not member.draining), key=lambda m: (m.arrival, m.id))
    occupants: dict[int, str] = {}
    standing = []
    for member in staying:
        if member.seat == UNSEATED or member.seat in occupants:
            standing.append(member.id)
        else:
            occupants[member.seat] = member.id
    while True:
        sizes = Counter(seat % replicas for seat in occupants)
        smallest = min(range(replicas), key=sizes.__getitem__)
        if standing:
            free = next(seat for seat in itertools.count(smallest, replicas) if seat not in occupants)
            occupants[free] = standing.pop(0)
        elif crowded := [seat for seat in occupants if sizes[seat % replicas] > sizes[smallest] + 1]:
            standing.append(occupants.pop(max(crowded)))
        else:
            return {member_id: seat for seat, member_id in occupants.items()}


def share(seat: int, taken: Iterable[int], replicas: int) -> frozenset[int]:
    """The shards that belong to a seat."""
    positions = frozenset(other // replicas for other in taken if other % replicas == seat % replicas)
    return _assign_shards(positions)[seat // replicas]


def snapshot_writers(taken: Collection[int], replicas: int) -> dict[int, int]:
    """Map each seat to the seat whose snapshots it uses, which is the lowest one with the same shards."""
    lowest: dict[frozenset[int], int] = {}
    return {seat: lowest.setdefault(share(seat, taken, replicas), seat) for seat in sorted(taken)}


def handed_over(me: Member, members: Sequence[Member], replicas: int) -> frozenset[int]:
    """The shards that `me` need not hold: they belong to others, and those who take over already serve them."""
    seated = seats(members, replicas)
    if me.id in seated:
        my_team = seated[me.id] % replicas
        successors = [member for member in members if member.id in seated and seated[member.id] % replicas == my_team]
    else:
        successors = [member for member in members if member.id in seated]
    return frozenset().union(
        *(heir.served & share(seated[heir.id], seated.values(), replicas) for heir in successors if heir.id != me.id)
    )


def cover(shards: frozenset[int], members: Sequence[Member], turn: int) -> list[Member]:
    """Choose the members to query for these shards, skipping unserved ones. Complete teams are used in rotation."""
    teams = sorted({member.team for member in members})
    complete = [team for team in teams if shards <= served_by(member for member in members if member.team == team)]
    if complete:
        members = [member for member in members if member.team == complete[turn % len(complete)]]
    chosen = []
    for member in sorted(members, key=lambda member: (member.draining, -len(member.served))):
        if shards & member.served:
            chosen.append(member)
            shards -= member.served
    return chosen


def served_by(members: Iterable[Member]) -> frozenset[int]:
    """Return the shards that any of these members serves."""
    return frozenset().union(*(member.served for member in members))


@lru_cache(maxsize=32)
def _assign_shards(team: frozenset[int]) -> dict[int, frozenset[int]]:
    """Rendezvous hashing with a cap: shares are even, and few shards move when a seat fills or empties."""
    cap = math.ceil(SHARD_COUNT / len(team))
    bids = sorted(itertools.product(team, ALL_SHARDS), key=lambda bid: hashlib.sha256(b"%d:%d" % bid).digest())
    shares: dict[int, set[int]] = {seat: set() for seat in team}
    undealt = set(ALL_SHARDS)
    for seat, shard in bids:
        if shard in undealt and len(shares[seat]) < cap:
            shares[seat].add(shard)
            undealt.remove(shard)
    return {seat: frozenset(shards) for seat, shards in shares.items()}
