"""Rows, signatures and blobs agree in the end, whatever crashes, is wiped or is deleted meanwhile."""

import threading
import time
from contextlib import suppress

import pytest

from backends.errors import Conflict, NotFound, Unavailable
from copyhound.operations import signatures
from copyhound.operations.checking import Checker
from copyhound.operations.hash_lists import import_hash_list, read_hash_list
from copyhound.operations.orphans import Orphans, find_orphans
from copyhound.operations.owners import finish_deletions, remove_owner
from copyhound.operations.status import pending
from copyhound.operations.works import Registrar, rebuild_signature, remove_work
from crawler.control.crawls import Crawls, CrawlSpec
from crawler.scheduling.frontier import crawl_key
from matcher.catalog import Catalog
from rights.accounts.owners import Owners
from rights.catalog.works import Works
from rights.storage.cleanups import WRITE_TIMEOUT_SECONDS
from tests.support.commands import invoke, run
from tests.support.findings import Studio
from tests.support.pictures import jpeg
from tests.support.pipeline import page, running
from tests.support.records import all_rows, traces_of
from tests.support.waiting import eventually


class Killed(BaseException):
    pass


@pytest.fixture
def owner(backends):
    return Owners(backends).add("Studio")


def after_the_signature_is_written(monkeypatch, interruption):
    put = Catalog.put

    def then(catalog, *arguments):
        monkeypatch.undo()
        put(catalog, *arguments)
        interruption()

    monkeypatch.setattr(Catalog, "put", then)


def before_the_signature_is_written(monkeypatch, interruption):
    def first(catalog, *arguments):
        monkeypatch.undo()
        interruption()
        catalog.put(*arguments)

    monkeypatch.setattr(Catalog, "put", first)


def titles_in(backends, picture):
    return [found.work.title for found in Checker(backends).check(picture, "copy").matches]


def doctor(settings, *options, status=0):
    return {line["check"]: line for line in invoke(settings, "doctor", *options, "--json", status=status).lines}


@pytest.mark.both_databases
def test_a_registration_killed_between_its_two_writes_leaves_nothing_or_is_completed(backends, owner, monkeypatch):
    def kill():
        raise Killed

    for number in (1, 2):
        after_the_signature_is_written(monkeypatch, kill)
        with suppress(Killed):
            Registrar(backends, owner).add(jpeg(number), f"{number}.jpg")
    assert (len(Catalog(backends)), Works(backends).count(), find_orphans(backends)) == (2, 0, Orphans())
    work = Registrar(backends, owner).add(jpeg(2), "2.jpg").work
    finish_deletions(backends, time.time() + WRITE_TIMEOUT_SECONDS + 1)
    assert signatures.signed_work_ids(backends) == {work.id}
    assert all(work.id in name for name in backends.blobs.names())
    assert (titles_in(backends, jpeg(2)), "cleanups" in all_rows(backends)) == (["2"], False)


@pytest.mark.both_databases
def test_a_registration_in_flight_does_not_write_back_a_deleted_owner(backends, owner, monkeypatch):
    before_the_signature_is_written(monkeypatch, lambda: remove_owner(backends, owner.id))
    with pytest.raises(NotFound):
        Registrar(backends, owner).add(jpeg(1), "sea.jpg")
    assert traces_of(backends, owner.id) == []


@pytest.mark.both_databases
def test_nothing_in_flight_writes_back_a_deleted_work(backends, owner, monkeypatch):
    work = Registrar(backends, owner).add(jpeg(1), "sea.jpg").work
    before_the_signature_is_written(monkeypatch, lambda: remove_work(backends, work.id))
    assert rebuild_signature(backends, work).status == "refused"
    with pytest.raises(NotFound):
        Works(backends).update(work.id, {"title": "Renamed"})
    with pytest.raises(Conflict):
        Registrar(backends, owner, revives=False).add(jpeg(1), "sea.jpg")
    assert [table for table, _ in traces_of(backends, work.id)] == ["deleted_works", "events"]  # Its work.removed.
    assert Registrar(backends, owner).add(jpeg(1), "sea.jpg").status == "registered"
    assert not Works(backends).was_deleted(work.id)


def test_deleting_an_owner_stops_their_import_and_leaves_nothing(backends, owner, web):
    site, may_answer = web(), threading.Event()
    for number in range(20):
        site[f"/{number}"] = page(f"/{number}.jpg", links=[f"/{number + 1}"])
        site[f"/{number}.jpg"] = jpeg(number, (400, 320))
    site["/3.jpg"] = lambda _: may_answer.wait(120) and jpeg(3, (400, 320))
    site["/5"] = lambda _: may_answer.wait(120) and page("/5.jpg", links=["/6"])
    with running(backends):
        crawl = Crawls(backends).start(CrawlSpec(seeds=[site.url("/0")], purpose="portfolio", owner_id=owner.id))
        eventually(lambda: Works(backends).count() and site.asked("/3.jpg") and site.asked("/5"))
        threading.Timer(1, may_answer.set).start()
        remove_owner(backends, owner.id)
        assert Crawls(backends).find(crawl.id) is None
        eventually(lambda: may_answer.is_set() and not any(pending(backends).values()))
    assert (traces_of(backends, owner.id), list(backends.blobs.names()), site.asked("/6")) == ([], [], [])


@pytest.mark.both_databases
def test_after_redis_is_wiped_rebuild_brings_matching_back_and_no_record_is_lost(backends, settings, tmp_path):
    studio = Studio(backends)
    studio.see()
    Registrar(backends, studio.owner).add(jpeg(3), "sea.jpg", title="Sea")
    (tmp_path / "listed.jpg").write_bytes(jpeg(2))
    (hashed,) = invoke(settings, "hash", tmp_path / "listed.jpg", "--method", "pdq", "--json").lines
    listed = read_hash_list(f"hash,title\n{hashed['hash']},Listed".encode(), "list.csv", "pdq")
    list(import_hash_list(backends, studio.owner.id, listed))
    rows = all_rows(backends)
    backends.redis.flushall()
    assert "works rebuild" in doctor(settings, status=1)["signatures"]["detail"]
    with pytest.raises(Unavailable, match="works rebuild"):
        titles_in(backends, jpeg(3))
    run(settings, "works", "rebuild")
    assert all_rows(backends) == rows
    assert titles_in(backends, jpeg(3)) == ["Sea"]
    by_hash = Checker(backends).check(jpeg(2), "copy")
    assert [found.work.title for found in by_hash.matches + by_hash.possible] == ["Listed"]


def test_a_signature_that_redis_lost_is_made_again_by_the_roles(backends, owner, settings):
    work = Registrar(backends, owner).add(jpeg(1), "sea.jpg", title="Sea").work
    signatures.remove_signature(backends, work.id)
    run(settings, "status", "--wait")
    assert titles_in(backends, jpeg(1)) == ["Sea"]
    signatures.remove_signature(backends, work.id)
    assert Registrar(backends, owner).add(jpeg(1), "renamed.jpg").work == work


@pytest.mark.both_databases
def test_doctor_finds_orphans_in_each_store_and_removes_only_those(backends, settings):
    studio = Studio(backends)
    finding = studio.see()
    rebuild_signature(backends, studio.work)
    blobs, keys, folder = (
        set(backends.blobs.names()),
        set(backends.redis.scan_iter("*{c:*")),
        f"owners/{studio.owner.id}",
    )
    assert doctor(settings)["orphans"]["level"] == "ok"
    Catalog(backends).put_signatures(lost := studio.work.id[:-4] + "7777", {lost: b"x"})
    backends.redis.hset(crawl_key("crw_lost", "record"), "state", "running")
    for name in (
        "owners/own_aaaaaa/works/wrk_aaaaaabbbbbbbbbbbbbb/original",
        f"{folder}/findings/{finding.id}/0123456789ab/capture.warc.gz",
        f"{folder}/findings/{finding.id[:-4]}7777/text",
    ):
        backends.blobs.put(name, b"left over")
    found = doctor(settings)["orphans"]
    assert found["level"] == "warning"
    assert all(part in found["detail"] for part in ("files behind: 2", "of no finding: 2", "keys in Redis: 1"))
    assert "Removed" in doctor(settings, "--remove-orphans")["orphans"]["detail"]
    assert (set(backends.blobs.names()), set(backends.redis.scan_iter("*{c:*"))) == (blobs, keys)
    assert signatures.signed_work_ids(backends) == {studio.work.id}
    backends.blobs.delete(studio.work.original_blob)
    assert studio.work.id in doctor(settings, status=1)["orphans"]["detail"]
