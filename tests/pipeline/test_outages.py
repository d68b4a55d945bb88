"""Hosts that fail for a while or for good, through the real processes."""

import json
import threading
import time

import pytest

from backends.clock import DAY
from backends.errors import Conflict
from backends.jobs.retry_blobs import delete_expired_retry_blobs
from backends.redis_store.keys import key
from copyhound.operations.retrying import Retried, retry_crawl
from crawler.control.crawls import Crawls, CrawlSpec
from crawler.scheduling.frontier import crawl_key
from tests.support.api import ok, serving
from tests.support.commands import invoke
from tests.support.console import Visitor
from tests.support.pictures import jpeg
from tests.support.pipeline import page
from tests.support.waiting import eventually
from tests.support.web import Reply


class Outage:
    """Makes pages answer with an error until it is ended."""

    def __init__(self, failure=503):
        self._failure = failure if isinstance(failure, str) else Reply(status=failure)
        self._ended = threading.Event()
        self.end, self.refused = self._ended.set, []

    def __call__(self, content):
        def answer(request):
            if self._ended.is_set():
                return content(request) if callable(content) else content
            self.refused.append(request.path)
            return self._failure

        return answer


def start(pipeline, *seeds, **options):
    """Start a crawl with the default retry window. Returns a function that describes it."""
    crawl = Crawls(pipeline.backends).start(CrawlSpec(seeds=list(seeds), **options))
    return lambda: Crawls(pipeline.backends).describe(crawl.id)


def test_pages_and_pictures_outlast_an_outage_and_their_hosts_are_backed_off(pipeline, web):
    site, cdn, owner, outage = web(), web(), pipeline.owner(work=jpeg(1)), Outage()
    paths = [f"/{number}" for number in range(60)]
    site["/robots.txt"] = cdn["/robots.txt"] = ""
    site["/"] = page(*(cdn.url(f"/home{number}.jpg") for number in range(20)), links=paths)
    site["*"], cdn["*"] = outage(page(cdn.url("/copy.jpg"))), outage(jpeg(1))
    described = start(pipeline, site.url())
    eventually(lambda: {(w["kind"], w["count"]) for w in described()["waiting"]} == {("pages", 60), ("media", 20)})
    time.sleep(6)  # Longer than three tries take.
    assert len(outage.refused) < 80 and described()["state"] == "running"
    outage.end()
    pipeline.settle()
    crawl = described()
    assert (crawl["pages"], crawl["media"], crawl["warnings"]) == ({"fetched": 61}, {"matched": 80}, [])
    assert len(pipeline.findings(owner)) == 61


def test_a_frame_a_robots_file_and_a_shared_picture_outlast_an_outage(pipeline, web):
    site, closed, owner, outage = web(), web(), pipeline.owner(work=jpeg(2)), Outage(502)
    site["/"] = '<iframe src="/frame"></iframe>' + page(links=["/a", "/b"])
    site["/frame"], site["/framed.jpg"] = outage(page("/framed.jpg")), jpeg(2)
    site["/a"] = site["/b"] = page("/shared.jpg")
    site["/shared.jpg"] = outage(jpeg(2))
    closed["/robots.txt"], closed["/"] = outage(""), page(site.url("/framed.jpg"))
    described = start(pipeline, site.url(), closed.url())
    eventually(lambda: outage.refused.count("/shared.jpg") > 3 and sum(w["count"] for w in described()["waiting"]) == 4)
    outage.end()
    pipeline.settle()
    assert (described()["pages"], len(pipeline.findings(owner)), len(site.asked("/"))) == ({"fetched": 4}, 4, 2)


@pytest.mark.parametrize("failure", [503, "<html>Back soon", '{"products": [{"han'])
def test_a_cursor_waits_and_goes_on_where_it_was(pipeline, web, failure):
    site, outage = web(), Outage(failure)

    def products(*names):
        return json.dumps({"products": [{"handle": name, "images": [{"src": f"/{name}.jpg"}]} for name in names]})

    answers = {"1": lambda _: products("a"), "2": outage(products("b")), "3": lambda _: products()}
    site["/products.json"], site["*"] = lambda request: answers[request.query["page"]](request), jpeg(3)
    described = start(pipeline, site.url(), source="shopify")
    [waiting] = eventually(lambda: described()["waiting"])
    assert (waiting["count"], waiting["host"]) == (1, f"{site.host}:{site.port}")
    outage.end()
    pipeline.settle()
    assert described()["pages"] == {"listing": 3, "listed": 2}


def test_retry_takes_up_pages_and_pictures_once_and_corrects_the_counts(pipeline, web):
    site, owner, outage = web(), pipeline.owner(work=jpeg(4)), Outage(403)
    site["/"] = page("/logo.jpg", "/fine.jpg", links=["/locked", "/open"])
    site["/open"] = page("/logo.jpg", *(f"/fine.jpg?{number}" for number in range(30)))
    site["/locked"], site["/behind"] = outage(page("/logo.jpg", links=["/behind"])), page("/logo.jpg")
    site["/logo.jpg"], site["/fine.jpg"] = outage(jpeg(4)), jpeg(5)
    crawl, crawls = pipeline.crawl(site.url(), max_pages=4), Crawls(pipeline.backends)
    assert crawl["warnings"] == [
        "1 of 3 pages could not be read: HTTP 403 (1).",
        "2 of 33 pictures could not be read: HTTP 403 (2).",
    ]
    assert retry_crawl(pipeline.backends, crawl["id"]) == Retried(1, 2)
    pipeline.settle()
    assert crawls.describe(crawl["id"])["warnings"] == crawl["warnings"]

    outage.end()
    clicks = [threading.Thread(target=retry_crawl, args=(pipeline.backends, crawl["id"])) for _ in range(2)]
    for step in (threading.Thread.start, threading.Thread.join):
        list(map(step, clicks))
    pipeline.settle()
    after = crawls.describe(crawl["id"])
    assert (after["state"], after["pages"], after["media"]) == (
        "finished",
        {"fetched": 4},
        {"matched": 4, "no_match": 31},
    )
    assert after["unread"] == [] == list(crawls.urls(crawl["id"], "http_error"))
    assert len(pipeline.findings(owner)) == 4 and len(site.asked("/")) == 1
    assert retry_crawl(pipeline.backends, crawl["id"]) == Retried(0, 0)


def test_retrying_one_picture_does_not_mark_the_pages_other_copies_removed(pipeline, web):
    site, owner, outage = web(), pipeline.owner(work=jpeg(6)), Outage(403)
    site["/"], site["/copy.jpg"], site["/other.jpg"] = page("/copy.jpg", "/other.jpg"), jpeg(6), outage(jpeg(7))
    first, _ = pipeline.crawl(site.url()), pipeline.crawl(site.url())
    outage.end()
    assert retry_crawl(pipeline.backends, first["id"]) == Retried(0, 1)
    pipeline.settle()
    assert [finding.is_present for finding in pipeline.findings(owner)] == [True]


def test_what_was_kept_for_a_retry_expires_and_a_retry_then_says_so(pipeline, web):
    site, backends = web(), pipeline.backends
    site["/"] = page("/missing.jpg")
    crawl_id = pipeline.crawl(site.url())["id"]
    assert list(backends.blobs.names(f"retry/{crawl_id}"))
    eventually(lambda: crawl_id not in Crawls(backends).open_ids())
    delete_expired_retry_blobs(backends, time.time() + 8 * DAY)
    backends.redis.delete(crawl_key(crawl_id, "urls"))
    assert not list(backends.blobs.names(f"retry/{crawl_id}"))
    with pytest.raises(Conflict, match="Start a new crawl"):
        retry_crawl(backends, crawl_id)


@pytest.fixture
def scan(pipeline, tmp_path):
    (tmp_path / "work.jpg").write_bytes(jpeg(8))

    def run(*arguments, status=0):
        return invoke(pipeline.backends.settings, "scan", *arguments, "--works", tmp_path / "work.jpg", status=status)

    return run


def test_scan_says_how_much_could_not_be_read(scan, web):
    site = web()
    site["/robots.txt"], site["/"], site["*"] = "", page(links=map(str, range(10))), Reply(status=403)
    said = scan(site.url()).stderr
    assert "10 of 11 pages could not be read: HTTP 403 (10)." in said and "crawls retry crw_" in said
    assert "No findings in what could be read." in said


def test_a_url_list_whose_pages_all_fail_is_a_failure_until_it_is_retried(pipeline, web, tmp_path):
    site, settings, outage = web(), pipeline.backends.settings, Outage(403)
    site["/a"] = site["/b"] = outage("<p>A page with nothing but words.")
    (path := tmp_path / "list.txt").write_text(f"{site.url('/a')}\n{site.url('/b')}\n")
    failed = invoke(settings, "crawl", path, "--source", "urls", "--wait", "--json", status=1)
    assert "No page could be read" in failed.stderr and "2 of 2 pages could not be read: HTTP 403" in failed.stderr
    assert "2 of 2 pages" in invoke(settings, "crawls", "show", failed.lines[0]["id"]).stdout
    outage.end()
    [crawl] = invoke(settings, "crawls", "retry", failed.lines[0]["id"], "--wait", "--json").lines
    assert crawl["pages"] == {"fetched": 2, "listing": 1}


@pytest.mark.parametrize("status", [0, 1])
def test_scan_returns_from_a_long_outage_and_the_crawl_goes_on_later(pipeline, scan, web, status):
    site, outage, settings = web(), Outage(), pipeline.backends.settings
    site["/"] = outage(page("/a.jpg")) if status else page("/a.jpg")
    site["/a.jpg"] = outage(jpeg(8))
    said = scan(site.url(), "--outage", 2, status=status).stderr
    assert f"1 {'page' if status else 'picture'} is still waiting for {site.host}:{site.port} (HTTP 503)" in said
    assert "(waiting)" in invoke(settings, "crawls", "list").stdout
    assert "HTTP 503" in invoke(settings, "status", "--wait", "--outage", 0).stdout
    outage.end()
    assert invoke(settings, "status", "--wait", "--json").lines[0]["waiting"] == []
    assert invoke(settings, "crawls", "list", "--json").lines[0]["media"] == {"matched": 1}


def test_waiting_names_a_blob_store_that_cannot_be_written(pipeline, web):
    site, settings = web(), pipeline.backends.settings
    blocked = threading.Event()
    site["/"], site["/a.jpg"] = lambda _: blocked.wait() and page("/a.jpg"), jpeg(9)
    described = start(pipeline, site.url())
    (blocker := settings.home / "blobs" / "spool" / described()["id"]).parent.mkdir(parents=True, exist_ok=True)
    blocker.write_bytes(b"")
    blocked.set()
    eventually(lambda: described()["obstacle"])
    said = invoke(settings, "status", "--wait", "--outage", 1, status=1).stderr
    assert "Cannot write to" in said and "Nothing is lost" in said
    blocker.unlink()
    pipeline.settle()
    assert described()["media"] == {"no_match": 1}


def test_an_owner_sees_what_an_import_missed_and_retries_it(pipeline, web):
    site, owner, outage = web(), pipeline.owner("127.0.0.1"), Outage(403)
    site["/"], site["/a.jpg"] = page("/a.jpg"), outage(jpeg(10))
    path = f"/crawls/{pipeline.crawl(site.url(), purpose='portfolio', owner_id=owner.id)['id']}"
    with serving(pipeline.backends) as server:
        client = server.client_of(owner)
        [unread] = ok(client.get(path))["unread"]
        assert (unread["kind"], unread["reason"], unread["example_url"]) == ("media", "HTTP 403", site.url("/a.jpg"))
        shown = Visitor(server, owner).read(path)
        assert "1 of 1 picture could not be read: HTTP 403 (1)." in shown and "Retry what failed" in shown
        assert server.client_of(pipeline.owner()).post(f"{path}/retry").status_code == 404
        outage.end()
        assert ok(client.post(f"{path}/retry"))["retried"] == {"pages": 0, "media": 1}
        pipeline.settle()
        assert ok(client.get(path))["media"] == {"registered": 1}


def test_retry_makes_what_waits_due_at_once(pipeline, web):
    site, cdn, backends, outage = web(), web(), pipeline.backends, Outage()
    site["/"], site["/b"], cdn["/a.jpg"] = page(cdn.url("/a.jpg"), links=["/b"]), outage("<p>Words."), outage(jpeg(11))
    described = start(pipeline, site.url())
    crawl_id = described()["id"]

    def postponed(name, members):
        """Whether the entries could be put off for good, as after many more failures."""
        return members and backends.raw.zadd(name, dict.fromkeys(members, 1e12), xx=True, ch=True)

    eventually(lambda: postponed(crawl_key(crawl_id, "later"), [site.url("/b")]))
    eventually(lambda: postponed(key("ledger", "deferred"), backends.raw.hkeys(key("ledger", "waiting", crawl_id))))
    outage.end()
    assert retry_crawl(backends, crawl_id) == Retried(1, 1)
    pipeline.settle()
    assert (described()["pages"], described()["media"]) == ({"fetched": 2}, {"no_match": 1})


def test_a_crawl_of_the_first_release_has_its_pages_retried(pipeline, web):
    site, outage = web(), Outage(403)
    site["/"], site["/a"] = outage(page(links=["/a"])), "<p>Words."
    crawl_id = pipeline.crawl(site.url())["id"]
    for part in ("failed", "causes"):
        pipeline.backends.redis.delete(crawl_key(crawl_id, part))
    outage.end()
    assert retry_crawl(pipeline.backends, crawl_id) == Retried(1, 0)
    pipeline.settle()
    assert Crawls(pipeline.backends).describe(crawl_id)["pages"] == {"fetched": 2}


def test_a_maintenance_screen_sent_with_status_200_is_tried_again(pipeline, web):
    site, answers = web(), iter(["<title>Down for maintenance</title><p>Back soon."])
    site["/"], site["/a.jpg"] = lambda _: next(answers, page("/a.jpg")), jpeg(12)
    assert pipeline.crawl(site.url())["media"] == {"no_match": 1}
