"""A focused crawl, in a browser."""

from playwright.sync_api import expect

from backends.jobs.copy_reports import report_copy
from crawler.control.crawls import Crawls
from tests.support.console import button, enter


def test_a_focused_crawl_is_started_after_a_mistake_and_shows_its_best_hosts_on_a_phone(backends, page):
    page.set_viewport_size({"width": 360, "height": 740})
    enter(page, backends, None, "/crawls")
    button(page, "New crawl").click()
    page.fill("dialog[open] [name=seeds]", "https://example.org/")
    page.get_by_label("Focus:").check()
    button(page, "Start the crawl").click()
    expect(page.get_by_role("alert")).to_contain_text('Set its scope to "any"')
    page.select_option("dialog[open] [name=scope]", label="Any site")
    button(page, "Start the crawl").dblclick()
    expect(page.locator("main")).to_contain_text("Links to choose from")

    [crawl], host = Crawls(backends).page()[0], f"{'w' * 60}.example"
    assert crawl.spec.focus
    report_copy(backends, crawl.id, "anybody", f"https://{host}/", "a.jpg")
    expect(page.locator("main")).to_contain_text(f"{host}: 1 page")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
