import pytest
from playwright.sync_api import expect

from rights.accounts.owners import Owners
from rights.accounts.quotas import Quotas
from tests.support.console import button, enter, follow, submit
from tests.support.pictures import jpeg
from tests.support.pipeline import page as html
from tests.support.pipeline import running
from tests.support.providers import TinEye


@pytest.fixture
def tineye(web):
    return TinEye(web())


@pytest.fixture
def settings(settings, tineye):
    return settings.model_copy(update=tineye.settings)


def test_the_operator_is_told_what_to_set_and_an_owner_is_not(owner, operator):
    assert "COPYHOUND_SERPAPI_KEY" in operator.read("/discovery")
    assert "COPYHOUND" not in (text := owner.read("/discovery")) and "the web is not being searched" in text
    assert "All owners: 0 of 1,000" in operator.read("/discovery?owner=Studio")


def test_from_no_provider_to_a_first_finding(backends, page, tineye, web):
    site = web()
    site["/robots.txt"] = "User-agent: *\nDisallow: /private"
    site["/post"], site["/a.jpg"] = html("/a.jpg"), jpeg(5)
    tineye.pages = {site.url(path): site.url("/a.jpg") for path in ("/post", "/private")}
    tineye.replies = [tineye.error(402, "Account 1234 has no searches left")]
    with running(backends) as pipeline:
        Quotas(backends).set_limit((owner := Owners(backends).add("Studio")).id, 1)
        pipeline.register(owner, Harbour=jpeg(5))
        enter(page, backends, owner, "/discovery")
        button(page, "Opt out").click()
        expect(page.locator(".providers")).to_contain_text("Opted out")
        button(page, "Turn on").click()
        button(page, "Agree and turn on").dblclick()
        expect(page.locator("main")).to_contain_text("so there may be copies")
        expect(page.locator(".providers")).to_contain_text("Quota spent")
        assert "1234" not in page.content()
        button(page, "Search now").click()
        button(page.locator("#confirm"), "Search now").click()
        expect(page.locator(".leads")).to_contain_text("robots.txt forbids")
        expect(page.locator(".providers tr", has_text="TinEye")).to_contain_text("1 of 1,000")
        submit(page, "Paste addresses", {"urls": f"{site.url('/1')}\n{site.url('/2')}"})
        expect(page.locator("dialog[open] [data-error]")).to_contain_text("you have 1 left")
        page.locator("dialog[open] [name=urls]").fill(site.url("/1"))
        button(page, "Check them").click()
        expect(page.locator(".leads")).to_contain_text("HTTP 404")
        page.set_viewport_size({"width": 375, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        follow(page, page.get_by_role("link", name="See the finding").first)
        expect(page.locator("dt:text('Found by') + dd")).to_have_text("TinEye")
