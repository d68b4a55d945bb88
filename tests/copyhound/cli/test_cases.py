"""`copyhound cases`, and its routes."""

import pytest

from copyhound.cli.cases import StateChoice
from rights.cases.model import CASE_STATES
from tests.support.api import ok, refused
from tests.support.commands import invoke
from tests.support.pictures import jpeg


@pytest.fixture
def lines(settings):
    return lambda *arguments: invoke(settings, "cases", *arguments, "--json").lines


def test_a_case_is_listed_decided_merged_and_split(settings, studio, lines):
    assert tuple(StateChoice) == CASE_STATES
    assert "No cases" in invoke(settings, "cases", "list").stderr
    for url in ("https://example.org/a", "https://example.org/b", "https://example.net/\x1b[2Jc"):
        studio.see(url, page_title=url)
    studio.see("https://example.org/d", page_title="d", confidence="possible", body=jpeg(5))
    first, second = lines("list", "--owner", "Studio")
    assert [first[name] for name in ("owner", "site", "state", "findings", "works")] == [
        *("Studio", "example.org", "new", 3, 1)
    ]
    told = invoke(
        settings, "cases", "review", first["id"], "--state", "confirmed", "--due", "2020-01-31", "--note", "Hm"
    )
    assert "is confirmed" in told.stdout and "Possible matches were left" in told.stderr
    assert "overdue since 2020-01-31" in invoke(settings, "cases", "list").stdout
    assert [case["site"] for case in lines("list", "--state", "new")] == ["example.net"]
    [shown] = lines("show", first["id"])
    assert [(one["confidence"], one["findings"]) for one in shown["pictures"]] == [("possible", 1), ("confirmed", 2)]
    assert "Hm" in invoke(settings, "cases", "show", first["id"]).stdout
    [case] = lines(
        "review", first["id"], "--picture", shown["pictures"][0]["id"], "--state", "dismissed", "--due", "none"
    )
    assert (case["state"], case["dismissed"], case["due_on"]) == ("confirmed", 1, None)
    assert lines("merge", first["id"], second["id"])[0]["findings"] == len(lines("findings", second["id"])) == 4
    assert "\x1b" not in invoke(settings, "cases", "findings", first["id"]).stdout
    assert lines("split", first["id"], "--site", "example.net")[0]["findings"] == 1
    assert "no case" in invoke(settings, "cases", "show", "cas_none", status=1).stderr
    assert "not a date" in invoke(settings, "cases", "review", first["id"], "--due", "soon", status=2).stderr


def test_a_review_that_is_refused_changes_nothing(server, studio):
    studio.see()
    api = server.client_of(studio.owner)
    [case] = ok(api.get("/cases"))["items"]
    path = f"/cases/{case['id']}"
    before = ok(api.get(path))
    assert "open case" in refused(api.patch(path, json={"state": "dismissed", "due_on": "2040-01-01"}), 409)
    assert "no picture" in refused(api.patch(path, json={"state": "dismissed", "picture_id": "x", "note": "a"}), 404)
    for body in ({}, {"state": "settled"}, {"picture_id": studio.work.id, "note": "a"}):
        assert api.patch(path, json=body).status_code in (400, 422)
    assert ok(api.get(path)) == before
    assert ok(api.patch(path, json={"due_on": "2040-01-01"}))["due_on"] == "2040-01-01"
    assert ok(api.patch(path, json={"note": "Phoned"}))["due_on"] == "2040-01-01"
    assert ok(api.patch(path, json={"due_on": None}))["due_on"] is None
    assert ok(api.get(f"{path}/findings?standing=gone"))["items"] == []
