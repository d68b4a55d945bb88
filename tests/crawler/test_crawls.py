import subprocess
import sys
import time
from pathlib import Path

import pytest

from backends.clock import DAY, iso
from backends.errors import Conflict, InputRefused, NotFound
from backends.jobs.ledger import NewJob, Outcome
from backends.jobs.media_statuses import MEDIA_STATUSES
from crawler.control.crawls import Crawls, CrawlSpec
from crawler.control.page_statuses import PAGE_STATUSES
from crawler.scheduling.frontier import Frontier, crawl_key
from rights.accounts.owners import Owners

pytestmark = pytest.mark.both_databases
SEED = "https://example.org/"


@pytest.fixture
def crawls(backends):
    return Crawls(backends)


@pytest.fixture
def fetch_all(backends):
    def fetch(crawl, status="fetched", detail=""):
        frontier = Frontier(backends, crawl.id, crawl.spec)
        entries = frontier.claim(100)
        for entry in entries:
            frontier.finish(entry, status, detail)
        return len(entries)

    return fetch


def test_a_crawl_is_finished_only_when_its_pictures_are(backends, crawls, fetch_all):
    crawl = crawls.start(CrawlSpec(seeds=[SEED]))
    backends.ledger.submit(job := NewJob("visit", b"", crawl.id))
    fetch_all(crawl)
    assert (crawls.is_finished(crawl.id), crawls.unfinished()) == (False, 1)
    backends.ledger.finish(backends.ledger.claim(job.id), [Outcome(SEED + "a.jpg", "not_found", "HTTP 404", SEED)])
    assert (crawls.unfinished(), crawls.is_finished(crawl.id), crawls.failure(crawl.id)) == (0, True, None)
    shown = crawls.describe(crawl.id)
    assert (shown["state"], shown["pages"], shown["media"]) == ("finished", {"fetched": 1}, {"not_found": 1})
    assert shown["meanings"]["pages"] == {"fetched": PAGE_STATUSES["fetched"]}
    assert [(url["kind"], url["detail"]) for url in crawls.urls(crawl.id, "not_found")] == [("media", "HTTP 404")]


def test_a_crawl_that_read_nothing_says_why(crawls, fetch_all):
    fetch_all(crawl := crawls.start(CrawlSpec(seeds=[SEED])), "http_error", "HTTP 403")
    assert crawls.is_finished(crawl.id) and crawls.failure(crawl.id) == f"{SEED}: HTTP 403"


def test_pause_resume_and_cancel(backends, crawls, fetch_all):
    crawl = crawls.start(CrawlSpec(seeds=[SEED]))
    assert (crawls.pause(crawl.id).state, fetch_all(crawl), crawls.unfinished()) == ("paused", 0, 0)
    assert (crawls.resume(crawl.id).state, crawls.unfinished()) == ("running", 1)
    assert crawls.cancel(crawl.id) == crawls.cancel(crawl.id)
    assert (fetch_all(crawl), crawls.is_finished(crawl.id), crawls.open_ids()) == (0, True, [])
    assert crawls.describe(crawl.id)["pages"] == {"cancelled": 1} and backends.ledger.is_cancelled(crawl.id)
    with pytest.raises(Conflict):
        crawls.resume(crawl.id)


@pytest.mark.parametrize("action", ["get", "pause", "resume", "cancel", "describe", "is_finished", "urls"])
def test_an_unknown_crawl_is_not_found(crawls, action):
    with pytest.raises(NotFound):
        getattr(crawls, action)("crw_none")


def test_the_list_is_paged_newest_first_without_background_crawls(crawls):
    ids = [crawls.start(CrawlSpec(seeds=[SEED])).id for _ in range(3)][::-1]
    revisit = crawls.start(CrawlSpec(seeds=[SEED], purpose="revisit"))
    first, cursor = crawls.page(None, 2)
    second, end = crawls.page(cursor, 2)
    assert ([crawl.id for crawl in first + second], end) == (ids, None)
    assert crawls.page(None, 1, background=True)[0] == [revisit]
    with pytest.raises(InputRefused):
        crawls.page("(-inf")


def test_an_owners_list_tells_nothing_of_other_crawls(backends, crawls):
    def start(owner_id):
        return crawls.start(CrawlSpec(seeds=[SEED], purpose="portfolio", owner_id=owner_id))

    one, other = (Owners(backends).add(name).id for name in "AB")
    older, _, newer = map(start, (one, other, one))
    assert crawls.page(None, 1, owner_id=one) == ([newer], "2")
    assert crawls.page("2", 1, owner_id=one) == ([older], None)
    crawls.cancel(older.id), crawls.cancel(newer.id)
    crawls.advance(time.time() + (backends.settings.retention_days + 1) * DAY)
    assert crawls.ids_of(one) == []


def test_a_repeat_starts_once_when_due_and_never_overlaps(crawls, fetch_all):
    now = time.time()
    first = crawls.start(CrawlSpec(seeds=[SEED], every="7d"), now=now)
    crawls.advance(now + 8 * DAY)
    assert crawls.open_ids() == [first.id]
    fetch_all(first)
    crawls.advance(now + 6 * DAY)
    assert (crawls.open_ids(), crawls.describe(first.id)["next_run"]) == ([], iso(now + 7 * DAY))
    for _ in range(2):
        crawls.advance(now + 7 * DAY)
    second, _first = crawls.page()[0]
    assert (second.spec, second.state, fetch_all(second)) == (first.spec, "running", 1)


def test_any_run_pauses_resumes_and_cancels_its_series(crawls, fetch_all):
    now = time.time()
    fetch_all(first := crawls.start(CrawlSpec(seeds=[SEED], every="1d"), now=now))
    assert crawls.is_finished(first.id)
    crawls.pause(first.id)
    crawls.advance(now + 500 * DAY)
    assert (crawls.open_ids(), crawls.describe(first.id)["next_run"]) == ([], "paused")
    crawls.resume(first.id)
    crawls.advance(now + 2 * DAY)
    [second] = crawls.open_ids()
    assert crawls.cancel(first.id) == crawls.get(second)
    crawls.advance(now + 9 * DAY)
    assert [crawl.state for crawl in crawls.page()[0]] == ["cancelled", "finished"]


def test_a_start_that_was_cut_short_is_completed(backends, crawls, fetch_all):
    crawl = crawls.start(CrawlSpec(seeds=[SEED]))
    backends.redis.unlink(*(crawl_key(crawl.id, part) for part in ("urls", "counts", "entries", "queue", "hosts")))
    backends.redis.hset(crawl_key(crawl.id, "record"), "state", "starting")
    assert not crawls.is_finished(crawl.id)
    crawls.advance(crawl.started_at + 3600)
    assert fetch_all(crawl) == 1


@pytest.mark.parametrize("is_paused", [False, True])
def test_a_crawl_whose_frontier_redis_lost_starts_again_and_is_never_called_finished(
    backends, crawls, fetch_all, is_paused
):
    fetch_all(ended := crawls.start(CrawlSpec(seeds=[SEED])))
    crawl = crawls.start(CrawlSpec(seeds=[SEED], every="1d"))
    assert crawls.is_finished(ended.id)
    if is_paused:
        crawls.pause(crawl.id)
    backends.redis.flushall()
    assert not crawls.is_finished(crawl.id)
    crawls.advance(time.time())
    if is_paused:
        assert (fetch_all(crawl), crawls.describe(crawl.id)["next_run"]) == (0, "paused")
        crawls.resume(crawl.id)
    assert (fetch_all(crawl), crawls.is_finished(crawl.id)) == (1, True)
    assert crawls.describe(ended.id)["pages"] == {"fetched": 1}


def test_an_old_crawl_leaves_nothing_behind(backends, crawls, fetch_all):
    fetch_all(crawl := crawls.start(CrawlSpec(seeds=[SEED])))
    crawls.advance(now := time.time())
    assert backends.redis.ttl(crawl_key(crawl.id, "urls")) > 0
    crawls.advance(now + (backends.settings.retention_days + 1) * DAY)
    assert crawls.page(background=True) == ([], None) and not list(backends.redis.scan_iter(f"*{crawl.id}*"))


def test_files_are_read_only_for_a_local_caller(crawls):
    with pytest.raises(InputRefused, match="command line"):
        crawls.start(CrawlSpec(seeds=["FILE:///list.txt"], source="urls"))
    assert crawls.page() == ([], None)


def test_the_manual_lists_every_status():
    manual = (Path(__file__).parents[2] / "docs/crawling.md").read_text()
    assert [status for status in PAGE_STATUSES | MEDIA_STATUSES if f"| `{status}` |" not in manual] == []


def test_managing_crawls_does_not_import_scrapy():
    subprocess.run([sys.executable, "-c", "import sys, crawler.crawls; sys.exit('scrapy' in sys.modules)"], check=True)
