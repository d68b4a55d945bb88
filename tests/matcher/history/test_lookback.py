import hashlib
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image, ImageOps

from matcher.catalog import Catalog
from matcher.decoding import decode
from matcher.history import History, HistoryItem, LookBackLead, look_back, lookback
from matcher.history.prefilter import ProbePrefilter
from matcher.history.store import DAY_SECONDS
from matcher.index import Candidate
from matcher.signature import Probe, Signature
from tests.support.matchers import enrolment, probe, register, work_id
from tests.support.pictures import encoded, photo


def seen(seed, page, at=100.0, **changes):
    fields = {"sha256": hashlib.sha256(b"%d" % seed).hexdigest(), "probe": probe(seed)} | changes
    return HistoryItem(**fields, page_url=page, image_url=f"{seed}.jpg", seen_at=at)


def lead(seed, page, at=100.0):
    return LookBackLead(work_id(seed), page, f"{seed}.jpg", at)


def in_a_collage(image):
    sheet = Image.new("RGB", (960, 360))
    sheet.paste(photo(99))
    sheet.paste(image, (480, 0))
    return sheet


@pytest.mark.parametrize("step", [1, 3, 2000])
def test_only_the_pages_that_showed_the_new_works_are_leads(backends, monkeypatch, step):
    monkeypatch.setattr(lookback, "PICTURES_PER_BATCH", step)
    history = History(backends)
    history.remember([seen(seed, f"page-{seed}") for seed in range(4)])
    history.compact()
    history.remember([seen(seed, f"page-{seed}") for seed in range(4, 8)])
    register(Catalog(backends), [1, 2, 6, 11])
    leads = look_back(backends, [work_id(seed) for seed in (1, 6, 11)])
    assert list(leads) == [lead(1, "page-1"), lead(6, "page-6")]


def test_later_sightings_of_the_same_bytes_count_and_the_earliest_date_stands(backends):
    history = History(backends)
    history.remember([seen(1, "first")])
    history.compact()
    history.remember([seen(1, page, 5.0 * DAY_SECONDS, probe=None) for page in ("first", "second")])
    register(Catalog(backends), [1])
    assert list(look_back(backends, [work_id(1)])) == [lead(1, "first"), lead(1, "second", 5.0 * DAY_SECONDS)]


@pytest.mark.parametrize(
    ("height", "strength", "turn", "followed"),
    [(0.4, 6, None, True), (0.02, 6, None, False), (0.02, 40, None, True), (0.02, 6, 0, True), (0.4, 1.5, None, False)],
    ids=["a patch", "a caption", "a panorama", "a near hash", "faint"],
)
def test_which_candidates_are_worth_a_fetch(height, strength, turn, followed):
    places = np.random.default_rng(1).uniform(0, (0.8, height), (12, 2))
    candidate = Candidate("work", strength, np.hstack([places, places]).astype(np.float32).tobytes(), turn=turn)
    assert lookback._is_worth_fetching(candidate) == followed


def test_frames_of_a_video_give_one_lead_for_the_work(backends):
    History(backends).remember([seen(1, "page")])
    Catalog(backends).put(work_id(1), {f"{work_id(1)}@{ms}": enrolment(1) for ms in (0, 500)})
    assert list(look_back(backends, [work_id(1)])) == [lead(1, "page")]


def test_removed_works_and_probes_of_another_version_are_passed_over(backends):
    outdated = SimpleNamespace(to_bytes=lambda: b"from an earlier release")
    History(backends).remember([seen(1, "old", probe=outdated), seen(2, "new")])
    assert list(look_back(backends, [work_id(1)])) == []
    register(Catalog(backends), [1, 2])
    assert list(look_back(backends, [work_id(seed) for seed in (1, 2, 3)])) == [lead(2, "new")]


@pytest.mark.parametrize(
    "edit",
    [
        lambda image: image.resize((160, 120)),
        lambda image: ImageOps.mirror(image.crop((100, 60, 440, 330))),
        lambda image: image.rotate(25, Image.Resampling.BICUBIC, expand=True),
        in_a_collage,
    ],
    ids=["thumbnail", "mirrored crop", "rotated", "collage"],
)
def test_the_sieve_lets_edited_copies_through_and_stops_most_strangers(edit):
    sieve = ProbePrefilter([Signature.from_bytes(enrolment(seed).signature) for seed in (0, 1)])
    copy = Probe.of(decode(encoded(edit(photo(1)))).frames[0])
    *strangers, passed = sieve.passes([*map(probe, range(2, 12)), copy])
    assert passed
    assert sum(strangers) <= 2
