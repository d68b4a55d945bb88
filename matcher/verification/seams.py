"""Finds the straight edges at which a work ends inside a copy: a collage's joints, a border, the rim of a print."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import reduce

import cv2
import numpy as np

from matcher.rasters import Array
from matcher.verification.geometry import UNIT_SQUARE, overlap, project, size_of, warp

_MARGIN = 8
_LEAST_STEP = 7
# The share of a line's length that must run along an edge. In foliage or gravel, chance alone gives a third.
_SEAM, _FAINT_SEAM = 0.58, 0.48
_CHANCE_EDGE, _CLEAR_EDGE = 0.4, 0.75
_SLOPES = np.linspace(-0.2, 0.2, 81)
_REACH_CELLS = 2
_MOSTLY = 0.7


@dataclass(frozen=True)
class Outline:
    polygon: Array
    """The part of the work's unit square that is left after the cuts."""
    cuts: int
    cut_sides: tuple[int, ...] = ()


@dataclass(frozen=True)
class _Seam:
    share: float
    inner_side: Array
    """A polygon around all of the work's unit square that lies within the seam."""
    in_work: bool


class Seams:
    """A work and its surroundings in the copy. Sides are numbered left, top, right, bottom."""

    def __init__(self, work: Array, copy: Array, placement: Array) -> None:
        self._size = width, height = size_of(work)
        self._placement = placement
        padded = width + 2 * _MARGIN, height + 2 * _MARGIN
        grown = np.array(
            [[padded[0] / width, 0, -_MARGIN / width], [0, padded[1] / height, -_MARGIN / height], [0, 0, 1]]
        )
        self._copy = warp(copy, placement @ grown, padded)
        self._work = cv2.copyMakeBorder(work, _MARGIN, _MARGIN, _MARGIN, _MARGIN, cv2.BORDER_REPLICATE)

    def borders(self, box: Array, sides: Array) -> int:
        """On how many of these sides the work's own border shows as an edge in the copy, where `box` runs along it."""
        count = 0
        for side in np.flatnonzero(sides).tolist():
            border = self._size[side % 2] * (side // 2) + _MARGIN
            edges = _edges(_strip(self._copy, side, box, border - _MARGIN, border + _MARGIN))
            count += edges[_MARGIN - 1 : _MARGIN + 1].mean(axis=1).max() >= _SEAM
        return int(count)

    def frame(self, cut_sides: Collection[int] = ()) -> tuple[float, float]:
        """How many sides of the work's border show as an edge in the copy, and past how many the scene runs on.

        On a side that was cut at a seam, the border lies in whatever surrounds the crop, and says nothing.
        """
        seen = runs_on = 0.0
        whole = np.array([0, 0, *self._size])
        for side in range(4):
            shown = self._has_surroundings(side)
            if side in cut_sides or shown.mean() < 0.1:
                continue
            border = self._size[side % 2] * (side // 2) + _MARGIN
            strip = _strip(self._copy, side, whole, border - _MARGIN, border + _MARGIN)[:, shown]
            edge = _edges(strip)[_MARGIN - 1 : _MARGIN + 1].mean(axis=1).max()
            sure = float(np.clip((edge - _CHANCE_EDGE) / (_CLEAR_EDGE - _CHANCE_EDGE), 0, 1))
            beyond = strip[_MARGIN + 3 if side > 1 else _MARGIN - 4]
            plain = np.abs(beyond - np.median(beyond, axis=0)).mean() < 2
            seen += shown.mean() * sure
            runs_on += shown.mean() * (1 - sure) * (not plain)
        return float(seen), float(runs_on)

    def outline(self, box: Array, sides: Array, cell: int) -> Outline:
        """Cut the work at a seam near each of these sides of `box`, at which agreement ends.

        That is a crop only if the copy has a seam there. If the work has one too, the two share a panel of a template
        instead, unless the panel is most of the work.
        """
        mostly = np.prod(box[2:] - box[:2]) > _MOSTLY * np.prod(self._size)
        found = {side: self._seam(box, side, cell) for side in np.flatnonzero(sides).tolist()}
        seams = {side: seam for side, seam in found.items() if mostly or not seam.in_work}
        # Two plain seams show that a crop was pasted here, so its other sides are believed more readily.
        least = _FAINT_SEAM if sum(seam.share >= _SEAM for seam in seams.values()) >= 2 else _SEAM
        kept = {side: seam.inner_side for side, seam in seams.items() if seam.share >= least}
        return Outline(reduce(overlap, kept.values(), UNIT_SQUARE), len(kept), tuple(kept))

    def _has_surroundings(self, side: int) -> Array:
        """Which pixels along this side of the work have some of the copy beyond them."""
        across, length = side % 2, self._size[1 - side % 2]
        beyond = _MARGIN / 2 / self._size[across]
        points = np.column_stack([np.full(length, 1 + beyond if side > 1 else -beyond), np.linspace(0, 1, length)])
        placed = project(self._placement, points[:, ::-1] if across else points)
        return np.asarray((np.abs(placed - 0.5) < 0.5).all(axis=1))

    def _seam(self, box: Array, side: int, cell: int) -> _Seam:
        across, along = side % 2, 1 - side % 2
        near, reach = box[side] + _MARGIN, _REACH_CELLS * cell + 4
        first = max(0, near - reach)
        copy, work = (_edges(_strip(image, side, box, first, near + reach)) for image in (self._copy, self._work))
        cells_away = np.abs(first + np.arange(len(copy)) - near) / cell
        share, row, slope = _straightest(copy, handicap=0.2 * np.maximum(cells_away - 0.7, 0))
        ends = np.array([-1.0, 2.0]) * self._size[along] - (box[along] + box[along + 2]) / 2
        line = (first - _MARGIN + 0.5 + row + slope * ends) / self._size[across]
        far = 3.0 if side < 2 else -2.0
        inner_side = np.array([[-1, line[0]], [2, line[1]], [2, far], [-1, far]])
        in_work = work[max(0, row - 1) : row + 2].mean(axis=1).max() >= max(_SEAM, 0.75 * share)
        return _Seam(share, inner_side if across else inner_side[:, ::-1], bool(in_work))


def _strip(image: Array, side: int, box: Array, first: int, last: int) -> Array:
    """Rows `first` to `last` of the image, turned so that this side of the box runs along them."""
    along = 1 - side % 2
    return (image if side % 2 else image.swapaxes(0, 1))[first:last, box[along] + _MARGIN : box[along + 2] + _MARGIN]


def _edges(strip: Array) -> Array:
    """Where, give or take a row, the colour steps from one row to the next more than it does just above and below."""
    steps = np.zeros(strip.shape[:2], np.uint8)
    difference = cv2.absdiff(np.ascontiguousarray(strip[2:]), np.ascontiguousarray(strip[:-2]))
    steps[1:-1] = np.maximum(np.maximum(difference[..., 0], difference[..., 1]), difference[..., 2])
    peaks = (steps >= _LEAST_STEP) & (steps == cv2.dilate(steps, np.ones((9, 1), np.uint8)))
    return np.asarray(cv2.dilate(peaks.view(np.uint8), np.ones((3, 1), np.uint8)) > 0)


def _straightest(edges: Array, handicap: Array) -> tuple[float, int, float]:
    """The share, middle row and slope of the line that runs along edges most, less its row's handicap."""
    height, length = edges.shape
    y, x = np.nonzero(edges[:, ::2])
    rows = np.rint(y - _SLOPES[:, None] * (2 * x - length / 2)).astype(np.intp).clip(-1, height) + 1
    rows += np.arange(len(_SLOPES))[:, None] * (height + 2)
    counts = np.bincount(rows.ravel(), minlength=len(_SLOPES) * (height + 2)).reshape(len(_SLOPES), -1)[:, 1:-1]
    share = counts / (length / 2)
    # The neighbours' shares centre the line in its widened edge, and most seams are level.
    merit = share + 0.02 * cv2.blur(share, (3, 1)) - handicap - 4 * np.minimum(np.abs(_SLOPES), 0.02)[:, None]
    slope, row = np.unravel_index(merit.argmax(), share.shape)
    return float(share[slope, row]), int(row), float(_SLOPES[slope])
