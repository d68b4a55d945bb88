from contextlib import closing

from backends.jobs.ledger import NewJob
from backends.jobs.media_statuses import HostWait
from backends.jobs.sightings import PageVisit, submit_visit
from backends.startup import connect
from crawler.control.crawls import Crawls, CrawlSpec
from crawler.scheduling.frontier import crawl_key
from crawler.scheduling.leases import MAX_LEASES, LeaseManager
from tests.support.crawlers import take_visits
from tests.support.waiting import eventually


def start(backends, hosts, name="a"):
    return Crawls(backends).start(CrawlSpec(seeds=[f"https://{name}{n}.example/" for n in range(hosts)])).id


def test_nothing_is_leased_while_the_workers_are_behind(settings):
    with connect(settings.model_copy(update={"max_backlog": 2})) as backends, closing(LeaseManager(backends)) as leases:
        start(backends, 10)
        for n in range(2):
            submit_visit(backends, PageVisit("other", f"https://example.org/{n}", []))
        assert leases.claim() == []
        take_visits(backends)
        assert len(eventually(leases.claim)) == 2


def test_a_crawl_whose_pictures_wait_for_a_slow_host_pauses_alone(settings):
    with connect(settings.model_copy(update={"max_backlog": 2})) as backends, closing(LeaseManager(backends)) as leases:
        ahead, other = start(backends, 1), start(backends, 1, "b")
        for _ in range(100):
            backends.ledger.submit(NewJob("download", b"", ahead, delay=3600))
        assert [lease.run.id for lease in leases.claim()] == [other]


def test_room_is_limited_and_shared_among_crawls(settings):
    with (
        connect(settings.model_copy(update={"max_backlog": 9999})) as backends,
        closing(LeaseManager(backends)) as leases,
    ):
        first, _second = start(backends, 200), start(backends, 200, "b")
        claimed = leases.claim()
        assert (len(claimed), sum(lease.run.id == first for lease in claimed)) == (MAX_LEASES, MAX_LEASES // 2)
        assert leases.claim() == []


def test_leases_in_hand_are_renewed(settings):
    with (
        connect(settings.model_copy(update={"lease_seconds": 1})) as backends,
        closing(LeaseManager(backends)) as leases,
    ):
        start(backends, 1)
        [lease] = leases.claim()

        def lapses_at():
            return backends.redis.zscore(crawl_key(lease.run.id, "leases"), lease.entry.url)

        first = lapses_at()
        assert eventually(lambda: lapses_at() > first)


def test_pictures_that_wait_for_a_failing_host_do_not_pause_their_crawl(settings):
    with connect(settings.model_copy(update={"max_backlog": 2})) as backends, closing(LeaseManager(backends)) as leases:
        crawl_id, ledger = start(backends, 1), backends.ledger
        ledger.submit(visit := NewJob("visit", b"", crawl_id))
        waiting = HostWait("cdn.example", 1, "HTTP 503", 0)
        successors = [NewJob("download", b"", crawl_id, delay=3600, waiting=waiting) for _ in range(20)]
        ledger.finish(ledger.claim(visit.id), then=successors)
        assert len(leases.claim()) == 1
