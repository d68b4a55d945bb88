import os

import pytest
from PIL import Image, ImageOps

import copyhound
from copyhound.operations.owners import remove_owner
from copyhound.operations.works import Registrar
from matcher.catalog import Catalog
from rights.accounts.owners import Owners
from rights.catalog.works import Works
from tests.support.commands import invoke, run
from tests.support.crashing import crashing_picture
from tests.support.pictures import encoded, jpeg, photo


@pytest.fixture
def owner(backends):
    return Owners(backends).add("Studio")


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "works" / "inner").mkdir(parents=True)
    (folder.parent / "Sea view.jpg").write_bytes(jpeg(1))
    (folder / "hills.png").write_bytes(encoded(photo(2), "PNG"))
    return folder.parent


def by_name(result, field):
    return {os.path.basename(line["file"]): line.get(field) for line in result.lines}


def test_a_bad_file_is_named_and_the_rest_register_once(settings, backends, owner, folder, tmp_path, monkeypatch):
    (folder / "notes.jpg").write_text("not a picture")
    (folder / "fatal.jpg").write_bytes(crashing_picture(tmp_path, monkeypatch))
    (folder / ".DS_Store").touch()
    (folder / "Sea view.xmp").touch()
    Image.new("RGB", (200, 200), "grey").save(folder / "blank.png")
    added = run(settings, "works", "add", folder, tmp_path / "missing.jpg", "--owner", "studio", "--json", status=1)
    statuses = by_name(added, "status")
    refused = sorted(name for name, status in statuses.items() if status == "refused")
    assert refused == ["blank.png", "fatal.jpg", "missing.jpg", "notes.jpg"]
    assert all(name in added.stderr for name in refused) and len(statuses) == 6
    assert (
        "crashed" in by_name(added, "error")["fatal.jpg"] and "No such file" in by_name(added, "error")["missing.jpg"]
    )

    again = run(settings, "works", "add", folder / "Sea view.jpg", "--owner", "Studio", "--json")
    assert by_name(again, "status") == {"Sea view.jpg": "unchanged"}
    assert sorted(line["title"] for line in invoke(settings, "works", "list", "--json").lines) == ["Sea view", "hills"]
    assert backends.blobs.get(Works(backends).get(again.lines[0]["id"]).original_blob) == jpeg(1)


def test_a_manifest_wins_over_embedded_rights_and_is_not_itself_a_work(settings, owner, folder):
    exif = Image.Exif()
    exif[0x013B], exif[0x8298] = "Studio camera", "All rights reserved"
    photo(3).save(folder / "tagged.jpg", exif=exif)
    (manifest := folder / "list.csv").write_text(
        "File;Title;Creator;Embargo\ntagged.jpg;Harbour;Studio;May\ntypo.jpg;X;Y\n"
    )
    added = run(settings, "works", "add", folder, "--owner", "Studio", "--manifest", manifest, "--json")
    (tagged,) = (line for line in added.lines if line["file_name"] == "tagged.jpg")
    assert (tagged["title"], tagged["creator"], tagged["notice"]) == ("Harbour", "Studio", "All rights reserved")
    assert len(added.lines) == 3 and "typo.jpg" in added.stderr
    assert "not read: 'Embargo'" in added.stderr


def test_check_answers_for_every_file_and_url(settings, backends, owner, tmp_path, web):
    Registrar(backends, owner).add(jpeg(1), "sea.jpg")
    (copies := tmp_path / "copies").mkdir()
    ImageOps.mirror(photo(1)).crop((0, 0, 360, 270)).save(copies / "copy.webp")
    (copies / "other.jpg").write_bytes(jpeg(2))
    (copies / os.fsdecode(b"\xff\x1b[2J.jpg")).write_text("text")
    Image.new("RGB", (200, 200)).save(copies / "blank.png")
    site = web()
    site["/there.jpg"] = jpeg(1)
    checked = run(settings, "check", copies, site.url("/there.jpg"), site.url("/gone.jpg"), "--json", status=1)
    assert [(line["status"], [match["title"] for match in line["matches"]]) for line in checked.lines] == [
        ("featureless", []),
        ("ok", ["sea"]),
        ("ok", []),
        ("unreadable", []),
        ("ok", ["sea"]),
        ("unreadable", []),
    ]
    (match,) = checked.lines[1]["matches"]
    assert (match["owner"], len(match["region"])) == ("Studio", 4)
    assert {"cropped", "mirrored"} <= set(match["edits"]) and match["work_coverage"] == pytest.approx(0.56, abs=0.03)
    shown = run(settings, "check", copies, status=1).stdout
    assert "confirmed" in shown and "\x1b" not in shown
    (by_hash,) = run(settings, "check", site.url("/there.jpg"), "--method", "pdq", "--json").lines
    assert [match["title"] for match in by_hash["matches"]] == ["sea"]
    (beyond_a_hash,) = run(settings, "check", copies / "copy.webp", "--method", "pdq", "--json").lines
    assert beyond_a_hash["matches"] == []


def test_two_owners_of_one_picture_are_warned_without_a_name_and_both_matched(settings, backends, owner, tmp_path):
    assert not Registrar(backends, owner).add(jpeg(1), "sea.jpg").warning
    registrar = Registrar(backends, Owners(backends).add("Agency"))
    conflicting = registrar.add(encoded(photo(1), quality=70), "ours.jpg")
    assert "Another owner" in conflicting.warning and "Studio" not in str(conflicting.public())
    assert not registrar.add(jpeg(2), "other.jpg").warning
    (tmp_path / "copy.jpg").write_bytes(jpeg(1))
    (line,) = run(settings, "check", tmp_path / "copy.jpg", "--json").lines
    assert sorted(match["owner"] for match in line["matches"]) == ["Agency", "Studio"]


def test_a_signature_is_rebuilt_from_the_original_and_removal_leaves_nothing(settings, backends, owner):
    first, second = (Registrar(backends, owner).add(jpeg(seed), "a.jpg").work for seed in (1, 2))
    catalog = Catalog(backends)
    before = catalog.records([first.id])
    catalog.remove(first.id)
    run(settings, "works", "rebuild")
    assert catalog.records([first.id]) == before
    invoke(settings, "works", "remove", second.id)
    assert "There is no work" in invoke(settings, "works", "remove", second.id, status=1).stderr
    assert len(catalog) == 1
    remove_owner(backends, owner.id)
    assert (len(catalog), list(backends.blobs.names()), list(backends.redis.scan_iter(f"*{owner.id}*"))) == (0, [], [])


def test_the_python_api_registers_checks_and_compares(tmp_path):
    copy = encoded(ImageOps.mirror(photo(1)))
    with copyhound.Copyhound(tmp_path) as hound:
        assert hound.check(copy).matches == []
        work = hound.register(jpeg(1), "Studio", title="Sea").work
        assert [(found.work, found.owner) for found in hound.check(copy).matches] == [(work, "Studio")]
        with pytest.raises(copyhound.CopyhoundError, match=r"nowhere\.jpg"):
            hound.register(tmp_path / "nowhere.jpg", "Studio")
    assert copyhound.compare(jpeg(1), copy).edits == ["mirrored"]
    assert copyhound.compare(jpeg(1), jpeg(2)) is None
