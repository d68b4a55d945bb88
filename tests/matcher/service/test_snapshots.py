import os

import pytest

from matcher.catalog import ALL_SHARDS, Catalog
from matcher.service import LocalSearch
from matcher.service.follower import Follower
from matcher.service.snapshots import Snapshots, snapshot_name
from tests.support.matchers import found, register, work_id

SEEDS = list(range(6))


@pytest.fixture
def follower(backends):
    register(Catalog(backends), SEEDS[:5])
    follower = Follower(Catalog(backends))
    follower.load_step(ALL_SHARDS)
    return follower


def test_a_restart_fetches_only_what_changed_since_the_snapshot(backends, follower):
    catalog, snapshots = Catalog(backends), Snapshots(backends)
    saving = snapshots.save(follower, seat=0)
    catalog.remove(work_id(0))
    register(catalog, [5])
    assert found(follower.search, SEEDS) == SEEDS[1:]
    saving.join()

    restored = snapshots.restore(seat=0)
    assert (work_id(0) in restored.index, restored.served) == (True, frozenset())
    restored.load_step(ALL_SHARDS)
    assert (found(restored.search, SEEDS), restored.works_changed) == (SEEDS[1:], 2)
    assert os.listdir(backends.settings.home / "snapshot-scratch") == []


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[: len(data) // 2], lambda data: data[:-1] + bytes([data[-1] ^ 1])],
    ids=["empty", "cut", "one bit"],
)
def test_a_damaged_snapshot_only_costs_time(backends, follower, damage, caplog):
    Snapshots(backends).save(follower, seat=0).join()
    backends.blobs.put(snapshot_name(0), damage(backends.blobs.get(snapshot_name(0))))
    assert found(LocalSearch(backends), SEEDS) == SEEDS[:5]
    assert "cannot be used" in caplog.text


def test_a_failed_upload_is_logged_and_leaves_nothing(backends, follower, caplog):
    backends.blobs.put("snapshots", b"a file where the folder should be")
    Snapshots(backends).save(follower, seat=0).join()
    assert "No snapshot of seat 0 was saved" in caplog.text
    assert os.listdir(backends.settings.home / "snapshot-scratch") == []


def test_snapshots_of_empty_seats_and_other_versions_are_deleted(backends):
    for name in (snapshot_name(0), snapshot_name(1), "snapshots/v0-seat-0"):
        backends.blobs.put(name, b"")
    Snapshots(backends).keep_only([0])
    assert list(backends.blobs.names("snapshots/")) == [snapshot_name(0)]
