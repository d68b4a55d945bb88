"""Straightens a copy that was bent all over, as a warp filter leaves it.

A camera that moves before a still scene shifts each point along its epipolar line. A smooth displacement that fits no
epipolar geometry, and leaves no part of the picture still, comes neither from a second viewpoint nor from a subject
that moved.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from matcher.rasters import Array, grey_of, resized
from matcher.verification.cells import Cells
from matcher.verification.evidence import Evidence
from matcher.verification.geometry import at_scale, warp

_KNOTS = 7
_STEPS = 3
_MIN_SIDE_PIXELS = 96
_MIN_COVERAGE = 0.85
_MAX_FRAME_SHIFT = 0.03
_MIN_DRIFT_PIXELS = 0.15
_CLEAR_LIKENESS = 0.8
_MIN_CLEAR_SHARE = 0.6
_MIN_OFF_EPIPOLAR_PIXELS = 0.25
_MIN_OFF_EPIPOLAR_TO_SLIP = 3.5


@dataclass(frozen=True)
class Bend:
    """Lengths are in the cells' pixels."""

    straightened: Array
    """The copy as the work frames it, with the bend undone."""
    clear_share: float
    """The share of all cells that then agree clearly."""
    slip: float
    """How far those typically are from the smooth bend."""
    off_epipolar: float
    """How far they typically are from the epipolar geometry that fits best."""

    @property
    def is_no_second_shot(self) -> bool:
        least = max(_MIN_OFF_EPIPOLAR_PIXELS, _MIN_OFF_EPIPOLAR_TO_SLIP * self.slip)
        return self.clear_share >= _MIN_CLEAR_SHARE and self.off_epipolar >= least


def bend_of(work: Array, copy: Array, evidence: Evidence) -> Bend | None:
    """None unless the copy shows nearly all of the work in the same frame, and its cells have slipped."""
    cells, placement = evidence.cells, evidence.placement
    is_whole = evidence.framing.coverage >= _MIN_COVERAGE and min(cells.size) >= _MIN_SIDE_PIXELS
    keeps_frame = evidence.framing.frame_shift <= _MAX_FRAME_SHIFT
    if not (is_whole and keeps_frame) or evidence.rigidity.drift < _MIN_DRIFT_PIXELS:
        return None
    aligned = warp(at_scale(copy, placement, cells.size), placement, cells.size)
    grey = grey_of(aligned)
    across, down = (_bumps(centres / length) for centres, length in zip(cells.centres.T, cells.size, strict=True))
    basis = (down[:, :, None] * across[:, None, :]).reshape(len(across), -1)
    tracker = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
    shifts = cells.cut(tracker.calc(grey_of(resized(work, cells.size)), grey, np.empty(0))).mean(axis=1)
    firmness = np.eye(2) * (np.minimum(cells.energy, 4) / 4 * evidence.in_frame)[:, None, None]
    for _ in range(_STEPS):
        knots = _fitted(basis, shifts, firmness)
        reading = cells.read(_unbent(grey, knots, cells), placement)
        shifts = basis @ knots + reading.shift
        firmness = cells.firmness * (reading.trust * reading.inside * (reading.slid_likeness > 0.6))[:, None, None]
    clear = reading.inside & (reading.slid_likeness > _CLEAR_LIKENESS)
    if clear.sum() < 2 * _KNOTS**2:
        return None
    knots = _fitted(basis, shifts, firmness)
    misses = (firmness @ (shifts - basis @ knots)[:, :, None])[clear, :, 0]
    slips = np.sqrt((misses**2).sum(axis=1) / (firmness[clear] ** 2).sum(axis=(1, 2)))
    return Bend(
        straightened=_unbent(aligned, knots, cells),
        clear_share=float(clear.mean()),
        slip=float(np.median(slips)),
        off_epipolar=_off_epipolar(cells.centres[clear], (cells.centres + basis @ knots)[clear]),
    )


def _bumps(places: Array) -> Array:
    """For places from 0 to 1, the height of each of a row of overlapping bell curves."""
    spacing = 1 / (_KNOTS - 2)
    return np.asarray(np.exp(-0.5 * ((places[:, None] - (np.arange(_KNOTS) - 0.5) * spacing) / spacing) ** 2))


def _fitted(basis: Array, shifts: Array, firmness: Array) -> Array:
    """The two-dimensional weight of each bump that best explains the cells' shifts, ignoring outliers."""
    design = (basis[:, None, :, None] * firmness[:, :, None, :]).reshape(2 * len(basis), -1)
    target, weight = (firmness @ shifts[:, :, None]).ravel(), np.ones(len(basis))
    for _ in range(3):
        weighted = design.T * np.repeat(weight, 2)
        knots = np.linalg.solve(weighted @ design + 1e-3 * np.eye(design.shape[1]), weighted @ target)
        miss = ((design @ knots - target) ** 2).reshape(-1, 2).sum(axis=1)
        weight = 1 / (1 + miss / (3 * np.median(miss) + 0.02))
    return np.asarray(knots.reshape(-1, 2))


def _unbent(image: Array, knots: Array, cells: Cells) -> Array:
    columns, rows = (np.arange(length) for length in cells.size)
    across, down = (_bumps((each + 0.5) / len(each)) for each in (columns, rows))
    x, y = (down @ each.reshape(_KNOTS, _KNOTS) @ across.T for each in knots.T)
    places = (x + columns).astype(np.float32), (y + rows[:, None]).astype(np.float32)
    return cv2.remap(image, *places, cv2.INTER_CUBIC, None, cv2.BORDER_REPLICATE)


def _off_epipolar(before: Array, after: Array) -> float:
    """The median distance from the epipolar lines. A median, so that it is near 0 if most of the picture is still."""
    least = np.inf
    for method in (cv2.FM_8POINT, cv2.FM_LMEDS):
        matrix, _ = cv2.findFundamentalMat(before, after, method)
        if matrix is None:
            return 0.0
        lines = np.column_stack([before, np.ones(len(before))]) @ matrix[:3].T
        gaps = np.abs((lines[:, :2] * after).sum(axis=1) + lines[:, 2]) / (np.hypot(*lines[:, :2].T) + 1e-12)
        least = min(least, np.median(gaps))
    return float(least)
