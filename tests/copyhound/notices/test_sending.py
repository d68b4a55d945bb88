from concurrent.futures import ThreadPoolExecutor
from datetime import date

import pytest

from backends.clock import DAY
from backends.errors import Conflict
from crawler.control.crawls import Crawls
from rights.accounts.owner_details import OwnerDetails
from rights.accounts.owners import Owners
from rights.cases.merging import merge_cases
from rights.mail.addresses import EmailAddresses
from rights.notices.following_up import send_reminders
from rights.notices.limits import SendingLimits
from rights.notices.replies import Replies
from tests.support.api import ok, refused
from tests.support.commands import invoke
from tests.support.findings import add_work
from tests.support.mail import MAIL_FROM, text_of
from tests.support.notices import SIGNER, Complainant
from tests.support.records import all_rows
from tests.support.web import Reply

OWN_ADDRESS = "owner@studio.example"


def signed(client, us, **query):
    draft = ok(client.get(f"/cases/{us.case_id}/notice", params=query))
    return {"version": draft["version"], "kind": draft["kind"], "to": draft["to"], "signature": SIGNER}


def at_once(client, us, bodies):
    with ThreadPoolExecutor(len(bodies)) as threads:
        return list(threads.map(lambda body: client.post(f"/cases/{us.case_id}/send", json=body), bodies))


@pytest.mark.both_databases
def test_many_clicks_send_once_and_the_cap_holds_under_concurrent_requests(backends, server, smtp, us):
    client = server.client_of(us.owner)
    answers = [ok(each) for each in at_once(client, us, [signed(client, us)] * 6)]
    assert len({each["id"] for each in answers}) == 1 and sum(not each["already_sent"] for each in answers) == 1
    us.deliver()
    [envelope], [message] = smtp.envelopes, smtp.messages()
    assert (envelope.mail_from, envelope.rcpt_tos) == (MAIL_FROM, ["editor@blog.example"])
    assert (message["From"], message["Reply-To"]) == (f"Studio via Copyhound <{MAIL_FROM}>", "rights@studio.example")
    assert text_of(message) == answers[0]["text"] and f"/s/ {SIGNER}" in text_of(message)
    assert (us.case.state, us.state_of(us.first), us.notices.history()[0].status) == ("notice_sent",) * 2 + ("sent",)

    ok(server.client_of(None).put(f"/owners/{us.owner.id}/sending", json={"daily_cap": 3}))
    targets = ("abuse@host.example", "abuse@registrar.example")
    bodies = [signed(client, us, kind=kind, to=to) for kind in ("dmca", "dsa", "request") for to in targets]
    answers = at_once(client, us, bodies)
    assert sorted(each.status_code for each in answers) == [200] * 2 + [409] * 4
    assert all("daily cap of 3" in each.text for each in answers if each.status_code == 409)
    us.deliver()
    assert len(smtp.envelopes) == 3
    us.clock.now += DAY
    assert SendingLimits(backends, us.clock).get(us.owner.id).sent_today == 0
    Owners(backends).purge(us.owner.id)
    assert not [table for table in all_rows(backends) if table.startswith(("notice", "case"))]


def test_an_owner_cannot_send_mail_at_will(backends, server, smtp, us):
    client, path = server.client_of(us.owner), f"/cases/{us.case_id}"

    def refusal(status=409, **changes):
        return refused(client.post(f"{path}/send", json=signed(client, us, to=changes.pop("to", "")) | changes), status)

    assert "only to contacts that it found" in refusal(to="victim@elsewhere.example")
    assert "web form" in refusal(to="https://forms.example/dmca")
    assert "type the signer's full name" in refusal(422, signature="Somebody")
    assert "changed since you read it" in refusal(version="0" * 24)
    for to in ("editor@blog.example, b@elsewhere.example", "editor@blog.example\r\nBcc: b@elsewhere.example"):
        assert "not one email address" in refused(client.patch(f"{path}/notice", json={"to": to}), 422)
    disguised = ("https://blog.example@pills.example/", "https://pills.example\\@studio.example/")
    for link in ("https://pills.example/buy", "www.pills.example", "pills.com", "PILLS.de.", "t.me/pills", *disguised):
        us.edit(lambda text, link=link: f"{us.origin}/post\nBuy at {link}")
        assert "sends no links but" in refusal()
    us.edit(lambda text: "")
    ok(client.patch(f"{path}/notice", json={"subject": "Visit pills.com"}))
    assert "sends no links but" in refusal()
    ok(client.patch(f"{path}/notice", json={"subject": ""}))
    OwnerDetails(backends).change(us.owner.id, {"postal_address": ""})
    assert "[POSTAL ADDRESS]" in refusal()
    OwnerDetails(backends).change(us.owner.id, {"postal_address": "St.Moritz, e.g. clip.mov, https://studio.example/a"})
    refused(client.put(f"/owners/{us.owner.id}/sending", json={"daily_cap": 99}), 403)
    SendingLimits(backends).set_cap(us.owner.id, 0)
    assert "has not turned on sending" in refusal()
    assert "mails" not in all_rows(backends) and us.case.state == "new"

    SendingLimits(backends).set_cap(us.owner.id, 50)
    for number in range(3):
        ok(client.patch(f"{path}/notice", json={"subject": f"Notice {number}"}))
        us.send()
    ok(client.patch(f"{path}/notice", json={"subject": "One more"}))
    assert "3 notices in 24 hours" in refusal()


def test_a_screenshot_does_not_let_an_owner_write_to_any_site(us):
    us.remove(us.first)
    us.post("/shown", provenance="supplied")
    assert "quota" in us.notices.contacts().failures[0].detail and not us.site.requests
    with pytest.raises(Conflict, match="has not seen any of these pages itself"):
        us.send()
    assert us.notices.record_as_sent(us.notices.draft().version)[0].status == "sent" and us.case.due_on


def test_what_changed_after_reading_stops_the_notice(backends, us):
    us.post("/second")
    read = us.notices.draft()
    us.grant(sites=("blog.example/second",), rejudge=False)
    with pytest.raises(Conflict, match="changed since you read it"):
        us.notices.send(read.version, SIGNER)

    page, picture = us.site.pages["/post"], us.site.pages["/a.jpg"]
    for path, gone in (
        ("/post", "<html><img src=/new.jpg></html>"),
        ("/post", Reply("", 410)),
        ("/a.jpg", Reply("", 404)),
    ):
        us.site[path] = gone
        with pytest.raises(Conflict, match="seems to be gone"):
            us.send()
        us.site["/post"], us.site["/a.jpg"] = page, picture
    assert Crawls(backends).open_ids()
    us.site["/post"] = Reply("Busy", 503)
    assert us.send().status == "queued"


@pytest.mark.parametrize("change", ["license", "switch", "refusal", "nothing"])
def test_a_notice_that_waited_for_the_mail_server_goes_only_if_it_is_still_true(backends, smtp, us, change):
    EmailAddresses(backends).add(us.owner.id, OWN_ADDRESS, confirmed=True)
    us.post("/second")
    smtp.replies["MAIL"] = "421 Down"
    us.send()
    us.deliver()
    assert us.notices.history()[0].status == "queued" and "cannot be used" in us.notices.history()[0].error
    smtp.replies = {"editor@blog.example": "550 No such user"} if change == "refusal" else {}
    if change == "license":
        us.grant(sites=("blog.example/second",))
    if change == "switch":
        SendingLimits(backends).set_cap(us.owner.id, 0)
    us.deliver(later=100)
    us.deliver(later=100)
    assert len(smtp.messages("editor@blog.example")) == (change == "nothing")
    if change != "nothing":
        assert us.notices.history()[0].status == ("failed" if change == "refusal" else "withdrawn")
        assert (us.case.state, us.case.due_on, us.state_of(us.first)) == ("confirmed", None, "confirmed")
        assert "was not sent" in smtp.messages(OWN_ADDRESS)[0]["Subject"]


@pytest.mark.both_databases
def test_reminders_go_to_the_owner_once_and_lead_from_site_to_host_to_search_engine(backends, smtp, us):
    EmailAddresses(backends).add(us.owner.id, OWN_ADDRESS, confirmed=True)
    us.send()
    send_reminders(backends, us.clock.now + 14 * DAY)
    for days, (advice, recipient) in enumerate((("host", "abuse@host.example"), ("search engines", "google.com")), 1):
        us.cases.set_due(us.case_id, date(2001, 1, days))
        for _ in range(2):
            send_reminders(backends, us.clock.now)
        us.deliver()
        assert len(reminders := smtp.messages(OWN_ADDRESS)) == days
        assert advice in text_of(reminders[-1]) and recipient in text_of(reminders[-1])
        draft = us.notices.draft()
        assert recipient in draft.to and draft.kind == ("dmca", "search")[days - 1]
        us.notices.record_as_sent(draft.version)
    assert len(smtp.envelopes) == 3


@pytest.mark.both_databases
def test_a_reply_stops_reminders_and_a_real_sublicense_becomes_a_license(backends, server, us):
    client, path = server.client_of(us.owner), f"/cases/{us.case_id}"
    us.post("/dune", "/d.jpg", work=add_work(backends, us.owner, "Dune"))
    us.send()
    us.deliver()
    for _ in range(2):
        ok(client.post(f"{path}/replies", json={"kind": "license", "text": "I bought it from an agency"}), 201)
    assert (us.case.state, us.case.due_on, len(ok(client.get(f"{path}/replies"))["items"])) == ("disputed", None, 1)
    us.cases.set_due(us.case_id, date(2001, 1, 1))
    send_reminders(backends, us.clock.now + 99 * DAY)
    assert "reminder" not in [entry.kind for entry in us.cases.timeline(us.case_id)]
    with pytest.raises(Conflict, match="disputed"):
        us.send("dsa")

    license = ok(client.post(f"{path}/sublicense", json={"work_ids": [us.work.id], "reference": "Agency 7"}), 201)
    assert (license["sites"], license["work_ids"], license["fee"]) == (["blog.example"], [us.work.id], None)
    assert (us.findings.get(us.first.id).verdict, us.case.state) == ("licensed", "notice_sent")
    assert "/post" not in us.notices.draft().text
    Replies(backends).record(us.case, "fair_use")
    assert ok(client.post(f"{path}/resume"))["state"] == "notice_sent" and not us.case.is_overdue
    Replies(backends).record(us.case, "license")
    ok(client.post(f"{path}/sublicense", json={}), 201)
    assert (us.case.state, us.case.outcome) == ("closed", "allowed")
    assert [each.outcome for each in Replies(backends).of_case(us.case_id)] == ["licensed", "rejected", "licensed"]


def test_a_counter_notice_opens_a_closed_case_and_a_merge_keeps_what_was_sent(backends, us):
    us.send()
    us.deliver()
    us.remove(us.first)
    Replies(backends).record(us.case, "counter_notice")
    assert us.case.state == "disputed"
    assert Replies(backends).reject(us.case).outcome == "removed"
    account = us.case_of(us.see("https://www.instagram.com/SomeOne/p/1"))
    assert [site.lower() for site in Replies(backends).accept_license(account).sites] == ["instagram.com/someone"]
    assert us.cases.get(account.id).outcome == "allowed"
    merge_cases(backends, account.id, [us.case_id], "Studio")
    assert [notice.case_id for notice in us.notices.history()] == [account.id]


def test_the_commands(backends, smtp, web, tmp_path):
    us = Complainant(backends, web(), "127.0.0.1")

    def run(*arguments, **options):
        return invoke(backends.settings, "cases", arguments[0], us.case_id, *arguments[1:], **options)

    [draft] = run("notice", "--kind", "dmca", "--json").lines
    assert (
        draft["to"] == "editor@blog.example" and "512(c)(3)" in draft["subject"] and us.first.page_url in draft["text"]
    )
    assert "The site's contact page" in run("contacts").stdout
    assert [each["role"] for each in run("contacts", "--json").lines[0]["contacts"]] == [
        "site",
        "host",
        *["search"] * 2,
    ]
    (template := tmp_path / "own.txt").write_text("Subject: Grüße\r\n{{ material }}\r\n{{ signer }}", "utf-16")
    invoke(backends.settings, "owners", "template", "Studio", "--kind", "request", "--set", template)
    assert run("notice", "--kind", "request", "--json").lines[0]["subject"] == "Grüße"
    run("notice", "-o", text := tmp_path / "notice.txt")
    text.write_text(text.read_text().replace("Hello,", "Chère rédaction,"), "utf-8-sig")
    assert "Chère rédaction," in run("notice", "--text", text).stdout
    run("notice", "-o", tmp_path / "notice.eml")
    assert b"To: editor@blog.example" in (tmp_path / "notice.eml").read_bytes()

    def send(*options, status=0):
        return run(
            "send", "--sign", SIGNER, "--version", run("notice", *options, "--json").lines[0]["version"], status=status
        )

    assert "--version" in run("send", "--sign", SIGNER, status=2).stderr
    invoke(backends.settings, "owners", "sending", "Studio", "--cap", "0")
    assert "has not turned on sending" in send(status=1).stderr
    assert "on, and 0 of 5" in invoke(backends.settings, "owners", "sending", "Studio", "--cap", "5").stdout
    assert "changed since" in run("send", "--sign", SIGNER, "--version", draft["version"], status=1).stderr
    assert send().stdout == "Sent to editor@blog.example.\n" and "Nothing more was sent" in send().stdout
    assert [text_of(each)[:16] for each in smtp.messages()] == ["Chère rédaction,"]
    smtp.replies["lawyer@firm.example"] = "550 No such user"
    assert "550 No such user" in send("--to", "lawyer@firm.example", status=1).stderr
    assert [each["status"] for each in run("notices", "--json").lines] == ["sent", "failed"]
    assert "disputed" in run("reply", "--kind", "license", "--text", "From an agency").stdout
    assert "The case is closed" in run("sublicense", "--reference", "Agency 7").stdout
