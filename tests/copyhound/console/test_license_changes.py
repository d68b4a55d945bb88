"""In a browser: a change says what it will do to verdicts, and a license does what was typed."""

from playwright.sync_api import expect

from copyhound.operations.works import Registrar
from rights.catalog.works import Works
from rights.licenses import Licenses
from tests.support.api import zipped
from tests.support.console import button, enter, file, follow, submit
from tests.support.findings import add_work
from tests.support.pictures import jpeg

LOST = "News (example.org): 1 from licensed to infringing"


def answer(page, expected, choice):
    expect(page.locator("#confirm[open]")).to_contain_text(expected)
    button(page.locator("#confirm"), choice).click()


def test_a_change_that_flips_verdicts_says_whose_first(backends, studio, page):
    work = Registrar(backends, studio.owner).add(jpeg(3), "a.jpg", collection="Travel").work
    studio.grant(licensee="News", collection="Travel")
    finding = studio.see(work=work)

    def state():
        return Works(backends).get(work.id).collection, studio.findings.get(finding.id).verdict

    page.set_viewport_size({"width": 375, "height": 800})
    enter(page, backends, studio.owner, f"/works/{work.id}")
    submit(page, "Edit", {"collection": "Food"})
    answer(page, LOST, "Cancel")
    assert state() == ("Travel", "licensed")
    button(page.locator("#edit"), "Save").click()
    answer(page, LOST, "Save")
    expect(page.locator("#toast")).to_contain_text("Saved")
    assert state() == ("Food", "infringing")

    page.goto("/works")
    page.click("form[data-upload] summary")
    page.fill("form[data-upload] [name=collection]", "Travel")
    page.click("form[data-upload] summary")
    expect(page.locator("form[data-upload] summary")).to_contain_text("collection “Travel”")
    page.set_input_files("[name=files]", file("a.jpg", jpeg(3)))
    answer(page, "from “Food” to “Travel”", "Cancel")
    expect(page.locator(".results")).to_contain_text("left as it was")
    assert state() == ("Food", "infringing")
    page.set_input_files("[name=files]", file("both.zip", zipped({"a.jpg": jpeg(3), "b.jpg": jpeg(4)})))
    answer(page, "1 from infringing to licensed", "Move them")
    expect(page.get_by_text("Done: 1 registered, 1 updated")).to_be_visible()
    assert state() == ("Travel", "licensed")

    page.goto("/licenses")
    for action in ("End", "Delete"):
        button(page, action).click()
        answer(page, LOST, "Cancel")
    enter(page, backends, None, "/owners")
    submit(page, "Sites", {"domains": "example.org"})
    answer(page, "1 from licensed to own site", "Cancel")
    assert state() == ("Travel", "licensed")


def test_a_license_does_what_was_typed(backends, studio, page):
    add_work(backends, studio.owner, "Zürich", collection="Alps")
    client, neighbour = studio.see("https://example.org/client/1"), studio.see("https://example.org/other/1")

    def verdicts():
        return [studio.findings.get(finding.id).verdict for finding in (client, neighbour)]

    def add(**fields):
        submit(page, "Add a license", {"licensee": "News", "work": "Harbour", "domain": "example.org/client"} | fields)
        expect(button(page, "All of example.org")).to_be_visible()
        button(page, "Only example.org/client").click()
        button(page, "Add the license").click()

    page.set_viewport_size({"width": 375, "height": 800})
    enter(page, backends, studio.owner, "/licenses")
    add(collection="Alps")
    answer(page, "1 from infringing to licensed", "Add the license")
    expect(page.locator("#outcome")).to_contain_text("2 licenses added")
    button(page, "Done").click()
    assert verdicts() == ["licensed", "infringing"]
    page.goto("/licenses?search=zurich")
    expect(page.locator("tbody tr")).to_contain_text(["collection Alps"])

    page.goto("/licenses?search=harbour")
    button(page, "End").click()
    answer(page, LOST, "End")
    expect(button(page, "Reopen")).to_be_visible()
    add()
    expect(page.locator("#outcome")).to_contain_text("This license was ended")
    assert verdicts()[0] == "infringing"
    button(page, "Reopen: News").click()
    answer(page, "1 from infringing to licensed", "Reopen")
    expect(page.locator("#outcome")).to_contain_text("Reopened")
    assert verdicts()[0] == "licensed" and Licenses(backends).count(None) == 2

    studio.grant(sites=("example.org/other",), unchecked=("territory: DACH",))
    page.goto(f"/findings/{neighbour.id}")
    follow(page, page.get_by_role("link", name="See the license"))
    follow(page, page.get_by_role("link", name="Amend"))
    button(page, "Mark as met").dblclick()
    answer(page, "1 from needs review to licensed", "Mark as met")
    expect(button(page, "Take back")).to_be_visible()
    assert verdicts() == ["licensed", "licensed"]
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
