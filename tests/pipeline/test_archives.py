"""Archives and Bluesky, from a seed to a finding, against stand-ins that fail now and then."""

import json
import time
from contextlib import closing

import pytest

from backends.errors import Conflict
from backends.startup import connect
from crawler.control.crawls import Crawls, CrawlSpec
from rights import notices
from rights.catalog.works import Works
from rights.findings import Findings
from tests.conftest import _emptied
from tests.support.archives import CRAWL, Archive, Jetstream, failing_first, warc_record
from tests.support.pictures import jpeg
from tests.support.pipeline import Inbox, page, running
from tests.support.waiting import eventually
from tests.support.web import Reply, Site

BUSY = Reply("Slow down", 503, {"Retry-After": 0})


@pytest.fixture(scope="module")
def services():
    with closing(Site()) as archive, closing(Site()) as bluesky, closing(Jetstream()) as jetstream:
        yield Archive(archive), bluesky, jetstream


@pytest.fixture(scope="module")
def pipeline(store, tmp_path_factory, services):
    archive, bluesky, jetstream = services
    addresses = dict.fromkeys(("wayback_url", "commoncrawl_url"), archive.site.url())
    addresses |= {"bluesky_url": bluesky.url(), "jetstream_url": jetstream.url}
    settings = _emptied(store, tmp_path_factory.mktemp("pipeline"), None).model_copy(update=addresses)
    with connect(settings) as backends, running(backends) as started:
        yield started


@pytest.fixture
def archive(services):
    services[0].reset()
    return services[0]


def test_wayback_finds_a_copy_without_touching_the_site_and_a_live_crawl_takes_it_over(pipeline, archive, web):
    site, owner = web(), pipeline.owner(work=jpeg(801))
    inbox = Inbox(pipeline.backends, owner, web())
    archive.add(site.url("/about"), "20180101000000", "<p>No pictures")
    archive.add(site.url("/post"), "20190601120000", page("/a.jpg", "/never-saved.jpg"))
    archive.add(site.url("/post"), "20210601120000", "<p>Taken down")
    archive.add(site.url("/a.jpg"), "20190603000000", jpeg(801))
    archive.add(site.url("/a.jpg"), "20240101000000", jpeg(899))
    archive.site["/cdx/search/cdx"] = failing_first(archive.cdx, BUSY, '[["urlkey","times')
    crawl = pipeline.crawl(site.url(), source="wayback", retry_for=60)
    assert crawl["media"] == {"matched": 1, "not_found": 1}
    [finding] = pipeline.findings(owner)
    told = finding.public()
    assert (told["page_url"], told["image_url"]) == (site.url("/post"), site.url("/a.jpg"))
    assert (told["provenance"], told["last_seen"], told["removed_at"]) == ("archive", "2019-06-01T12:00:00Z", None)
    assert finding.shown_evidence.public()["captured_at"] == "2019-06-03T00:00:00Z"
    assert Findings(pipeline.backends).take_due_revisits(time.time(), 10) == []
    work = Works(pipeline.backends).get(finding.work_id)
    with pytest.raises(Conflict, match="only in a web archive"):
        notices.draft("dmca", finding, work, owner)
    assert site.requests == []

    site["/post"], site["/a.jpg"] = page("/a.jpg"), jpeg(801)
    pipeline.crawl(site.url("/post"))
    [live] = pipeline.findings(owner)
    assert (live.id, live.provenance, live.is_present, len(live.evidence)) == (finding.id, "live", True, 2)
    assert site.url("/a.jpg") in notices.draft("dmca", live, work, owner)
    eventually(lambda: len(inbox.alerts) == 2)
    assert [(alert["type"], alert["data"]["provenance"]) for alert in inbox.alerts.values()] == [
        ("finding.created", "archive"),
        ("finding.updated", "live"),
    ]


def test_a_redirect_out_of_the_archive_is_not_followed(pipeline, archive, web):
    site = web()
    archive.add(site.url("/moved"), "20190601120000", "<p>")
    archive.add(site.url("/post"), "20190601120000", page("/a.jpg"))
    for path in ("/moved", "/a.jpg"):
        archive.site[f"/web/20190601120000id_/{site.url(path)}"] = Reply(
            status=302, headers={"Location": site.url(path)}
        )
    crawl = pipeline.crawl(site.url(), source="wayback")
    assert (crawl["pages"]["source_failed"], crawl["media"], site.requests) == (1, {"not_found": 1}, [])


def test_the_page_limit_and_patterns_apply_before_captures_are_fetched(pipeline, archive, web):
    site = web()
    archive.add(site.url("/a-private"), "20190601120000", "<p>")
    for name in "bcdef":
        archive.add(site.url(f"/{name}"), "20190601120000", "<p>")
    pipeline.crawl(site.url(), source="wayback", max_pages=2, exclude=["private"])
    assert sorted(each.target[-1] for each in archive.site.requests if site.url() in each.target) == ["b", "c"]


@pytest.mark.parametrize(("pictures", "seed"), [("commoncrawl", 802), ("wayback", 803)])
def test_common_crawl_finds_a_copy_without_touching_the_site(pipeline, archive, web, pictures, seed):
    site, owner = web(), pipeline.owner(work=jpeg(seed))
    archive.add(site.url("/0.jpg"), "20190615000000", jpeg(898))
    archive.add(site.url("/a.jpg"), "20190615000000", jpeg(seed))
    archive.add(site.url("/post"), "20190616000000", page("/a.jpg", "/never-saved.jpg"))
    if pictures == "commoncrawl":
        archive.site[f"/{CRAWL}-index"] = failing_first(archive.index, BUSY)
        archive.site[f"/crawl-data/{len(archive.captures) - 2}.warc.gz"] = failing_first(
            archive.data, Reply(b"\x1f\x8b", 206)
        )
    crawl = pipeline.crawl(site.url(), source="commoncrawl", source_options={"pictures": pictures}, retry_for=60)
    assert crawl["media"] == {"matched": 1, "not_found": 1}
    [finding] = pipeline.findings(owner)
    assert (finding.image_url, finding.provenance) == (site.url("/a.jpg"), "archive")
    assert (finding.public()["last_seen"], site.requests) == ("2019-06-16T00:00:00Z", [])


@pytest.mark.parametrize("source", ["wayback", "commoncrawl"])
def test_a_site_that_the_archive_lacks_does_not_read_as_no_copies(pipeline, archive, web, source):
    crawl = pipeline.crawl(web().url(), source=source)
    assert crawl["nothing_read"] and "holds no pages of" in crawl["warnings"][0]


def test_copies_in_a_warc_file_are_archived_ones(pipeline, web):
    site, owner = web(), pipeline.owner(shown=jpeg(804), alone=jpeg(805))
    held = {"/post": page("/a.jpg").encode(), "/a.jpg": jpeg(804), "/b.jpg": jpeg(805)}
    site["/old.warc.gz"] = b"".join(warc_record(site.url(path), "20150101000000", held[path]) for path in held)
    pipeline.crawl(site.url("/old.warc.gz"), source="warc")
    told = [(finding.provenance, finding.public()["last_seen"]) for finding in pipeline.findings(owner)]
    assert told == [("archive", "2015-01-01T00:00:00Z")] * 2


def test_a_bluesky_account_is_read_to_its_end(pipeline, services):
    bluesky, owner = services[1], pipeline.owner(work=jpeg(806))

    def item(key, **more):
        embed = {"$type": "app.bsky.embed.images#view", "images": [{"fullsize": bluesky.url(f"/{key}.jpg"), "alt": ""}]}
        return {"post": {"uri": f"at://did:plc:abc/app.bsky.feed.post/{key}", "record": {}, "embed": embed}, **more}

    def feed(request):
        if request.query["actor"] != "name.bsky.social":
            return Reply('{"error": "InvalidRequest", "message": "Profile not found"}', 400)
        repost = item("shared", reason={"$type": "app.bsky.feed.defs#reasonRepost"})
        return json.dumps(
            {"feed": [item("old")]} if "cursor" in request.query else {"feed": [item("new"), repost], "cursor": "c"}
        )

    bluesky["/new.jpg"], bluesky["/old.jpg"], bluesky["/shared.jpg"] = jpeg(897), jpeg(806), jpeg(806)
    bluesky["/xrpc/app.bsky.feed.getAuthorFeed"] = failing_first(feed, Reply(status=429, headers={"Retry-After": 1}))
    pipeline.crawl("@name.bsky.social", source="bluesky", retry_for=60)
    [finding] = pipeline.findings(owner)
    assert (finding.page_url, finding.provenance) == (bluesky.url("/profile/did:plc:abc/post/old"), "live")
    assert "Profile not found" in pipeline.crawl("nobody.bsky.social", source="bluesky")["warnings"][0]


def test_a_repeating_jetstream_crawl_gets_what_was_posted_between_its_runs(pipeline, services):
    (_, bluesky, jetstream), owner = services, pipeline.owner(work=jpeg(807))
    crawls, jetstream.faults = Crawls(pipeline.backends), [503, "hang up"]
    bluesky["/img/feed_fullsize/plain/did:plc:poster/blob@jpeg"] = jpeg(807)
    spec = CrawlSpec(seeds=["jetstream"], source="bluesky", source_options={"seconds": "1"}, every="1h", max_pages=2)
    first = crawls.start(spec)
    eventually(lambda: crawls.is_finished(first.id))
    for key in "abc":
        jetstream.post(key, "blob")
    for hours, expected in ((2, "ab"), (4, "abc")):  # The page limit holds one post back for the run after.
        crawls.advance(time.time() + hours * 3600)
        pipeline.settle()
        assert "".join(sorted(finding.page_url[-1] for finding in pipeline.findings(owner))) == expected
    crawls.cancel(first.id)
