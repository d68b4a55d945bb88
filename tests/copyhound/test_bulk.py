"""Registering many files, from a folder or a bucket, and going on after a stop."""

import os
import subprocess
from contextlib import closing
from functools import cache

import pytest

from backends.blobs import open_blobs
from backends.errors import Unavailable
from backends.monitoring.heartbeats import live_processes
from copyhound.cli import works as works_command
from copyhound.operations import bulk, listed_files, searching, works
from copyhound.operations.bulk import register_listing
from copyhound.operations.grouping import BatchGrouping
from copyhound.operations.listing import Listing
from copyhound.operations.orphans import find_orphans
from copyhound.operations.works import remove_work
from matcher.catalog import Catalog
from rights.accounts.owners import Owners
from rights.catalog.checkpoints import Checkpoints
from rights.catalog.works import Works
from tests.support import pictures
from tests.support.commands import COMMAND, invoke
from tests.support.pictures import encoded, photo
from tests.support.s3 import S3Server
from tests.support.twins import xmp
from tests.support.videos import footage, write_video

jpeg = cache(lambda seed: pictures.jpeg(seed, (320, 240)))


@pytest.fixture
def owner(backends, monkeypatch):
    monkeypatch.setattr(listed_files, "_SETTLED_NANOSECONDS", 0)
    return Owners(backends).add("Studio")


def written(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


@pytest.fixture
def add(settings, owner, tmp_path, monkeypatch):
    """Runs `works add`. Gives its lines by file name, and the names of the files whose content any process read."""
    content_of, log = Listing.content_of, tmp_path / "read.log"

    def logged(listing, file):
        with log.open("a", errors="surrogateescape") as out:
            out.write(f"{file.name}\n")
        return content_of(listing, file)

    def run(*arguments, status=0):
        log.write_text("")
        result = invoke(settings, "works", "add", *arguments, "--owner", "Studio", "--json", status=status)
        run.stderr = result.stderr
        lines = {line["file"].rpartition("/")[2]: line for line in result.lines}
        return lines, sorted(log.read_text(errors="surrogateescape").splitlines())

    monkeypatch.setattr(Listing, "content_of", logged)
    return run


def statuses(lines):
    return {name: line["status"] for name, line in lines.items()}


@pytest.mark.both_databases
def test_a_second_run_reads_only_what_is_new_changed_or_lost(backends, add, tmp_path):
    names = ["changed.jpg", "deleted.jpg", "lost.jpg", "same.jpg", os.fsdecode(b"\xe9.jpg")]
    folder = written(tmp_path / "photos", {name: jpeg(seed) for seed, name in enumerate(names)})
    first, read = add(folder, folder / "same.jpg")
    assert read == names

    before = (folder / "changed.jpg").stat()
    written(folder, {"changed.jpg": jpeg(6), "new.jpg": jpeg(7)})
    os.utime(folder / "changed.jpg", ns=(before.st_atime_ns, before.st_mtime_ns))
    remove_work(backends, first["deleted.jpg"]["id"])
    Catalog(backends).remove(first["lost.jpg"]["id"])
    second, read = add(folder)
    assert read == ["changed.jpg", "deleted.jpg", "lost.jpg", "new.jpg"]
    assert statuses(second) == dict.fromkeys(names, "unchanged") | dict.fromkeys(read, "registered")

    assert "Warning" not in add.stderr

    third, read = add(folder, "--collection", "Coast")
    assert (read, {(line["status"], line["collection"]) for line in third.values()}) == ([], {("updated", "Coast")})


def test_another_owner_registers_the_same_folder_for_themselves(backends, add, tmp_path):
    add(folder := written(tmp_path / "photos", {"a.jpg": jpeg(1)}))
    with Listing([folder]) as listing:
        (result,) = register_listing(backends, other := Owners(backends).add("Agency"), listing)
    assert (result.status, result.work.owner_id) == ("registered", other.id)


@pytest.mark.both_databases
def test_versions_that_a_stop_left_ungrouped_are_grouped_in_their_order(backends, owner, add, tmp_path, monkeypatch):
    scene = photo(1)
    files = {"a.jpg": encoded(scene), "b.jpg": encoded(scene.convert("L")), "c.jpg": encoded(scene.resize((400, 300)))}
    folder = written(tmp_path / "photos", files)
    with monkeypatch.context() as stopped:
        stopped.setattr(BatchGrouping, "group", lambda *_: None)
        stopped.setattr(Checkpoints, "note_sources", lambda *_: None)
        add(folder)
    assert Works(backends).count() == 3
    add(folder)
    (work,) = Works(backends).all()
    assert (work.title, len(Works(backends).files(work.id))) == ("a", 3)
    assert Checkpoints(backends, owner.id).ungrouped() == []


def test_a_killed_run_is_finished_by_the_next(backends, settings, owner, add, tmp_path):
    folder = written(tmp_path / "photos", {f"{seed:02}.jpg": jpeg(seed) for seed in range(16)})
    command = [*COMMAND, "works", "add", folder, "--owner", "Studio", "--json"]
    with subprocess.Popen(command, env=os.environ | settings.environment(), stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        process.kill()
        process.stdout.read()  # Ends when its children have.
    assert 0 < Works(backends).count() < 16
    lines, _ = add(folder)
    assert (len(lines), Works(backends).count(), len(Catalog(backends))) == (16, 16, 16)
    orphans = find_orphans(backends)
    assert not (orphans.in_words() or orphans.works_without_files or Checkpoints(backends, owner.id).ungrouped())


def test_checkpoints_are_written_while_it_runs(backends, owner, tmp_path, monkeypatch):
    monkeypatch.setattr(bulk, "FILES_PER_CHECKPOINT", 2)
    folder = written(tmp_path / "photos", {f"{seed}.jpg": jpeg(seed) for seed in range(3)})
    with Listing([folder]) as listing, closing(register_listing(backends, owner, listing)) as running:
        ids = [next(running).version.id for _ in range(2)]
        assert [Checkpoints(backends, owner.id).file_at(str(file), file.stamp) for file in listing] == [*ids, None]


def test_a_large_run_shares_one_matcher_and_logs_its_progress(backends, add, tmp_path, monkeypatch):
    monkeypatch.setattr(works, "SHARED_MATCHER_FILES", 2)
    monkeypatch.setattr(works_command, "PROGRESS_LINE_SECONDS", 0)
    monkeypatch.delattr(searching, "LocalSearch")
    lines, _ = add(written(tmp_path / "photos", {"a.jpg": jpeg(1), "b.png": encoded(photo(1, (320, 240)), "PNG")}))
    assert lines["a.jpg"]["id"] == lines["b.png"]["id"]
    assert "1 of 2 files" in add.stderr and not live_processes(backends)


@pytest.fixture(scope="module")
def s3():
    with S3Server() as server:
        yield server


def under(s3, prefix):
    return s3.url.replace("/copyhound?", f"/{prefix}?")


def put(s3, files, **options):
    store = open_blobs(s3.url)
    for key, content in files.items():
        store._client.put_object(Bucket=store._bucket, Key=key, Body=content, **options)


def test_a_prefix_is_registered_as_its_folder_would_be(s3, add, tmp_path):
    files = {
        "2024/a.tif": encoded(photo(1, (320, 240)), "TIFF"),
        "2024/a-bw.jpg": encoded(photo(1, (320, 240)).convert("L")),
        "Dünen + 100%.jpg": jpeg(2),
        "Dünen + 100%.xmp": xmp("Dunes"),
        "film.mp4": write_video(tmp_path / "film.mp4", footage(1, 1)).read_bytes(),
        "notes.txt": b"words",
        "empty.jpg": b"",
        "2024/": b"",
        ".thumbs/a.jpg": jpeg(3),
        "Thumbs.db": b"",
    }
    put(s3, {f"agency/photos/{name}": content for name, content in files.items()} | {"agency/photos2/b.jpg": jpeg(4)})
    put(s3, {"agency/photos/cold.jpg": jpeg(5)}, StorageClass="GLACIER")
    (manifest := tmp_path / "list.csv").write_text("file,creator\n2024/a.tif,Studio\n")
    lines, _ = add(under(s3, "agency/photos"), "--manifest", manifest, status=1)
    refused = {name: lines.pop(name)["error"] for name in ("notes.txt", "empty.jpg", "cold.jpg")}
    assert "archive storage class" in refused["cold.jpg"]
    assert {name: (line["title"], line["path"], line["kind"]) for name, line in lines.items()} == {
        "a.tif": ("a", "photos/2024", "picture"),
        "a-bw.jpg": ("a", "photos/2024", "picture"),
        "Dünen + 100%.jpg": ("Dunes", "photos", "picture"),
        "film.mp4": ("film", "photos", "video"),
    }
    assert lines["a.tif"]["creator"] == "Studio" and "test:test" not in str(lines) + add.stderr

    put(s3, {"agency/photos/2024/a-bw.jpg": jpeg(6)})
    lines, read = add(under(s3, "agency/photos/"), status=1)
    assert read == sorted(["a-bw.jpg", *refused])
    assert (lines["a-bw.jpg"]["status"], lines["film.mp4"]["status"]) == ("registered", "unchanged")


def test_a_url_can_name_one_object(s3, add):
    title = xmp("One")
    put(s3, {"single/set/a.jpg": jpeg(1), "single/set/a.xmp": title, "single/set/a.jpg.bak": jpeg(2)})
    lines, _ = add(under(s3, "single/set/a.jpg"))
    assert [(name, line["title"], line["path"]) for name, line in lines.items()] == [("a.jpg", "One", "set")]


def test_an_empty_prefix_and_a_missing_bucket_are_told_apart(s3, settings, owner):
    def complaint(url):
        result = invoke(
            settings, "works", "add", url.replace("test:test", "key:secret-word"), "--owner", "Studio", status=None
        )
        assert result.status and "secret-word" not in result.stderr
        return result.stderr

    assert "There are no files in s3://bucket-" in complaint(under(s3, "nothing"))
    assert "NoSuchBucket" in complaint(s3.url.replace("@bucket-", "@missing-"))


def test_an_outage_of_the_bucket_blames_no_file(s3, backends, owner):
    put(s3, {"outage/a.jpg": jpeg(1)})
    with Listing([under(s3, "outage")]) as listing:
        s3.stop()
        try:
            with pytest.raises(Unavailable, match="cannot be used"):
                list(register_listing(backends, owner, listing))
        finally:
            s3.start()
