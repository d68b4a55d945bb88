import multiprocessing
from datetime import UTC, date, datetime

import pytest

from backends.clock import DAY
from backends.startup import connect
from rights.accounts.owners import Owners
from rights.accounts.quotas import Quota, QuotaExceeded, Quotas
from tests.support.findings import Clock

pytestmark = pytest.mark.both_databases


def test_a_quota_is_zero_until_set_is_charged_whole_and_starts_again_each_month(backends):
    clock = Clock(datetime(2030, 12, 31, tzinfo=UTC).timestamp())
    quotas, owner, other = Quotas(backends, clock), Owners(backends).add("A").id, Owners(backends).add("B").id
    with pytest.raises(QuotaExceeded, match="no quota"):
        quotas.spend(owner)
    quotas.set_limit(owner, 10)
    quotas.spend(owner, 3)
    quotas.reserve(owner, 6, "crawl")
    with pytest.raises(QuotaExceeded, match="needs 2 of your 10 URLs a month, and you have 1 left"):
        quotas.spend(owner, 2)
    for used in (2, 0):
        quotas.settle(owner, "crawl", used)
        assert (quotas.get(owner), quotas.reservations(owner)) == (Quota(10, 5, date(2031, 1, 1)), [])
    assert quotas.get(other).used == 0
    clock.now += DAY
    assert quotas.get(owner) == Quota(10, 0, date(2031, 2, 1))


def spend_all(settings, owner_id):
    with connect(settings) as backends:
        for granted in range(1000):
            try:
                Quotas(backends).spend(owner_id)
            except QuotaExceeded:
                return granted
    raise AssertionError("the quota never ran out")


def test_processes_together_get_exactly_the_quota(backends, settings):
    owner = Owners(backends).add("A").id
    Quotas(backends).set_limit(owner, 150)
    with multiprocessing.get_context("spawn").Pool(3) as pool:
        assert sum(pool.starmap(spend_all, [(settings, owner)] * 3)) == 150
