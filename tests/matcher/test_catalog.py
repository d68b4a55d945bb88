from types import SimpleNamespace

import pytest

from backends.errors import InputRefused
from matcher import catalog as catalog_module
from matcher.catalog import LOG_START, REMOVED, SHARD_COUNT, Catalog, shard_key, shard_of


def enrolment(text):
    return SimpleNamespace(signature=f"signature {text}".encode(), reference=f"reference {text}".encode())


@pytest.fixture
def catalog(backends):
    return Catalog(backends)


def test_a_work_is_stored_and_removed_without_a_trace(catalog, backends):
    catalog.put("wrk_a", {"wrk_a": enrolment("a")})
    assert (len(catalog), "wrk_a" in catalog, catalog.reference("wrk_a")) == (1, True, b"reference a")
    assert catalog.records(["wrk_a"])[0].signatures == {"wrk_a": b"signature a"}

    catalog.remove("wrk_a")
    catalog.remove("wrk_a")
    assert (len(catalog), "wrk_a" in catalog, catalog.reference("wrk_a")) == (0, False, None)
    assert catalog.records(["wrk_a"]) == [(REMOVED, {})]
    assert list(backends.blobs.names()) == []


def test_replacing_a_video_drops_the_frames_it_no_longer_has(catalog):
    catalog.put("wrk_v", {"wrk_v@0": enrolment("0"), "wrk_v@500": enrolment("500")})
    catalog.put("wrk_v", {"wrk_v@500": enrolment("new")})
    assert [catalog.reference(entry) for entry in ("wrk_v@0", "wrk_v@500")] == [None, b"reference new"]
    assert len(catalog) == 1


def test_an_entry_of_another_work_is_refused_before_anything_is_written(catalog, backends):
    with pytest.raises(InputRefused, match="wrk_b is not an entry of wrk_a"):
        catalog.put("wrk_a", {"wrk_a": enrolment("a"), "wrk_b": enrolment("b")})
    assert (len(catalog), list(backends.blobs.names())) == (0, [])


def test_the_version_moves_with_every_change_and_only_then(catalog):
    versions = [catalog.version()]
    catalog.put("wrk_a", {"wrk_a": enrolment("a")})
    versions.append(catalog.version())
    catalog.remove("wrk_a")
    versions.append(catalog.version())
    assert len(set(versions)) == 3
    assert catalog.version() == versions[-1]


def test_repeating_a_put_logs_one_change(catalog, backends):
    for _ in range(3):
        catalog.put("wrk_a", {"wrk_a": enrolment("a")})
    assert backends.raw.xlen(shard_key(shard_of("wrk_a"), "log")) == 1


def test_the_log_tells_of_changes_until_it_is_trimmed(catalog, backends, monkeypatch):
    monkeypatch.setattr(catalog_module, "LOG_LENGTH", 3)
    shard = shard_of("wrk_a")
    assert catalog.changes({shard: LOG_START}) == {shard: ({}, LOG_START)}
    catalog.put_signatures("wrk_a", {"wrk_a": b"first"})
    position = catalog.contents(shard).position

    catalog.remove("wrk_a")
    assert catalog.changes({shard: position})[shard].revisions == {"wrk_a": REMOVED}

    for signature in (b"second", b"third"):
        catalog.put_signatures("wrk_a", {"wrk_a": signature})
    assert catalog.changes({shard: position}) == {}
    assert backends.raw.xlen(shard_key(shard, "log")) == 3


def test_stored_works_keep_their_shard_and_frames_stay_with_their_work():
    assert [shard_of(entry) for entry in ("wrk_a", "wrk_a@1500", "wrk_b")] == [65, 65, 123]
    assert len({shard_of(f"wrk_{number}") for number in range(5000)}) == SHARD_COUNT


def test_an_entry_without_a_signature_keeps_only_its_reference(catalog):
    timeline = SimpleNamespace(signature=b"", reference=b"times")
    for _ in range(2):
        catalog.put("wrk_v", {"wrk_v@0": enrolment("0"), "wrk_v@timeline": timeline})
    assert catalog.reference("wrk_v@timeline") == b"times"
    assert list(catalog.records(["wrk_v"])[0].signatures) == ["wrk_v@0"]
