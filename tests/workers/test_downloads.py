"""The download stage, called in this process, with real hosts and a real store."""

import pytest

from backends.jobs.ledger import Job
from backends.jobs.serialization import unpack
from backends.jobs.sightings import PageVisit, Sighting
from backends.web.rate_limits import HostRateLimiter
from tests.support.web import Reply
from workers.cache.result_cache import CachedUrl, ResultCache
from workers.cancellation import unless_cancelled
from workers.stages import downloads
from workers.stages.batches import Batch, BatchItem
from workers.stages.downloads import DownloadHandler
from workers.stages.fetching import Fetcher, MustWait
from workers.stages.visits import VisitHandler

PAGE = "https://example.org/"


@pytest.fixture
def host(web, monkeypatch):
    monkeypatch.setattr(downloads, "BATCH_SECONDS", 600)

    def start():
        site = web()
        site["/robots.txt"], site["*"] = "", b"bytes"
        return site

    return start


def batch_of(*urls, lineage="first", delay=0):
    return Batch("crawl", PAGE, 0, delay, None, b"", 0, lineage, [BatchItem(Sighting(url)) for url in urls])


def visit_of(*urls, crashes=0):
    return Job("visit:1", PageVisit("crawl", PAGE, list(map(Sighting, urls))).to_bytes(), "crawl", crashes, "")


def handed_on(done):
    """Each next job's task, whether it must wait, and its URLs."""
    return [(job.task, job.delay > 0, [item.url for item in unpack(Batch, job.payload).items]) for job in done.then]


def test_a_resting_hosts_pictures_wait_without_the_others(backends, host):
    resting, ready = host(), host()
    HostRateLimiter(backends).back_off(resting.url(), 800)
    urls = [resting.url("/a"), ready.url("/b"), resting.url("/c")]
    done = DownloadHandler(backends).download(batch_of(*urls))
    assert handed_on(done) == [("identify", False, [urls[1]]), ("download", True, urls[::2])]


def test_a_batch_stops_when_its_host_is_told_to_rest_and_gives_back_its_turn(backends, host):
    site = host()
    site["/b"] = lambda _: HostRateLimiter(backends).back_off(site.url(), 800) or b"bytes"
    urls = [site.url(path) for path in ("/a", "/b", "/c")]
    done = DownloadHandler(backends).download(batch_of(*urls))
    assert handed_on(done) == [("identify", False, urls[:2]), ("download", True, urls[2:])]
    DownloadHandler(backends).download(batch_of(host().url("/a"), host().url("/b")))
    assert not list(backends.redis.scan_iter("*turns"))


def test_a_delay_holds_between_the_pictures_of_a_batch(backends, host):
    site = host()
    done = DownloadHandler(backends).download(batch_of(site.url("/a"), site.url("/b"), delay=800))
    assert handed_on(done) == [("identify", False, [site.url("/a")]), ("download", True, [site.url("/b")])]


def test_a_host_that_uses_up_a_batchs_time_is_parted_from_the_others(backends, host, monkeypatch):
    slow, fast, now = host(), host(), [0]
    monkeypatch.setattr(downloads, "time", type("Clock", (), {"monotonic": lambda: now[-1]}))
    slow["*"] = lambda _: now.append(601) or b"late"
    urls = [slow.url("/a"), slow.url("/b"), fast.url("/c")]
    done = DownloadHandler(backends).download(batch_of(*urls))
    assert handed_on(done) == [
        ("identify", False, urls[:1]),
        ("download", False, urls[1:2]),
        ("download", False, urls[2:]),
    ]


def test_jobs_come_back_one_by_one_at_their_hosts_pace(backends, host):
    site, fetcher, waits = host(), Fetcher(backends, slot_timeout_seconds=0), []
    fetcher.fetch(site.url(), batch := batch_of(delay=800), 100)
    for _ in range(2):
        with pytest.raises(MustWait) as raised:
            fetcher.fetch(site.url(), batch, 100)
        waits.append(raised.value.seconds)
    assert waits[0] <= 800 < waits[1]


def test_a_host_that_asks_for_too_long_a_wait_is_named_as_the_cause(backends, host):
    site = host()
    HostRateLimiter(backends).back_off(site.url(), 80_000)
    assert [outcome.status for outcome in DownloadHandler(backends).download(batch_of(site.url())).outcomes] == [
        "rate_limited"
    ]


def test_a_page_gets_its_own_crawls_result_though_another_crawl_met_the_url_since(backends, host):
    site, stage = host(), DownloadHandler(backends)
    stage.download(batch_of(url := site.url("/logo")))
    assert handed_on(stage.download(batch_of(url, lineage="second"))) == [("download", True, [url])]
    for crawl_id in ("crawl", "another"):
        ResultCache(backends).put_urls({url: CachedUrl(crawl_id, "digest")})
    assert handed_on(stage.download(batch_of(url, lineage="second"))) == [("identify", False, [url])]
    assert len(site.asked("/logo")) == 1


def test_a_small_page_is_downloaded_at_once_unless_that_crashed_before(backends, host):
    url, visits = host().url("/a"), VisitHandler(backends, DownloadHandler(backends))
    assert handed_on(visits(visit_of(url))) == [("identify", False, [url])]
    assert handed_on(visits(visit_of(url, crashes=1))) == [("download", False, [url])]


def test_a_worker_drops_a_cancelled_crawls_job(backends, host):
    site = host()
    backends.ledger.cancel("crawl")
    done = unless_cancelled(backends, VisitHandler(backends, DownloadHandler(backends)))(visit_of(site.url("/a")))
    assert ([outcome.status for outcome in done.outcomes], done.then, site.requests) == (["cancelled"], [], [])


def moved(target):
    return Reply(status=302, headers={"Location": target})


def test_a_redirect_waits_for_its_targets_host_and_then_goes_on_from_there(backends, host):
    site, cdn, stage = host(), host(), DownloadHandler(backends)
    site["/a"] = moved(cdn.url("/b"))
    HostRateLimiter(backends).back_off(cdn.url(), 800)
    done = stage.download(batch_of(url := site.url("/a")))
    assert handed_on(done) == [("download", True, [url])] and not cdn.asked("/b")
    backends.redis.delete(*backends.redis.scan_iter("*resting"))
    assert handed_on(stage.download(unpack(Batch, done.then[0].payload))) == [("identify", False, [url])]
    assert (len(site.asked("/a")), len(cdn.asked("/b"))) == (1, 1)


def test_a_redirects_target_gets_its_own_crawl_delay(backends, host):
    site, cdn = host(), host()
    site["*"], cdn["/robots.txt"] = lambda request: moved(cdn.url(request.path)), "User-agent: *\nCrawl-delay: 800"
    done = DownloadHandler(backends).download(batch_of(*(urls := [site.url("/a"), site.url("/b")])))
    assert handed_on(done) == [("identify", False, urls[:1]), ("download", True, urls[1:])]


def test_a_redirects_target_is_the_host_that_is_backed_off(backends, host):
    site, cdn = host(), host()
    site["/a"], cdn["/b"] = moved(cdn.url("/b")), Reply(status=429, headers={"Retry-After": 800})
    [job] = DownloadHandler(backends).download(batch_of(site.url("/a"))).then
    assert job.waiting.host == f"{cdn.host}:{cdn.port}"
    assert HostRateLimiter(backends).outage(cdn.url()).pause_seconds > 700 and not HostRateLimiter(backends).outage(
        site.url()
    )


def test_a_redirect_loop_ends_though_every_hop_must_wait(backends, host):
    site, stage = host(), DownloadHandler(backends)
    site["/a"], batch = moved("/a"), batch_of(site.url("/a"), delay=800)
    while (done := stage.download(batch)).then:
        backends.redis.delete(*backends.redis.scan_iter("*resting"))
        batch = unpack(Batch, done.then[0].payload)
    assert ([outcome.status for outcome in done.outcomes], len(site.asked("/a"))) == (["too_many_redirects"], 11)
