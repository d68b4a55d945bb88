"""What owners and operators do, in headless Chromium."""

import zipfile

from playwright.sync_api import expect

from rights.accounts.credentials import Credentials
from rights.catalog.works import Works
from rights.licenses import Licenses
from tests.support.api import zipped
from tests.support.console import button, enter, file, follow, submit
from tests.support.findings import add_work
from tests.support.pictures import encoded, jpeg, photo
from tests.support.pipeline import page as html
from tests.support.pipeline import running
from tests.support.web import Reply


def drop(page, path):
    """As from a file manager."""
    session, data = page.context.new_cdp_session(page), {"items": [], "files": [str(path)], "dragOperationsMask": 1}
    for step in ("dragEnter", "dragOver", "drop"):
        session.send("Input.dispatchDragEvent", {"type": step, "x": 700, "y": 200, "data": data})


def link(page, name):
    return page.get_by_role("link", name=name).first


def told(page, text):
    expect(page.locator("#toast")).to_contain_text(text)


def agree(page):
    page.locator("#confirm[open] .primary").click()


def test_an_owner_uploads_searches_checks_and_deletes(backends, studio, page, tmp_path):
    enter(page, backends, studio.owner, "/works")
    page.get_by_text("Options for the next upload").click()
    page.locator("[data-upload] [name=collection]").fill("Coast")
    page.get_by_label("Manifest").set_input_files(file("titles.csv", b"file,title,<i>\ndune.jpg,Dune at dawn,x\n"))
    album = zipped({"trip/cliff.jpg": jpeg(2), "trip/.DS_Store": b"", "trip/again.jpg": jpeg(1)})
    uploads = [file("dune.jpg", jpeg(1)), file("<b>notes.txt", b"words"), file("album.zip", album)]
    page.locator("[name=files]").set_input_files(uploads)

    expect(page.locator(".upload-progress strong")).to_have_text("Done: 2 registered, 1 refused, 1 unchanged")
    expect(page.get_by_role("progressbar")).to_have_js_property("value", 1)
    expect(page.get_by_role("note")).to_contain_text("Unknown columns of the manifest were not read: '<i>'")
    expect(page.locator(".results li").first).to_contain_text("Refused<b>notes.txt")
    expect(page.locator("#gallery li strong")).to_have_text(["cliff", "Dune at dawn", "Harbour"])
    expect(page.locator("#gallery img").first).to_have_js_property("naturalWidth", 480)

    page.get_by_role("searchbox").fill("coast DAWN")
    with page.expect_event("load"):
        page.keyboard.press("Enter")
    expect(page.locator("#gallery li strong")).to_have_text(["Dune at dawn"])

    follow(page, link(page, "Check a picture"))
    (folder := tmp_path / "seen" / "blog").mkdir(parents=True)
    (folder / "found.jpg").write_bytes(encoded(photo(1).crop((30, 20, 450, 340))))
    (folder / "found.xmp").write_text("A sidecar")
    drop(page, folder.parent)
    expect(page.locator(".upload-progress strong")).to_have_text("Done: 1 checked")
    expect(page.locator(".checks li")).to_contain_text("seen/blog/found.jpgIt shows 1 registered work")
    expect(page.locator(".checks polygon")).to_be_visible()
    page.locator("[name=files]").set_input_files([file("other.jpg", jpeg(3), "image/jpeg")])
    expect(page.locator(".checks li").first).to_contain_text("It shows no registered work")

    follow(page, link(page, "Dune at dawn"))
    submit(page, "Edit", {"title": "Dune", "collection": ""})
    expect(page.locator("h1")).to_have_text("Dune")
    assert [work.collection for work in Works(backends).page(text="dune").items] == [""]
    button(page, "Delete").click()
    agree(page)
    expect(page.locator("#gallery li strong")).to_have_text(["cliff", "Harbour"])


def test_a_lost_connection_is_said_and_nothing_looks_done(backends, studio, page):
    studio.see()
    enter(page, backends, studio.owner, "/works")
    page.route("**/api/v1/**", lambda route: route.abort())
    page.locator("[name=files]").set_input_files([file(f"{number}.jpg", b"x") for number in range(10)])
    expect(page.locator(".upload-progress strong")).to_have_text("Done: 10 failed")
    expect(page.locator(".results li").last).to_contain_text("0.jpgCopyhound did not answer")

    follow(page, link(page, "Findings"))
    page.keyboard.type("jd")
    told(page, "Copyhound did not answer")
    expect(page.locator(".row:not([aria-busy])")).to_be_visible()


def test_an_owner_triages_the_inbox_by_keyboard(backends, studio, page):
    def see(number, **fields):
        return studio.see(f"https://site-{number}.example/", seen_at=studio.clock.now - number, **fields)

    def states():
        return [studio.findings.get(finding.id).state for finding in findings]

    def press(*keys):
        for key in keys:
            page.keyboard.press(key)

    findings = [see(1), see(2), see(3), see(4), see(5, confidence="possible")]
    enter(page, backends, studio.owner, "/findings")

    press("j", "c", "d")
    expect(page.locator("#waiting")).to_have_text("3")
    assert states() == ["confirmed", "dismissed", "new", "new", "new"]
    expect(page.locator(".row:focus-within")).to_contain_text("site-3")

    press("z")
    expect(page.locator("#waiting")).to_have_text("4")
    press("x", "j", "x")
    expect(page.locator("#bulk")).to_contain_text("2 selected")
    button(page, "Resolve").click()
    expect(page.locator("#waiting")).to_have_text("2")
    assert states() == ["confirmed", "new", "resolved", "resolved", "new"]

    press("a", "c")
    expect(page.locator("#confirm")).to_contain_text("1 of these is only a possible match")
    agree(page)
    expect(page.locator("#inbox")).to_contain_text("All caught up")
    assert studio.findings.get(findings[4].id).verdict == "infringing"

    follow(page, link(page, "Confirmed"))
    with page.expect_event("load"):
        page.get_by_label("Grouping").select_option("date")
    with page.expect_event("load"):
        press("j", "j", "Enter")
    expect(page.locator("h1")).to_have_text("Harbour on site-2.example")
    with page.expect_event("load"):
        press("u")
    expect(page.locator(".row:focus-within")).to_contain_text("site-2")
    press("/", "d")
    expect(page.get_by_role("searchbox", name="Site")).to_have_value("d")


def test_an_owner_compares_a_copy_and_drafts_a_notice(backends, studio, page, web):
    site = web()
    finding = studio.see(site.url("/post"), image_url=site.url("/a.jpg"), alt=f"<img src={site.url('/b.jpg')}>")
    enter(page, backends, studio.owner, f"/findings/{finding.id}")

    for picture in page.locator(".comparison img").all():
        expect(picture).to_have_js_property("naturalWidth", 96)
    outline, copy = page.locator(".region path").bounding_box(), page.get_by_alt_text("as it was").bounding_box()
    assert all(abs(outline[side] - copy[side]) < 2 for side in copy)
    page.keyboard.press("w")
    page.keyboard.press("ArrowLeft")
    expect(page.locator(".wipe .over")).to_have_css("clip-path", "inset(0px 0px 0px 49%)")
    page.get_by_role("slider").click(position={"x": copy["width"] / 4, "y": 30})
    assert abs(int(page.get_by_role("slider").input_value()) - 25) <= 1

    page.get_by_label("Add a note").fill("Seen it before")
    button(page, "Confirm").click()
    told(page, "Marked as confirmed")
    button(page, "Save note").click()
    expect(page.locator(".history blockquote")).to_have_text("Seen it before")
    expect(page.get_by_label("Add a note")).to_be_empty()

    with page.expect_download() as download:
        link(page, "Evidence").click()
    with zipfile.ZipFile(download.value.path()) as evidence:
        assert any(name.endswith("report.html") for name in evidence.namelist())

    follow(page, link(page, "Draft a notice"))
    with page.expect_download() as download:
        button(page, "Save as a file").click()
    assert site.url("/post") in download.value.path().read_text()
    follow(page, button(page, "I have sent it"))
    expect(page.locator(".verdict h2")).to_contain_text("Notice sent")

    submit(page, "Allow this site", {})
    expect(page.locator(".verdict h2")).to_contain_text("Licensed")
    assert not site.requests


def test_an_owner_manages_licenses_webhooks_and_keys(backends, studio, page, web):
    finding = studio.see()
    enter(page, backends, studio.owner, "/licenses")
    submit(page, "Add a license", {"licensee": "Blog", "domain": "example.org", "work": "Harbor"})
    expect(page.get_by_role("alert")).to_contain_text("Harbour")
    page.locator("[name=work]").fill("Harb")
    expect(page.locator("#titles option")).to_have_attribute("value", "Harbour")
    page.locator("[name=work]").fill("Harbour")
    button(page, "Add the license").click()
    button(page.locator("#confirm"), "Add the license").click()
    told(page, "1 license added, 1 finding changed verdict")
    button(page, "End").click()
    agree(page)
    told(page, "License ended")
    assert studio.findings.get(finding.id).verdict == "infringing"

    table = "work;licensee;domain;ends;fee\n*;Café Müller;cafe.example;01/02/2999;120 EUR\n".encode("cp1252")
    submit(page, "Import a file", {"file": file("deals.csv", table), "date_order": "Day first"})
    expect(page.locator("#outcome")).to_contain_text("1 license added")
    expect(page.locator("#outcome .warn")).to_contain_text(["1252", "were read as per use"])
    button(page, "Done").click()
    expect(page.locator("tbody tr").first).to_contain_text("Until 1 Feb 2999 120.00 EUR a page")
    assert {each.licensee for each in Licenses(backends).for_owner(studio.owner.id)} == {"Blog", "Café Müller"}

    receiver = web()
    receiver["/hook"] = Reply("busy", 503)
    follow(page, link(page, "Webhooks"))
    submit(page, "Add a webhook", {"url": receiver.url("/hook")})
    assert page.locator("#secret").input_value().startswith("whsec_")
    button(page, "Done").click()
    follow(page, link(page, "/hook"))
    button(page, "Send a test").click()
    told(page, "The test failed")
    receiver["/hook"] = "ok"
    button(page, "Send a test").click()
    told(page, "The test arrived")
    assert sorted(page.locator("tbody .badge").all_inner_texts()) == ["Delivered", "Failed"]

    follow(page, link(page, "Keys and account"))
    submit(page, "New key", {"name": "Lightroom"})
    key = page.locator("#secret").input_value()
    assert Credentials(backends).authenticate(key).owner_id == studio.owner.id
    button(page, "Done").click()
    button(page, "Revoke").click()
    agree(page)
    told(page, "Key revoked")
    assert not Credentials(backends).authenticate(key)

    submit(page, "Set a password", {"password": "a long password", "repeated": "a long password"})
    told(page, "Password saved")
    follow(page, button(page, "Sign out"))
    page.get_by_label("Name").fill("Studio")
    page.get_by_label("Password or API key").fill("a long password")
    follow(page, button(page, "Sign in"))
    expect(page.locator("h1")).to_have_text("Overview")


def test_an_operator_goes_from_the_first_start_to_a_finding(backends, page, web):
    portfolio, thief = web("127.0.0.2"), web()
    portfolio["/"], portfolio["/dune.jpg"] = html("/dune.jpg"), jpeg(1)
    thief["/"], thief["/copy.jpg"] = html("/copy.jpg", links=["/lost"]), encoded(photo(1), quality=60)

    page.goto("/owners")
    page.get_by_label("Password or API key").fill(Credentials(backends).first_operator_key())
    follow(page, button(page, "Sign in"))
    submit(page, "Add an owner", {"name": "Ada", "domains": portfolio.host})
    owners_key = page.locator("#secret").input_value()
    button(page, "Done").click()
    follow(page, link(page, "Health"))
    expect(page.locator(".callout")).to_contain_text("Not running: matcher, crawler")

    with running(backends) as pipeline:
        expect(page.locator(".callout")).to_contain_text("Every role is running")
        follow(page, link(page, "Crawls"))
        with page.expect_event("load"):
            submit(page, "Import a portfolio", {"seeds": portfolio.url()})
        button(page, "Register 1 picture").click()
        expect(page.locator("h1 .badge")).to_have_text("Done")
        pipeline.settle()

        follow(page, link(page, "Crawls"))
        with page.expect_event("load"):
            submit(page, "New crawl", {"seeds": thief.url(), "every": "Every week", "max_pages": "5"})
        expect(page.locator("h1 .badge")).to_have_text("Repeating")

    expect(page.locator(".heading")).to_contain_text("Repeats every week, next in 7 days")
    button(page, "Pause").click()
    expect(button(page, "Resume")).to_be_visible()
    expect(page.locator("h1 .badge")).to_have_text("Paused")
    button(page, "Stop").click()
    agree(page)
    expect(button(page, "Stop")).to_be_hidden()
    expect(page.locator("h1 .badge")).to_have_text("Stopped")
    follow(page, link(page, "Not found"))
    expect(page.locator("tbody")).to_contain_text(thief.url("/lost"))

    follow(page, button(page, "Sign out"))
    page.get_by_label("Password or API key").fill(owners_key)
    follow(page, button(page, "Sign in"))
    follow(page, link(page, "Review 1 finding"))
    expect(page.locator(".row")).to_contain_text(f"dune {thief.host}:{thief.port}/")


def test_long_text_never_makes_a_page_wider_than_a_phone(backends, studio, page):
    long = "w" * 180
    work = add_work(backends, studio.owner, long, collection=long)
    finding = studio.see(f"https://{long[:60]}.example/{long}", work=work, page_title=long, alt=long)
    studio.grant(licensee=long, credit=long)
    page.set_viewport_size({"width": 360, "height": 740})
    enter(page, backends, None)
    for path in ("/", "/findings", f"/findings/{finding.id}", "/works", f"/works/{work.id}", "/licenses", "/health"):
        page.goto(path)
        assert page.evaluate("document.documentElement.scrollWidth") == 360, path
