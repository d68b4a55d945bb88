import os
import sys
from pathlib import Path

import pytest

from matcher.catalog import ALL_SHARDS, Catalog
from matcher.service import LocalSearch
from matcher.service import renewal as renewal_module
from matcher.service.follower import ShardIndex
from matcher.service.snapshots import COPIES_FOLDER, Snapshots, snapshot_name
from tests.support.matchers import found, register, work_id
from tests.support.waiting import eventually

SEEDS = list(range(6))


@pytest.fixture
def follower(backends):
    register(Catalog(backends), SEEDS[:5])
    follower = ShardIndex(Catalog(backends))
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


def test_a_snapshot_of_the_first_release_is_deleted_and_the_catalog_loaded(backends, follower):
    backends.blobs.put("snapshots/v1-seat-0", b"in the first release's layout")
    assert found(LocalSearch(backends), SEEDS) == SEEDS[:5]
    assert list(backends.blobs.names("snapshots/")) == []


def mappings_of(path):
    return sum(str(path) in line for line in Path("/proc/self/maps").read_text().splitlines())


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_snapshot_on_the_same_disk_is_mapped_where_it_lies(backends, follower):
    Snapshots(backends).save(follower, seat=0).join()
    searches = [LocalSearch(backends), LocalSearch(backends)]
    assert mappings_of(backends.blobs.root / snapshot_name(0)) == 2
    backends.blobs.delete_under("snapshots/")
    assert [found(search, SEEDS) for search in searches] == [SEEDS[:5]] * 2


def test_a_snapshot_from_elsewhere_is_copied_once_and_goes_with_the_original(backends, follower, monkeypatch):
    monkeypatch.setattr(Snapshots, "_in_place", lambda self, seat: None)
    snapshots, copies = Snapshots(backends), backends.settings.home / COPIES_FOLDER
    snapshots.save(follower, seat=0).join()
    (copy,) = copies.iterdir()
    copy.write_bytes(b"damaged")
    assert len(snapshots.restore(0).index) == 0
    assert len(snapshots.restore(0).index) == 5
    inode = copy.stat().st_ino
    assert (len(snapshots.restore(0).index), copy.stat().st_ino) == (5, inode)

    register(Catalog(backends), [5])
    follower.catch_up()
    snapshots.save(follower, seat=0).join()
    assert len(snapshots.restore(0).index) == 6
    assert not copy.exists() and len(list(copies.iterdir())) == 1
    backends.blobs.delete_under("snapshots/")
    snapshots.discard_outdated()
    assert list(copies.iterdir()) == []


def test_a_running_follower_moves_to_a_new_snapshot_with_the_changes_since(backends, follower, monkeypatch):
    monkeypatch.setattr(renewal_module, "POLL_SECONDS", 0)
    catalog, renewal = Catalog(backends), renewal_module.SnapshotReloader(Snapshots(backends))
    Snapshots(backends).save(follower, seat=0).join()
    catalog.remove(work_id(0))
    register(catalog, [5])
    renewed = []
    eventually(lambda: renewed.append(renewal.step(follower, seat=0)) or renewed[-1] is not follower)
    assert (found(renewed[-1].search, SEEDS), renewed[-1].works_changed) == (SEEDS[1:], 2)
