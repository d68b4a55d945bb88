import math
from collections import Counter
from dataclasses import replace

from hypothesis import given
from hypothesis import strategies as st

from matcher.catalog import ALL_SHARDS, SHARD_COUNT
from matcher.service.placement import UNSEATED, Member, cover, handed_over, seats, served_by, share, snapshot_writers

claims = st.lists(st.integers(UNSEATED, 9), min_size=1, max_size=9)
replica_counts = st.integers(1, 3)


def claiming(claimed):
    return [Member(f"m{arrival}", arrival, seat) for arrival, seat in enumerate(claimed)]


def settled(members, replicas):
    seated = seats(members, replicas)
    return [
        replace(member, seat=seat, team=seat % replicas, served=share(seat, seated.values(), replicas))
        for member in members
        for seat in [seated[member.id]]
    ]


@given(claims, replica_counts)
def test_every_shard_is_held_as_often_as_asked_or_possible(claimed, replicas):
    members = settled(claiming(claimed), replicas)
    copies = Counter(shard for member in members for shard in member.served)
    assert copies == dict.fromkeys(ALL_SHARDS, min(replicas, len(members)))
    smallest_team = max(1, len(members) // replicas)
    assert max(len(member.served) for member in members) <= math.ceil(SHARD_COUNT / smallest_team)


@given(claims, replica_counts)
def test_settled_members_stay_put_whatever_the_order_of_the_roster(claimed, replicas):
    members = settled(claiming(claimed), replicas)
    assert seats(members[::-1], replicas) == {member.id: member.seat for member in members}


@given(st.integers(1, 8), replica_counts, st.data())
def test_a_replacement_takes_the_empty_seat(size, replicas, data):
    members = settled(claiming([UNSEATED] * size), replicas)
    leaving = data.draw(st.sampled_from(members))
    roster = [replace(member, draining=member is leaving) for member in members]
    assert seats([*roster, Member("new", size)], replicas)["new"] == leaving.seat


def test_a_newcomer_moves_little_more_than_its_own_share():
    moved = sum(len(share(seat, range(7), 1) - share(seat, range(8), 1)) for seat in range(7))
    assert SHARD_COUNT / 8 <= moved <= SHARD_COUNT / 4


def test_a_shard_is_kept_until_its_new_holder_serves_it():
    old, new = Member("old", 0, 0, served=ALL_SHARDS), Member("new", 1, 1)
    assert handed_over(old, [old, new], 1) == frozenset()
    loaded = frozenset(sorted(share(1, [0, 1], 1))[:5])
    assert handed_over(old, [old, replace(new, served=loaded)], 1) == loaded


@given(claims, replica_counts, st.integers(0, 5))
def test_a_query_goes_to_one_whole_team(claimed, replicas, turn):
    asked = cover(ALL_SHARDS, settled(claiming(claimed), replicas), turn)
    assert served_by(asked) == ALL_SHARDS
    assert sum(len(member.served) for member in asked) == SHARD_COUNT


def test_teams_take_turns():
    members = settled(claiming([UNSEATED] * 4), 2)
    assert [[member.seat % 2 for member in cover(ALL_SHARDS, members, turn)] for turn in (0, 1)] == [[0, 0], [1, 1]]


def test_broken_teams_make_up_for_each_other():
    low, high = frozenset(range(100)), frozenset(range(50, SHARD_COUNT))
    members = [Member("a", team=0, served=low), Member("b", team=1, served=high)]
    assert cover(ALL_SHARDS, members, 0) == members


def test_teams_of_one_size_split_the_shards_alike_and_share_snapshots():
    assert snapshot_writers(range(6), replicas=2) == {0: 0, 1: 0, 2: 2, 3: 2, 4: 4, 5: 4}
    assert snapshot_writers(range(3), replicas=2) == {0: 0, 1: 1, 2: 2}
