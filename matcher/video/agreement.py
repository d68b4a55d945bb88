"""Compares a copy with a work along a track, tick by tick. A clip is a copy only if its motion agrees too.

Looks are not enough: two takes from one tripod look alike, and so do two videos that share a title card.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from matcher.rasters import Array
from matcher.video.placement import visible, warped
from matcher.video.thumbnails import (
    STRIDE_TICKS,
    TICKS_PER_SECOND,
    all_likenesses,
    likeness,
    motion,
    texture,
    weighted_rms,
)
from matcher.video.tracking import Track, WorkTimeline

MIN_MOTION_GREY_LEVELS = 1.5
"""The least motion that counts, in grey levels as a root mean square over the frame. Compression causes less."""

_MIN_TEXTURE_CORRELATION = 0.6
_MIN_MOTION_CORRELATION = 0.5
_MIN_PROOF_CORRELATION = 0.8
_NEARLY_IDENTICAL = 0.9
_MIN_TEXTURE = 0.12  # A frame with less RMS texture than this is blank.
_GRAPHIC_WEIGHT = 1 / 6  # an animated title is shared by many videos, so it must run six times as long to count
_MAX_GAP_TICKS = TICKS_PER_SECOND  # ticks of disagreement that a stretch survives: a flash, a caption, a damaged packet
_JITTER_TICKS = np.array([0, -0.5, 0.5, -1, 1])  # ticks; each video picks its own nearest frame for a tick
_OVERLAY_ERROR = 0.3
_MAX_OVERLAID_SHARE = 0.4
_MIN_SCENE_CORRELATION = 0.45


@dataclass(frozen=True, eq=False)
class MatchingSpan:
    """Ticks of the copy that agree with the work."""

    ticks: range
    proof: Array
    """For each tick, the weight from 0 to 1 of the evidence that both videos show the same motion."""
    close_seconds: float
    """The seconds for which appearance and motion were nearly identical."""
    likeness: float
    overlaid: bool
    live: bool
    """Whether this is filmed footage, even if nothing moves in it just now; a title card is not."""

    @property
    def moving_seconds(self) -> float:
        return float(self.proof.sum()) / TICKS_PER_SECOND


def best_matching_span(squares: Array, track: Track, work: WorkTimeline) -> MatchingSpan | None:
    """Return the stretch of the track in which copy and work agree best, or None if there is none."""
    moments = track.at(np.arange(len(squares)))
    ticks = np.flatnonzero((moments > -1) & (moments < len(work.textures)))
    if len(ticks) <= 2 * STRIDE_TICKS:
        return None
    copy, shown = warped(squares[ticks], track.placement), visible(track.placement)
    copy_textures = texture(copy)
    original = _aligned_thumbnails(copy_textures, moments[ticks], shown, work)
    textures = copy_textures, texture(original)
    core = (ticks >= track.core.start) & (ticks < track.core.stop)
    overlay = _overlay(copy[core], original[core], shown)
    weights = shown * ~overlay

    motions = motion(copy, weights), motion(original, weights)
    motion_levels = np.array([weighted_rms(each, weights) for each in motions])
    looks, moves = likeness(*textures, weights), likeness(*motions, weights)
    blank = np.maximum(*(weighted_rms(each, weights) for each in textures)) < _MIN_TEXTURE
    # Small motions are lost in compression, so only a clear one can count as disagreement.
    agrees = (
        (looks >= _MIN_TEXTURE_CORRELATION)
        & ~blank
        & ((motion_levels.max(axis=0) < 2 * MIN_MOTION_GREY_LEVELS) | (moves >= _MIN_MOTION_CORRELATION))
    )
    graphic = work.timeline.graphic.take(np.rint(moments[ticks]).astype(int), mode="clip")
    proof = (
        agrees
        * (motion_levels.min(axis=0) >= MIN_MOTION_GREY_LEVELS)
        * (moves >= _MIN_PROOF_CORRELATION)
        * np.where(graphic, _GRAPHIC_WEIGHT, 1)
    )

    runs = _runs(agrees, excused=blank)
    if not runs:
        return None
    run = max(runs, key=lambda each: (proof[each].sum(), agrees[each].sum()))
    if proof[run].sum() < (~agrees & ~blank)[run].sum() / 2:
        return None
    covers_work = work.timeline.whole and (run.stop - run.start) * track.speed >= 0.8 * len(work.textures)
    return MatchingSpan(
        # A cut at either end disturbs the motion measured within STRIDE of it.
        range(max(0, ticks[run.start] - STRIDE_TICKS), min(len(squares), ticks[run.stop - 1] + 1 + STRIDE_TICKS)),
        np.pad(
            proof[run], (min(STRIDE_TICKS, ticks[run.start]), min(STRIDE_TICKS, len(squares) - 1 - ticks[run.stop - 1]))
        ),
        float((proof * (np.minimum(looks, moves) >= _NEARLY_IDENTICAL))[run].sum()) / TICKS_PER_SECOND,
        float(np.median(looks[run])),
        bool(overlay.any()),
        not graphic[run].all() and (covers_work or _scene_moves(textures[1][(run.start + run.stop) // 2], work)),
    )


def _aligned_thumbnails(copy_textures: Array, moments: Array, weights: Array, work: WorkTimeline) -> Array:
    """Return the work's thumbnail for each tick of the copy."""
    fits = [likeness(copy_textures, _interpolate(work.textures, moments + step), weights) for step in _JITTER_TICKS]
    return _interpolate(work.timeline.thumbnails, moments + _JITTER_TICKS[np.argmax(fits, axis=0)])


def _interpolate(stack: Array, moments: Array) -> Array:
    share, tick = np.modf(moments.clip(0, len(stack) - 1))
    before, after = (stack.take(tick.astype(int) + step, axis=0, mode="clip").astype(np.float32) for step in (0, 1))
    return np.asarray(before + share.astype(np.float32)[:, None, None] * (after - before))


def _overlay(copy: Array, original: Array, shown: Array) -> Array:
    """Return a mask of where the copy keeps differing without moving: a logo or a caption bar, but not an actor."""
    if not len(copy):
        return np.zeros_like(shown, bool)
    differs = np.median((texture(copy) - texture(original)) ** 2, axis=0) > _OVERLAY_ERROR
    copy_motion, work_motion = (
        np.abs(np.diff(each, axis=0, prepend=each[:1])).mean(axis=0) for each in (copy, original)
    )
    overlay = differs & (copy_motion < 1.5 * work_motion + MIN_MOTION_GREY_LEVELS) & (shown > 0)
    overlay = cv2.dilate(overlay.astype(np.uint8), np.ones((3, 3), np.uint8)) > 0
    return overlay if (overlay * shown).sum() <= _MAX_OVERLAID_SHARE * shown.sum() else np.zeros_like(overlay)


def _runs(agrees: Array, excused: Array) -> list[slice]:
    ticks = np.flatnonzero(agrees)
    against = np.cumsum(~agrees & ~excused)[ticks]
    groups = np.split(ticks, np.flatnonzero(np.diff(against) > _MAX_GAP_TICKS) + 1)
    return [slice(int(group[0]), int(group[-1]) + 1) for group in groups if len(group)]


def _scene_moves(still: Array, work: WorkTimeline) -> bool:
    """Return whether the work shows action in front of this same view for a second or more."""
    everywhere = np.ones_like(still)
    same_view = all_likenesses(still[None], work.textures, everywhere)[0] >= _MIN_SCENE_CORRELATION
    moving = weighted_rms(motion(work.timeline.thumbnails, everywhere), everywhere) >= MIN_MOTION_GREY_LEVELS
    return bool((same_view & moving & ~work.timeline.graphic).sum() >= TICKS_PER_SECOND + 2 * STRIDE_TICKS)
