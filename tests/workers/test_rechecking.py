"""A cached result outlasts changes to the works that do not concern it, and no others."""

import io
import time
from functools import cache

import imagehash
import pytest
from PIL import Image

from backends.clock import DAY
from copyhound.operations.hash_lists import import_hash_list, read_hash_list
from copyhound.operations.own_parts import mark_own_part
from copyhound.operations.rejecting import reject_picture
from copyhound.operations.works import Registrar, rebuild_signature, remove_work
from matcher import change_log
from matcher.catalog import Catalog
from matcher.history import look_back
from matcher.signature import Enrolment
from matcher.verification import judgement
from rights.accounts.owners import Owners
from rights.catalog.archiving import set_archived
from rights.evidence.export import write_export
from rights.evidence.verification import verify_export
from rights.findings import Findings
from tests.support import pictures
from tests.support.matchers import enrolment
from tests.support.pictures import encoded, photo
from tests.support.stages import running_stages
from tests.support.videos import cut, footage, held, write_video
from workers.cache import recent_works
from workers.cache.trace_store import TRACES, TraceStore
from workers.stages import videos

jpeg = cache(pictures.jpeg)
NAMES = ("copy", "other", "blank", "broken")
NOTHING = {"copy": "no_match", "other": "no_match", "blank": "featureless", "broken": "unreadable"}
FOUND = NOTHING | {"copy": "matched"}


@cache
def files():
    copy = encoded(photo(1).crop((0, 0, 300, 360)), quality=70)
    return {"copy": copy, "other": jpeg(2), "blank": encoded(Image.new("RGB", (99, 99))), "broken": b"no picture"}


@pytest.fixture
def stages(backends, web):
    with running_stages(backends, web()) as running:
        running.serve(**files())
        yield running


@pytest.fixture
def owner(backends):
    return Owners(backends).add("Studio")


@pytest.fixture
def register(backends, owner):
    return lambda content, name="work.jpg": Registrar(backends, owner).add(content, name).version


def import_hash(backends, owner, seed):
    listed = read_hash_list(f"phash\n{imagehash.phash(photo(seed))}\n".encode(), "list.csv")
    return next(import_hash_list(backends, owner.id, listed)).work


@pytest.mark.parametrize("max_entries", [5000, 0], ids=["few changes", "too many for a worker"])
def test_a_new_work_has_only_its_copy_read_again(backends, stages, register, monkeypatch, max_entries):
    monkeypatch.setattr(recent_works, "MAX_ENTRIES", max_entries)
    assert (stages.visit(*NAMES), stages.fingerprinted) == (NOTHING, 4)
    register(jpeg(3))
    assert (stages.visit(*NAMES), stages.fingerprinted, stages.downloads) == (NOTHING, 0, [])

    work = register(jpeg(1))
    register(jpeg(4))
    assert (stages.visit(*NAMES), stages.fingerprinted, stages.downloads) == (FOUND, 1, ["copy"])
    (finding,) = Findings(backends).all()
    assert (finding.work_id, finding.verdict, "not_captured" in finding.match) == (work.id, "infringing", False)
    write_export(backends, finding, export := io.BytesIO())
    assert verify_export(export).faults == []

    register(jpeg(5))
    assert (stages.visit(*NAMES), stages.fingerprinted, stages.downloads) == (FOUND, 0, ["copy"])


def test_pictures_cached_at_different_times_are_each_checked_against_all_they_missed(stages, register):
    stages.visit("copy")
    register(jpeg(1))
    stages.visit("other")
    register(jpeg(3))
    assert stages.visit("other") == {"other": "no_match"}
    assert stages.visit("copy") == {"copy": "matched"}


def test_a_candidate_that_the_pixels_rule_out_costs_no_fingerprint(backends, stages):
    stages.visit(*NAMES)
    Catalog(backends).put("wrk_a", {"wrk_a": Enrolment(enrolment(1).signature, enrolment(3).reference)})
    assert (stages.visit(*NAMES), stages.fingerprinted, stages.downloads) == (NOTHING, 0, ["copy"])
    assert (stages.visit(*NAMES), stages.downloads) == (NOTHING, [])


def test_a_deleted_work_stops_matching_and_matches_again_when_it_is_back(backends, stages, register):
    work = register(jpeg(1))
    assert stages.visit(*NAMES) == FOUND
    remove_work(backends, work.id)
    assert (stages.visit(*NAMES), stages.fingerprinted) == (NOTHING, 1)
    register(jpeg(1))
    assert stages.visit(*NAMES) == FOUND


def test_a_second_owner_of_a_matched_picture_gets_a_finding_too(backends, stages, register):
    register(jpeg(1))
    stages.visit("copy")
    Registrar(backends, Owners(backends).add("Agency")).add(jpeg(1), "theirs.jpg")
    stages.visit("copy")
    assert sorted(finding.title for finding in Findings(backends).all()) == ["theirs", "work"]


def test_marking_a_part_and_clearing_it_both_take_effect(backends, stages, register):
    work = register(jpeg(1))
    assert stages.visit(*NAMES) == FOUND
    mark_own_part(backends, work.id, (0.7, 0.1, 1.0, 0.9))
    assert stages.visit(*NAMES) == NOTHING
    mark_own_part(backends, work.id, None)
    assert (stages.visit(*NAMES), stages.fingerprinted) == (FOUND, 1)


def test_a_work_whose_signature_was_lost_is_found_once_it_is_rebuilt(backends, stages, register):
    work = register(jpeg(1))
    Catalog(backends).remove(work.id)
    assert stages.visit(*NAMES) == NOTHING
    rebuild_signature(backends, work)
    assert stages.visit(*NAMES) == FOUND


def test_a_copy_of_a_new_version_counts_for_its_work(backends, stages, register):
    work = register(encoded(photo(1).crop((290, 0, 480, 360))))
    assert stages.visit(*NAMES) == NOTHING
    assert register(jpeg(1), "whole.jpg").version_of == work.id
    assert stages.visit(*NAMES) == FOUND
    assert [finding.work_id for finding in Findings(backends).all()] == [work.id]


def test_archiving_restoring_and_rejecting_apply_to_a_cached_match(backends, stages, owner, register):
    def findings_on(page):
        stages.visit("copy", page=page)
        return Findings(backends).on_page(stages.site.url(page))

    work = register(jpeg(1))
    (finding,) = findings_on("/first")
    set_archived(backends, owner.id, [work.id], True)
    assert not findings_on("/second")
    set_archived(backends, owner.id, [work.id], False)
    assert findings_on("/second") and not stages.fingerprinted
    reject_picture(backends, finding.id, "Studio", "", None, None)
    assert not findings_on("/third") and not stages.fingerprinted


def test_hash_lists_are_searched_again_with_the_cached_hashes(backends, stages, owner):
    import_hash(backends, owner, 3)
    assert stages.visit(*NAMES) == NOTHING
    import_hash(backends, owner, 4)
    assert (stages.visit(*NAMES), stages.fingerprinted, stages.downloads) == (NOTHING, 0, [])
    work = import_hash(backends, owner, 2)
    assert (stages.visit(*NAMES), stages.fingerprinted) == (NOTHING | {"other": "matched"}, 1)
    remove_work(backends, work.id)
    assert stages.visit(*NAMES) == NOTHING


@pytest.mark.parametrize("had_a_list", [False, True])
def test_a_picture_that_was_never_hashed_by_a_lists_method_is_read_again(backends, stages, owner, had_a_list):
    if had_a_list:
        remove_work(backends, import_hash(backends, owner, 3).id)
    stages.visit("other")
    import_hash(backends, owner, 2)
    assert stages.visit("other") == {"other": "matched"}


def test_a_work_in_a_later_frame_of_an_animation_is_found(stages, register):
    frames = [photo(seed, (320, 240)) for seed in (6, 7)]
    stages.serve(animation=encoded(frames[0], "WEBP", save_all=True, append_images=frames[1:], duration=900, method=0))
    stages.visit("other", "animation", "copy")
    work = register(encoded(frames[1]))
    assert [lead.image_url for lead in look_back(stages.backends, [work.id])] == [stages.site.url("/animation")]
    assert stages.visit("other", "animation", "copy")["animation"] == "matched"
    assert stages.fingerprinted == 1


def _with_another_judge(backends, monkeypatch):
    newer = judgement.shipped_judge().model_copy(update={"version": judgement.shipped_judge().version + 1})
    monkeypatch.setattr(judgement, "shipped_judge", lambda: newer)


def _with_a_short_log(backends, monkeypatch):
    monkeypatch.setattr(change_log, "MAX_LOGGED_WORKS", 1)


def _with_damaged_traces(backends, monkeypatch):
    for name in backends.blobs.names(TRACES):
        data = backends.blobs.get(name)
        backends.blobs.put(name, data[:500] + bytes(500) + data[1000:])


@pytest.mark.parametrize(
    "upset",
    [
        _with_another_judge,
        _with_a_short_log,
        _with_damaged_traces,
        lambda backends, _: backends.redis.delete(change_log._VERSION, change_log._CHANGED),
        lambda backends, _: TraceStore(backends).expire(time.time() + 16 * DAY),
    ],
    ids=["new judge", "trimmed log", "damaged traces", "lost log", "expired traces"],
)
def test_a_result_that_cannot_be_checked_is_made_again(backends, stages, register, monkeypatch, upset):
    stages.visit("copy", "other")
    register(jpeg(1))
    upset(backends, monkeypatch)
    register(jpeg(3))
    assert (stages.visit("copy", "other"), stages.fingerprinted) == ({"copy": "matched", "other": "no_match"}, 2)


def test_a_check_does_not_put_off_the_expiry_of_a_result_or_its_traces(backends, stages, register):
    stages.visit("other")
    (name,) = backends.redis.scan_iter("*:bytes")
    backends.redis.expire(name, 1000)
    register(jpeg(3))
    TraceStore(backends).expire(time.time() + 13.9 * DAY)
    stages.visit("other")
    assert not stages.fingerprinted and 0 < backends.redis.ttl(name) <= 1000


def test_videos_are_checked_against_new_works_and_remembered_for_look_back(backends, stages, register, tmp_path):
    def leads_of(work):
        return {
            (lead.page_url.rpartition("/")[2], lead.image_url.rpartition("/")[2])
            for lead in look_back(backends, [work.id])
        }

    film, names = footage(1, 4), ("clip-video", "slides-video", "still")
    clip = write_video(tmp_path / "clip.mp4", cut(film, 1, 4)).read_bytes()
    slides = write_video(tmp_path / "slides.mp4", held(photo(8), 1) + held(photo(9), 2)).read_bytes()
    stages.serve(**dict(zip(names, (clip, slides, encoded(Image.fromarray(film[21]))), strict=True)))
    nothing = dict.fromkeys(names, "no_match")
    assert stages.visit(*names, page="/first", crawl_id="crw_a") == nothing
    assert leads_of(register(jpeg(3))) == set()
    stages.visit("slides-video", page="/second", crawl_id="crw_a")
    assert (stages.fingerprinted, stages.downloads) == (0, [])
    assert (stages.visit(*names, page="/third"), stages.fingerprinted) == (nothing, 0)

    assert leads_of(register(jpeg(9))) == {(page, "slides-video") for page in ("first", "second", "third")}
    assert stages.visit("slides-video", page="/fourth", crawl_id="crw_a") == {"slides-video": "matched"}
    work = register(write_video(tmp_path / "film.mp4", film), "film.mp4")
    assert leads_of(work) == {(page, name) for page in ("first", "third") for name in ("clip-video", "still")}
    assert stages.visit(*names) == dict.fromkeys(names, "matched")


def test_a_video_with_too_many_frames_to_cache_is_read_again(stages, register, tmp_path, monkeypatch):
    monkeypatch.setattr(videos, "MAX_TRACED_FRAMES", 2)
    frames = [frame for seed in (6, 7, 8) for frame in held(photo(seed), 1)]
    stages.serve(video=write_video(tmp_path / "slides.mp4", frames).read_bytes())
    stages.visit("video")
    register(jpeg(7))
    assert stages.visit("video") == {"video": "matched"}


def test_a_work_registered_while_a_video_is_read_is_not_missed(stages, register, tmp_path, monkeypatch):
    remember = videos.History.remember

    def too_late_for_look_back(history, seen):
        register(jpeg(7))
        remember(history, seen)

    monkeypatch.setattr(videos.History, "remember", too_late_for_look_back)
    stages.serve(video=write_video(tmp_path / "slide.mp4", held(photo(7), 2)).read_bytes())
    assert stages.visit("video") == {"video": "matched"}
