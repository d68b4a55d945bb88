"""A use with several addresses, and its drafts, in the console."""

from playwright.sync_api import expect

from tests.support.console import enter, follow

ARTICLE = "https://example.org/news/harbour"


def test_an_owner_sees_the_addresses_and_asks_for_the_credit(backends, studio, page):
    studio.grant(credit="© Ann Lee")
    teaser = studio.see(f"https://example.org/archive?{'long' * 40}", link=ARTICLE)
    studio.see(ARTICLE, caption="A <b>boat</b>", link="")
    studio.see(f"{ARTICLE}?lang=de", link="")
    page.set_viewport_size({"width": 375, "height": 700})
    enter(page, backends, studio.owner, f"/findings/{teaser.id}")

    addresses = page.get_by_role("region", name="Addresses")
    expect(addresses).to_contain_text("One use at 3 addresses")
    expect(addresses.get_by_role("listitem").first).to_contain_text("Carries the verdict")
    expect(page.locator(".facts").first).to_contain_text("A <b>boat</b>")
    assert page.evaluate("document.documentElement.scrollWidth") <= 375

    follow(page, page.get_by_role("link", name="Draft a notice"))
    expect(page.locator("[aria-current=page]", has_text="Ask for the credit")).to_be_visible()
    assert "Please add this beside the picture:\n\n   © Ann Lee" in page.get_by_label("The draft").input_value()
