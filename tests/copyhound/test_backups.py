import json
from zipfile import ZipFile

import pytest

from backends.connections import connect
from backends.dumps import CHUNK, dump
from backends.errors import Conflict
from backends.keys import key
from backends.settings import Settings
from copyhound.operations.backups import restore
from copyhound.operations.checking import Checker
from copyhound.operations.works import Registrar
from rights.owners import Owners
from tests.support.commands import invoke
from tests.support.pictures import jpeg
from tests.support.s3 import S3Server


@pytest.fixture
def laptop(tmp_path):
    with connect(Settings(home=tmp_path / "laptop")) as backends:
        Registrar(backends, Owners(backends).add("Studio")).add(jpeg(1), "sea.jpg")
        yield backends


@pytest.fixture
def archive(laptop, tmp_path):
    many = range(2 * CHUNK + 1)
    laptop.raw.rpush(key("a", "list"), *many)
    laptop.raw.sadd(key("b", "set"), *many)
    laptop.raw.zadd(key("c", "zset"), {f"{n}": n / 7 for n in many} | {"last": float("inf")})
    laptop.raw.set(key("d", "brief"), b"\xff", ex=10_000)
    for number in many:
        laptop.raw.xadd(key("e", "stream"), {b"\xff": number})
    invoke(laptop.settings, "backup", path := tmp_path / "all.zip")
    return path


def contents(backends):
    found = {}
    for piece in dump(backends.raw, backends.raw.scan_iter("ch1:*")):
        found.setdefault(piece.key, []).extend(piece.items)
        if piece.kind in ("set", "hash", "zset"):
            found[piece.key].sort()
    return found, {name: backends.blobs.get(name) for name in backends.blobs.names()}


def test_a_laptop_moves_whole_to_another_server_and_s3(laptop, archive, settings):
    assert archive.stat().st_mode & 0o077 == 0
    with S3Server() as s3:
        settings = settings.model_copy(update={"blob_url": s3.url})
        invoke(settings, "restore", archive)
        with connect(settings) as moved:
            assert contents(moved) == contents(laptop)
            assert moved.raw.lrange(key("a", "list"), 0, -1) == [b"%d" % n for n in range(2 * CHUNK + 1)]
            assert moved.raw.xlen(key("e", "stream")) == 2 * CHUNK + 1
            assert 0 < moved.raw.ttl(key("d", "brief")) <= 10_001
            assert [found.work.title for found in Checker(moved).check(jpeg(1), "copy").matches] == ["sea"]
        assert "already holds data" in invoke(settings, "restore", archive, status=1).stderr


def test_a_restore_cut_short_blocks_the_store_until_it_is_run_again(laptop, archive, backends):
    def power_cut():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        restore(backends, archive, power_cut)
    with pytest.raises(Conflict, match="run it again"), connect(backends.settings):
        pass
    invoke(backends.settings, "restore", archive)
    assert contents(backends) == contents(laptop)


def test_a_damaged_or_newer_backup_is_refused_and_changes_nothing(archive, backends, tmp_path):
    before, whole = contents(backends), archive.read_bytes()
    at = whole.index(jpeg(1)) + 100
    for damaged in (whole[:-100], whole[:at] + b"damage" + whole[at + 6 :], b"text"):
        archive.write_bytes(damaged)
        assert "not a whole file" in invoke(backends.settings, "restore", archive, status=1).stderr
    with ZipFile(archive, "w") as newer:
        newer.writestr("copyhound-backup.json", json.dumps({"format": 99}))
    assert "Upgrade Copyhound" in invoke(backends.settings, "restore", archive, status=1).stderr
    assert "No such file" in invoke(backends.settings, "restore", tmp_path / "none.zip", status=1).stderr
    assert contents(backends) == before
