from playwright.sync_api import expect

from backends.database.schema import leads
from copyhound.operations.works import Registrar
from rights.discovery import Leads, NewLead
from tests.support.console import enter, file, follow, submit
from tests.support.pictures import jpeg
from tests.support.pipeline import page as markup


def test_what_a_browser_saves_of_a_page_becomes_a_finding(page, browser, backends, studio, web):
    Registrar(backends, studio.owner).add(jpeg(71), "Dunes.jpg")
    site = web()
    site["/post"], site["/a.jpg"] = "<h1>Members only</h1>" + markup("/a.jpg"), jpeg(71)
    with browser.new_context() as context:
        (tab := context.new_page()).goto(site.url("/post"))
        mhtml = context.new_cdp_session(tab).send("Page.captureSnapshot")["data"].encode()
        saved = {"post.mhtml": mhtml, "post.pdf": tab.pdf(), "post.png": tab.screenshot()}
    site.requests.clear()

    enter(page, backends, studio.owner, "/findings")
    submit(page, "Add evidence", {"url": site.url("/post"), "file": file("notes.txt", b"Some notes")})
    expect(page.locator("dialog[open] [data-error]")).to_contain_text("neither a picture nor a saved page")
    page.locator("dialog[open]").get_by_role("button", name="Cancel").click()
    outcome = page.locator("#outcome[open]")
    for name, content in {"other.jpg": jpeg(72), **saved}.items():
        page.keyboard.press("Escape")
        submit(page, "Add evidence", {"url": site.url("/post"), "file": file(name, content)})
        expect(outcome.locator("h2")).to_have_text("It shows 1 work" if name in saved else "No work was found in it")
    follow(page, outcome.get_by_role("link", name="Dunes"))
    expect(page.get_by_label("Verdict")).to_contain_text("Supplied by the owner")
    assert site.requests == []


def test_unverified_leads_offer_the_form(owner, backends, studio):
    Leads(backends).submit(studio.owner.id, [NewLead("https://members.example/post", "page", "list")])
    assert not owner.open("/discovery").xpath("//dialog[@id='supply']")
    with backends.database.write() as connection:
        connection.execute(leads.update().values(status="unverified"))
    assert owner.open("/discovery").xpath("//dialog[@id='supply']//input[@name='file']")
