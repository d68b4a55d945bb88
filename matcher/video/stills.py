"""Checks pictures against a catalog that also holds videos, since a frame of a video may be used as a still."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from matcher.decoding import Picture
from matcher.engine import Identification, References, Search, identify, verify
from matcher.index import Candidate
from matcher.inspections import best_of_each_work
from matcher.matches import Match, TimeRange, work_of
from matcher.rasters import Array
from matcher.signature import Probe
from matcher.traces import current_tracer
from matcher.video.frames import NearestFrame, find_nearest_frame, verify_frame
from matcher.video.placement import KeyFrameHint, distinct, hints_for, refined, score, visible, warped
from matcher.video.recording import Recording, Timeline, time_of
from matcher.video.thumbnails import SIDE, TICKS_PER_SECOND, all_likenesses, likeness, texture, thumbnail

_SEARCHED_SECONDS = 30  # each way from the key frame: a fixed camera's key frames are all much alike
_WALKED_TICKS = 12  # each way: key frames of a moving camera are at most a second apart
_FRAME_SECONDS = 0.25
_MIN_LIKENESS = 0.55
_MIN_UNALTERED_LIKENESS = 0.9
_ACTION_TICKS = 15
_MIN_ACTION_GREY_LEVELS = 12  # grey levels
_MIN_ACTION_PIXELS = 6
_OTHER_ACTION, _SAME_ACTION = 0.45, 0.7


def identify_pictures(pictures: Sequence[Picture], search: Search, references: References) -> list[Identification]:
    """Like `matcher.engine.identify`, with one further match for each video that a picture is a frame of."""
    answers = []
    for picture, (found, hints) in zip(pictures, identify_with_hints(pictures, search, references), strict=True):
        works = sorted({hint.work_id for hint in hints})
        stills = [match for work_id in works if (match := locate_still(picture, hints, Recording(work_id, references)))]
        answers.append(replace(found, matches=best_of_each_work(found.matches + stills)) if stills else found)
    return answers


def identify_with_hints(
    pictures: Sequence[Picture], search: Search, references: References
) -> list[tuple[Identification, list[KeyFrameHint]]]:
    """Identify pictures, and return each result with hints of the videos that it may come from.

    Key frames are hidden from the picture matcher, which would judge a neighbouring frame to be another exposure.
    """
    proposed: dict[Probe, list[Candidate]] = {}

    def search_pictures(probes: Sequence[Probe]) -> list[list[Candidate]]:
        answers = search(probes)
        proposed.update(zip(probes, answers, strict=True))
        return [[each for each in candidates if not _is_key_frame(each)] for candidates in answers]

    answers = []
    for picture, found in zip(pictures, identify(pictures, search_pictures, references), strict=True):
        candidates = proposed.get(found.probe, []) if found.probe else []
        if found.probe and (tracer := current_tracer.get()):
            tracer.note_search(picture, found.probe, candidates)
        answers.append((found, hints_for(picture, list(filter(_is_key_frame, candidates)), references)))
    return answers


def may_show_any(picture: Picture, candidates: Sequence[Candidate], references: References) -> bool:
    """Return whether the picture may show any candidate. It is False only if the pixels rule out all of them."""
    if hints_for(picture, list(filter(_is_key_frame, candidates)), references):
        return True
    stills = (each for each in candidates if not _is_key_frame(each))
    return any(verify(picture, each, reference) for each in stills if (reference := references(each.entry)))


def _is_key_frame(candidate: Candidate) -> bool:
    return candidate.entry != work_of(candidate.entry)


def locate_still(
    picture: Picture, hints: list[KeyFrameHint], recording: Recording, in_action: bool = False
) -> Match | None:
    """Match a picture to the frame that it was taken from. With `in_action`, that frame must show motion."""
    hints = sorted((hint for hint in hints if hint.work_id == recording.work_id), key=lambda hint: -hint.likeness)
    timeline = recording.timeline(hints[0].time - _SEARCHED_SECONDS, hints[0].time + _SEARCHED_SECONDS)
    if timeline is None:
        return None
    square, textures = thumbnail(picture.rgb), texture(timeline.thumbnails)
    alike, tick, placement = max(_attempts(square, hints, timeline, textures), key=lambda attempt: attempt[0])
    if alike < _MIN_LIKENESS or timeline.graphic[tick]:
        return None
    time = (timeline.first_tick + tick) / TICKS_PER_SECOND
    twin = find_nearest_frame(picture, placement, recording, time - _FRAME_SECONDS, time + _FRAME_SECONDS)
    match = verify_frame(picture, twin, recording.work_id) if twin else None
    if twin is None or match is None:
        return None
    # Another take from the same tripod shares all the background, so it is told by where the work moves.
    action = _action_likeness(square, twin, timeline.thumbnails[max(0, tick - _ACTION_TICKS) : tick + _ACTION_TICKS])
    min_action = _OTHER_ACTION if match.confidence == "confirmed" else _SAME_ACTION
    if in_action if action is None else action < min_action:
        return None
    doubtful = alike < _MIN_UNALTERED_LIKENESS if action is None else action < _SAME_ACTION
    time = round(twin.still.time, 2)
    times = [TimeRange(work_start=time, work_end=time, copy_start=0, copy_end=0)]
    if doubtful and match.confidence == "confirmed":
        reason = "It lines up with a frame, but differs enough to be another take of the same view."
        match = match.model_copy(update={"confidence": "possible", "reason": reason})
    return match.model_copy(update={"times": times})


def work_frame(entry: str, references: References) -> Picture | None:
    """Return the frame that a video match's entry names, at the size of a reference."""
    work_id, seconds = work_of(entry), time_of(entry)
    stills = Recording(work_id, references).stills(seconds - _FRAME_SECONDS, seconds + _FRAME_SECONDS)
    return min(stills, key=lambda still: abs(still.time - seconds)).picture if stills else None


def _attempts(
    square: Array, hints: list[KeyFrameHint], timeline: Timeline, textures: Array
) -> list[tuple[float, int, Array]]:
    """Return a likeness, tick and placement for each guess on the whole timeline, and for ticks near the best one."""
    attempts = []
    for placement in distinct([placement for hint in hints for placement in hint.placements]):
        alike = all_likenesses(texture(warped(square[None], placement)), textures, visible(placement))[0]
        attempts.append((float(alike.max()), int(alike.argmax()), placement))
    _, start, start_placement = max(attempts, key=lambda attempt: attempt[0])
    for step in (-1, 1):
        placement = start_placement
        for tick in range(start, int(np.clip(start + step * _WALKED_TICKS, -1, len(textures))), step):
            placement = refined(square[None], placement, textures[tick : tick + 1], steps=2)
            attempts.append((score(square, placement, textures[tick]), tick, placement))
    return attempts


def _action_likeness(square: Array, twin: NearestFrame, nearby: Array) -> float | None:
    """Return the likeness over the moving parts of the frame, or None if nothing moves."""
    original = thumbnail(twin.still.picture.rgb, SIDE)
    difference = original - np.median(nearby, axis=0)
    weights = visible(twin.placement) * (np.abs(difference - np.median(difference)) >= _MIN_ACTION_GREY_LEVELS)
    if weights.sum() < _MIN_ACTION_PIXELS:
        return None
    return float(likeness(texture(warped(square[None], twin.placement)[0]), texture(original), weights))
