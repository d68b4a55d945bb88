"""Addresses, confirmations, invitations and resets, by API, command line and the pages behind the links."""

import re

import pytest

from backends.database.schema import email_links
from copyhound.monitoring import exposition
from rights.accounts.credentials import Credentials
from rights.mail.addresses import EmailAddresses
from rights.mail.composing import mail_owner
from tests.support.api import ok, refused
from tests.support.commands import invoke
from tests.support.findings import Studio
from tests.support.mail import PUBLIC_URL, deliver, text_of
from tests.support.records import all_rows
from tests.support.waiting import eventually

ADA, PASSWORD = "ada@example.org", "a long password"


@pytest.fixture
def backends(mailing):
    return mailing


@pytest.fixture
def api(server, studio):
    return server.client_of(studio.owner)


@pytest.fixture
def next_link(backends, smtp):
    """The path in the next message that is sent."""

    def read():
        eventually(lambda: deliver(backends))
        return re.search(rf"{PUBLIC_URL}(\S+)", text_of(smtp.messages()[-1]))[1]

    return read


def age_links(backends, seconds):
    with backends.database.write() as connection:
        connection.execute(email_links.update().values(expires_at=email_links.c.expires_at - seconds))


@pytest.mark.both_databases
def test_an_address_is_confirmed_and_unsubscribed_by_post_alone(backends, server, studio, api, next_link):
    visitor = server.client("")

    def state():
        return ok(api.get("/emails"))["items"][0]["state"]

    for _ in range(2):  # A double click sends one message.
        ok(api.post("/emails", json={"address": ADA}, headers={"Host": "evil.example"}), 201)
    assert len(ok(api.get("/outbox"))["items"]) == 1
    link = next_link()
    assert link.rpartition("/")[2] not in repr(all_rows(backends))
    assert (visitor.get(link).status_code, state()) == (200, "unconfirmed")
    assert visitor.get(link.replace("/email/confirm", "/password")).status_code == 404
    assert mail_owner(backends, studio.owner.id, "Due", "Text") == []
    assert ["Confirmed" in visitor.post(link).text for _ in range(2)] == [True, True]

    mail_owner(backends, studio.owner.id, "Due", "Text")
    leave = next_link()
    assert (visitor.get(leave).status_code, state()) == (200, "active")
    assert visitor.post(leave, files={"List-Unsubscribe": (None, "One-Click")}).status_code == 200
    assert (visitor.post(link).status_code, state()) == (404, "unsubscribed")
    assert ok(api.post("/emails", json={"address": ADA}), 201)["state"] == "unsubscribed"
    visitor.post(leave, data={"undo": "yes"})
    assert state() == "active"


def test_an_owner_cannot_send_mail_at_will(backends, server, api):
    def add(address, client=api):
        answer = client.post("/emails", json={"address": address})
        if answer.is_success:
            ok(client.delete(f"/emails/{answer.json()['id']}"), 204)
        return answer.status_code

    assert [add(each) for each in (ADA, "ADA@example.org", "a.da+1@example.org", ADA)] == [201, 201, 201, 429]
    assert add(ADA, server.client_of(Studio(backends, "Accomplice").owner)) == 429
    assert [add(f"n{number}@example.org") for number in range(18)] == [201] * 17 + [429]
    assert ok(api.get("/emails"))["items"] == []
    assert add("a@example.org, b@example.org") == add("a@example.org\r\nBcc: b@example.org") == 422
    refused(api.post("/invitations", json={"address": ADA}), 403)


@pytest.mark.both_databases
def test_an_invitation_sets_the_password_once(backends, server, studio, next_link):
    ok(server.client_of(None).post("/invitations", json={"address": ADA, "owner": "Studio"}), 201)
    link, visitor = next_link(), server.client("")
    assert [visitor.get(link).status_code for _ in range(2)] == [200, 200]
    assert "differ" in visitor.post(link, data={"password": PASSWORD, "repeated": "another"}).text
    assert visitor.post(link, data={"password": "short", "repeated": "short"}).status_code == 422
    accepted = visitor.post(link, data={"password": PASSWORD, "repeated": PASSWORD})
    assert accepted.status_code == 303 and "copyhound_session" in accepted.headers["Set-Cookie"]
    assert visitor.post(link, data={"password": "x" * 12, "repeated": "x" * 12}).status_code == 404
    assert Credentials(backends).sign_in("Studio", PASSWORD)
    assert [each.address for each in EmailAddresses(backends).subscribed(studio.owner.id)] == [ADA]


def test_a_reset_reveals_no_account_and_its_link_ends(backends, smtp, server, studio, next_link):
    addresses, visitor = EmailAddresses(backends), server.client("")
    addresses.add(studio.owner.id, ADA, confirmed=True)
    addresses.add(studio.owner.id, "unconfirmed@example.org", confirmed=False)
    addresses.add(studio.owner.id, "lawyer@example.org", confirmed=True, can_reset=False)

    def ask(address):
        answer = visitor.post("/forgot-password", data={"address": address}, headers={"Host": "evil.example"})
        return answer.status_code, answer.text

    others = [ask(f"{name}@example.org") for name in ("nobody", "unconfirmed", "lawyer")]
    assert others == [ask(" ADA@Example.org")] * 3
    link = next_link()
    assert visitor.get(link).status_code == 200
    age_links(backends, 3601)
    assert visitor.get(link).status_code == 404
    ask(ADA)
    link = next_link()
    Credentials(backends).set_password(studio.owner.id, PASSWORD)
    assert visitor.get(link).status_code == 404
    ask(ADA)
    next_link()
    age_links(backends, 61)
    assert [ask(ADA) for _ in range(4)] == [others[0]] * 4
    assert ask(ADA)[0] == 429
    deliver(backends)
    assert [each.rcpt_tos for each in smtp.envelopes] == [[ADA]] * 3


def test_the_commands_manage_addresses_and_show_what_is_stuck(backends, smtp, studio):
    def command(*words, status=0):
        return invoke(backends.settings, *words, "--json", status=status).lines

    def diagnosis():
        return next(each for each in command("doctor", status=None) if each["check"] == "email")

    [added] = command("emails", "add", ADA, "--owner", "Studio", "--digest", "weekly")
    assert (added["state"], added["digest"], added["owner"]) == ("active", "weekly", "Studio")
    assert command("emails", "add", ADA.upper(), "--owner", "Studio")[0]["digest"] is None
    assert len(command("emails", "list")) == 1 and diagnosis()["level"] == "ok"

    studio.see()
    smtp.stop()
    assert command("status", "--wait")[0]["mail"] == {"waiting": 0, "retrying": 1, "failed": 0}
    assert b'copyhound_mail{state="retrying"} 1' in exposition(backends)
    assert diagnosis()["level"] == "error" and "refused" in diagnosis()["detail"]
    smtp.start()
    smtp.replies = {ADA: "550 No such user"}
    assert command("status", "--wait")[0]["mail"]["failed"] == 1 and diagnosis()["level"] == "warning"
    assert "No such user" in command("emails", "log", "--status", "failed")[0]["error"]
    smtp.replies = {}
    assert command("emails", "retry") == [{"tried": 1, "waiting": 0, "retrying": 0, "failed": 0}]
    assert command("emails", "invite", "bo@example.org", "--owner", "Studio")[0]["invitation"]["status"] == "sent"
    assert len(smtp.envelopes) == 2
    command("emails", "remove", ADA)
    command("emails", "remove", ADA, status=1)


def test_without_a_mail_server_an_owner_is_told_so(backends, server, api):
    backends.settings = backends.settings.model_copy(update={"smtp_url": None})
    assert "cannot send email" in refused(api.post("/emails", json={"address": ADA}), 409)
    assert ok(api.get("/emails"))["items"] == []
    assert "sends no email" in server.client("").post("/forgot-password", data={"address": ADA}).text


def test_a_key_changes_the_password_as_before_and_a_given_current_one_is_checked(api):
    for password in (PASSWORD, "another password"):
        ok(api.put("/password", json={"password": password}), 204)
    refused(api.put("/password", json={"password": PASSWORD, "current_password": "wrong"}), 403)
