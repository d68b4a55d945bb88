import pytest

from tests.support.console import Visitor, opened_page


@pytest.fixture
def owner(server, studio):
    return Visitor(server, studio.owner)


@pytest.fixture
def operator(server):
    return Visitor(server, None)


@pytest.fixture(scope="module")
def browser():
    """Not for the session: while Playwright runs, no other test can start an event loop."""
    from playwright.sync_api import expect, sync_playwright

    from crawler.rendering.chromium import find_chromium, launch_options

    if not find_chromium():
        pytest.skip("Chromium is not installed")
    expect.set_options(timeout=180_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(**launch_options())


@pytest.fixture
def page(browser, server):
    with opened_page(browser, server) as opened:
        yield opened
