import re

import pytest
from playwright.sync_api import expect

from backends.startup import connect
from rights.accounts.credentials import Credentials
from tests.support.api import refused
from tests.support.console import Visitor, button, enter, follow, submit
from tests.support.mail import deliver, text_of
from tests.support.waiting import eventually

OLD, NEW = "the old password", "the new password"


@pytest.fixture
def backends(settings, smtp):
    with connect(settings.model_copy(update=smtp.settings)) as opened:
        yield opened


def open_next_link(page, backends, smtp):
    eventually(lambda: deliver(backends))
    page.goto(re.search(r"http://[^/]+(\S+)", text_of(smtp.messages()[-1]))[1])


def test_an_owner_adds_an_address_and_resets_the_password_with_it(page, backends, smtp, studio):
    page.set_viewport_size({"width": 390, "height": 800})
    enter(page, backends, studio.owner, "/emails")
    submit(page, "Add an address", {"address": "ada@example.org", "digest": "Daily digest"})
    expect(page.locator("main")).to_contain_text("Not confirmed yet")
    open_next_link(page, backends, smtp)
    follow(page, button(page, "Confirm"))
    page.goto("/emails")
    submit(page, "Change", {"digest": "At once"})
    expect(page.locator("main tr", has_text="Active")).to_contain_text("At once")
    assert page.evaluate("document.documentElement.scrollWidth") <= 390

    follow(page, button(page, "Sign out"))
    follow(page, page.get_by_text("Forgot your password?"))
    page.fill("[name=address]", "ada@example.org")
    follow(page, button(page, "Send a link"))
    open_next_link(page, backends, smtp)
    for name in ("password", "repeated"):
        page.fill(f"[name={name}]", NEW)
    button(page, "Save and sign in").dblclick()
    expect(page.locator(".who")).to_contain_text("Studio")
    assert Credentials(backends).sign_in("Studio", NEW)


def test_changing_the_password_asks_for_the_current_one_and_keeps_the_session(page, backends, server, studio):
    Credentials(backends).set_password(studio.owner.id, OLD)
    elsewhere = server.client("")
    elsewhere.post("/sign-in", data={"name": "Studio", "secret": OLD})
    page.goto("/account")
    page.fill("[name=name]", "Studio")
    page.fill("[name=secret]", OLD)
    follow(page, button(page, "Sign in"))

    dialog = page.locator("dialog[open]")
    submit(page, "Change the password", {"current_password": "a wrong one", "password": NEW, "repeated": NEW})
    expect(dialog).to_contain_text("The current password is not right")
    for repeated, said in ((NEW + "!", "passwords differ"), (NEW, "Password saved")):
        dialog.locator("[name=current_password]").fill(OLD)
        dialog.locator("[name=repeated]").fill(repeated)
        dialog.locator("button.primary").click()
        expect(page.locator("body")).to_contain_text(said)
    page.reload()
    expect(page.locator("h1")).to_have_text("Keys and account")
    assert elsewhere.get("/account").status_code == 303
    assert Credentials(backends).sign_in("Studio", NEW)


def test_a_session_cannot_skip_the_current_password(backends, server, studio):
    Credentials(backends).set_password(studio.owner.id, OLD)
    visitor = Visitor(server, studio.owner)
    headers = {"X-CSRF-Token": visitor.open("/account").xpath("//meta[@name='csrf-token']/@content")[0]}

    def change(**fields):
        return visitor.client.put("/api/v1/password", json={"password": NEW, **fields}, headers=headers)

    assert "current password" in refused(change(), 422)
    refused(change(current_password=Credentials(backends).add_key(None)[1]), 403)
    assert change(current_password=Credentials(backends).add_key(studio.owner.id)[1]).status_code == 204
