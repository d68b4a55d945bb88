"""From a registered picture to an alert, through the real processes."""

import base64
import time

from PIL import Image, ImageOps

from rights.catalog.works import Works
from rights.findings import Findings
from rights.licenses.granting import import_licenses
from tests.support.pictures import encoded, jpeg, photo
from tests.support.pipeline import Inbox, page
from tests.support.waiting import eventually
from tests.support.web import Reply


def test_edited_copies_become_findings_and_alerts_once(pipeline, web):
    site, own, cdn = web(), web("127.0.0.2"), web("127.0.0.3")
    owner = pipeline.owner("127.0.0.2", one=jpeg(1), two=jpeg(2))
    inbox = Inbox(pipeline.backends, owner, web())
    site["/"] = page("/small.jpg", "/other.jpg", links=["/more"])
    site["/more"] = page(cdn.url("/crop.png"), "/small.jpg")
    site["/small.jpg"] = encoded(photo(1).resize((300, 225)), quality=50)
    site["/other.jpg"] = jpeg(3)
    cdn["/crop.png"] = encoded(ImageOps.mirror(photo(2)).crop((40, 30, 400, 320)), "PNG")
    own["/"], own["/one.jpg"] = page("/one.jpg"), jpeg(1)

    for _ in range(2):
        crawl = pipeline.crawl(site.url(), own.url())
        assert (crawl["state"], crawl["media"]) == ("finished", {"matched": 4, "no_match": 1})
        assert sorted((f.title, f.page_url, f.verdict, f.is_present) for f in pipeline.findings(owner)) == [
            ("one", site.url(), "infringing", True),
            ("one", site.url("/more"), "infringing", True),
            ("one", own.url(), "own_site", True),
            ("two", site.url("/more"), "infringing", True),
        ]
        assert [alert["type"] for alert in inbox.alerts.values()] == ["finding.created"] * 3
    assert cdn.asked("/crop.png")[0].headers["Referer"] == site.url("/more")
    assert all(finding.evidence for finding in pipeline.findings(owner))


def test_one_url_is_fetched_once_and_the_same_bytes_give_every_page_its_finding(pipeline, web):
    site, owner = web(), pipeline.owner(banner=jpeg(10))
    pages = [f"/page{number}" for number in range(8)]
    site["/"] = page(links=pages)
    site["/banner.jpg"] = site["/twin.jpg"] = jpeg(10)
    site["/logo.jpg"] = jpeg(11)
    for path in pages:
        site[path] = page("/twin.jpg" if path == pages[0] else "/banner.jpg", "/logo.jpg", "/missing.jpg")
    assert pipeline.crawl(site.url())["media"] == {"matched": 8, "no_match": 8, "not_found": 8}
    assert sorted(finding.page_url for finding in pipeline.findings(owner)) == list(map(site.url, pages))
    assert [len(site.asked(path)) for path in ("/banner.jpg", "/logo.jpg", "/missing.jpg")] == [1, 1, 1]


def test_a_revisit_asks_whether_a_picture_changed_even_after_works_were_added(pipeline, web):
    site = web()
    site["/"] = page("/a.jpg")
    site["/a.jpg"] = lambda request: (
        Reply(status=304) if request.headers["If-None-Match"] == '"1"' else Reply(jpeg(20), headers={"ETag": '"1"'})
    )
    assert [pipeline.crawl(site.url())["media"] for _ in range(2)] == [{"no_match": 1}] * 2
    pipeline.owner(unrelated=jpeg(21))
    assert pipeline.crawl(site.url())["media"] == {"no_match": 1}
    assert [request.headers["If-None-Match"] for request in site.asked("/a.jpg")] == [None, '"1"', '"1"']


def test_every_picture_ends_with_a_status(pipeline, web):
    site, owner = web(), pipeline.owner(flaky=jpeg(30), inline=jpeg(31))
    answers = iter([Reply(status=503, headers={"Retry-After": 1})])
    site["/robots.txt"] = "User-agent: *\nDisallow: /private"
    site["/flaky.jpg"] = lambda _: next(answers, Reply(jpeg(30)))
    site["/moved.jpg"] = Reply(status=302, headers={"Location": "/private/b.jpg"})
    site["/denied.jpg"] = Reply(status=403)
    site["/text.jpg"] = "not a picture"
    site["/blank.png"] = encoded(Image.new("RGB", (300, 300), "white"), "PNG")
    site["/huge.jpg"] = Reply(iter([b""]), headers={"Content-Length": 10**9})
    inline = "data:image/jpeg;base64," + base64.b64encode(jpeg(31)).decode()
    names = ["flaky.jpg", "moved.jpg", "private/a.jpg", "denied.jpg", "text.jpg", "blank.png", "huge.jpg"]
    site["/"] = page(*names, inline)
    crawl = pipeline.crawl(site.url())
    assert crawl["media"] == {"matched": 2, "robots_forbidden": 2} | dict.fromkeys(
        ["http_error", "unreadable", "featureless", "too_large"], 1
    )
    assert sorted(finding.title for finding in pipeline.findings(owner)) == ["flaky", "inline"]
    assert not [request for request in site.requests if "private" in request.path]
    assert (site.url("/denied.jpg"), "HTTP 403") in [
        (problem.url, problem.detail) for problem in pipeline.backends.ledger.problems(crawl["id"])
    ]


def test_a_copy_is_removed_only_when_it_is_seen_to_be_gone_and_reopens_if_it_returns(pipeline, web):
    site, owner = web(), pipeline.owner(work=jpeg(40))
    inbox = Inbox(pipeline.backends, owner, web())
    site["/a.jpg"] = site["/b.jpg"] = jpeg(40)

    def is_present_after(markup):
        site["/"] = markup
        pipeline.crawl(site.url())
        (finding,) = pipeline.findings(owner)
        return finding.is_present

    assert is_present_after(page("/a.jpg"))
    site["/a.jpg"] = Reply(status=403)
    assert is_present_after(page("/a.jpg"))
    assert is_present_after(Reply(status=403))
    assert is_present_after(page("/b.jpg"))
    assert not is_present_after("<p>Taken down.</p>")
    assert is_present_after(page("/b.jpg"))
    assert not is_present_after(Reply(status=404))
    kinds = ["finding.created", "finding.removed", "finding.reopened", "finding.removed"]
    assert [alert["type"] for alert in inbox.alerts.values()] == kinds


def test_an_open_finding_is_revisited_when_its_time_comes(pipeline, web):
    from copyhound.roles.scheduler import start_due_work

    site, owner = web(), pipeline.owner(work=jpeg(45))
    site["/"], site["/a.jpg"] = page("/a.jpg"), jpeg(45)
    pipeline.crawl(site.url())
    del site["/a.jpg"]
    start_due_work(pipeline.backends, time.time() + 10 * 86_400)
    eventually(lambda: not pipeline.findings(owner)[0].is_present)
    pipeline.settle()


def test_a_required_credit_is_read_from_the_page_in_its_own_encoding(pipeline, web):
    site, owner = web(), pipeline.owner(work=jpeg(50))
    table = "work,licensee,domain,credit\n*,Magazine,127.0.0.1,© Café Studio\n"
    import_licenses(pipeline.backends, owner, table.encode(), "licenses.csv")
    credited = (page("/a.jpg", links=["/bare"]) + "<p>Photo:</p><p>© <b>CAFÉ</b>\n studio</p>").encode("cp1252")
    site["/"] = Reply(credited, headers={"Content-Type": "text/html"})
    site["/bare"], site["/a.jpg"] = page("/a.jpg") + "<script>// © Café Studio</script>", jpeg(50)
    pipeline.crawl(site.url())
    verdicts = {finding.page_url: finding.verdict for finding in pipeline.findings(owner)}
    assert verdicts == {site.url(): "licensed", site.url("/bare"): "infringing"}


def test_stripped_metadata_is_noted(pipeline, web):
    exif = Image.Exif()
    exif[0x8298] = "Copyright Studio"
    original = encoded(photo(55), exif=exif)
    site, owner = web(), pipeline.owner(work=original)
    site["/"], site["/bare"] = page("/a.jpg", links=["/bare"]), page("/b.jpg")
    site["/a.jpg"], site["/b.jpg"] = original, jpeg(55)
    pipeline.crawl(site.url())
    stripped = {finding.page_url: finding.copies[0].metadata_stripped for finding in pipeline.findings(owner)}
    assert stripped == {site.url(): False, site.url("/bare"): True}


def test_a_work_registered_later_is_found_in_earlier_crawls_with_the_date_first_seen(pipeline, web):
    site, owner = web(), pipeline.owner()
    site["/"], site["/more"] = page("/a.jpg", "/b.jpg", links=["/more"]), page("/a.jpg")
    site["/a.jpg"], site["/b.jpg"] = encoded(photo(60).crop((30, 20, 440, 330))), jpeg(61)
    pipeline.crawl(site.url())
    crawled_by = time.time()
    pipeline.register(owner, late=jpeg(60))
    findings = pipeline.findings(owner)
    assert sorted(finding.page_url for finding in findings) == [site.url(), site.url("/more")]
    assert all(finding.first_seen < crawled_by < finding.last_seen and finding.evidence for finding in findings)


def test_a_portfolio_crawl_registers_pictures_but_not_icons(pipeline, web):
    site, owner = web(), pipeline.owner("127.0.0.1")
    site["/"], site["/more"] = page("/Sea%20view.jpg", "/icon.jpg", links=["/more"]), page("/Sea%20view.jpg")
    site["/Sea view.jpg"], site["/icon.jpg"] = jpeg(70), jpeg(71, (96, 96))
    crawl = pipeline.crawl(site.url(), purpose="portfolio", owner_id=owner.id)
    assert crawl["media"] == {"registered": 1, "too_small": 1}
    again = pipeline.crawl(site.url(), purpose="portfolio", owner_id=owner.id)
    assert again["media"] == {"already_registered": 1, "too_small": 1}
    assert [work.title for work in Works(pipeline.backends).all(owner.id)] == ["Sea view"]


def test_a_dismissal_sticks_across_crawls(pipeline, web):
    site, owner = web(), pipeline.owner(work=jpeg(80))
    site["/"], site["/a.jpg"] = page("/a.jpg"), jpeg(80)
    pipeline.crawl(site.url())
    Findings(pipeline.backends).review(pipeline.findings(owner)[0].id, "dismissed")
    pipeline.crawl(site.url())
    assert [finding.state for finding in pipeline.findings(owner)] == ["dismissed"]
