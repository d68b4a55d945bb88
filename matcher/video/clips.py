"""Finds the clips of one video work in one window of a copy."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from matcher.decoding import Picture
from matcher.matches import Confidence, Match, TimeRange
from matcher.rasters import Array
from matcher.verification.geometry import UNIT_SQUARE, area, project, stretch
from matcher.video.agreement import MatchingSpan, best_matching_span
from matcher.video.frames import find_nearest_frame, verify_frame
from matcher.video.placement import KeyFrameHint, distinct, visible
from matcher.video.recording import Recording, frame_entry
from matcher.video.thumbnails import TICKS_PER_SECOND
from matcher.video.tracking import SPEEDS, Track, WorkTimeline, best_track
from matcher.video.windows import Sample, Window

_MIN_CLIP_TICKS = TICKS_PER_SECOND
_MIN_MOVING_SECONDS = 0.8
_MIN_STATIC_SECONDS = 3.0
_MIN_STATIC_LIKENESS = 0.8
_CONCLUSIVE_SECONDS = 3.0  # of nearly identical motion, which confirms footage too smooth for the picture matcher
_SUGGESTIVE_SECONDS = 2.0
_VERIFIED_SAMPLES = 3
_FRAME_SEARCH_SECONDS = 0.15
_MAX_HINTS = 8
_MARGIN_SECONDS = 20
_MAX_ATTEMPTS = 40
_SPEED_TOLERANCE = 0.07


@dataclass(frozen=True, eq=False)
class ClipMatch:
    """One stretch of a copy that shows a work. The match's region is in `frame`."""

    match: Match
    times: TimeRange
    frame: Picture


def find_clips(window: Window, recording: Recording) -> Iterator[ClipMatch]:
    """Yield a work's clips in a window: the best one, then those on each side, since a copy may be reordered."""
    hints = [(s.tick, hint) for s in window.samples for hint in s.hints if hint.work_id == recording.work_id]
    hints.sort(key=lambda each: -each[1].likeness)
    unexplained = [window.ticks]
    for _ in range(_MAX_ATTEMPTS):
        unexplained = [each for each in unexplained if len(each) >= _MIN_CLIP_TICKS and _within(hints, each)]
        if not unexplained:
            return
        ticks = unexplained.pop()
        settled, showing = _attempt(window, ticks, _within(hints, ticks), recording)
        unexplained += [range(ticks.start, settled.start), range(settled.stop, ticks.stop)]
        if showing:
            yield showing


def _within(hints: list[tuple[int, KeyFrameHint]], ticks: range) -> list[tuple[int, KeyFrameHint]]:
    return [(tick, hint) for tick, hint in hints if tick in ticks]


def _attempt(
    window: Window, ticks: range, hints: list[tuple[int, KeyFrameHint]], recording: Recording
) -> tuple[range, ClipMatch | None]:
    """Follow the best hint. Returns the ticks that need no further search, and the clip if one was found."""
    tick, hint = hints[0]
    reach = max(SPEEDS) / TICKS_PER_SECOND
    timeline = recording.timeline(
        hint.time - (tick - ticks.start) * reach - _MARGIN_SECONDS,
        hint.time + (ticks.stop - tick) * reach + _MARGIN_SECONDS,
    )
    if timeline is None:
        return ticks, None
    squares, work = window.squares_of(ticks), WorkTimeline(timeline)
    track = best_track(squares, _placements([hint for _, hint in hints[:_MAX_HINTS]]), work)
    if track is None:
        return ticks, None
    agreed = best_matching_span(squares, track, work)
    if agreed and _is_clip(agreed):
        clip = ticks[agreed.ticks.start : agreed.ticks.stop]
        moments = track.at(np.array(agreed.ticks)).clip(0, len(timeline.thumbnails) - 1) + timeline.first_tick
        samples = [sample for sample in window.samples if sample.tick in clip]
        if showing := _verified(clip, moments / TICKS_PER_SECOND, samples, track, agreed, recording):
            return clip, showing
    return ticks[track.core.start : track.core.stop], None


def _placements(hints: list[KeyFrameHint]) -> list[Array]:
    """Return the placements to try, including the hints' median, since a moving camera shifts each of them."""
    best = [hint.placements[0] for hint in hints]
    median = np.median([each for each in best if np.linalg.det(each) * np.linalg.det(best[0]) > 0] or best, axis=0)
    return distinct([*hints[0].placements, median, *best])


def _is_clip(agreed: MatchingSpan) -> bool:
    if agreed.moving_seconds >= _MIN_MOVING_SECONDS:
        return True
    return (
        agreed.live
        and agreed.likeness >= _MIN_STATIC_LIKENESS
        and len(agreed.ticks) >= _MIN_STATIC_SECONDS * TICKS_PER_SECOND
    )


def _verified(
    clip: range, moments: Array, samples: list[Sample], track: Track, agreed: MatchingSpan, recording: Recording
) -> ClipMatch | None:
    """Verify a clip by comparing a few of its frames with the work's, starting with those that show motion."""
    middle = clip[len(clip) // 2]
    samples = sorted(samples, key=lambda sample: (-agreed.proof[sample.tick - clip.start], abs(sample.tick - middle)))
    verified: list[tuple[Match, Picture]] = []
    for sample in samples[:_VERIFIED_SAMPLES]:
        time = moments[sample.tick - clip.start]
        twin = find_nearest_frame(
            sample.picture, track.placement, recording, time - _FRAME_SEARCH_SECONDS, time + _FRAME_SEARCH_SECONDS
        )
        if match := twin and verify_frame(sample.picture, twin, recording.work_id):
            verified.append((match, sample.picture))
            if match.confidence == "confirmed":
                break
    confidence = _confidence(agreed, verified[-1][0].confidence if verified else None)
    if confidence is None or not samples:
        return None
    if not verified:
        entry = frame_entry(recording.work_id, moments[samples[0].tick - clip.start])
        verified.append((_thumbnail_match(entry, samples[0].picture, track, agreed), samples[0].picture))
    match, frame = verified[-1]
    edits = match.edits + ["speed changed"] * bool(
        abs(track.speed - 1) > _SPEED_TOLERANCE and agreed.moving_seconds >= _SUGGESTIVE_SECONDS
    )
    times = TimeRange(
        work_start=moments[0],
        work_end=moments[-1] + 1 / TICKS_PER_SECOND,
        copy_start=clip.start / TICKS_PER_SECOND,
        copy_end=clip.stop / TICKS_PER_SECOND,
    )
    reason = match.reason if confidence == match.confidence and match.reason else _reason(confidence, match.confidence)
    return ClipMatch(
        match.model_copy(update={"confidence": confidence, "edits": edits, "reason": reason}), times, frame
    )


def _reason(confidence: Confidence, by_pixels: Confidence) -> str:
    """Return the reason to show when a clip's confidence differs from that of its frames."""
    if confidence == "confirmed":
        return "For several seconds, both the picture and its motion are nearly identical to the work's."
    if by_pixels == "confirmed":
        return "A frame lines up, but nothing moves and a part differs, so this may be another take of the same view."
    return "It moves as the work does, but no frame lines up exactly."


def _confidence(agreed: MatchingSpan, by_pixels: Confidence | None) -> Confidence | None:
    moves = agreed.moving_seconds >= _MIN_MOVING_SECONDS
    if agreed.close_seconds >= _CONCLUSIVE_SECONDS:
        return "confirmed"
    if by_pixels == "confirmed":
        # With nothing moving, a logo cannot be told from a thing that stands in another take of the same view.
        return "confirmed" if moves or not agreed.overlaid else "possible"
    return "possible" if agreed.moving_seconds >= _SUGGESTIVE_SECONDS else None


def _thumbnail_match(entry: str, frame: Picture, track: Track, agreed: MatchingSpan) -> Match:
    """Build a match from thumbnails alone, for a clip of which no frame could be verified."""
    size = stretch(frame.width, frame.height)
    corners, coverage = project(track.placement, UNIT_SQUARE), float(visible(track.placement).mean())
    edits = {"cropped": coverage < 0.9, "mirrored": area(corners) < 0, "overlaid": agreed.overlaid}
    return Match(
        entry=entry,
        confidence="possible",
        score=agreed.likeness,
        region=project(size, corners.clip(0, 1)).tolist(),
        work_coverage=coverage,
        edits=[edit for edit, made in edits.items() if made],
        transform=(size @ track.placement).tolist(),
    )
