from rights.catalog.versions import Versions
from rights.catalog.works import Works
from tests.support.console import button, enter, file, submit
from tests.support.findings import add_work
from tests.support.pictures import encoded, jpeg, photo
from tests.support.twins import xmp


def test_versions_are_grouped_split_merged_and_archived(page, backends, studio):
    from playwright.sync_api import expect

    enter(page, backends, studio.owner, "/works")
    grey = encoded(photo(5).convert("L"))
    files = [file("sea.jpg", jpeg(5)), file("sea.xmp", xmp("Sea", keywords=["waves"])), file("sea-bw.jpg", grey)]
    page.locator("[name=files]").set_input_files(files)
    expect(page.locator(".results")).to_contain_text("Grouped as a version of “Sea”")
    expect(page.locator("#gallery")).to_contain_text("2 versions")
    [work] = Works(backends).page(text="waves").items

    page.goto(f"/works/{work.id}")
    button(page, "Split off").last.click()
    button(page.locator("dialog[open]"), "Split off").click()
    expect(page.locator("main")).to_contain_text("Works that look alike")
    submit(page, "Merge", {"work": "no such title"})
    expect(page.locator("dialog[open] [role=alert]")).to_contain_text("No work has")
    page.locator("dialog[open] [name=work]").fill("sea-bw")
    page.locator("dialog[open] button.primary").dblclick()
    expect(page.locator("main")).to_contain_text("2 versions")

    button(page, "Archive").click()
    expect(page.locator("main")).to_contain_text("It gets no new findings")
    button(page, "Delete").click()
    expect(page.locator("dialog[open]")).to_contain_text("This deletes 2 files for good")
    page.goto("/works?archived=true")
    expect(page.locator("#gallery li")).to_have_count(1)


def test_offered_twins_are_kept_apart_or_merged(page, backends, studio):
    from playwright.sync_api import expect

    for title in ("One", "Two"):
        first, second = (add_work(backends, studio.owner, f"{title} {kind}") for kind in ("colour", "grey"))
        Versions(backends).relate(first, {second.id: "same"})
    enter(page, backends, studio.owner, "/works")
    page.get_by_role("link", name="Review and merge them").click()
    button(page, "Keep apart").first.click()
    expect(button(page, "Merge")).to_have_count(1)
    button(page, "Merge").click()
    expect(page.locator("main")).to_contain_text("No twins are known")
    button(page, "Compare all pictures").click()
    expect(page.locator("#twin-search")).to_contain_text("Compared 5 pictures.")
    assert Works(backends).count() == 4
