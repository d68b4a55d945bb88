"""Double clicks, second tabs, changes of mind, lost connections and ended sessions, in a browser."""

from datetime import date

from playwright.sync_api import expect

from copyhound.api.sessions import COOKIE, Sessions
from rights.accounts.credentials import Credentials
from rights.accounts.owners import Owners
from rights.cases.decisions import decide
from rights.cases.store import Cases
from rights.catalog.works import Works
from rights.licenses import Licenses
from rights.licenses.granting import allow_site, end_license
from rights.settlements.prices import Prices
from rights.webhooks import Outbox, Webhooks
from tests.support.console import button, enter, file, follow, submit
from tests.support.findings import add_work
from tests.support.web import Reply


def told(page, text):
    expect(page.locator("#toast")).to_contain_text(text)


def second_tab(page):
    tab = page.context.new_page()
    tab.goto(page.url)
    return tab


def end_session(backends, page):
    [token] = [cookie["value"] for cookie in page.context.cookies() if cookie["name"] == COOKIE]
    Sessions(backends).end(token)


def sign_in(page, key):
    page.get_by_label("Password or API key").fill(key)
    follow(page, button(page, "Sign in"))


def test_a_second_tab_loses_nothing_that_the_first_saved(backends, studio, page):
    enter(page, backends, studio.owner, f"/works/{studio.work.id}")
    second, third = second_tab(page), second_tab(page)
    submit(page, "Edit", {"creator": "Ada", "keywords": "boats"})
    told(page, "Saved")
    with second.expect_request(lambda request: request.method == "PATCH") as sent:
        submit(second, "Edit", {"title": "Quay", "keywords": "dawn"})
    told(second, "Saved")
    assert sent.value.post_data_json == {"title": "Quay", "keywords": ["boats", "dawn"]}

    submit(third, "Edit", {"title": "Port"})
    expect(third.get_by_role("alert")).to_contain_text("“Title” was changed to “Quay”")
    assert Works(backends).get(studio.work.id).title == "Quay"
    button(third, "Save").click()
    told(third, "Saved")
    work = Works(backends).get(studio.work.id)
    assert (work.title, work.creator, list(work.keywords)) == ("Port", "Ada", ["boats", "dawn"])


def test_cancel_discards_and_leaving_with_unsaved_text_asks_first(backends, studio, page):
    questions = []
    page.on("dialog", lambda question: (questions.append(question.type), question.dismiss()))
    enter(page, backends, studio.owner, f"/works/{studio.work.id}")
    title = page.locator("#edit [name=title]")
    button(page, "Edit").click()
    title.fill("A slip")
    button(page, "Cancel").click()
    button(page, "Edit").click()
    expect(title).to_have_value("Harbour")
    title.fill("Another slip")
    page.keyboard.press("Escape")
    button(page.locator("#confirm"), "Cancel").click()
    expect(title).to_have_value("Another slip")
    page.keyboard.press("Escape")
    button(page, "Discard").click()
    expect(title).to_have_value("Harbour")

    page.goto(f"/findings/{studio.see().id}")
    page.get_by_label("Add a note").fill("Half a thought")
    with page.expect_download():
        page.get_by_role("link", name="Evidence").first.click()
    assert not questions
    with page.expect_event("dialog"):
        page.get_by_role("link", name="Overview").click(no_wait_after=True)
    assert questions == ["beforeunload"]
    expect(page.get_by_label("Add a note")).to_have_value("Half a thought")


def test_a_double_click_does_one_thing_when_another_button_moves_under_the_pointer(backends, studio, page):
    finding = studio.see()
    enter(page, backends, studio.owner, f"/findings/{finding.id}")
    box = button(page, "Confirm").bounding_box()
    page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    told(page, "Marked as confirmed")
    box = button(page, "Dismiss").bounding_box()
    page.mouse.move(box["x"] + 5, box["y"] + 5)
    page.mouse.down(click_count=2)
    page.mouse.up(click_count=2)

    page.get_by_label("Add a note").fill("Once")
    button(page, "Save note").dblclick()
    told(page, "Note added")
    finding = studio.findings.get(finding.id)
    assert (finding.state, [entry.note for entry in finding.history if entry.note]) == ("confirmed", ["Once"])


def test_after_a_failure_the_control_works_again_and_the_field_is_named_by_its_label(backends, studio, page):
    enter(page, backends, None, "/owners")
    page.context.set_offline(True)
    submit(page, "Add an owner", {"name": "Ada"})
    expect(page.get_by_role("alert")).to_contain_text("Copyhound did not answer")
    page.context.set_offline(False)
    page.route("**/api/v1/owners", lambda route: route.fulfill(status=502, body="<h1>Bad gateway</h1>"), times=1)
    button(page, "Add the owner").click()
    expect(page.get_by_role("alert")).to_contain_text("HTTP 502")
    button(page, "Add the owner").click()
    expect(page.locator("#secret")).to_be_visible()
    assert Owners(backends).find("Ada")

    page.goto("/crawls")
    submit(page, "New crawl", {"seeds": "https://example.org/", "depth": "2000000"})
    expect(page.get_by_role("alert")).to_have_text("Depth: It should be less than or equal to 1000000")
    expect(page.locator("dialog[open] [name=depth]")).to_be_focused()


def test_an_ended_session_leads_to_sign_in_and_back_with_what_was_typed(backends, studio, page):
    _, key = Credentials(backends).add_key(studio.owner.id)
    enter(page, backends, studio.owner, f"/works/{studio.work.id}")
    other = second_tab(page)
    end_session(backends, page)
    submit(page, "Edit", {"creator": "Ada"})
    sign_in(page, key)
    expect(page.locator("dialog[open] [name=creator]")).to_have_value("Ada")
    button(page, "Save").click()
    told(page, "Saved")

    # This tab still holds the token of the session that ended.
    submit(other, "Edit", {"credit": "Ada / Studio"})
    told(other, "Saved")
    work = Works(backends).get(studio.work.id)
    assert (work.creator, work.credit) == ("Ada", "Ada / Studio")

    page.goto(path := f"/findings/{studio.see().id}")
    page.get_by_label("Add a note").fill("Half a thought")
    end_session(backends, page)
    page.get_by_role("link", name="Evidence").first.click()
    page.get_by_label("Password or API key").fill(key)
    with page.expect_download():
        button(page, "Sign in").click()
    assert page.url.endswith(path)
    expect(page.get_by_label("Add a note")).to_have_value("Half a thought")


def test_a_browser_that_opens_an_address_of_the_api_gets_a_page_and_a_program_gets_json(server, owner):
    as_browser, stranger = {"Accept": "text/html,application/xhtml+xml"}, server.client("")
    answer = stranger.get("/api/v1/reports", headers=as_browser | {"Referer": f"{server.url}/findings?search=a*b"})
    assert answer.headers["Location"] == "/sign-in?next=%2Ffindings%3Fsearch%3Da%252Ab"
    answer = stranger.get("/api/v1/reports", headers=as_browser | {"Referer": "https://example.org/elsewhere"})
    assert answer.headers["Location"] == "/sign-in?next=%2Fapi%2Fv1%2Freports"
    assert "<h1>Nothing here" in owner.client.get("/api/v1/findings/fnd_gone/evidence", headers=as_browser).text
    assert stranger.get("/api/v1/reports", headers={"Accept": "text/html, */*"}).json()["status"] == 401


def test_undo_brings_back_the_verdict_and_a_stale_row_is_not_reviewed(backends, studio, page):
    def standing():
        now = studio.findings.get(finding.id)
        return now.state, now.verdict

    finding = studio.findings.review(studio.see(confidence="possible").id, "resolved")
    enter(page, backends, studio.owner, "/findings?tab=all")
    page.keyboard.type("jc")
    button(page, "It is the same picture").click()
    expect(page.locator(".row .badges")).to_contain_text("Infringing")
    button(page, "Undo").dblclick()
    expect(page.locator(".row .badges")).to_contain_text("Needs review")
    assert standing() == ("resolved", "needs_review")

    page.context.set_offline(True)
    page.locator(".row input").check()
    button(page, "Dismiss").click()
    told(page, "Copyhound did not answer")
    expect(page.locator(".row:not([aria-busy]) input")).to_be_checked()
    page.context.set_offline(False)

    studio.findings.review(finding.id, "confirmed")
    button(page, "Dismiss").click()
    told(page, "has been marked as confirmed meanwhile")
    expect(page.locator(".row .badges")).to_contain_text("Confirmed")

    page.goto(f"/findings/{finding.id}")
    button(page, "Dismiss").click()
    button(page, "Undo").click()
    expect(page.locator(".verdict h2")).to_contain_text("Confirmed")
    assert standing() == ("confirmed", "infringing")

    for ended_before in ([], [date(2020, 1, 1)]):
        for day in ended_before:
            end_license(backends, allow_site(backends, finding).id, day)
        submit(page, "Allow this site", {})
        expect(page.locator(".verdict h2")).to_contain_text("Licensed")
        button(page, "Undo").click()
        expect(page.locator(".verdict h2")).to_contain_text("Infringing")
        assert [license.ended_on for license in Licenses(backends).for_owner(studio.owner.id)] == ended_before


def test_a_redraw_keeps_the_drop_zone_working_and_a_failing_webhook_fits_a_phone(backends, studio, page, web):
    receiver = web()
    receiver["/hook"] = Reply("busy", 503)
    webhook = Webhooks(backends).add(studio.owner.id, receiver.url("/hook"))
    studio.see()
    Outbox(backends).deliver(webhook.id)
    page.set_viewport_size({"width": 360, "height": 740})
    enter(page, backends, studio.owner)
    follow(page, page.get_by_role("link", name="webhook at"))
    expect(page.locator("h1 .badge")).to_have_text("Failing")
    assert page.get_by_role("heading", name="Delivery log").bounding_box()["height"] < 40

    page.goto("/works")
    add_work(backends, studio.owner, "Pier")
    page.keyboard.press("z")
    expect(page.locator("#gallery")).to_contain_text("Pier")
    page.locator("[name=files]").set_input_files([file("notes.txt", b"words")])
    expect(page.locator(".results")).to_contain_text("Refused")


def test_adding_a_known_webhook_warns_before_it_updates(backends, studio, page, web):
    webhook = Webhooks(backends).add(studio.owner.id, web().url("/hook"), verdicts=["licensed"])
    enter(page, backends, studio.owner, "/webhooks")
    submit(page, "Add a webhook", {"url": webhook.url})
    expect(page.get_by_role("alert")).to_contain_text("choose “Update it if this address is known”")
    assert Webhooks(backends).get(webhook.id).verdicts == ["licensed"]
    page.get_by_label("Update it").check()
    button(page, "Add the webhook").click()
    expect(page.locator("#outcome")).to_contain_text("The webhook was updated")
    assert Webhooks(backends).get(webhook.id).verdicts == ["infringing"]


def test_a_stale_tab_overrules_neither_a_price_nor_a_decision_on_a_case(backends, studio, page):
    prices = Prices(backends)
    prices.put(studio.owner.id, "Web", "300 EUR")
    enter(page, backends, studio.owner, "/prices")
    prices.put(studio.owner.id, "Web", "450 EUR")
    submit(page, "Change", {"months": "24"})
    told(page, "Price saved")
    assert [(float(price.amount), price.months) for price in prices.all(studio.owner.id)] == [(450, 24)]

    [case] = Cases(backends).of_findings([studio.see().id]).values()
    page.goto(f"/cases/{case.id}")
    decide(backends, case.id, "notice_sent")
    button(page, "Dismiss").click()
    told(page, "The case has become “notice sent” meanwhile")
    expect(page.locator("[data-case-state]")).to_have_text("Notice sent")

    page.route("**/api/v1/cases/*/contacts", lambda route: route.abort())
    page.goto(f"/cases/{case.id}/contacts")
    told(page, "Copyhound did not answer")
    expect(page.get_by_text("has not been looked up")).to_be_visible()
    expect(page.get_by_text("is looking up")).to_be_hidden()

    page.goto("/licenses")
    button(page, "Add a license").click()
    page.get_by_text("Fee and more conditions").click()
    page.locator("#add [name=domain]").fill("example.org")
    page.locator("#add [name=max_pages]").fill("-5")
    page.locator("#add form").evaluate("form => { form.noValidate = true; form.requestSubmit(); }")
    expect(page.get_by_role("alert")).to_have_text("Most pages: It should be greater than 0")
