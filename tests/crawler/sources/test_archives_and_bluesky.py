import json
import os
import signal
import time

import pytest

from backends.errors import InputRefused
from backends.settings import Settings
from backends.web.captures import Capture
from crawler.sources import TryLater, load_source
from tests.support.archives import Jetstream
from tests.support.crawlers import Crawling, crawler_process, take_visits
from tests.support.waiting import eventually

NAMES = ["urlkey", "timestamp", "original", "mimetype", "statuscode", "digest", "length"]


def parsed(name, seed, body, status=200, cursor=None, **options):
    source = load_source(name, Settings(), options)
    cursor = cursor or source.first(seed)[0]
    return source.parse(cursor, Capture(cursor, (body if isinstance(body, str) else json.dumps(body)).encode(), status))


@pytest.mark.parametrize(
    ("name", "seed", "asked"),
    [
        ("wayback", "www.example.org", "https://web.archive.org/cdx/search/cdx?url=example.org&matchType=domain"),
        ("wayback", "https://example.org/blog/", "url=example.org%2Fblog%2F&matchType=prefix"),
        (
            "commoncrawl",
            "*.example.org",
            "https://index.commoncrawl.org/collinfo.json#url=example.org&matchType=domain",
        ),
        ("bluesky", "https://bsky.app/profile/name.example.org/post/3k", "actor=name.example.org&"),
        (
            "bluesky",
            "did:plc:abc",
            "https://public.api.bsky.app/xrpc/app.bsky.feed.getAuthorFeed?actor=did%3Aplc%3Aabc",
        ),
        ("bluesky", "jetstream", "bsky.network/subscribe?wantedCollections=app.bsky.feed.post"),
    ],
)
def test_seeds_as_people_write_them(name, seed, asked):
    assert asked in load_source(name, Settings()).first(seed)[0]


@pytest.mark.parametrize(
    ("name", "seed", "options"),
    [
        ("wayback", "com", {}),
        ("wayback", "example.org", {"from": "last year"}),
        ("commoncrawl", "file:///pages.txt", {}),
        ("commoncrawl", "example.org", {"crawls": "0"}),
        ("bluesky", "https://bsky.app/", {}),
        ("bluesky", "jetstream", {"seconds": "soon"}),
    ],
)
def test_bad_seeds_and_options_are_refused(name, seed, options):
    with pytest.raises(InputRefused):
        load_source(name, Settings(), options).first(seed)


@pytest.mark.parametrize(("captures", "read"), [("yearly", ["20191201", "20210101"]), ("latest", ["20210101"])])
def test_wayback_reads_each_years_last_capture(captures, read):
    rows = [
        ["k", f"{day}000000", "http://example.org:80/", "text/html", "200", "D", "1"]
        for day in (20190101, 20191201, 20210101)
    ]
    page = parsed("wayback", "example.org", [NAMES, *rows, [], ["org%2Cexample%29%2F+2021%21"]], captures=captures)
    assert [cursor.split("/")[4][:8] for cursor in page.page_cursors] == read
    assert page.cursors[0].endswith("&resumeKey=org%2Cexample%29%2F+2021%21")


@pytest.mark.parametrize("name", ["wayback", "commoncrawl"])
@pytest.mark.parametrize("body", ["", "<html>Back soon", '[["urlkey"', '{"a": 1}', "[1, 2]", "null"])
def test_an_answer_that_cannot_be_read_is_asked_for_again(name, body):
    with pytest.raises(TryLater):
        parsed(name, "example.org", body)


def test_a_site_that_wayback_excludes_is_said_to_be():
    with pytest.raises(InputRefused, match="excludes this site"):
        parsed("wayback", "example.org", "org.archive.wayback.exception.AdministrativeAccessControlException", 403)


def test_jetstream_events_of_every_kind():
    def event(key, embed):
        commit = {"collection": "app.bsky.feed.post", "rkey": key, "record": {"text": "", "embed": embed}}
        return json.dumps({"did": "did:plc:a", "time_us": time.time_ns() // 1000, "commit": commit})

    blob = {"ref": {"$link": "cid"}}
    lines = [
        event("gallery", {"items": [{"image": blob}]}),
        event("card", {"external": {"thumb": blob}}),
        event("both", {"record": {}, "media": {"images": [{"image": {"cid": "cid"}}]}}),
        event("quote", {"record": {"uri": "at://other"}}),
        event("../escape", {"images": [{"image": blob}]}),
        '{"did": "did:plc:a", "time_us": 5000000000000, "kind": "identity"}',
        "{broken",
    ]
    page = parsed("bluesky", "jetstream", "\n".join(lines), 101)
    assert [visit.url for visit in page.visits] == [
        f"https://bsky.app/profile/did:plc:a/post/{key}" for key in ("gallery", "card", "both")
    ]
    assert {visit.sightings[0].url for visit in page.visits} == {
        "https://cdn.bsky.app/img/feed_fullsize/plain/did:plc:a/cid@jpeg"
    }
    assert page.skipped == {"malformed_event": 2}
    stale = parsed("bluesky", "", lines[0], 101, cursor=f"{page.feed}&cursor={int(time.time() - 40 * 3600)}000000")
    assert "36 hours" in str(stale.skipped)


def test_what_is_posted_while_the_crawler_is_dead_is_read_after_its_restart(backends):
    jetstream, seen = Jetstream(), []
    settings = backends.settings.model_copy(update={"jetstream_url": jetstream.url, "lease_seconds": 1})
    backends.settings = settings
    Crawling(backends, "jetstream", source="bluesky", source_options={"seconds": "3"})
    with crawler_process(settings) as process:
        eventually(lambda: len(jetstream.cursors) == 2)
        os.kill(process.pid, signal.SIGKILL)
    jetstream.post("missed", "blob")
    with crawler_process(settings):
        eventually(lambda: seen.extend(take_visits(backends)) or seen)
    jetstream.close()
    assert [visit.page_url for visit in seen] == ["https://bsky.app/profile/did:plc:poster/post/missed"]
