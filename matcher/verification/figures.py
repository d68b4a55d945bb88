"""Tells a graphic that was laid on a work from a thing that entered a fixed camera's view.

A graphic is flat paint, lettering, a tint or a rectangular inset. A photographed thing is shaded, has no such outline
and often casts a shadow.
"""

from dataclasses import dataclass
from itertools import combinations

import cv2
import numpy as np

from matcher.rasters import Array
from matcher.verification.differences import SQUARE_3, SQUARE_5, SQUARE_7, Differences, commonest_colour, magnitude
from matcher.verification.patches import Gradients, Patches, ramp

_MIN_FIGURE_SHARE = 0.002
_MAX_FIGURES = 8
_MARGIN = 8
_FLAT_LEVELS = 2.5
_MIN_INK_LEVELS = 50
_SIDE_STEP_LEVELS = 6
_MIN_SIDE_PIXELS = 14
_SIDES_TRIED = 6


@dataclass(frozen=True)
class Figures:
    """A figure is a thick patch that is no rectangle. Each measure but the first two is that of the worst figure."""

    inset_outline: float = 0
    """How much of the weakest sides of the best upright rectangle is a straight edge that only the copy has."""
    inset_share: float = 0
    """The share of the patches' area that lies in that rectangle, if it is plainly one."""
    shaded_area: float = 0
    """The area that is neither flat paint, nor lettering, nor a tint."""
    shaded_share: float = 0
    """The same as a share of the figure."""
    unpainted_area: float = 0
    """The area that has none of the figure's three commonest colours, and is no lettering."""
    figure_detail: float = 0
    """The share of all the copy's detail that such an area holds. It is large if the figure is the copy's subject."""
    solid_area: float = 0
    """The area that is too thick to be strokes, and is neither a tint nor one of those colours."""
    solid_share: float = 0
    """The same as a share of the figure."""
    halo: float = 0
    """In levels of 255: how much more the pictures differ just outside the figure than elsewhere, as under a shadow."""


def figures_of(differences: Differences, gradients: Gradients, patches: Patches) -> Figures:
    inset_outline, inset = _best_rectangle(differences, patches.mask)
    is_inset = float(ramp(np.array(inset_outline), 0.55, 0.75))
    inset_share = is_inset * float(patches.mask[inset].sum() / patches.mask.sum())
    outside = np.ones(patches.mask.shape, np.float32)
    outside[inset] = 1 - is_inset

    spread = magnitude(cv2.morphologyEx(differences.copy, cv2.MORPH_GRADIENT, SQUARE_3))
    reach = cv2.morphologyEx(np.ascontiguousarray(differences.copy[..., 0]), cv2.MORPH_GRADIENT, SQUARE_5)
    flat = cv2.morphologyEx((spread < _FLAT_LEVELS).view(np.uint8), cv2.MORPH_OPEN, np.ones((2, 2), np.uint8))
    near_flat = cv2.dilate(flat, SQUARE_7) > 0
    faint = np.minimum(gradients.copy, 2)
    tinted = cv2.blur(faint * (gradients.cosine * (gradients.work > 0.5 * gradients.copy) - 0.55), (7, 7)) > 0
    thick = cv2.morphologyEx(patches.closed, cv2.MORPH_OPEN, SQUARE_7) > 0
    detail = np.maximum(np.minimum(gradients.copy, 12) - 1, 0) * differences.visible
    clear = differences.visible & (cv2.dilate(patches.mask.view(np.uint8), SQUARE_5) == 0)
    quiet = clear & (gradients.work < 4)
    usual = float(np.median(differences.distance[quiet][::3])) if quiet.any() else 0.0

    worst = np.zeros(7)
    for label in np.argsort(-patches.sizes)[:_MAX_FIGURES]:
        if patches.sizes[label] < _MIN_FIGURE_SHARE * patches.visible_area:
            break
        left, top, width, height = cv2.boundingRect((patches.labels == label).view(np.uint8))
        box = np.s_[max(top - _MARGIN, 0) : top + height + _MARGIN, max(left - _MARGIN, 0) : left + width + _MARGIN]
        patch = patches.labels[box] == label
        closed = cv2.morphologyEx(patch.view(np.uint8), cv2.MORPH_CLOSE, SQUARE_5)
        body = (cv2.erode(closed, SQUARE_5) > 0) & patch
        if not body.any():
            continue
        weight = float(outside[box][body].mean()) * (1 - _squareness(closed)) * float(patches.opaque[label])
        ink = reach[box][body] > max(_MIN_INK_LEVELS, 0.55 * np.quantile(reach[box][body], 0.9))
        plain = ink | tinted[box][body]
        shaded = (~plain & ~near_flat[box][body]).sum()
        painted = np.zeros(patch.shape, bool)
        painted[body] = _in_palette(differences.copy[box][body], flat[box][body] > 0)
        unpainted = (~plain & ~painted[body]).sum()
        solid = (thick[box] & ~tinted[box] & (cv2.dilate(painted.view(np.uint8), SQUARE_5) == 0))[body].sum()
        ring = (cv2.dilate(closed, SQUARE_7, iterations=2) > 0) & quiet[box]
        halo = np.quantile(differences.distance[box][ring], 0.8) - 2 * usual if ring.sum() > 20 else 0
        measures = (
            shaded / patches.visible_area,
            shaded / (body.sum() + 40),
            unpainted / patches.visible_area,
            detail[box][patch].sum() / (detail.sum() + 1) * unpainted / (body.sum() + 20),
            solid / patches.visible_area,
            solid / (body.sum() + 40),
            halo * body.sum() / (body.sum() + 100),
        )
        worst = np.maximum(worst, weight * np.array(measures))
    return Figures(inset_outline, inset_share, *worst.tolist())


def _squareness(patch: Array) -> float:
    """1 for a rectangle at any angle, and 0 once its corners are rounded."""
    outline = max(cv2.findContours(patch, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0], key=cv2.contourArea)
    width, height = cv2.minAreaRect(outline)[1]
    return float(ramp(np.array(cv2.contourArea(outline) / (width * height + 1)), 0.9, 0.96))


def _in_palette(colours: Array, is_flat: Array) -> Array:
    """Which colours are among the three that flat pixels most often have."""
    found = np.zeros(len(colours), bool)
    for _ in range(3):
        left = colours[is_flat & ~found]
        if len(left) < 6:
            break
        found |= magnitude(colours - commonest_colour(left, tries=12, step=3, levels=3)) < 5
    return found


def _best_rectangle(differences: Differences, patched: Array) -> tuple[float, tuple[slice, slice]]:
    """How plainly an upright rectangle is outlined in the difference of the pictures, and its rows and columns."""
    residual = differences.copy - differences.work
    rows, along_rows = _straight_edges(residual, differences.visible)
    columns, along_columns = _straight_edges(residual.swapaxes(0, 1), differences.visible.T)
    filled = cv2.integral(patched.view(np.uint8))
    best, merit = (0.0, (slice(0, 0), slice(0, 0))), 0.0
    for top, bottom in combinations(rows, 2):
        for left, right in combinations(columns, 2):
            if min(bottom - top, right - left) < _MIN_SIDE_PIXELS:
                continue
            inside = filled[bottom, right] - filled[top, right] - filled[bottom, left] + filled[top, left]
            if inside <= max(merit, 0.3 * (bottom - top) * (right - left)):
                continue
            sides = [(along_rows.get(row), left, right) for row in (top, bottom)]
            sides += [(along_columns.get(column), top, bottom) for column in (left, right)]
            shares = sorted((sums[end] - sums[start]) / (end - start) for sums, start, end in sides if sums is not None)
            outline = float(0.6 * shares[0] + 0.4 * shares[1]) if len(shares) > 1 else 0.0
            if inside * outline**4 > merit:
                merit = inside * outline**4
                best = outline, np.s_[max(top - 2, 0) : bottom + 2, max(left - 2, 0) : right + 2]
    return best


def _straight_edges(residual: Array, visible: Array) -> tuple[list[int], dict[int, Array]]:
    """The rows that may bound an inset, and running counts of edge pixels along those that are not the frame."""
    step = np.zeros(visible.shape, np.float32)
    step[1:-1] = magnitude(residual[2:] - residual[:-2])
    slant = np.zeros_like(step)
    slant[:, 1:-1] = magnitude(residual[:, 2:] - residual[:, :-2])
    edges = (step > _SIDE_STEP_LEVELS) & (step > 1.5 * slant) & visible
    edges &= step > 0.75 * cv2.dilate(step, np.ones((5, 1), np.uint8))
    runs = cv2.erode(edges.view(np.uint8), np.ones((1, 7), np.uint8)).sum(axis=1).astype(float)
    counts: dict[int, Array] = {}
    while len(counts) < _SIDES_TRIED and runs.max() > 0:
        row = int(runs.argmax())
        counts[row] = np.append(0, edges[row].cumsum())
        runs[max(row - 2, 0) : row + 3] = 0
    first, last = np.flatnonzero(visible.any(axis=1))[[0, -1]].tolist()
    return sorted({first, last, *counts}), counts
