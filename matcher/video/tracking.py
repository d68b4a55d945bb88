"""Aligns a stretch of a copy with a work's timeline, to find the moment of the work that each tick shows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from matcher.rasters import Array
from matcher.video.placement import refined, visible, warped
from matcher.video.recording import Timeline
from matcher.video.thumbnails import all_likenesses, change, rows, texture, weighted_rms

SPEEDS = (1.0, 0.95, 1.05, 0.9, 1.1, 0.85, 1.15, 0.8, 1.2, 0.75, 1.25, 1.33)
"""The playback speeds that are tried before the speed is fitted freely. Earlier ones win ties."""

_CHANCE_LIKENESS = 0.3
_CHANGE_NOISE_FLOOR = 1.0  # grey levels
_OUT_OF_RANGE_SUPPORT = -1.0
_SPEED_TIE_MARGIN = 0.002
_MIN_SUPPORT = 3.0
_TRIAL_TICKS = 24
_ROUNDS = 3
_NUDGE_TICKS = np.array([0, -0.5, 0.5, -1, 1, -1.5, 1.5, -2, 2, -3, 3, -4, 4])


@dataclass(frozen=True, eq=False)
class WorkTimeline:
    """A work's timeline, with its textures and changes cached for all attempts to align with it."""

    timeline: Timeline

    @cached_property
    def textures(self) -> Array:
        return texture(self.timeline.thumbnails)

    @cached_property
    def changes(self) -> Array:
        return change(self.timeline.thumbnails)


@dataclass(frozen=True, eq=False)
class Track:
    """A linear alignment in time: the copy's tick `n` shows the timeline's tick `offset + speed * n`.

    `core` is the range of the copy's ticks that supports it best.
    """

    placement: Array
    offset: float
    speed: float
    core: range

    def at(self, ticks: Array | float) -> Array:
        """Convert ticks of the copy to ticks of the timeline, which may be fractional."""
        return np.asarray(self.offset + self.speed * ticks)


def best_track(squares: Array, placements: list[Array], work: WorkTimeline) -> Track | None:
    """Return the best linear alignment of a copy's fine thumbnails with a work's timeline, or None."""
    trial = squares[:: max(1, len(squares) // _TRIAL_TICKS)]
    placement = max(placements, key=lambda each: _placement_score(trial, each, work))
    track = _search(_support(squares, placement, work), placement)
    for _ in range(_ROUNDS):
        if track is None:
            break
        ticks = np.unique(np.linspace(track.core.start, track.core.stop - 1, _TRIAL_TICKS).astype(int))
        twins = work.textures.take(np.rint(track.at(ticks)).astype(int), axis=0, mode="clip")
        placement = refined(squares[ticks], track.placement, twins)
        track = _fitted(_support(squares, placement, work), placement, track)
    return track


def _placement_score(squares: Array, placement: Array, work: WorkTimeline) -> float:
    alike = all_likenesses(texture(warped(squares, placement)), work.textures, visible(placement)).max(axis=1)
    return float((alike.clip(0) ** 4).sum())


def _support(squares: Array, placement: Array, work: WorkTimeline) -> Array:
    """Return a matrix that scores each tick of the copy against each tick of the work as being the same moment.

    Appearance alone cannot tell the moments of a fixed camera apart, so similar change raises the score and different
    change lowers it.
    """
    copy, weights = warped(squares, placement), visible(placement)
    changes = change(copy)
    amounts = weighted_rms(changes, weights), weighted_rms(work.changes, weights)
    scales = [np.hypot(each, _CHANGE_NOISE_FLOOR) for each in amounts]
    shared = rows(changes * weights) @ rows(work.changes).T / max(float(weights.sum()), 1.0) / np.outer(*scales)
    change_energy = np.add.outer(*((each / scale) ** 2 for each, scale in zip(amounts, scales, strict=True)))
    looks = all_likenesses(texture(copy), work.textures, weights) - _CHANCE_LIKENESS
    return np.asarray(looks + 2 * shared - change_energy / 2)


def _search(support: Array, placement: Array) -> Track | None:
    ticks = np.arange(len(support))
    margin = int(max(SPEEDS) * len(support)) + 1
    padded = np.pad(support, ((0, 0), (margin, margin)), constant_values=_OUT_OF_RANGE_SUPPORT)
    shifted = sliding_window_view(padded, support.shape[1] + margin, axis=1)
    best, most = None, _MIN_SUPPORT
    for speed in SPEEDS:
        lines = shifted[ticks, np.rint(speed * ticks).astype(int)]
        total, line, core = _best_stretch(lines)
        if total > most * (1 + _SPEED_TIE_MARGIN):
            best, most = Track(placement, line - margin, speed, core), total
    return best


def _fitted(support: Array, placement: Array, track: Track) -> Track | None:
    """Nudges each end of the line, and lets the core grow or shrink to what the best nudge supports."""
    first, last = track.core.start, max(track.core.stop - 1, track.core.start + 1)
    starts, ends = (each.ravel() for each in np.meshgrid(track.at(first) + _NUDGE_TICKS, track.at(last) + _NUDGE_TICKS))
    speeds = ((ends - starts) / (last - first)).clip(min(SPEEDS) - 0.03, max(SPEEDS) + 0.03)
    offsets = starts - speeds * first
    ticks = np.arange(len(support))[:, None]
    padded = np.pad(support, ((0, 0), (1, 2)), constant_values=_OUT_OF_RANGE_SUPPORT)
    share, column = np.modf((offsets + speeds * ticks + 1).clip(0, support.shape[1] + 1))
    below, above = padded[ticks, column.astype(int)], padded[ticks, column.astype(int) + 1]
    total, line, core = _best_stretch(below + share * (above - below))
    return Track(placement, float(offsets[line]), float(speeds[line]), core) if total >= _MIN_SUPPORT else None


def _best_stretch(lines: Array) -> tuple[float, int, range]:
    """Return the greatest sum of consecutive rows within one column, that column, and those rows."""
    sums = np.zeros((len(lines) + 1, lines.shape[1]), lines.dtype)
    np.cumsum(lines, axis=0, out=sums[1:])
    gains = sums - np.minimum.accumulate(sums, axis=0)
    line = int(gains.max(axis=0).argmax())
    stop = int(gains[:, line].argmax())
    return float(gains[stop, line]), line, range(int(sums[: stop + 1, line].argmin()), stop)
