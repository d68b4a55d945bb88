import io
import time

import pytest
from PIL import Image

from backends.clock import DAY
from copyhound.console import wording
from copyhound.console.pages import inbox
from copyhound.console.pages.overview import ceiling_for
from tests.support.console import Visitor, text_of
from tests.support.findings import MATCH, Studio, add_work
from tests.support.pictures import encoded


def rows(document):
    return document.xpath("//li[@class='row']/@data-id")


def texts(document, path):
    return [text_of(element) for element in document.xpath(path)]


def test_the_inbox_has_tabs_filters_and_groups(backends, studio, owner):
    studio.grant(sites=("client.example",))
    pier = add_work(backends, studio.owner, "Pier")
    thief, again = studio.see("https://thief.example/1"), studio.see("https://thief.example/2", work=pier)
    doubtful = studio.see("https://blog.example/", confidence="possible")
    licensed, dismissed = studio.see("https://client.example/"), studio.see("https://forum.example/")
    studio.findings.review(dismissed.id, "dismissed")
    studio.findings.mark_removed(again.id, studio.clock.now + 1)

    expected = {
        "": [thief, doubtful],
        "tab=gone": [again],
        "tab=dismissed": [dismissed],
        "tab=allowed": [licensed],
        "tab=open&presence=up": [thief],
        "verdict=needs_review&confidence=&presence=&site=": [doubtful],
        "verdict=licensed": [],
        "tab=all&verdict=licensed": [licensed],
        "confidence=possible": [doubtful],
        "presence=gone": [again],
        "tab=all&site=https://WWW.thief.example/page": [thief, again],
        f"tab=all&work_id={pier.id}": [again],
    }
    for query, findings in expected.items():
        assert sorted(rows(owner.open(f"/findings?{query}"))) == sorted(each.id for each in findings), query
    by_site = owner.open("/findings?tab=doubtful")
    assert texts(by_site, "//*[@id='inbox']//h2") == ["thief.example", "blog.example"]
    assert texts(by_site, "//*[@id='tabs']//span") == ["2", "1", "0", "0", "0", "1", "3", "1", "5"]
    assert texts(owner.open("/findings?tab=doubtful&by=work"), "//*[@id='inbox']//h2") == ["Harbour", "Pier"]


def test_every_finding_can_be_reached_however_the_inbox_is_grouped(studio, owner, monkeypatch):
    for name in ("ROWS", "GROUPS", "ROWS_IN_A_GROUP"):
        monkeypatch.setattr(inbox, name, 2)
    everything = {studio.see(f"https://site-{number % 3}.example/{number}").id for number in range(8)}
    for by in ("site", "work", "date"):
        found, links = set(), [f"/findings?by={by}"]
        while links:
            document = owner.open(links.pop())
            found.update(rows(document))
            links += document.xpath("//a[@rel='next' or starts-with(., 'See all')]/@href")
        assert found == everything


def test_the_operator_sees_every_owner_or_stays_with_one(backends, studio, operator):
    ours, theirs = studio.see(), Studio(backends, "Other").see()
    assert set(rows(operator.open("/findings"))) == {ours.id, theirs.id}
    document = operator.open("/findings?owner=Studio")
    assert rows(document) == [ours.id]
    assert all("owner=" in link for link in document.xpath("//nav//a/@href | //li//a/@href"))


def test_the_overview_counts_by_period_and_ranks_sites(studio, owner):
    for number, (site, days_ago) in enumerate([("a", 2), ("b", 2), ("b", 10), ("b", 60), ("studio", 5), ("c", 3)]):
        finding = studio.see(f"https://{site}.example/{number}", seen_at=studio.clock.now - days_ago * DAY)
    studio.findings.review(finding.id, "dismissed")

    month, year = owner.open("/"), owner.open("/?span=year")
    assert texts(month, "//*[@class='figures']//strong") == ["4", "4", "0", "1"]
    assert texts(month, "//*[@class='legend']/li") == ["Infringing 3", "Needs review 0", "Licensed 0", "Own site 1"]
    assert month.xpath("//*[@class='chart']//rect[@class='infringing']/@height") == ["50.0", "100.0"]
    assert texts(year, "//*[@class='legend']/li")[0] == "Infringing 4"
    assert texts(month, "//*[@class='ranking']/li") == ["b.example3", "a.example1"]


@pytest.mark.parametrize(("tallest", "ceiling"), [(0, 2), (1, 2), (7, 8), (19, 20), (21, 40), (201, 400), (999, 1000)])
def test_the_axis_ends_on_a_round_number(tallest, ceiling):
    assert ceiling_for(tallest) == ceiling


@pytest.mark.parametrize(
    ("kind", "times", "shown"),
    [
        ("video", (61.25, 70, 3, 11.5), ["1:01.2 to 1:10.0", "0:03.0 to 0:11.5"]),
        ("video", (0, 0, 0, 0), ["0:00.0", "A still picture"]),
        ("picture", (0, 0, 4, 8), ["The picture", "0:04.0 to 0:08.0"]),
    ],
)
def test_a_finding_shows_its_time_ranges(backends, studio, owner, kind, times, shown):
    work = add_work(backends, studio.owner, "Film", kind=kind, duration=90 if kind == "video" else None)
    time_range = dict(zip(("work_start", "work_end", "copy_start", "copy_end"), times, strict=True))
    finding = studio.see(work=work, match=MATCH | {"times": [time_range]})
    assert texts(owner.open(f"/findings/{finding.id}"), "//td") == shown


def test_a_work_that_is_only_a_hash_has_pages_without_its_picture(backends, studio, owner):
    work = add_work(backends, studio.owner, "Listed", kind="hash", width=None, height=None)
    finding = studio.see(work=work, aligned_preview=None, match=MATCH | {"basis": "hash", "transform": None})
    for path in (f"/works/{work.id}", f"/findings/{finding.id}"):
        assert "by its hash alone" in owner.read(path)
    assert "Hash only" in owner.read("/works")


def test_the_thumbnail_of_a_collage_shows_the_work(studio, owner):
    collage = Image.new("RGB", (900, 300), "blue")
    collage.paste("red", (600, 0, 900, 300))
    match = MATCH | {"region": [[1200, 0], [1800, 0], [1800, 600], [1200, 600]]}
    finding = studio.see(match=match, width=1800, height=600, copy_preview=encoded(collage))
    thumbnail = Image.open(io.BytesIO(owner.client.get(f"/findings/{finding.id}/thumbnail").content))
    red, _, blue = thumbnail.getpixel((thumbnail.width // 2, thumbnail.height // 2))
    assert red > 200 > blue and thumbnail.width < 1.2 * thumbnail.height


def test_no_notice_is_drafted_for_a_doubtful_match(studio, owner):
    finding = studio.see(confidence="possible")
    assert "Confirm the finding first" in owner.read(f"/findings/{finding.id}/notice")
    studio.findings.review(finding.id, "confirmed")
    assert finding.page_url in owner.read(f"/findings/{finding.id}/notice?kind=dsa")


def test_the_reference_describes_every_operation(server):
    visitor = Visitor(server, None)
    paths, document = visitor.client.get("/openapi.json").json()["paths"], visitor.open("/docs")
    operations = {f"{method.upper()} {path}" for path, methods in paths.items() for method in methods}
    assert operations <= set(texts(document, "//h3"))
    assert "filesform, required list of file" in text_of(document.get_element_by_id("add_works"))
    assert {link[1:] for link in document.xpath("//a/@href") if link[0] == "#"} <= set(document.xpath("//@id"))


def test_times_and_periods_in_words():
    assert wording.exact(0) == wording.exact("1970-01-01T00:00:00Z") == "1 Jan 1970, 00:00 UTC"
    assert [wording.relative(time.time() + days * DAY) for days in (-3, 7, -400)] == [
        "3 days ago",
        "in 7 days",
        "1 year ago",
    ]
    assert [wording.period(seconds) for seconds in (3600, 5400, 14 * DAY)] == ["hour", "90 minutes", "2 weeks"]
    assert wording.without_flags("past --max-pages") == "past “Max pages”"
