import io
import os
import pty
import shutil
import subprocess

import numpy as np
import pytest
import tifffile
from PIL import Image

from copyhound.operations.orphans import find_orphans
from copyhound.operations.works import Registrar, remove_work
from matcher.catalog import Catalog
from rights.accounts.owners import Owners
from rights.catalog.versions import Versions
from rights.catalog.works import Works
from rights.event_log.events import Events
from rights.findings import Filters
from tests.support.commands import COMMAND, invoke, run
from tests.support.findings import add_work
from tests.support.pictures import encoded, jpeg, photo
from tests.support.twins import VERSIONS, burst_frame, exif_at, part, tripod_frame, with_noise, with_walker, xmp


@pytest.fixture
def owner(backends):
    return Owners(backends).add("Studio")


@pytest.fixture
def add(backends, owner):
    registrar = Registrar(backends, owner)
    return lambda image, name, **details: registrar.add(
        image if isinstance(image, bytes) else encoded(image), name, **details
    )


def groups(backends):
    works = Works(backends)
    return sorted([file.file_name for file in works.files(work.id)] for work in works.all())


def test_one_parallel_add_groups_versions_and_keeps_frames_apart(settings, backends, owner, tmp_path):
    (folder := tmp_path / "export").mkdir()
    harbour, street, square = (photo(seed, (600, 400)) for seed in (1, 2, 3))
    harbour.save(folder / "a.tif")
    for name in ("black and white", "square", "web size"):
        VERSIONS[name](harbour).save(folder / f"b {name}.jpg")
    for number in range(3):
        burst_frame(street, number).save(folder / f"burst {number}.jpg")
        tripod_frame(square, number).save(folder / f"tripod {number}.jpg")
    burst_frame(street, 1).convert("L").save(folder / "c.jpg")

    added = run(settings, "works", "add", folder, "--owner", "Studio", "--json")
    assert sorted(map(sorted, groups(backends))) == [
        ["a.tif", "b black and white.jpg", "b square.jpg", "b web size.jpg"],
        ["burst 0.jpg"],
        ["burst 1.jpg", "c.jpg"],
        ["burst 2.jpg"],
        *([f"tripod {number}.jpg"] for number in range(3)),
    ]
    assert added.stderr.count("Grouped as a version of “a”") == 3
    ids, works = {line["file_name"]: line["id"] for line in added.lines}, Works(backends)
    assert ids["b square.jpg"] == ids["a.tif"] and (works.count(), works.count_files()) == (7, 11)
    for kind in ("burst", "tripod"):
        first, *others = (ids[f"{kind} {number}.jpg"] for number in range(3))
        assert works.near_twins([first]) == {first: set(others)}
    (checked,) = run(settings, "check", folder / "b square.jpg", "--json").lines
    assert [match["work_id"] for match in checked["matches"] + checked["possible"]] == [ids["a.tif"]]
    assert {line["status"] for line in run(settings, "works", "add", folder, "--owner", "Studio", "--json").lines} == {
        "unchanged"
    }


@pytest.mark.both_databases
def test_the_same_pixels_with_a_new_keyword_are_a_version(backends, owner, add):
    first = add(encoded(photo(1), xmp=xmp("Dawn", "Boats at rest", ["harbour"])), "IMG_1.jpg")
    second = add(encoded(photo(1), xmp=xmp("Dawn", "Boats at rest", ["harbour", "Oslo, Norway"])), "IMG_1.jpg")
    works = Works(backends)
    assert second.is_grouped and works.get(second.version.id) == first.work
    assert (first.work.title, first.work.caption) == ("Dawn", "Boats at rest")
    assert works.described([first.work])[0]["keywords"] == ["harbour", "Oslo, Norway"]
    for text in ("oslo boats", second.version.id):
        assert (works.page(owner.id, text=text).items, works.count(owner.id, text)) == ([first.work], 1)


def test_metadata_and_names_decide_what_pixels_cannot(backends, add):
    scene, other, still = (photo(seed) for seed in (1, 2, 3))
    add(encoded(with_walker(scene, 0.5), exif=exif_at("10:00:00", "25")), "a.jpg")
    add(encoded(scene, exif=exif_at("10:00:00", "25")), "nobody.jpg")
    add(with_walker(other, 0.5), "IMG_7.jpg")
    add(other, "IMG_7-Edit.jpg")
    for number in (1, 2):
        add(encoded(with_noise(still, number), exif=exif_at(f"11:00:0{number}")), f"still-{number}.jpg")
    assert groups(backends) == [
        ["IMG_7.jpg", "IMG_7-Edit.jpg"],
        ["a.jpg", "nobody.jpg"],
        ["still-1.jpg"],
        ["still-2.jpg"],
    ]


def test_a_crop_or_a_diptych_does_not_chain_two_pictures_together(backends, add):
    scene = photo(1, (720, 480))
    add(part(scene, 0, 0, 1, 0.55), "sky.jpg")
    frames = [add(tripod_frame(scene, number), f"{number}.jpg").work.id for number in (0, 3)]
    (diptych := Image.new("RGB", (960, 360))).paste(photo(2))
    diptych.paste(photo(3), (480, 0))
    add(diptych, "diptych.jpg")
    halves = [add(photo(seed), f"half {seed}.jpg").work.id for seed in (2, 3)]
    assert len({*frames, *halves}) == 4


def test_two_creators_or_two_owners_are_never_grouped(backends, add):
    first, second = add(photo(1), "a.jpg", creator="North"), add(photo(1).convert("L"), "b.jpg", creator="South")
    assert Versions(backends).offers(first.work.owner_id) == [(first.work, second.work)]
    foreign = Registrar(backends, Owners(backends).add("Other")).add(encoded(photo(1), quality=50), "c.jpg")
    assert not foreign.is_grouped and "Another owner" in foreign.warning
    assert Versions(backends).offers(foreign.work.owner_id) == []


def test_twins_of_an_older_home_are_offered_and_a_split_is_remembered(settings, backends, owner, add, monkeypatch):
    with monkeypatch.context() as first_release:
        first_release.setattr("copyhound.operations.twins.TwinFinder.among", lambda *_: {})
        colour, grey = add(photo(1), "colour.jpg").work, add(photo(1).convert("L"), "grey.jpg").work
    add(photo(2), "other.jpg")
    (offer,) = run(settings, "works", "twins", "--json").lines
    assert (offer["id"], offer["twin_id"], Works(backends).count()) == (colour.id, grey.id, 3)
    run(settings, "works", "twins", "--merge")
    (shown,) = invoke(settings, "works", "show", grey.id, "--json").lines
    assert (shown["id"], [file["id"] for file in shown["versions"]]) == (colour.id, [colour.id, grey.id])
    assert invoke(settings, "works", "split", colour.id, "--json").lines[0]["id"] == colour.id
    assert run(settings, "works", "twins", "--json").lines == [] and Works(backends).get(grey.id) == grey
    assert Works(backends).near_twins([grey.id]) == {grey.id: {colour.id}}
    assert "no file" in invoke(settings, "works", "split", grey.id, status=1).stderr


@pytest.mark.both_databases
def test_merging_follows_versions_and_splitting_undoes_it(backends, owner):
    works, versions = Works(backends), Versions(backends)
    a, b, c = (add_work(backends, owner, title, external_id=title.upper()) for title in ("alder", "birch", "cedar"))
    versions.merge([b.id, c.id])
    assert versions.merge([a.id, c.id]) == versions.merge([c.id, a.id]) == a
    assert works.page(text="cedar").items == works.named(owner.id, "BIRCH") == list(works.all()) == [a]
    assert versions.split([b.id, c.id]) == b == works.get(c.id) and works.page(text="cedar").items == [b]
    events = Events(backends).after(owner.id, types=["work.*"]).items
    assert [event.type for _, event in events] == ["work.merged", "work.merged", "work.split"]


@pytest.mark.both_databases
def test_an_external_id_is_replaced_by_new_bytes_and_conflicts_with_known_ones(backends, owner, add):
    first = add(jpeg(1), "a.jpg", external_id="A-1", title="Dawn", creator="North").work
    conflict = add(jpeg(1), "a.jpg", external_id="A-2")
    assert conflict.status == "refused" and "'A-1'" in conflict.error and "'A-2'" in conflict.error
    renamed = add(jpeg(1), "a.jpg", title="Dusk")
    assert (renamed.status, renamed.overwritten, renamed.note) == (
        "updated",
        {"title": "Dawn"},
        "Overwrote the title “Dawn”.",
    )

    new, works = add(jpeg(2), "b.jpg", external_id="A-1", caption="New"), Works(backends)
    assert (new.status, new.work.id, new.work.title, new.work.caption) == ("replaced", first.id, "Dusk", "New")
    assert "does not look like" in new.warning
    assert (
        new.work.replaced_at
        and new.version.creator == "North"
        and works.find_by_external_id(owner.id, "A-1") == new.version
    )
    assert add(jpeg(1), "a.jpg", external_id="A-1").status == "replaced"
    assert [bool(file.replaced_at) for file in works.files(first.id)] == [False, True]
    Versions(backends).split([new.version.id])
    assert add(jpeg(2), "b.jpg", external_id="A-2").status == "updated"


def test_sidecars_win_over_the_file_and_never_rename_a_known_work(settings, backends, owner, tmp_path):
    (folder := tmp_path / "photos" / "2024").mkdir(parents=True)
    for seed, name in enumerate(("a.jpg", "b.jpg", "c.jpg")):
        (folder / name).write_bytes(encoded(photo(seed), xmp=xmp("Embedded", keywords=["old"])))
    (folder / "a.xmp").write_bytes(xmp("Größe", "Caption", ["one", "two"]))
    (folder / "c.jpg.xmp").write_bytes(xmp("Cut short")[:-90])
    a, b, c = run(settings, "works", "add", folder.parent, "--owner", "Studio", "--json").lines
    assert (a["title"], a["caption"], a["keywords"], a["path"]) == ("Größe", "Caption", ["one", "two"], "photos/2024")
    assert b["title"] == c["title"] == "Embedded" and "sidecar is damaged" in c["warning"]
    (folder / "b.jpg.xmp").write_bytes(xmp("Renamed", keywords=["new"]))
    (b,) = run(settings, "works", "add", folder / "b.jpg", "--owner", "Studio", "--json").lines
    assert (b["title"], b["keywords"], b["overwritten"]) == ("Embedded", ["new"], {"keywords": ["old"]})
    assert b["path"] == "photos/2024"


@pytest.mark.skipif(not shutil.which("exiftool"), reason="exiftool is not installed")
def test_iptc_words_are_read(add, tmp_path):
    (path := tmp_path / "a.jpg").write_bytes(jpeg(1))
    tags = ["ObjectName=Café", "Caption-Abstract=At noon", "Keywords=rain", "Keywords=Paris, France"]
    subprocess.run(["exiftool", "-q", *(f"-IPTC:{tag}" for tag in tags), path], check=True)
    work = add(path.read_bytes(), "a.jpg").work
    assert (work.title, work.caption, work.keywords) == ("Café", "At noon", ["rain", "Paris, France"])
    assert work.embedded_rights == []


def raw_file(preview_size):
    with tifffile.TiffWriter(buffer := io.BytesIO()) as file:
        file.write(np.asarray(photo(1, preview_size)), photometric="rgb", subfiletype=1, subifds=1)
        file.write(np.zeros((1000, 1500), np.uint16), photometric="cfa")
    return buffer.getvalue()


def test_a_raw_file_is_never_taken_for_its_thumbnail(add):
    for name in ("a.NEF", "renamed.tif"):
        assert "160 by 120 pixel thumbnail" in add(raw_file((160, 120)), name).error
    assert "camera raw" in add(b"FUJIFILMCCD-RAW 0201", "a.raf").error
    assert "1200 by 800 pixel preview" in add(raw_file((1200, 800)), "a.dng").warning
    plain = add(encoded(photo(2, (160, 120)), "TIFF"), "small.tif")
    assert (plain.status, plain.warning) == ("registered", "")


@pytest.mark.both_databases
def test_removal_takes_every_version_and_only_those_who_ask_hear_of_it(backends, owner, add):
    work, version = add(photo(1), "a.jpg").work, add(photo(1).convert("L"), "b.jpg").version
    remove_work(backends, version.id)
    assert (len(Catalog(backends)), list(backends.blobs.names()), find_orphans(backends).in_words()) == (0, [], "")
    assert Events(backends).after(owner.id).items == []
    ((_, event),) = Events(backends).after(owner.id, types=["work.removed"]).items
    assert (event.data["id"], event.data["lost"]["files"]) == (work.id, 2)


def test_at_a_terminal_removal_first_says_what_would_be_lost(settings, backends, studio):
    finding = studio.see()
    studio.grant(work_ids=(finding.work_id,))
    for answer, remaining in ((b"n\n", 1), (b"y\n", 0)):
        keyboard, terminal = pty.openpty()
        os.write(keyboard, answer)
        command = [*COMMAND, "works", "remove", finding.work_id]
        subprocess.run(command, env=os.environ | settings.environment(), stdin=terminal, stderr=terminal, check=False)
        assert "1 file, 1 finding and 1 evidence capture for good. 1 license" in os.read(keyboard, 9999).decode()
        os.close(keyboard), os.close(terminal)
        assert Works(backends).count() == remaining


def test_scan_warns_that_another_owners_licenses_will_not_apply(settings, backends, owner, tmp_path):
    (tmp_path / "notes.jpg").write_text("not a picture")
    scan = ("scan", "http://127.0.0.1:9/", "--works", tmp_path / "notes.jpg")
    assert "licenses and own sites of “Studio” will not apply" in run(settings, *scan, status=1).stderr
    assert "will not apply" not in run(settings, *scan, "--owner", "Studio", status=1).stderr


@pytest.mark.both_databases
def test_a_license_for_the_collection_of_any_version_covers_the_work(backends, studio):
    finding = studio.see()
    add_work(backends, studio.owner, "For the client", collection="Wedding", version_of=finding.work_id)
    studio.grant(collection="Wedding")
    studio.findings.rejudge(studio.owner.id)
    assert [each.verdict for each in studio.findings.all(Filters(collection="wedding"))] == ["licensed"]
