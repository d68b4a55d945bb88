"""Crawlers that die, stop, share a crawl or run ahead of the workers."""

import asyncio
import json
import threading
import time
from collections import Counter
from contextlib import suppress

import psutil
from redis import Redis

from backends.monitoring.heartbeats import live_processes
from backends.startup import connect
from backends.web.robots import RobotsCache
from crawler.control.crawls import Crawls
from crawler.process import serve
from tests.support.crawlers import Crawling, crawler_process, links
from tests.support.waiting import eventually
from tests.support.web import Reply

PAGES = [f"/{n}" for n in range(30)]


def held_site(web):
    """A site whose inner pages answer only once the event is set."""
    site, released = web(), threading.Event()
    site["/robots.txt"], site["/"] = "", links(*PAGES)
    site["*"] = lambda request: released.wait() and f'<img src="{request.path}.jpg">'
    return site, released


def inner_requests(site):
    return [request for request in site.requests if request.path in PAGES]


def test_a_killed_crawler_loses_no_url(settings, backends, web):
    settings = settings.model_copy(update={"lease_seconds": 2})
    site, released = held_site(web)
    crawl = Crawling(backends, site.url())
    with crawler_process(settings) as first:
        eventually(lambda: inner_requests(site))
        first.kill()
    released.set()
    with crawler_process(settings):
        assert crawl.wait().pictures(site) == {"/": set()} | {page: {f"{page}.jpg"} for page in PAGES}
    assert set(crawl.statuses(site).values()) == {"fetched"}


def test_a_stopped_crawler_hands_back_what_it_cannot_finish(settings, backends, web):
    settings = settings.model_copy(update={"lease_seconds": 3600, "fetch_seconds": 3600})
    site, released = held_site(web)
    crawl = Crawling(backends, site.url())
    with crawler_process(settings) as process:
        eventually(lambda: inner_requests(site))
        listening = [found for found in psutil.Process(process.pid).net_connections() if found.status == "LISTEN"]
        process.terminate()
        assert (process.wait(), listening) == (0, [])
    released.set()
    with crawler_process(settings):
        assert len(crawl.wait().pictures(site)) == 1 + len(PAGES)


def test_two_crawlers_share_a_crawl_and_a_hosts_pace(settings, backends, web):
    settings = settings.model_copy(update={"lease_seconds": 600})
    site, times = web(), []
    site["/robots.txt"], site["/"] = "", links(*PAGES)
    site["*"] = lambda _: times.append(time.time()) or "Page"
    with crawler_process(settings), crawler_process(settings):
        eventually(lambda: len(live_processes(backends).get("crawler", ())) == 2)
        started = time.time()
        Crawling(backends, site.url(), delay=0.05).wait()
    assert Counter(request.path for request in site.requests) == Counter(["/robots.txt", "/", *PAGES])
    assert max(times) - started > 0.045 * len(PAGES)  # A lower bound, which a slow machine cannot break.


def test_a_slow_drip_is_cut_off(settings, backends, web):
    def drip():
        while True:
            yield b" "
            time.sleep(0.05)

    site = web()
    site["/"] = lambda _: Reply(drip())
    RobotsCache(backends).rules(site.url())  # Read with the usual time limit, which the crawler below does not have.
    with crawler_process(settings.model_copy(update={"fetch_seconds": 0.3})):
        assert Crawling(backends, site.url()).wait().statuses(site) == {"/": "timed_out"}


def test_a_waiting_cursor_outlives_its_crawler(settings, backends, web):
    settings, site = settings.model_copy(update={"flickr_key": "key", "lease_seconds": 2}), web()
    site["/rest"] = json.dumps({"stat": "fail", "code": 105, "message": "Service currently unavailable"})
    with connect(settings) as keyed:
        options = {"source": "flickr", "source_options": {"endpoint": site.url("/rest")}, "retry_for": None}
        crawl = Crawling(keyed, "https://www.flickr.com/photos/tags/dunes", **options)
    with crawler_process(settings) as first:
        eventually(lambda: len(site.asked("/rest")) > 3)
        first.kill()
    assert "Flickr error 105" in Crawls(backends).describe(crawl.id)["waiting"][0]["reason"]
    site["/rest"] = json.dumps({"stat": "ok", "photos": {"pages": 1, "photo": []}})
    with crawler_process(settings):
        eventually(lambda: Crawls(backends).is_finished(crawl.id))
    assert Crawls(backends).describe(crawl.id)["pages"] == {"listing": 1}


def test_redis_is_never_called_on_the_event_loop(backends, web, monkeypatch):
    on_loop, elsewhere, execute = [], [], Redis.execute_command

    def watched(client, *arguments, **options):
        calls = elsewhere
        with suppress(RuntimeError):
            calls = asyncio.get_running_loop() and on_loop
        calls.append(arguments[0])
        return execute(client, *arguments, **options)

    monkeypatch.setattr(Redis, "execute_command", watched)
    site, stop = web(), threading.Event()
    site["/"] = "<link rel=stylesheet href=/a.css>" + links("/busy", "/moved", "/gone", "/bad")
    site["/busy"] = site["/a.css"] = Reply(status=429)
    site["/moved"], site["/bad"] = (Reply(status=302, headers={"Location": to}) for to in ("/", "ftp://x"))
    site["/products.json"] = '{"products": []}'
    crawler = threading.Thread(target=serve, args=(backends, stop))
    crawler.start()
    try:
        assert len(Crawling(backends, site.url()).wait().statuses(site)) == 5
        Crawling(backends, site.url(), source="shopify").wait()
    finally:
        stop.set()
        crawler.join()
    assert elsewhere and on_loop == []


def test_two_crawlers_share_a_focused_crawls_budget_and_pace_although_one_is_killed(settings, backends, web):
    settings, released = settings.model_copy(update={"lease_seconds": 2}), threading.Event()
    hub, *sites = (web(f"127.0.0.{n}") for n in range(2, 8))
    hub["/"], times = links(*(site.url(page) for site in sites for page in PAGES)), []
    for site in sites:
        site["/robots.txt"], site["*"] = "", lambda _: released.wait() and "Page"
    sites[0]["*"] = lambda _: times.append(time.time()) or "Page"
    crawl = Crawling(backends, hub.url(), scope="any", focus=True, max_pages=41, delay=0.1)
    with crawler_process(settings) as first:
        eventually(lambda: inner_requests(sites[1]))
        first.kill()
    released.set()
    with crawler_process(settings), crawler_process(settings):
        crawl.wait()
    assert Counter(crawl.statuses(hub).values()) == {"fetched": 41, "page_limit": 110}
    assert len({visit.page_url for visit in crawl.visits}) == 41
    assert all(0 < len({request.path for request in inner_requests(site)}) <= 20 for site in sites)
    assert max(times) - min(times) > 0.09 * (len(times) - 2)  # A lower bound, which a slow machine cannot break.
