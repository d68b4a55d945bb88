import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import pytest

from backends.errors import Unavailable
from matcher.catalog import ALL_SHARDS, Catalog
from matcher.service import LocalSearch, ShardedSearch, shard_health
from matcher.service.mailbox import Mailbox, SearchRequest, SearchResponse
from matcher.service.placement import Member
from matcher.service.roster import Roster
from tests.support.matchers import found, probe, register
from tests.support.waiting import eventually

LOW = frozenset(range(64))
FOR_EVER = 3600


def answer_next(backends, member_id, shards, entry):
    query = SearchRequest(*eventually(lambda: Mailbox(backends, member_id).take(0.1)))
    Mailbox(backends, query.reply_to).post(SearchResponse(member_id, sorted(shards), [[[entry, 5.0]]]))


def test_no_matcher_means_try_again(backends):
    with pytest.raises(Unavailable, match="128 of 128 shards did not answer"):
        ShardedSearch(backends, timeout_seconds=0.1)([probe(0)])
    assert shard_health(backends)["ready"] is False


def test_a_silent_matcher_means_try_again_and_its_query_is_withdrawn(backends):
    Roster(backends).renew(Member("silent", served=ALL_SHARDS), FOR_EVER)
    with pytest.raises(Unavailable, match="did not answer"):
        ShardedSearch(backends, timeout_seconds=0.2)([probe(0)])
    assert Mailbox(backends, "silent").take(0) is None


def test_an_empty_batch_needs_no_matcher(backends):
    assert ShardedSearch(backends)([]) == []


def test_shards_handed_over_during_a_query_are_asked_of_their_new_holder(backends):
    roster = Roster(backends)
    roster.renew(Member("old", served=ALL_SHARDS), FOR_EVER)
    with ThreadPoolExecutor() as pool:
        searching = pool.submit(ShardedSearch(backends, timeout_seconds=180), [probe(0)])
        query = SearchRequest(*eventually(lambda: Mailbox(backends, "old").take(0.1)))
        roster.renew(Member("old", served=LOW), FOR_EVER)
        roster.renew(Member("new", served=ALL_SHARDS - LOW), FOR_EVER)
        Mailbox(backends, query.reply_to).post(SearchResponse("old", sorted(LOW), [[["wrk_low", 5.0]]]))
        answer_next(backends, "new", ALL_SHARDS - LOW, "wrk_high")
        assert {candidate.entry for candidate in searching.result()[0]} == {"wrk_low", "wrk_high"}


def test_a_lapsed_lease_takes_a_member_off_the_roster(backends):
    roster = Roster(backends)
    roster.renew(Member("alive"), FOR_EVER)
    roster.renew(Member("dead"), lease=0.01)
    eventually(lambda: roster.members() == [Member("alive")])


def test_a_local_search_follows_the_catalog_in_a_forked_child(backends):
    catalog = Catalog(backends)
    register(catalog, [0])
    search = LocalSearch(backends)
    register(catalog, [1])
    context = multiprocessing.get_context("fork")
    results = context.SimpleQueue()
    child = context.Process(target=lambda: results.put(found(search, [0, 1, 2])))
    child.start()
    child.join()
    assert child.exitcode == 0
    assert results.get() == found(search, [0, 1, 2]) == [0, 1]
