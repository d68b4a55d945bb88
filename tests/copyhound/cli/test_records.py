"""The commands for owners, findings, webhooks, events and reports."""

import json
from typing import get_args

import pytest
from standardwebhooks import Webhook as Verifier
from typer.testing import CliRunner

from copyhound.cli.main import app
from copyhound.cli.records import StateChoice, VerdictChoice
from rights.accounts.credentials import Credentials
from rights.findings import State
from rights.rules.verdicts import Verdict
from tests.support.commands import invoke
from tests.support.findings import Studio, add_work
from tests.support.web import Reply


@pytest.fixture
def studio(backends):
    return Studio(backends)


@pytest.fixture
def lines(settings):
    return lambda *arguments, status=0: invoke(settings, *arguments, "--json", status=status).lines


def test_the_choices_are_those_of_the_models():
    for choice, literal in ((VerdictChoice, Verdict), (StateChoice, State)):
        assert tuple(choice) == get_args(literal)


def test_owners_and_their_keys(settings, backends, lines):
    [owner] = lines("owners", "add", "Studio", "--domain", "a.example", "--domain", "https://www.b.example/")
    assert Credentials(backends).authenticate(owner["api_key"]).owner_id == owner["id"]
    assert "already an owner" in invoke(settings, "owners", "add", "studio", status=1).stderr
    [changed] = lines("owners", "domains", "Studio", "--add", "c.example", "--remove", "A.example")
    assert changed["domains"] == ["b.example", "c.example"]
    assert lines("owners", "domains", "Studio", "--remove", "a.example", status=1) == []
    [key] = lines("owners", "keys", "Studio")
    lines("owners", "revoke-key", key["id"])
    assert Credentials(backends).authenticate(owner["api_key"]) is None
    [made] = lines("owners", "add-key", "--operator")
    assert Credentials(backends).authenticate(made["api_key"]).role == "operator"
    invoke(settings, "owners", "add-key", status=2)
    assert "b.example, c.example" in invoke(settings, "owners", "list").stdout


def test_a_password_is_read_from_standard_input(settings, studio):
    done = CliRunner().invoke(app, ["owners", "password", "Studio"], "a long password\r\n", settings.environment())
    assert done.exit_code == 0
    assert Credentials(studio.backends).sign_in("Studio", "a long password")


def test_removing_an_owner_needs_a_yes(studio, lines):
    studio.see()
    lines("owners", "remove", "Studio", status=2)
    assert [owner["findings"] for owner in lines("owners", "list")] == [1]
    lines("owners", "remove", "Studio", "--yes")
    assert lines("owners", "list") == lines("findings", "list") == []


def test_findings_are_listed_filtered_and_grouped(settings, studio, lines):
    first = studio.see(seen_at=studio.clock.now - 1)
    own = studio.see("https://studio.example/", work=add_work(studio.backends, studio.owner, "[bold]Own"))
    assert lines("findings", "list") == [own.public(), first.public()]
    for option in (["--verdict", "infringing"], ["--site", "example.org"], ["--work", studio.work.id]):
        assert lines("findings", "list", "--owner", "studio", "--state", "new", *option) == [first.public()]
    assert lines("findings", "list", "--removed") == lines("findings", "list", "--confidence", "possible") == []
    assert [(one["site"], one["infringing"]) for one in lines("findings", "list", "--by", "site")] == [
        ("example.org", 1),
        ("studio.example", 0),
    ]
    shown = invoke(settings, "findings", "list", "--limit", 1)
    assert "[bold]Own" in shown.stdout and "first 1 of 2" in shown.stderr
    assert "Harbour" in invoke(settings, "findings", "list", "--by", "work").stdout
    assert "no owner" in invoke(settings, "findings", "list", "--owner", "Nobody", status=1).stderr


def test_a_finding_goes_from_review_to_notice_to_license(settings, studio, lines):
    finding = studio.see(confidence="possible")
    lines("findings", "notice", finding.id, status=1)
    [reviewed] = lines("findings", "review", "fnd_wrong", finding.id, "--state", "confirmed", "--note", "Ok", status=1)
    assert reviewed["verdict"] == "infringing"
    assert finding.page_url in invoke(settings, "findings", "notice", finding.id, "--kind", "dsa").stdout
    assert lines("findings", "allow", finding.id)[0]["verdict"] == "licensed"
    assert lines("findings", "show", finding.id)[0]["history"][1]["note"] == "Ok"
    assert "Now judged licensed" in invoke(settings, "findings", "show", finding.id).stdout
    events = lines("events")
    assert [event["data"]["verdict"] for event in events] == ["needs_review", "infringing", "licensed"]
    assert lines("events", "--after", events[0]["cursor"], "--limit", 1) == [events[1]]
    assert events[-1]["cursor"] in invoke(settings, "events", "--owner", "Studio").stderr


def test_export_and_verify(settings, studio, lines, tmp_path):
    finding = studio.see()
    [written] = lines("findings", "export", finding.id, "-o", tmp_path)
    path = tmp_path / f"{finding.id}.zip"
    [checked] = lines("findings", "verify", path)
    assert (checked["intact"], checked["manifest_sha256"]) == (True, written["manifest_sha256"])
    path.write_bytes(path.read_bytes().replace(b"JFIF", b"JFIX", 1))
    assert "has changed" in invoke(settings, "findings", "verify", path, status=1).stdout
    for arguments in (["verify", tmp_path / "none.zip"], ["export", finding.id, "-o", tmp_path / "no" / "x.zip"]):
        assert "No such file" in invoke(settings, "findings", *arguments, status=1).stderr


def test_a_webhook_from_adding_to_removing(settings, studio, lines, web):
    site = web()
    site["/hook"] = Reply(status=500)
    [webhook] = lines("webhooks", "add", site.url("/hook"), "--owner", "Studio", "--event", "finding.created")
    assert (webhook["url"], webhook["events"]) == (site.url("/hook"), ["finding.created"])
    assert "HTTP 500" in invoke(settings, "webhooks", "test", webhook["id"], status=1).stdout
    assert [found["failed"] for found in lines("webhooks", "list")] == [1]
    site["/hook"] = "Thanks"
    [rotated] = lines("webhooks", "rotate", webhook["id"])
    assert not lines("webhooks", "disable", webhook["id"])[0]["enabled"]
    lines("webhooks", "enable", webhook["id"])
    assert lines("webhooks", "replay", webhook["id"])[0]["replayed"] == 1
    assert Verifier(rotated["secret"]).verify(site.requests[-1].body, dict(site.requests[-1].headers))
    [delivery] = lines("webhooks", "log", webhook["id"])
    assert [attempt["status"] for attempt in delivery["attempts"]] == [500, 200]
    assert "HTTP 200" in invoke(settings, "webhooks", "log", webhook["id"]).stdout
    assert "whsec_" not in json.dumps(lines("webhooks", "list")) + invoke(settings, "webhooks", "list").stdout
    lines("webhooks", "remove", webhook["id"])
    assert lines("webhooks", "list") == []


def test_reports_come_as_json_and_csv(studio, lines, tmp_path):
    studio.grant(licensee="Daily", fee="12.5", currency="EUR")
    studio.see()
    [row] = lines("reports", "--by", "licensee", "--since", "2020-01-01", "--csv", tmp_path / "fees.csv")
    assert (row["licensee"], row["fees_due"]) == ("Daily", "12.50")
    assert (tmp_path / "fees.csv").read_text().splitlines()[1] == "Studio,Daily,1,0,1,0,0,0,1,12.50,EUR"
    lines("reports", "--since", "2020-01-02", "--until", "2020-01-01", status=1)
