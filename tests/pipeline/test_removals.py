"""How a copy's removal, its blocking and its leftover file are told apart, through the real processes."""

import time

from PIL import Image, ImageDraw

from copyhound.operations.rechecking import start_recheck
from rights.cases.store import Cases
from rights.findings import Findings
from rights.findings.revisits import SECOND_VISIT_SECONDS
from tests.support.commands import invoke
from tests.support.pictures import encoded, jpeg, photo
from tests.support.web import Reply

HTML = {"Content-Type": "text/html"}
NEIGHBOURS = '<img src="/error.jpg"><img src="/denied.jpg"><img src="/text.jpg">'
GONE, UP, PLACEHOLDER, BLOCKED, SERVED = "gone", "up", "placeholder", "blocked", "file_served"


def notice_picture():
    picture = Image.new("RGB", (480, 360), "lightgrey")
    ImageDraw.Draw(picture).text((60, 160), "This image was removed", "black", font_size=32)
    return encoded(picture, "PNG")


def article(pictures):
    return f"<html><head><title>Trip</title></head><body><p>We walked along the shore.</p>{pictures}</body></html>"


def test_each_way_of_taking_a_copy_down_is_told_apart(pipeline, web):
    site, owner, copy = web(), pipeline.owner(work=jpeg(1)), jpeg(1)
    svg = '<svg xmlns="http://www.w3.org/2000/svg" width="90" height="90"><rect width="90" height="90"/></svg>'
    same, dropped = NEIGHBOURS + '<img src="{}">', NEIGHBOURS
    # What the page shows and what the copy's file answers, then the availability after each of two visits.
    changes = {
        "untouched": (same, copy, UP, UP),
        "graphic": (same, notice_picture(), PLACEHOLDER, GONE),
        "pixel": (same, encoded(Image.new("P", (1, 1)), "GIF"), PLACEHOLDER, GONE),
        "svg": (same, Reply(svg, headers={"Content-Type": "image/svg+xml"}), PLACEHOLDER, GONE),
        "redirect": (same, Reply(status=302, headers={"Location": "/removed.png"}), PLACEHOLDER, GONE),
        "words": (same, Reply("<h1>This image has been removed</h1>", headers=HTML), PLACEHOLDER, GONE),
        "graphic-and-new-broken": (same + "<img src=/new.jpg>", notice_picture(), PLACEHOLDER, GONE),
        "swapped-and-new-broken": ("<img src=/removed.png><img src=/new.jpg>", Reply(status=404), PLACEHOLDER, GONE),
        "other-photograph": (same, jpeg(2), GONE, GONE),
        "deleted": (same, Reply(status=404), GONE, GONE),
        "challenge": (same, Reply("<title>Just a moment</title>Not found? Are you a robot?", headers=HTML), UP, UP),
        "cut-short": (same, copy[:1500], UP, UP),
        "maybe-moved": ("<img src=/new.jpg>", Reply(status=404), UP, UP),
        "file-403": (same, Reply(status=403), BLOCKED, BLOCKED),
        "file-451": (same, Reply(status=451), BLOCKED, BLOCKED),
        "page-403": (Reply(status=403), copy, BLOCKED, BLOCKED),
        "page-451": (Reply(status=451), copy, BLOCKED, BLOCKED),
        "dropped": (dropped, copy, SERVED, SERVED),
        "dropped-and-encoded-again": (dropped, encoded(photo(1), "WEBP"), SERVED, SERVED),
        "page-404": (Reply(status=404), copy, SERVED, SERVED),
        "dropped-and-deleted": (dropped, Reply(status=410), GONE, GONE),
        "dropped-and-replaced": (dropped, notice_picture(), GONE, GONE),
    }
    site.pages |= {"/error.jpg": Reply(status=400), "/denied.jpg": Reply(status=403), "/text.jpg": "?"}
    site.pages |= {"/new.jpg": Reply(status=400), "/removed.png": notice_picture()}

    def put_up():
        for name in changes:
            site[f"/{name}"], site[f"/{name}.jpg"] = article(same.format(f"/{name}.jpg")), copy

    def visit():
        pipeline.crawl(*(site.url(f"/{name}") for name in changes), depth=0)
        return {found.page_url.rpartition("/")[2]: found for found in pipeline.findings(owner)}

    put_up()
    visit()
    for name, (page, file, _, _) in changes.items():
        site[f"/{name}"] = page if isinstance(page, Reply) else article(page.format(f"/{name}.jpg"))
        site[f"/{name}.jpg"] = file
    for column in (2, 3):
        found = visit()
        assert {name: found[name].availability for name in changes} == {n: row[column] for n, row in changes.items()}
        assert all(one.is_present == (one.availability not in (GONE, SERVED)) for one in found.values())
    assert found["dropped"].public()["still_served"] == [site.url("/dropped.jpg")]
    assert [entry.text for entry in found["page-451"].history[1:]] == [
        f"Blocked, which is not a removal: {site.url('/page-451')} answers HTTP 451"
    ]

    put_up()
    assert {(one.availability, *one.url_checks) for one in visit().values()} == {(UP,)}


def test_a_placeholder_that_comes_and_goes_is_no_removal_and_is_looked_at_again_soon(pipeline, web):
    site, owner = web(), pipeline.owner(work=jpeg(3))
    site["/"] = article("<img src=/a.jpg>")
    for answer in (jpeg(3), notice_picture(), jpeg(3), notice_picture()):
        site["/a.jpg"] = answer
        pipeline.crawl(site.url())
        assert pipeline.findings(owner)[0].is_present
    take_due = Findings(pipeline.backends).take_due_revisits
    assert site.url() not in take_due(time.time(), 100)
    assert site.url() in take_due(time.time() + SECOND_VISIT_SECONDS + 1, 100)


def test_a_recheck_follows_a_dropped_file_until_it_is_deleted(pipeline, web):
    site, own = web(), web("127.0.0.2")
    owner = pipeline.owner("127.0.0.2", work=jpeg(4))
    site["/a.jpg"] = own["/b.jpg"] = jpeg(4)
    site["/"] = article(f"<img src=/a.jpg><img src={own.url('/b.jpg')}>")
    pipeline.crawl(site.url())
    [finding] = pipeline.findings(owner)

    ids = {"findings": finding.id, "cases": Cases(pipeline.backends).of_findings([finding.id])[finding.id].id}

    def recheck(command="cases"):
        [record] = invoke(pipeline.backends.settings, command, "recheck", ids[command], "--json").lines
        return record["availability"], record["still_served"]

    site["/"] = article("")
    assert recheck() == (SERVED, [site.url("/a.jpg")])
    site["/a.jpg"] = Reply(status=400)
    assert recheck("findings") == (SERVED, [site.url("/a.jpg")])
    del site["/a.jpg"]
    assert recheck() == (GONE, [])
    assert pipeline.findings(owner)[0].history[-1].text == f"{site.url('/a.jpg')} is no longer served"

    site["/"] = lambda _: time.sleep(1) or article("")
    first, second = (start_recheck(pipeline.backends, finding.id, [finding]) for _ in range(2))
    assert first == second
    pipeline.settle()
