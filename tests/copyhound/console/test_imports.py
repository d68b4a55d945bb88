from playwright.sync_api import expect

from rights.catalog.works import Works
from tests.support.console import button, enter, file, submit
from tests.support.findings import add_work
from tests.support.imports import imported, register_accepted
from tests.support.pictures import jpeg


def agree(page, question):
    expect(page.locator("#confirm")).to_contain_text(question)
    page.locator("#confirm .primary").click()


def test_an_import_is_checked_registered_and_undone(page, backends, studio):
    files = {"/a.jpg": (jpeg(1), {"caption": "Dune"}), "/b.jpg": jpeg(2), "/c.jpg": (jpeg(3), {"alt": "A friend’s"})}
    of, works = imported(backends, studio.owner, files, preview=True), Works(backends)
    page.set_viewport_size({"width": 390, "height": 800})
    enter(page, backends, studio.owner, f"/imports/{of.id}")
    tiles = page.locator(".tiles li")
    button(tiles.nth(2), "Leave out").dblclick()
    expect(tiles.nth(2)).to_contain_text("Left out")
    button(tiles.nth(1), "Rename").click()
    page.locator("dialog[open] [name=title]").fill("Cliff")
    page.keyboard.press("Enter")
    expect(tiles.nth(1)).to_contain_text("Cliff")
    assert page.evaluate("document.documentElement.scrollWidth") <= 390 and works.count(studio.owner.id) == 1

    button(page, "Register 2 pictures").dblclick()
    expect(page.locator("h1 .badge")).to_have_text("Registering")
    register_accepted(backends, of)
    expect(page.locator("h1 .badge")).to_have_text("Done")
    studio.see(work=works.named(studio.owner.id, "Cliff")[0])
    button(page, "Undo the import").dblclick()
    agree(page, "deletes 1 work, and archives 1 work with findings")
    expect(page.locator("h1 .badge")).to_have_text("Undone")
    expect(tiles.locator(".badge")).to_have_text(["Deleted since", "Archived", "Left out"])


def test_works_are_edited_and_deleted_in_bulk(page, backends, studio):
    works = Works(backends)
    sold, *_ = (add_work(backends, studio.owner, f"Dune {number}", collection="Stock") for number in range(50))
    studio.grant(collection="Stock", licensee="Client")
    finding = studio.see(work=sold)
    enter(page, backends, studio.owner, "/works?search=dune")
    button(page, "Select every page").click()
    expect(page.locator("#selection")).to_contain_text("50 works selected")
    submit(page, "Edit", {"collection": "Private"})
    agree(page, "Client (example.org): 1 from licensed to infringing")
    expect(page.locator("#toast")).to_have_text("50 works changed")
    assert (studio.findings.get(finding.id).verdict, works.get(studio.work.id).collection) == ("infringing", "")

    page.goto("/works?search=dune+0")
    page.get_by_label("Select “Dune 10”").check()
    page.get_by_label("Select “Dune 0”").check()
    page.context.set_offline(True)
    button(page, "Delete").click()
    expect(page.locator("#toast")).to_contain_text("did not answer")
    page.context.set_offline(False)
    button(page, "Delete").click()
    agree(page, "deletes 1 work, and archives 1 work")
    expect(page.locator("#total")).to_contain_text("49 works watched · 1 archived")


def test_an_upload_that_is_cut_short_is_flagged(page, backends, studio):
    enter(page, backends, studio.owner, "/works")
    whole = jpeg(1, (900, 600))
    page.locator("[name=files]").set_input_files(file("cut.jpg", whole[: len(whole) // 3]))
    expect(page.locator(".results li")).to_contain_text("cut short")
    expect(page.locator(".upload-progress")).to_contain_text("1 registered with a warning")
