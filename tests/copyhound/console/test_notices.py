"""From a crawl to a sent notice to a closed case, at the width of a phone."""

from email import message_from_bytes

import pytest
from playwright.sync_api import expect

from backends.startup import connect
from rights.cases.store import Cases
from tests.support.console import button, enter, follow, submit
from tests.support.mail import text_of
from tests.support.notices import DETAILS, SIGNER, Complainant
from tests.support.pictures import jpeg
from tests.support.pipeline import running
from tests.support.rdap import Registries
from tests.support.waiting import eventually


@pytest.fixture
def backends(settings, smtp, web):
    (registries := Registries(web())).usual()
    with connect(settings.model_copy(update=smtp.settings | {"rdap_url": registries.url})) as opened:
        yield opened


def open_tab(page, name):
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    follow(page, page.get_by_role("link", name=name, exact=True))


def told(page, text):
    expect(page.locator("#toast")).to_contain_text(text)


def test_from_a_crawl_to_a_sent_notice_to_a_closed_case(backends, smtp, web, page):
    site, footer = web(), '<footer><a href="/impressum">Impressum</a></footer></html>'
    site["/"] = f'<html><img src="/a.jpg" srcset="/a-small.jpg 200w, /a.jpg 480w">{footer}'
    site["/a.jpg"], site["/impressum"] = jpeg(1), "<p>E-Mail: redaktion (at) blog.example"
    page.set_viewport_size({"width": 390, "height": 844})
    with running(backends) as pipeline:
        owner = pipeline.owner(Harbour=jpeg(1))
        pipeline.crawl(site.url())
        [case] = Cases(backends).all(owner.id)

        enter(page, backends, None, "/account/notices")
        open_tab(page, owner.name)
        submit(page, "Turn sending on", {"daily_cap": "5"})
        told(page, "The daily cap is saved")

        enter(page, backends, owner, f"/cases/{case.id}")
        open_tab(page, "Notice")
        expect(page.locator("#notice [name=to]")).to_have_value("redaktion@blog.example")
        expect(button(page, "Sign and send")).to_have_count(0)
        submit(page, "Enter your details", DETAILS)
        told(page, "Details saved")
        text = page.locator("#notice-text")
        text.fill(text.input_value().replace("Hello,", "Sehr geehrte Redaktion <b>,"))
        button(page, "Sign and send").click()
        told(page, "Save your changes first")
        button(page, "Save changes").click()
        told(page, "Your changes are saved")
        open_tab(page, "Contacts")
        expect(page.locator(".contacts li").nth(1)).to_contain_text("abuse@host.example")
        open_tab(page, "Notice")

        submit(page, "Sign and send", {"signature": "Somebody else"})
        expect(page.locator("dialog[open]")).to_contain_text("type the signer's full name")
        page.locator("[name=signature]").fill(SIGNER)
        with page.expect_event("load"):
            button(page, "Send the notice").dblclick()
        expect(page.locator("#live .badge")).to_have_text(["Sent"])
        [message] = smtp.messages("redaktion@blog.example")
        assert text_of(message).startswith("Sehr geehrte Redaktion <b>,") and site.url("/a-small.jpg") in text_of(
            message
        )

        site["/"] = f"<html><p>The picture was removed.{footer}"
        del site["/a.jpg"]
        pipeline.crawl(site.url(), purpose="revisit")
        eventually(lambda: Cases(backends).get(case.id).outcome == "removed")
    follow(page, page.locator(".tabs").get_by_role("link", name="Overview"))
    expect(page.locator(".case-timeline")).to_contain_text("Closed, because the copies are gone")
    assert len(smtp.envelopes) == 1


def test_a_template_a_stale_edit_a_download_and_a_dispute(backends, web, page):
    us = Complainant(backends, web(), "127.0.0.1")
    second = us.post("/second")
    enter(page, backends, us.owner, f"/cases/{us.case_id}/contacts")
    follow(page, button(page.locator(".contacts li", has_text="abuse@host.example"), "Write"))
    open_tab(page, "Change the template")
    template = page.locator("[name=text]")
    template.fill((wording := template.input_value()) + "{{ 7 * 7 }}")
    button(page, "Save the template").click()
    expect(page.locator("main")).to_contain_text("is not a placeholder")
    template.fill(wording.replace("Hello,", "Dear {{ site }},"))
    button(page, "Save the template").click()
    told(page, "The template is saved")

    us.edit(lambda text: text + "Thank you")
    us.remove(second)
    page.goto(f"/cases/{us.case_id}/notice")
    expect(page.get_by_role("alert").first).to_contain_text(f"no longer up: {second.page_url}")
    button(page, "Discard my edit").click()
    page.locator("#confirm[open] .primary").click()
    with page.expect_download() as download:
        page.get_by_role("link", name="Email file").click()
    message = message_from_bytes(download.value.path().read_bytes())
    assert message["To"] == "abuse@host.example" and message.get_payload(decode=True).startswith(b"Dear 127.0.0.1,")

    button(page, "I have sent it myself").click()
    told(page, "recorded as sent")
    submit(page, "Record a reply", {"text": "I bought it from an agency"})
    told(page, "now disputed")
    submit(page, "Their license is real", {"reference": "Agency 7"})
    told(page, "The license is added")
    assert us.case.state == "closed"
