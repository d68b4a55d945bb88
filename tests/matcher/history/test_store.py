import hashlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from backends.startup import connect
from matcher.history import History, HistoryItem, store
from matcher.history.segments import HistorySegment, StoredSighting, unpack_sightings
from matcher.history.store import BATCHES, DAMAGED, DAY_SECONDS, PREFIX, SEGMENTS
from tests.support.matchers import probe

NOON = 20_000.5 * DAY_SECONDS


def picture(number, at=NOON):
    sha256 = hashlib.sha256(b"%d" % number).hexdigest()
    return HistoryItem(sha256, probe(0), f"https://blog.example/{number}", f"https://blog.example/{number}.jpg", at)


def pages(segments):
    seen = [seen for segment in segments for seen in unpack_sightings(segment.packed_sightings)]
    return sorted(int(each.page_url.rpartition("/")[2]) for each in seen)


def blob_counts(backends):
    return [len(list(backends.blobs.names(folder))) for folder in (BATCHES, SEGMENTS)]


@pytest.fixture
def history(backends):
    return History(backends)


@given(st.lists(st.tuples(st.binary(max_size=2), st.text(st.characters()), st.text(), st.floats(0, 1e10))))
def test_a_segment_keeps_the_earliest_sighting_of_each_place(rows):
    segment = HistorySegment.from_bytes(
        HistorySegment.of([(b"a", b"probe")] * 2, [StoredSighting(*row) for row in rows]).to_bytes()
    )
    earliest = {row[:3]: min(other[3] for other in rows if other[:3] == row[:3]) for row in rows}
    assert {seen[:3]: seen.at for seen in unpack_sightings(segment.packed_sightings)} == earliest
    assert segment.probes == [(b"a", b"probe")]


def test_a_picture_takes_under_8_kb_and_nothing_in_redis(history, backends):
    keys = backends.redis.keys()
    history.remember([picture(1)])
    assert sum(len(backends.blobs.get(name)) for name in backends.blobs.names()) < 8000
    assert (history.has_any(), backends.redis.keys()) == (True, keys)


def test_batches_are_joined_when_there_are_enough_or_their_day_is_over(history, backends, monkeypatch):
    monkeypatch.setattr(store, "SEGMENT_BATCHES", 3)
    for number in range(7):
        history.remember([picture(number)])
    history.compact(NOON)
    assert blob_counts(backends) == [1, 2]
    history.compact(NOON + DAY_SECONDS)
    assert blob_counts(backends) == [0, 3]
    assert pages(history.segments()) == list(range(7))


def test_a_segment_stops_growing_at_its_size_limit(history, backends, monkeypatch):
    monkeypatch.setattr(store, "SEGMENT_BYTES", len(probe(0).to_bytes()) * 2)
    for number in range(4):
        history.remember([picture(number)])
    history.compact(NOON)
    assert blob_counts(backends) == [0, 2]


def test_a_repeated_batch_is_stored_once(history):
    history.remember([picture(1)])
    history.remember([picture(1)])
    assert pages(history.segments()) == [1]


def test_a_reader_misses_nothing_when_compaction_overtakes_it(history):
    for number in range(4):
        history.remember([picture(number)])
    reading = history.segments()
    first = next(reading)
    history.compact(NOON + DAY_SECONDS)
    assert set(pages([first, *reading])) == {0, 1, 2, 3}


def test_a_day_is_kept_for_the_whole_retention_and_then_deleted(history, settings):
    history.remember([picture(1)])
    history.compact(NOON + DAY_SECONDS)
    history.remember([picture(2, NOON + DAY_SECONDS)])
    history.expire(NOON + settings.history_days * DAY_SECONDS)
    assert pages(history.segments()) == [1, 2]
    history.expire(NOON + (settings.history_days + 1) * DAY_SECONDS)
    assert pages(history.segments()) == [2]


def test_turned_off_it_remembers_nothing_and_forgets_the_rest(history, settings):
    history.remember([picture(1)])
    with connect(settings.model_copy(update={"history_days": 0})) as backends:
        off = History(backends)
        off.remember([picture(2)])
        assert (off.has_any(), list(off.segments()), pages(history.segments())) == (False, [], [1])
        off.expire(NOON)
        assert list(backends.blobs.names(PREFIX)) == []


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-1], lambda data: b"\x02" + data[1:]])
def test_a_damaged_blob_is_set_aside_and_the_rest_go_on(history, backends, damage, caplog):
    history.remember([picture(1)])
    (name,) = backends.blobs.names(BATCHES)
    backends.blobs.put(name, damage(backends.blobs.get(name)))
    history.remember([picture(2)])
    history.compact(NOON + DAY_SECONDS)
    assert (pages(history.segments()), len(list(backends.blobs.names(DAMAGED)))) == ([2], 1)
    assert name in caplog.text


def test_a_picture_crawled_again_is_stored_again_only_to_renew_its_retention(history, settings):
    renewal = int(settings.history_days * store.RENEWAL_SHARE) + 1
    copies = []
    for day in (0, 1, renewal - 1, renewal, renewal + 1):
        history.remember([picture(1, NOON + day * DAY_SECONDS)])
        history.compact(NOON + (day + 1) * DAY_SECONDS)
        copies.append(sum(len(segment.probes) for segment in history.segments()))
    assert (copies, pages(history.segments())) == ([1, 1, 1, 2, 2], [1] * 5)


def test_the_pictures_of_a_damaged_segment_are_stored_when_next_crawled(history, backends):
    history.remember([picture(1)])
    history.compact(NOON + DAY_SECONDS)
    backends.blobs.put(next(backends.blobs.names(SEGMENTS)), b"")
    assert list(history.segments()) == []
    history.remember([picture(1, NOON + 1)])
    history.compact(NOON + DAY_SECONDS)
    assert [len(segment.probes) for segment in history.segments()] == [1]
