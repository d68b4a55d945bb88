"""Finds the straight edges at which a work ends inside a copy: a collage's joints, a border, the rim of a print."""

from dataclasses import dataclass

import cv2
import numpy as np

from matcher.rasters import Array
from matcher.verification.geometry import UNIT_SQUARE, overlap, size_of, warp

_MARGIN = 8
_LEAST_STEP = 7
_SEAM_SHARE = 0.5
_SLOPES = np.linspace(-0.2, 0.2, 81)
_SQUARE_SLOPE = 0.006
_REACH_CELLS = 2
_MOSTLY = 0.7


@dataclass(frozen=True)
class Outline:
    polygon: Array
    """The part of the work's unit square that is left after the cuts."""
    cuts: int
    square_sides: int
    """Sides on which the copy has an edge that runs along the work's own axes."""


def outline_of(work: Array, copy: Array, placement: Array, box: Array, cut_sides: Array, cell: int) -> Outline:
    """Look for a seam near each side of `box` (left, top, right, bottom, in the work's pixels).

    Agreement ends at the `cut_sides`. That is a crop only if the copy has a seam there. If the work has the same
    seam, the two share a panel of a template instead, unless the panel is most of the work.
    """
    width, height = size_of(work)
    padded = width + 2 * _MARGIN, height + 2 * _MARGIN
    grown = np.array([[padded[0] / width, 0, -_MARGIN / width], [0, padded[1] / height, -_MARGIN / height], [0, 0, 1]])
    around = warp(copy, placement @ grown, padded)
    work = cv2.copyMakeBorder(work, *[_MARGIN] * 4, cv2.BORDER_REPLICATE)
    mostly = np.prod(box[2:] - box[:2]) > _MOSTLY * width * height
    polygon, cuts, square_sides = UNIT_SQUARE, 0, 0
    for side in range(4):
        across, along = side % 2, 1 - side % 2
        start, end = box[along] + _MARGIN, box[along + 2] + _MARGIN
        extent = (width, height)[across]
        near = box[side] if cut_sides[side] else extent * (side // 2)
        reach = _REACH_CELLS * cell if cut_sides[side] else 3
        first = max(0, near + _MARGIN - reach - 3)
        strips = [
            (image if across else image.swapaxes(0, 1))[first : near + _MARGIN + reach + 4, start:end]
            for image in (around, work)
        ]
        seam = _straightest(_edges(strips[0]) if mostly else _edges(strips[0]) & ~_widened(_edges(strips[1])), side)
        if seam is None:
            continue
        middle, slope = seam
        square_sides += abs(slope) < _SQUARE_SLOPE
        if cut_sides[side]:
            ends = np.array([-1.0, 2.0]) * (width, height)[along]
            line = (first - _MARGIN + 0.5 + middle + slope * (ends + _MARGIN - (start + end) / 2)) / extent
            far = 3.0 if side < 2 else -2.0
            kept = np.array([[-1, line[0]], [2, line[1]], [2, far], [-1, far]])
            polygon, cuts = overlap(polygon, kept if across else kept[:, ::-1]), cuts + 1
    return Outline(polygon, cuts, square_sides)


def _edges(strip: Array) -> Array:
    """Where the colour steps from one row to the next more than it does just above and below."""
    steps = np.zeros(strip.shape[:2], np.uint8)
    difference = cv2.absdiff(np.ascontiguousarray(strip[2:]), np.ascontiguousarray(strip[:-2]))
    steps[1:-1] = np.maximum(np.maximum(difference[..., 0], difference[..., 1]), difference[..., 2])
    return np.asarray((steps >= _LEAST_STEP) & (steps == cv2.dilate(steps, np.ones((9, 1), np.uint8))))


def _widened(edges: Array) -> Array:
    return np.asarray(cv2.dilate(edges.view(np.uint8), np.ones((3, 1), np.uint8)) > 0)


def _straightest(edges: Array, side: int) -> tuple[float, float] | None:
    """The middle row and the slope of a line that runs along edges for most of the strip. The innermost wins a tie."""
    height, length = edges.shape
    y, x = np.nonzero(_widened(edges)[:, ::2])
    rows = np.rint(y - _SLOPES[:, None] * (2 * x - length / 2)).astype(np.intp).clip(-1, height) + 1
    rows += np.arange(len(_SLOPES))[:, None] * (height + 2)
    share = np.bincount(rows.ravel(), minlength=len(_SLOPES) * (height + 2)).reshape(len(_SLOPES), -1)[:, 1:-1]
    share = share / (length / 2)
    inward = np.arange(height) * (1e-4 if side < 2 else -1e-4)
    slope, row = np.unravel_index(
        (share + inward - 4 * np.minimum(np.abs(_SLOPES), 0.02)[:, None]).argmax(), share.shape
    )
    return (float(row), float(_SLOPES[slope])) if share[slope, row] >= _SEAM_SHARE else None
