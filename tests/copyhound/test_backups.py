import json
import threading
from zipfile import ZipFile

import pytest

from backends.errors import Conflict
from backends.redis_store.dumps import CHUNK, dump, load
from backends.redis_store.keys import key
from backends.settings import Settings
from backends.startup import connect
from copyhound.operations import backups
from copyhound.operations.backups import back_up
from copyhound.operations.checking import Checker
from copyhound.operations.hash_lists import import_hash_list, read_hash_list
from copyhound.operations.restoring import restore_backup as restore
from copyhound.operations.signatures import signed_work_ids
from copyhound.operations.works import Registrar, remove_work
from crawler.control.crawls import Crawls, CrawlSpec
from rights.accounts.owners import Owners
from rights.catalog.works import Works
from rights.event_log.events import Events
from rights.findings import Filters, Findings
from tests.support.commands import invoke
from tests.support.pictures import jpeg
from tests.support.records import all_rows
from tests.support.s3 import S3Server
from tests.support.tenants import Tenant


@pytest.fixture
def studio(tmp_path, web):
    with connect(Settings(home=tmp_path / "laptop", allow_networks="127.0.0.0/8")) as backends:
        studio = Tenant(backends, "Studio", web())
        studio.grant(ends="2999-12-31", fee="12.345", sites=("studio-fan.example",))
        Registrar(backends, studio.owner).add(jpeg(1), "sea.jpg")
        list(import_hash_list(backends, studio.owner.id, read_hash_list(b"5a" * 32, "list.txt", "pdq")))
        studio.ended = Crawls(backends).cancel(Crawls(backends).start(CrawlSpec(seeds=[studio.hook_url])).id)
        yield studio


@pytest.fixture
def laptop(studio):
    return studio.backends


@pytest.fixture
def archive(laptop, tmp_path):
    invoke(laptop.settings, "backup", path := tmp_path / "all.zip")
    return path


def contents(backends):
    blobs = {name: backends.blobs.get(name) for name in backends.blobs.names()}
    return all_rows(backends), signed_work_ids(backends), blobs


@pytest.mark.both_databases
def test_a_laptop_moves_whole_to_other_servers_and_s3_and_back(studio, laptop, archive, settings, tmp_path):
    assert archive.stat().st_mode & 0o077 == 0
    with S3Server() as s3:
        settings = settings.model_copy(update={"blob_url": s3.url})
        invoke(settings, "restore", archive)
        with connect(settings) as moved:
            assert contents(moved) == contents(laptop)
            assert [found.work.title for found in Checker(moved).check(jpeg(1), "copy").matches] == ["sea"]
            assert list(Crawls(moved).urls(studio.ended.id)) == list(Crawls(laptop).urls(studio.ended.id)) != []
            assert Findings(moved).page(Filters(text="studio-fan")).items == list(studio.findings.all())
        assert "already holds data" in invoke(settings, "restore", archive, status=1).stderr
        invoke(settings, "backup", tmp_path / "back.zip")
    invoke(home := Settings(home=tmp_path / "home again"), "restore", tmp_path / "back.zip")
    with connect(home) as back:
        assert contents(back) == contents(laptop)
        Owners(back).add("Newcomer")


def test_keys_of_every_type_are_copied_by_value(laptop, backends):
    many = range(2 * CHUNK + 1)
    laptop.raw.rpush(key("a", "list"), *many)
    laptop.raw.sadd(key("a", "set"), *many)
    laptop.raw.zadd(key("a", "zset"), {f"{n}": n / 7 for n in many} | {"last": float("inf")})
    laptop.raw.set(key("a", "brief"), b"\xff", ex=10_000)
    for number in many:
        laptop.raw.xadd(key("a", "stream"), {b"\xff": number})
    load(backends.raw, dump(laptop.raw, laptop.raw.scan_iter(key("a", "*"))))
    for read in (
        lambda raw: raw.lrange(key("a", "list"), 0, -1),
        lambda raw: raw.smembers(key("a", "set")),
        lambda raw: raw.zrange(key("a", "zset"), 0, -1, withscores=True),
        lambda raw: raw.xrange(key("a", "stream")),
    ):
        assert read(backends.raw) == read(laptop.raw) and len(read(backends.raw)) > 2 * CHUNK
    assert 0 < backends.raw.ttl(key("a", "brief")) <= 10_001


@pytest.mark.both_databases
def test_writers_go_on_during_a_backup_which_is_of_one_moment(backends, web, tmp_path, monkeypatch):
    studio, write_table, pages = Tenant(backends, "Studio", web()), backups._write_table, []
    doomed = Registrar(backends, studio.owner).add(jpeg(1), "sea.jpg").work
    before = all_rows(backends)

    def after_a_write(*arguments):
        writer = threading.Thread(target=lambda: pages.append(studio.see(f"https://example.org/{len(pages)}")))
        writer.start()
        writer.join(60)
        assert not writer.is_alive()
        return write_table(*arguments)

    def remove_once():
        if Works(backends).get_many([doomed.id]):
            remove_work(backends, doomed.id)

    def first_table_then(*arguments):
        count = write_table(*arguments)
        monkeypatch.setattr(backups, "_write_table", after_a_write)
        return count

    monkeypatch.setattr(backups, "_write_table", first_table_then)
    with (tmp_path / "all.zip").open("wb") as out:
        back_up(backends, out, remove_once)
    invoke(home := Settings(home=tmp_path / "restored"), "restore", tmp_path / "all.zip")
    with connect(home) as restored:
        assert len(pages) > 10
        assert all(all_rows(restored)[name] == before[name] for name in ("findings", "deliveries", "history"))
        # The work's files were gone before they could be saved, so its removal is completed, and reported.
        assert [event.type for _, event in Events(restored).after(None, types=["*"]).items] == [
            "finding.created",
            "case.opened",
            "work.removed",
        ]
        assert [work.title for work in Works(restored).all()] == ["Harbour"]


@pytest.mark.both_databases
def test_a_restore_cut_short_blocks_the_store_until_it_is_run_again(laptop, archive, backends, monkeypatch):
    def power_cut(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        restore(backends, archive, power_cut)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("copyhound.operations.restoring.bind", power_cut)
        restore(backends, archive)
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
    for summary in ({"format": 99}, {"format": 2, "revision": "9999"}):
        with ZipFile(archive, "w") as newer:
            newer.writestr("copyhound-backup.json", json.dumps(summary))
        assert "Upgrade Copyhound" in invoke(backends.settings, "restore", archive, status=1).stderr
    assert "No such file" in invoke(backends.settings, "restore", tmp_path / "none.zip", status=1).stderr
    assert contents(backends) == before
