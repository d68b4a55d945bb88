import io
import random

import pytest

from matcher import catalog as catalog_module
from matcher.catalog import ALL_SHARDS, Catalog, shard_key, shard_of
from matcher.service import follower as follower_module
from matcher.service.follower import ShardIndex
from tests.support.matchers import enrolment, found, probe, register, work_id

SEEDS = list(range(8))


@pytest.fixture
def catalog(backends):
    return Catalog(backends)


def loaded(follower, shards=ALL_SHARDS):
    while not shards <= follower.served:
        follower.load_step(shards)
    return follower


def shard_mates(count):
    return [name for name in map(work_id, range(100, 5000)) if shard_of(name) == 0][:count]


def save_shard(backends, shard):
    return {key: backends.raw.dump(key) for key in (shard_key(shard, p) for p in ("signatures", "revisions", "log"))}


def roll_back(backends, saved):
    """What a failover to a replica that lagged does to a shard."""
    for key, value in saved.items():
        backends.raw.delete(key)
        if value:
            backends.raw.restore(key, 0, value)


def test_a_search_sees_every_earlier_put_and_remove(catalog):
    register(catalog, SEEDS[:4])
    follower = loaded(ShardIndex(catalog))
    assert found(follower.search, SEEDS) == SEEDS[:4]
    register(catalog, SEEDS[4:])
    catalog.remove(work_id(0))
    assert found(follower.search, SEEDS) == SEEDS[1:]


def test_a_new_work_is_the_only_one_fetched(catalog):
    register(catalog, SEEDS[1:])
    follower = loaded(ShardIndex(catalog))
    before = follower.works_changed
    register(catalog, SEEDS)
    follower.catch_up()
    assert follower.works_changed == before + 1


def test_the_frames_of_a_video_come_and_go_together(catalog):
    follower = loaded(ShardIndex(catalog))
    catalog.put("wrk_v", {"wrk_v@0": enrolment(0), "wrk_v@500": enrolment(1)})
    assert follower.search([probe(1)])[0][0].entry == "wrk_v@500"
    catalog.put("wrk_v", {"wrk_v@0": enrolment(0)})
    follower.catch_up()
    assert ("wrk_v@0" in follower.index, len(follower.index)) == (True, 1)
    catalog.remove("wrk_v")
    follower.catch_up()
    assert len(follower.index) == 0


def test_a_trimmed_log_is_made_up_for(catalog, monkeypatch):
    monkeypatch.setattr(catalog_module, "LOG_LENGTH", 2)
    gone, *added = shard_mates(6)
    catalog.put(gone, {gone: enrolment(0)})
    follower = loaded(ShardIndex(catalog))
    catalog.remove(gone)
    for name in added:
        catalog.put(name, {name: enrolment(1)})
    follower.catch_up()
    assert [name for name in (gone, *added) if name in follower.index] == added


@pytest.mark.parametrize("written_since", [0, 3])
def test_writes_lost_in_a_failover_are_undone(catalog, backends, written_since):
    kept, lost, *later = shard_mates(2 + written_since)
    catalog.put(kept, {kept: enrolment(0)})
    replica = save_shard(backends, 0)
    catalog.put(lost, {lost: enrolment(1)})
    catalog.remove(kept)
    follower = loaded(ShardIndex(catalog))

    roll_back(backends, replica)
    for name in later:
        catalog.put(name, {name: enrolment(2)})
    follower.catch_up(thorough=True)
    assert [name for name in (kept, lost, *later) if name in follower.index] == [kept, *later]


def test_a_lost_removal_that_was_seen_ahead_of_the_log_is_undone(catalog, backends, monkeypatch):
    monkeypatch.setattr(follower_module, "LOAD_STEP_BYTES", 1)
    names = shard_mates(2)
    for name in names:
        catalog.put(name, {name: enrolment(0)})
    replica = save_shard(backends, 0)
    follower = ShardIndex(catalog)
    follower.load_step(frozenset({0}))
    catalog.remove(next(name for name in names if name not in follower.index))
    loaded(follower, frozenset({0}))

    roll_back(backends, replica)
    follower.catch_up()
    assert len(follower.index) == 2


def test_an_unreadable_signature_is_counted_and_spares_the_rest(catalog, caplog):
    register(catalog, SEEDS)
    catalog.put_signatures(work_id(3), {work_id(3): b"not a signature"})
    follower = loaded(ShardIndex(catalog))
    assert (found(follower.search, SEEDS), follower.unreadable) == ([0, 1, 2, 4, 5, 6, 7], 1)
    assert "wrk_3 cannot be matched" in caplog.text
    register(catalog, [3])
    assert (found(follower.search, SEEDS), follower.unreadable) == (SEEDS, 0)


@pytest.mark.parametrize("seed", range(4))
def test_any_mix_of_changes_moves_and_restarts_ends_at_the_catalog(catalog, monkeypatch, seed):
    monkeypatch.setattr(catalog_module, "LOG_LENGTH", 3)
    for budget in ("LOAD_STEP_BYTES", "SHED_STEP_BYTES"):
        monkeypatch.setattr(follower_module, budget, 2 * len(enrolment(0).signature))
    rng, shards = random.Random(seed), frozenset(range(3))
    names = [name for name in map(work_id, range(1000)) if shard_of(name) in shards]
    follower = ShardIndex(catalog)
    for step in range(200):
        name, some = rng.choice(names), frozenset(rng.sample(sorted(shards), rng.randint(1, 2)))
        match rng.choice(["put", "put", "put", "remove", "load", "load", "shed", "check"]):
            case "put":
                catalog.put_signatures(name, {name: enrolment(rng.randrange(3)).signature})
            case "remove":
                catalog.remove(name)
            case "load":
                follower.load_step(some)
            case "shed":
                follower.unload_step(some)
            case "check":
                follower.catch_up()
                served = [name for name in names if shard_of(name) in follower.served]
                assert [name in follower.index for name in served] == [name in catalog for name in served]
        if step % 90 == 45:
            follower.snapshot(file := io.BytesIO())
            follower = ShardIndex.restore(catalog, io.BytesIO(file.getvalue()))
    loaded(follower, shards).catch_up()
    assert [name in follower.index for name in names] == [name in catalog for name in names]
    while follower.held:
        follower.unload_step(shards)
    assert len(follower.index) == 0
