"""Every command and route that can flip a verdict has a dry run, and without one the verdicts follow at once."""

import pytest

from copyhound import Copyhound
from copyhound.operations.works import Registrar
from rights.catalog.works import Works
from tests.support.api import ok
from tests.support.commands import invoke, run
from tests.support.findings import add_work
from tests.support.pictures import jpeg
from tests.support.records import rows_of

LOST = {"party": "example.org", "licensee": "News", "before": "licensed", "after": "infringing", "count": 1}


@pytest.fixture
def licensed(backends, studio):
    """The studio's work is a real file, in a collection that is licensed to the site where it was seen."""
    studio.work = Registrar(backends, studio.owner).add(jpeg(3), "a.jpg", collection="Travel", external_id="A").work
    studio.license, studio.finding = studio.grant(licensee="News", collection="Travel"), studio.see()
    return studio


def verdict(studio):
    return studio.findings.get(studio.finding.id).verdict


def test_routes(server, licensed):
    api, work, license = server.client_of(None), f"/works/{licensed.work.id}", f"/licenses/{licensed.license.id}"
    before = rows_of(server.backends, licensed.owner)
    for method, path, body in [
        ("PATCH", work, {"collection": "Food"}),
        ("PATCH", license, {"ends": "2020-01-01"}),
        ("POST", f"{license}/end", None),
        ("DELETE", license, None),
    ]:
        answer = ok(api.request(method, path, json=body, params={"dry_run": True}))
        assert answer["verdict_changes"] == {"count": 1, "unchecked": 0, "groups": [LOST]}, path
    answer = ok(api.patch(f"/owners/{licensed.owner.id}?dry_run=true", json={"domains": ["example.org"]}))
    assert answer["verdict_changes"]["groups"] == [LOST | {"after": "own_site"}]
    assert ok(api.delete(f"{work}?dry_run=true"))["verdict_changes"]["count"] == 0

    def upload(content, **fields):
        data = {"owner": "Studio", "collection": "Food"} | fields
        return ok(api.post("/works", files=[("files", ("a.jpg", content))], data=data))

    assert upload(jpeg(3), dry_run=True)["verdict_changes"]["groups"] == [LOST]
    assert upload(jpeg(4), dry_run=True, external_id="A")["verdict_changes"]["groups"] == [LOST]
    [held] = upload(jpeg(3), hold=True)["items"]
    assert held["held"] and held["changes"] == {"collection": ["Travel", "Food"]}
    assert rows_of(server.backends, licensed.owner) == before
    assert upload(jpeg(3))["items"][0]["status"] == "updated" and verdict(licensed) == "infringing"


def test_commands(backends, settings, licensed, tmp_path):
    (picture := tmp_path / "a.jpg").write_bytes(jpeg(3))
    (manifest := tmp_path / "works.csv").write_text("external_id,file,collection\nA,a.jpg,Food\n")
    version = add_work(backends, licensed.owner, "Crop", version_of=licensed.work.id)
    licensed.see("https://example.org/crop", work=version)
    before, license, owner = rows_of(backends, licensed.owner), licensed.license.id, ("--owner", "Studio")
    for count, *command in [
        (2, "licenses", "end", license),
        (2, "licenses", "remove", license),
        (2, "licenses", "amend", license, "--set", "domain=other.example"),
        (2, "works", "add", picture, "--collection", "Food", *owner),
        (2, "works", "sync", manifest, *owner),
        (1, "works", "split", version.id),
    ]:
        said = invoke(settings, *command, "--dry-run")
        assert f"News (example.org): {count} from licensed to infringing" in said.stdout + said.stderr, command
    [answer] = invoke(settings, "owners", "domains", "Studio", "--add", "example.org", "--dry-run", "--json").lines
    assert answer["verdict_changes"]["count"] == 2
    assert "0 findings would" in invoke(settings, "works", "remove", version.id, "--dry-run").stdout
    assert rows_of(backends, licensed.owner) == before
    assert "No work fits 'zebra'" in invoke(settings, "works", "list", "--search", "zebra").stderr
    assert "No license fits" in invoke(settings, "licenses", "list", "--search", "zebra").stderr

    run(settings, "works", "add", picture, "--collection", "Food", *owner)
    assert verdict(licensed) == "infringing"


def test_a_hash_list_and_the_library(backends, settings, licensed, tmp_path, monkeypatch):
    (listed := tmp_path / "hashes.txt").write_text("5a" * 32)
    importing = ("works", "import", listed, "--owner", "Studio", "--method", "pdq", "--collection")
    [hashed] = invoke(settings, *importing, "Travel", "--json").lines
    finding = licensed.see("https://example.org/2", work=Works(backends).get(hashed["id"]))
    assert invoke(settings, *importing, "Food", "--dry-run", "--json").lines[0]["verdict_changes"]["groups"] == [LOST]
    invoke(settings, *importing, "Food")
    assert licensed.findings.get(finding.id).verdict == "infringing"

    for name, value in settings.environment().items():
        monkeypatch.setenv(name, value)
    with Copyhound() as library:
        library.register(jpeg(3), "Studio", collection="Food")
    assert verdict(licensed) == "infringing"
