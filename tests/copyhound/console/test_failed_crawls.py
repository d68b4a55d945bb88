"""A crawl that could not read everything, in a browser."""

from playwright.sync_api import expect

from crawler.control.crawls import Crawls, CrawlSpec
from crawler.scheduling.frontier import Frontier
from tests.support.console import button, enter


def test_failures_and_waits_are_shown_and_a_double_click_retries_once(backends, page):
    crawls, host = Crawls(backends), f"{'w' * 60}.example"
    crawl = crawls.start(CrawlSpec(seeds=[f"https://{host}/{name}" for name in "ab"]))
    frontier = Frontier(backends, crawl.id, crawl.spec)
    for entry in frontier.claim(2):
        frontier.finish(entry, "http_error", "HTTP 403")
    page.set_viewport_size({"width": 360, "height": 740})
    enter(page, backends, None, f"/crawls/{crawl.id}")
    expect(page.locator("main")).to_contain_text("2 of 2 pages could not be read: HTTP 403 (2).")

    button(page, "Retry what failed").dblclick()
    expect(page.locator("h1 .badge")).to_have_text("Running")
    assert crawls.describe(crawl.id)["pages"] == {"queued": 2}

    frontier.retry(frontier.claim(1)[0], 600, "<b>HTTP 503</b>", host_seconds=600)
    expect(page.locator("main")).to_contain_text(f"2 pages are still waiting for {host} (<b>HTTP 503</b>)")
    expect(button(page, "Try again now")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.goto("/crawls")
    expect(page.locator("tbody")).to_contain_text("Waiting for www")
