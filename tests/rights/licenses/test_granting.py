import time

import pytest

from backends.errors import NotFound
from backends.web.captures import Capture
from rights.accounts.owners import Owners
from rights.catalog.works import Work, Works, work_id
from rights.findings import Findings, Observation
from rights.licenses import Licenses
from rights.licenses.granting import allow_site, end_license, remove_license
from tests.support.commands import invoke
from tests.support.findings import Studio

pytestmark = pytest.mark.both_databases
TABLE = "work,licensee,domain,credit\nHarbour,[bold]News,example.org,\n*,Agency,example.net,© Studio\n"


@pytest.fixture
def finding(backends):
    owner = Owners(backends).add("Studio")
    work = Work(id=work_id(owner.id, "a"), owner_id=owner.id, title="Harbour")
    Works(backends).put(work)
    media = Capture("https://example.org/a.jpg", b"picture")
    seen = {"page_url": "https://example.org/a", "image_url": media.url, "seen_at": time.time(), "media": media}
    return Findings(backends).record(
        Observation(work_id=work.id, confidence="confirmed", match={}, copy_preview=b"", **seen)
    )


@pytest.fixture
def add(settings, tmp_path):
    def run(text, *options, status=0):
        (tmp_path / "licenses").write_text(text, encoding="utf-8")
        return invoke(settings, "licenses", "add", tmp_path / "licenses", "--owner", "Studio", *options, status=status)

    return run


def verdict(backends, finding):
    return Findings(backends).get(finding.id).verdict


def test_adding_ending_and_removing_judge_findings_again(backends, settings, finding, add):
    license_id = add(TABLE, "--json").lines[0]["id"]
    assert (finding.verdict, verdict(backends, finding)) == ("infringing", "licensed")

    invoke(settings, "licenses", "end", license_id, "--on", "2020-03-01")
    assert Findings(backends).get(finding.id).reason.endswith("for example.org ended on 2020-03-01")
    assert [(line["new"], line["status"]) for line in add(TABLE, "--json").lines] == [
        (False, "ended"),
        (False, "active"),
    ]
    assert "[bold]News" in invoke(settings, "licenses", "list").stdout

    invoke(settings, "licenses", "remove", license_id)
    assert Findings(backends).get(finding.id).reason.startswith("No license")
    assert "no license" in invoke(settings, "licenses", "end", license_id, status=1).stderr


def test_a_dry_run_and_a_wrong_file_store_nothing(settings, finding, add):
    assert [line["new"] for line in add(TABLE, "--dry-run", "--json").lines] == [True, True]
    assert "row 4" in add(TABLE + "Dunes,News,example.org,\n", status=1).stderr
    assert invoke(settings, "licenses", "list", "--json").lines == []


def test_an_edited_row_says_that_the_old_license_stays(finding, add):
    old = add(TABLE, "--json").lines[1]["id"]
    assert f"{old} for the same works and sites stays" in add(TABLE.replace("© Studio", "Ann")).stderr


@pytest.mark.parametrize("format", ["odrl", "rel"])
def test_importing_an_export_adds_nothing(settings, finding, add, format):
    add(TABLE)
    exported = invoke(settings, "licenses", "export", "--owner", "Studio", "--format", format).stdout
    assert [line["new"] for line in add(exported, "--json").lines] == [False, False]


def test_a_site_can_be_allowed_again_after_its_license_was_ended(backends, finding):
    license = allow_site(backends, finding)
    assert verdict(backends, finding) == "licensed"
    end_license(backends, license.id)
    assert verdict(backends, finding) == "infringing"
    allow_site(backends, finding)
    assert verdict(backends, finding) == "licensed"
    assert Licenses(backends).for_owner(finding.owner_id) == [license]


def test_only_its_owner_ends_or_removes_a_license(backends):
    studio, stranger = Studio(backends), Studio(backends, "Stranger")
    license = studio.grant()
    for change in (end_license, remove_license):
        with pytest.raises(NotFound):
            change(backends, license.id, owner_id=stranger.owner.id)
    assert Licenses(backends).for_owner(studio.owner.id) == [license]
    assert end_license(backends, license.id, owner_id=studio.owner.id)[0].ended_on
