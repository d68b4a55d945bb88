"""From a real crawl to a paid invoice, on a phone."""

from playwright.sync_api import expect

from copyhound.operations.works import Registrar
from rights.accounts.owner_details import OwnerDetails
from rights.findings import Filters
from tests.support.console import button, enter, follow, submit
from tests.support.pdfs import pdf_contains
from tests.support.pictures import jpeg
from tests.support.pipeline import page as html
from tests.support.pipeline import running
from tests.support.settlements import DETAILS


def test_from_a_crawl_to_a_paid_invoice(backends, studio, page, web):
    Registrar(backends, studio.owner).add(jpeg(1), "Dune.jpg")
    site = web()
    site["/"], site["/a.jpg"] = html("/a.jpg"), jpeg(1)
    with running(backends) as pipeline:
        pipeline.crawl(site.url("/"))
    [finding] = studio.findings.all(Filters(owner_id=studio.owner.id))

    def shows(text):
        expect(page.locator("main")).to_contain_text(text)
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")

    def agree(text):
        expect(page.locator("#confirm[open]")).to_contain_text(text)
        page.locator("#confirm .primary").click()

    def downloaded(name):
        with page.expect_download() as download:
            page.get_by_role("link", name=name, exact=True).click()
        return download.value.path().read_bytes()

    page.set_viewport_size({"width": 375, "height": 800})
    enter(page, backends, studio.owner, "/cases")
    follow(page, page.get_by_role("link", name=finding.site).first)
    follow(page, page.get_by_role("link", name="Settlement"))
    shows("No offer yet")
    submit(page, "Add a price", {"name": "<b>Web", "amount": "300 €"})
    expect(page.get_by_role("link", name="Price list")).to_be_visible()
    submit(page, "Make an offer", {})
    shows("An invoice needs your legal name")
    assert pdf_contains(downloaded("Offer"), site.url("/"))
    OwnerDetails(backends).change(studio.owner.id, DETAILS)
    page.reload()
    button(page, "Issue the invoice").click()
    page.fill("[name=bill_to]", "Müller & Söhne\nHauptstraße 1")
    page.fill("[name=tax_percent]", "19")
    button(page, "Issue it").dblclick()
    shows("Invoice CH-0001")
    assert pdf_contains(downloaded("Invoice"), "357.00 EUR")

    submit(page, "Record a payment", {"amount": "100 USD"})
    expect(page.get_by_role("alert")).to_contain_text("is in EUR")
    page.fill("dialog[open] [name=amount]", "100")
    button(page, "Record it").dblclick()
    shows("257.00")
    submit(page, "Record a payment", {})
    agree("1 from infringing to licensed")
    shows("Settled")
    button(page, "Undo").last.click()
    agree("1 from licensed to infringing")
    shows("Undone")
    submit(page, "Record a payment", {"reference": "Transfer 2"})
    agree("1 from infringing to licensed")
    follow(page, page.get_by_role("link", name="See the license"))
    shows("CH-0001")
    assert studio.findings.get(finding.id).verdict == "licensed"

    page.goto("/reports?tab=settlements&by=invoice")
    shows("Müller & Söhne")
    expect(page.locator(".figures")).to_contain_text("357.00Paid, EUR")
    page.goto("/prices")
    submit(page, "Change", {"amount": "350 EUR"})
    shows("350.00 EUR for each use")
