import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import psutil
import pytest

from backends.errors import Unavailable
from backends.monitoring import metrics
from benchmarks.fillers import Fillers
from matcher.catalog import SHARD_COUNT, Catalog
from matcher.service import ShardedSearch, process, serve, shard_health
from matcher.service.snapshots import snapshot_name
from matcher.signature import Signature
from tests.support.matchers import enrolment, found, register, start_matcher, work_id
from tests.support.waiting import eventually

SEEDS = list(range(12))


@pytest.fixture
def search(backends):
    register(Catalog(backends), SEEDS)
    return ShardedSearch(backends, timeout_seconds=180)


@pytest.fixture
def matcher(settings):
    started = []

    def start(replicas=1):
        started.append(start_matcher(settings.model_copy(update={"matcher_replicas": replicas})))
        return started[-1]

    yield start
    for each in started:
        each.kill()
        each.communicate()


@contextmanager
def serving(backends):
    stop = threading.Event()
    with ThreadPoolExecutor() as pool:
        served = pool.submit(serve, backends, stop)
        try:
            yield
        finally:
            stop.set()
        served.result()


def settle(backends, search, shares):
    """Search without pause until each process holds its share. No search may miss a work meanwhile."""

    def is_settled():
        assert found(search, SEEDS) == SEEDS
        held = {member["pid"]: member["shards"] for member in shard_health(backends)["matchers"]}
        return held == {each.pid: shards for each, shards in shares.items()}

    eventually(is_settled)


def test_no_match_is_missed_while_matchers_join_die_and_leave(backends, search, matcher):
    first = matcher()
    settle(backends, search, {first: SHARD_COUNT})
    second = matcher()
    settle(backends, search, {first: 64, second: 64})
    eventually(lambda: sum(member["entries"] for member in shard_health(backends)["matchers"]) == len(SEEDS))

    first.kill()
    settle(backends, search, {second: SHARD_COUNT})

    third = matcher()
    settle(backends, search, {second: 64, third: 64})
    second.terminate()
    settle(backends, search, {third: SHARD_COUNT})
    assert second.wait() == 0

    third.terminate()
    assert (third.wait(), shard_health(backends)["matchers"]) == (0, [])


def test_a_replica_answers_for_a_frozen_matcher_which_catches_up_when_it_thaws(backends, search, matcher):
    first, second = matcher(replicas=2), matcher(replicas=2)
    settle(backends, search, {first: SHARD_COUNT, second: SHARD_COUNT})
    first.send_signal(signal.SIGSTOP)
    register(Catalog(backends), [20])
    assert [found(search, [0, 20]) for _turn in range(2)] == [[0, 20]] * 2

    first.send_signal(signal.SIGCONT)
    second.terminate()
    assert second.wait() == 0
    assert found(search, [0, 20]) == [0, 20]


def test_a_work_is_matchable_when_put_returns_and_gone_when_remove_does(backends, search):
    catalog = Catalog(backends)
    with serving(backends):
        for seed in (20, 21):
            assert found(search, [seed]) == []
            register(catalog, [seed])
            assert found(search, [seed]) == [seed]
        catalog.remove("wrk_20")
        assert found(search, [20, 21]) == [21]


def test_a_query_that_cannot_be_read_is_an_error_and_the_matcher_goes_on(backends, search):
    with serving(backends):
        with pytest.raises(Unavailable, match="could not search"):
            search([SimpleNamespace(to_bytes=lambda: b"from another release")])
        assert found(search, SEEDS) == SEEDS


def test_a_matcher_outlives_an_emptied_store(backends, search):
    with serving(backends):
        assert found(search, SEEDS) == SEEDS
        backends.redis.flushall()
        register(Catalog(backends), [3])
        assert found(search, SEEDS) == [3]


def test_a_restart_uses_the_snapshot_and_the_log(backends, search, monkeypatch):
    def works_loaded():
        metrics.flush(backends)
        return sum(total for name, _, total in metrics.counters(backends) if name == "matcher_works_loaded")

    monkeypatch.setattr(process, "SNAPSHOT_CHANGES", len(SEEDS))
    with serving(backends):
        eventually(lambda: backends.blobs.exists(snapshot_name(0)))
    register(Catalog(backends), [20])
    before = works_loaded()
    with serving(backends):
        assert found(search, [*SEEDS, 20]) == [*SEEDS, 20]
    assert works_loaded() == before + 1


@pytest.mark.skipif(sys.platform != "linux", reason="reads the processes' mappings")
def test_replicas_move_to_one_mapped_snapshot_and_miss_nothing_meanwhile(backends, search, matcher):
    catalog, donors = Catalog(backends), [Signature.from_bytes(enrolment(seed).signature) for seed in (30, 31, 32)]
    for number, (signature, _) in enumerate(Fillers(donors).make(process.SNAPSHOT_CHANGES)):
        catalog.put_signatures(f"filler{number}", {f"filler{number}": signature})
    replicas, path = [matcher(replicas=2), matcher(replicas=2)], str(backends.blobs.root / snapshot_name(0))

    def both_map_it():
        assert found(search, SEEDS[:2]) == SEEDS[:2]
        time.sleep(0.2)
        return all(path in [each.path for each in psutil.Process(replica.pid).memory_maps()] for replica in replicas)

    eventually(both_map_it)
    register(catalog, [20])
    catalog.remove(work_id(0))
    for _ in replicas:
        assert found(search, [*SEEDS, 20]) == [*SEEDS[1:], 20]
    assert not backends.blobs.exists(snapshot_name(1))
