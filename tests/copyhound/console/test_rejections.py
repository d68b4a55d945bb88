"""“Not my picture” in the console."""

from playwright.sync_api import expect

from rights.catalog.rejections import Rejections
from tests.support.console import enter, follow


def test_an_owner_rejects_a_picture_and_takes_it_back(backends, studio, page):
    finding, elsewhere = studio.see("https://a.example/"), studio.see("https://b.example/")
    page.set_viewport_size({"width": 375, "height": 700})
    enter(page, backends, studio.owner, f"/findings/{finding.id}")

    page.get_by_role("button", name="Not my picture").click()
    page.get_by_role("dialog").get_by_role("button", name="Not my picture").dblclick()
    expect(page.get_by_role("region", name="Verdict")).to_contain_text("Another picture")
    expect(page.get_by_role("link", name="Draft a notice")).to_have_count(0)
    assert studio.findings.get(elsewhere.id).state == "dismissed"
    assert page.evaluate("document.documentElement.scrollWidth") <= 375

    follow(page, page.locator(".facts").get_by_role("link", name="Harbour"))
    rejected = page.get_by_role("region", name="Rejected pictures")
    rejected.scroll_into_view_if_needed()
    expect(rejected.locator("img")).to_have_js_property("naturalWidth", 96)
    rejected.get_by_role("button", name="Undo").dblclick()
    expect(rejected).to_have_count(0)
    assert Rejections(backends).of_work(studio.work.id) == []
    assert {studio.findings.get(each.id).state for each in (finding, elsewhere)} == {"new"}
    page.goto(page.url.split("/works")[0] + "/findings")
