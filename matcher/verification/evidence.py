"""Everything that is measured about one placement of a work in a copy."""

from dataclasses import dataclass

import cv2
import numpy as np

from matcher.rasters import Array, grey_of, resized
from matcher.verification.agreement import Agreement, agreement_of
from matcher.verification.cells import Cells
from matcher.verification.geometry import UNIT_SQUARE, area, at_scale, overlap, project, warp
from matcher.verification.lookalikes import (
    drawn_share,
    layout_likeness,
    lost_subject,
    relief,
    replaced_share,
    vanished_share,
)
from matcher.verification.registration import shown
from matcher.verification.rigidity import Rigidity, rigidity_of
from matcher.verification.seams import Seams

_FEWEST_CELLS = 8
_CLEAR_LIKENESS = 0.75
_CORNER_BALANCE = 0.2
_EDGE_WORTH = 0.15
_SAME_FRAME = 0.03


@dataclass(frozen=True)
class Evidence:
    placement: Array
    polygon: Array
    """The part of the work's unit square that the copy shows. All that follows is measured within it."""
    rigidity: Rigidity
    likeness: float
    """The share of the work's textured cells that are alike in the copy."""
    missing: float
    """The share of them that are plainly absent."""
    off_tone: float
    tone_error: float
    """In grey levels: how far the alike cells typically are from one recolouring of the work."""
    recolouring: float
    """In grey levels: how far their colours typically are from the work's."""
    overlay: float
    """The share of the cells that have paint or strokes laid over them."""
    detail: float
    """The number of alike cells. One with only a straight edge counts for little, being like any other such edge."""
    layout: float
    relief: float
    replaced: float
    vanished: float
    drawn: float
    fill: float
    """The share of the copy that shows the work."""
    lost_subject: float
    cuts: int
    """Sides on which the work was cut off, and something else begins at a seam."""
    borders: int
    """Sides on which the work's own border shows as an edge."""
    in_same_frame: bool
    """The work's corners lie at the copy's."""

    @property
    def coverage(self) -> float:
        return min(1.0, abs(area(self.polygon)))


def gather(work: Array, copy: Array, placement: Array, cells: Cells) -> Evidence | None:
    """Measure a registered pair of colour pictures. None when next to nothing agrees."""
    work, copy = resized(work, cells.size), at_scale(copy, placement, cells.size)
    aligned = warp(copy, placement, cells.size)
    reading = cells.read(grey_of(aligned), placement)
    agreement = agreement_of(cells, reading, work, aligned)
    if agreement is None or not agreement.window.any():
        return None
    seams, agreeing = Seams(work, copy, placement), _box(cells, agreement.window)
    cut_sides = agreeing != _box(cells, agreement.inside)
    outline = seams.outline(agreeing, cut_sides, cells.side)
    polygon = overlap(shown(placement), outline.polygon) if len(outline.polygon) > 2 else outline.polygon
    window = agreement.inside & _within(cells, outline.polygon) if outline.cuts else agreement.inside
    alike = agreement.alike & window
    clear = window.ravel() & (reading.slid_likeness > _CLEAR_LIKENESS) & agreement.textured.ravel()
    if min(alike.sum(), clear.sum()) < _FEWEST_CELLS or len(polygon) < 3:
        return None
    grey, textured = grey_of(work), (agreement.textured & window).sum()
    corners = project(placement, UNIT_SQUARE)
    return Evidence(
        placement=placement,
        polygon=polygon,
        rigidity=rigidity_of(cells, reading, placement, clear),
        likeness=float(alike.sum() / textured),
        missing=float((agreement.missing & window).sum() / textured),
        off_tone=float(agreement.off_tone[window].mean()),
        tone_error=float(np.median(agreement.tone_error[alike])),
        recolouring=float(np.median(np.abs(agreement.copy_colours - agreement.work_colours).max(axis=2)[alike])),
        overlay=_overlay(agreement, window),
        detail=float(np.where(cells.balance > _CORNER_BALANCE, 1, _EDGE_WORTH)[alike.ravel()].sum()),
        layout=layout_likeness(agreement, window),
        relief=relief(agreement, window),
        replaced=replaced_share(agreement, window),
        fill=abs(area(project(placement, polygon))),
        vanished=vanished_share(agreement, window),
        drawn=drawn_share(cells, grey, alike),
        lost_subject=lost_subject(cells, grey, agreement, window) if agreement.differing[window].any() else 0.0,
        cuts=outline.cuts,
        borders=seams.borders(agreeing, ~cut_sides),
        in_same_frame=bool(np.abs(corners - (corners > 0.5)).mean() < _SAME_FRAME),
    )


def _overlay(agreement: Agreement, window: Array) -> float:
    # Cells at the rim may only show what surrounds the work.
    inner = cv2.erode(window.view(np.uint8), np.ones((3, 3), np.uint8), borderValue=(0,)) > 0
    return float(((agreement.added | agreement.painted) & inner).sum() / max(inner.sum(), 1))


def _box(cells: Cells, mask: Array) -> Array:
    """Left, top, right and bottom of these cells, in pixels."""
    centres = cells.centres[mask.ravel()]
    return np.rint([centres.min(axis=0) - cells.side / 2, centres.max(axis=0) + cells.side / 2]).astype(int).ravel()


def _within(cells: Cells, polygon: Array) -> Array:
    """The cells that lie in a polygon of the unit square, clear of its edges."""
    mask = np.zeros(cells.size[::-1], np.uint8)
    if len(polygon) > 2:
        cv2.fillConvexPoly(mask, np.rint(polygon * cells.size).astype(np.int32), (1,))
    return np.asarray(cells.cut(mask).mean(axis=1).reshape(cells.shape) > 0.95)
