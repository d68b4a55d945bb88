import os

import pytest

from backends.errors import Conflict, InputRefused
from copyhound.operations.sync import Sync
from copyhound.operations.works import Registrar
from rights.accounts.owners import Owners
from rights.catalog.manifests import read_manifest
from rights.catalog.works import Works
from tests.support.commands import invoke, run
from tests.support.pictures import encoded, jpeg, photo
from tests.support.records import rows_of
from tests.support.twins import xmp


@pytest.fixture
def owner(backends):
    return Owners(backends).add("Studio")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr("copyhound.operations.listed_files._SETTLED_NANOSECONDS", 0)
    (folder := tmp_path / "catalog" / "2024").mkdir(parents=True)
    for number in range(5):
        (folder / f"{number}.jpg").write_bytes(jpeg(number, (240, 180)))
    return folder


@pytest.fixture
def sync(backends, owner, folder):
    def plan(*rows, header="external_id,file,title"):
        return Sync(backends, owner, read_manifest("\n".join((header, *rows)).encode(), "a.csv"), folder.parent)

    return plan


def rows(*numbers):
    return [f"A-{number},2024/{number}.jpg,Title {number}" for number in numbers]


def changed(changes):
    return sorted((change.external_id, change.status) for change in changes if change.status != "unchanged")


@pytest.mark.both_databases
def test_three_days_of_a_catalog(backends, owner, folder, sync):
    works = Works(backends)
    by_hand = Registrar(backends, owner).add(jpeg(9), "by hand.jpg").work
    assert changed(sync(*rows(0, 1, 2, 3)).apply()) == [(f"A-{number}", "registered") for number in range(4)]
    ids = {number: works.find_by_external_id(owner.id, f"A-{number}").id for number in range(4)}

    (folder / "1.jpg").write_bytes(encoded(photo(1, (240, 180)).convert("L")))
    second_day, before = ["A-0,2024/0.jpg,Renamed", *rows(1, 2, 4)], rows_of(backends, owner)
    expected = [("A-0", "updated"), ("A-1", "replaced"), ("A-3", "archived"), ("A-4", "registered")]
    assert changed(sync(*second_day).planned) == expected and rows_of(backends, owner) == before
    assert changed(sync(*second_day).apply()) == expected
    assert [bool(file.replaced_at) for file in works.files(ids[1])] == [True, False]
    assert (works.get(ids[0]).title, works.get(ids[0]).path) == ("Renamed", "2024")
    assert works.get(ids[3]).archived_at and not works.get(by_hand.id).archived_at
    before = rows_of(backends, owner)
    assert changed(sync(*second_day).apply()) == [] and rows_of(backends, owner) == before

    assert changed(sync(*second_day, *rows(3)).apply()) == [("A-3", "restored")]
    assert works.count(archived=False) == 6


def test_unchanged_files_are_not_read_but_a_disguised_change_is_seen(folder, sync, monkeypatch):
    list(sync(*rows(0, 1)).apply())
    with monkeypatch.context() as patched:
        patched.setattr("copyhound.operations.sync.sha256_of", lambda path: pytest.fail(f"{path} was read"))
        assert changed(sync(*rows(0, 1)).apply()) == []
    state, data = (folder / "0.jpg").stat(), bytearray((folder / "0.jpg").read_bytes())
    data[15] ^= 1
    (folder / "0.jpg").write_bytes(data)
    os.utime(folder / "0.jpg", ns=(state.st_atime_ns, state.st_mtime_ns))
    (folder / "1.xmp").write_bytes(xmp(keywords=["new"]))
    assert changed(sync(*rows(0, 1)).apply()) == [("A-0", "replaced"), ("A-1", "updated")]


def test_a_manifest_that_was_cut_short_changes_nothing(backends, owner, sync):
    list(sync(*rows(0, 1, 2, 3)).apply())
    before = rows_of(backends, owner)
    for short in (rows(0, 4), []):
        with pytest.raises(Conflict, match=r"archive \d of the 4 works"):
            list(sync(*short).apply())
    assert rows_of(backends, owner) == before
    assert [status for _, status in changed(sync(*rows(0)).apply(force=True))] == ["archived"] * 3


def test_a_row_that_fails_is_reported_and_archives_nothing(backends, folder, sync):
    list(sync(*rows(0, 1, 2)).apply())
    (folder / "0.jpg").unlink()
    (folder / "1.jpg").write_text("half an upload")
    (folder / "copy.jpg").write_bytes((folder / "3.jpg").read_bytes())
    changes = list(sync(*rows(0, 1, 3), "B-2,2024/2.jpg,", "B-3,2024/copy.jpg,", "B-4,2024,").apply())
    errors = {change.external_id: change.error for change in changes if change.error}
    assert "no such file" in errors["A-0"] and "not a JPEG" in errors["A-1"] and "not a file" in errors["B-4"]
    assert "conflict" in errors["B-2"] and "conflict" in errors["B-3"] and len(errors) == 5
    assert Works(backends).count(archived=False) == 4
    for bad, message in (([",2024/3.jpg,"], "no external_id"), (["A,a.jpg,", "A,b.jpg,"], "row 2 has the external id")):
        with pytest.raises(InputRefused, match=message):
            sync(*bad)


def test_a_sync_adopts_known_files_however_their_names_are_written(backends, owner, folder, sync):
    known = Registrar(backends, owner).add(folder / "0.jpg", "0.jpg", title="Kept").work
    (folder / "1.jpg").rename(folder / "Cafe\u0301  Nord.JPG")
    changes = sync(r"7,2024\0,", "8,café nord.jpg,2024", header="Image ID,File Name,Folder").apply()
    assert changed(changes) == [("7", "updated"), ("8", "registered")]
    assert Works(backends).get(known.id) == known.having(external_id="7", path="2024")


def test_a_work_stays_watched_while_any_of_its_versions_is_listed(backends, folder, sync):
    photo(0, (240, 180)).convert("L").save(folder / "grey.jpg")
    list(sync(*rows(0, 1)).apply())
    assert changed(sync("B-0,2024/grey.jpg,", *rows(1)).apply()) == [("B-0", "registered")]
    assert (Works(backends).count(archived=False), Works(backends).count_files()) == (2, 3)


def test_the_exported_catalog_imports_again_here_and_elsewhere(settings, backends, owner, folder):
    (manifest := folder.parent / "list.csv").write_text(
        'external_id,file,title,keywords\n007,2024/0.jpg,=1+1,"Paris, France;"\n8,2024/1.jpg,Größe,"a, b"\n'
    )
    run(settings, "works", "sync", manifest, "--owner", "Studio")
    plain = Registrar(backends, owner).add(folder / "2.jpg", "2.jpg", path="2024").work
    invoke(settings, "works", "archive", Works(backends).find_by_external_id(owner.id, "8").id)
    invoke(settings, "works", "export", "--catalog", "-o", manifest)
    assert "'=1+1" in manifest.read_text() and plain.id in manifest.read_text()
    again = invoke(settings, "works", "sync", manifest, "--owner", "Studio", "--json")
    assert [line["status"] for line in again.lines] == ["unchanged"] * 3 and "not read" not in again.stderr

    other = Owners(backends).add("Other")
    run(settings, "works", "add", folder, "--manifest", manifest, "--owner", "Other")
    copied = Works(backends).find_by_external_id(other.id, "007")
    assert (copied.title, copied.keywords, copied.path) == ("=1+1", ["Paris, France"], "2024")

    manifest.write_text(manifest.read_text().replace("Größe", "Edited"))
    edited = invoke(settings, "works", "sync", manifest, "--owner", "Studio", "--root", folder / "elsewhere")
    assert edited.stdout == "Updated: 8 (2024/1.jpg). Overwrote the title “Größe”.\n"
