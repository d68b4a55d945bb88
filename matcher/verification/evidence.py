"""Everything that is measured about one placement of a work in a copy."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import cv2
import numpy as np

from matcher.rasters import Array, grey_of, resized
from matcher.verification.agreement import Agreement, agreement_of
from matcher.verification.cells import CellMeasurements, Cells
from matcher.verification.changes import Changes, changes_of
from matcher.verification.differences import differences_of
from matcher.verification.geometry import UNIT_SQUARE, area, at_scale, overlap, project, size_of, stretch, warp
from matcher.verification.grounds import extent, removed_ground
from matcher.verification.lookalikes import (
    colour_likeness,
    drawn_share,
    layout_likeness,
    log_spread,
    lost_subject,
    relief,
    replaced_share,
    stroke_polarity,
    vanished_share,
)
from matcher.verification.registration import refine_within, shown
from matcher.verification.rigidity import Rigidity, rigidity_of
from matcher.verification.seams import Seams

_GROUND_MARGIN = np.ones((5, 5), np.uint8)
_FEWEST_CELLS, _AMPLE_CELLS = 8, 40
_CLEAR_LIKENESS = 0.75
_CORNER_BALANCE = 0.2
_EDGE_WORTH = 0.15
_SAME_FRAME = 0.03
_MAX_BAR_SHARE = 0.25


@dataclass(frozen=True)
class Resemblance:
    """What the cells say. A cell is alike if its detail correlates with the work's."""

    likeness: float
    """The share of the work's textured cells that are alike in the copy."""
    closeness: float
    """The correlation of the typical alike cell."""
    contrast_spread: float
    """How much their contrast varies within the work. It varies widely in a photograph, and little in a watermark."""
    polarity: float
    """How far their detail is all light on dark or all dark on light."""
    missing: float
    """The share of the textured cells that are plainly absent."""
    vanished: float
    """The share of them that are absent with nothing laid over them."""
    detail: float
    """The number of alike cells. One with only a straight edge counts for little, being like any other such edge."""
    layout: float
    """The correlation of light and shade beneath any lettering."""
    colour_layout: float
    """The same for hue."""
    relief: float
    """In grey levels: how much light and shade the work has. A line drawing has next to none."""
    drawn: float
    """The share of the agreeing pixels that have one of a few grey levels, as lettering and logos do."""
    off_tone: float
    """The share of the cells whose colour no overall recolouring of the work explains."""
    tone_error: float
    """In grey levels: how far the alike cells typically are from that recolouring."""
    recolouring: float
    """In grey levels: how far their colours typically are from the work's."""
    overlay: float
    """The share of the cells that have paint or strokes laid over them."""
    replaced: float
    """The share of the cells in solid patches of other imagery."""
    lost_subject: float
    """The area of the largest flat-coloured shape of the work that the copy lacks."""


@dataclass(frozen=True)
class Framing:
    """How the work sits in the copy."""

    coverage: float
    """The share of the work's area that the copy shows."""
    extent: float
    """The same, but with the gaps between the limbs of a subject that was cut out."""
    fill: float
    """The share of the copy that shows the work."""
    seams: int
    """The sides on which the work, or a crop of it, ends at a straight edge in the copy."""
    border_seen: float
    """How many sides' length of the work's own border shows as an edge, as a print's does."""
    border_open: float
    """Along how many sides' length the scene runs on past the work's border, as in a wider shot."""
    frame_shift: float
    """How far the work's corners lie from the copy's, in shares of a side."""
    overhang: float
    """In pixels: how far the whole frame slid past the work's, as when a camera is nudged. No crop can do that."""
    panel: float
    """The share of the work that was cut away at a seam although the rest keeps its place, as a template's does."""


@dataclass(frozen=True)
class Evidence:
    placement: Array
    polygon: Array
    """The part of the work's unit square that the copy shows. All that follows is measured within it."""
    rigidity: Rigidity
    resemblance: Resemblance
    framing: Framing
    cut_out: bool
    """The copy has a plain ground in place of the work's background."""
    cells: Cells
    in_frame: Array
    """For each cell of the work, whether it falls within the copy."""
    judged: Array
    """The same, less any that lie beyond a seam."""
    textured: Array
    """The judged cells whose detail is strong enough to show in the copy."""
    alike: Array
    """Those in which it does."""
    compare_pixels: Callable[[], Changes]

    def cell_measures(self) -> dict[str, float]:
        return vars(self.rigidity) | vars(self.resemblance) | vars(self.framing) | {"cut_out": float(self.cut_out)}

    def all_measures(self) -> dict[str, float]:
        """Adds the comparison of pixels, which costs too much to spend on every candidate."""
        return self.cell_measures() | self.compare_pixels().measures()


def gather(work: Array, copy: Array, placement: Array, cells: Cells) -> Evidence | None:
    """Measure a registered pair of colour pictures. None when next to nothing agrees."""
    copy_size = size_of(copy)
    work, copy = resized(work, cells.size), at_scale(copy, placement, cells.size)
    aligned, visible = warp(copy, placement, cells.size), _filled(cells, shown(placement))
    usable: Array = np.ones(len(cells.centres), bool)
    if (ground := removed_ground(work, aligned, visible)) is not None:
        visible &= ~ground
        usable = cells.cut(cv2.dilate(ground.view(np.uint8), _GROUND_MARGIN)).max(axis=1) == 0
        placement = refine_within(cells, grey_of(copy), placement, usable)
        aligned = warp(copy, placement, cells.size)
        if usable.sum() < _AMPLE_CELLS:
            # A slender subject fills few whole cells. With the work's background put back, half-filled ones serve.
            usable = cells.cut(ground).mean(axis=1) < 0.5
            aligned = np.where(ground[..., None], work, aligned)
    reading = cells.read(grey_of(aligned), placement)
    reading = replace(reading, inside=reading.inside & usable)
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
    corners = project(placement, UNIT_SQUARE)
    frame_shift = float(np.abs(corners - (corners > 0.5)).mean())
    in_same_frame, kept = frame_shift < _SAME_FRAME, visible & _filled(cells, polygon)
    coverage = min(1.0, abs(area(polygon))) if ground is None else float(kept.mean())
    border_seen, border_open = seams.frame(outline.cut_sides)
    panel = 1 - abs(area(polygon)) if in_same_frame and outline.cuts else 0.0
    # A bar along a side takes no more than a crop would. Anything larger beyond a seam has to be explained.
    compared = visible if panel > _MAX_BAR_SHARE else kept
    return Evidence(
        placement=placement,
        polygon=polygon,
        rigidity=rigidity_of(cells, reading, stretch(*copy_size) @ placement, clear),
        resemblance=_resemblance(cells, reading, grey_of(work), agreement, window),
        framing=Framing(
            coverage=coverage,
            extent=coverage if ground is None else extent(kept),
            fill=abs(area(project(placement, polygon))),
            seams=outline.cuts + seams.borders(agreeing, ~cut_sides),
            border_seen=border_seen,
            border_open=border_open,
            frame_shift=frame_shift,
            overhang=_overhang(placement, min(max(copy_size), max(cells.size))) if in_same_frame else 0.0,
            panel=panel,
        ),
        cut_out=ground is not None,
        cells=cells,
        in_frame=reading.inside,
        judged=window.ravel(),
        textured=(agreement.textured & window).ravel(),
        alike=alike.ravel(),
        compare_pixels=lambda: changes_of(differences_of(work, aligned, compared, cells.spread(alike))),
    )


def _resemblance(
    cells: Cells, reading: CellMeasurements, grey_work: Array, agreement: Agreement, window: Array
) -> Resemblance:
    alike, textured = agreement.alike & window, (agreement.textured & window).sum()
    return Resemblance(
        likeness=float(alike.sum() / textured),
        closeness=float(np.median(reading.likeness[alike.ravel()])),
        contrast_spread=log_spread(cells.energy[alike.ravel()]),
        polarity=stroke_polarity(cells, alike),
        missing=float((agreement.missing & window).sum() / textured),
        vanished=vanished_share(agreement, window),
        detail=float(np.where(cells.balance > _CORNER_BALANCE, 1, _EDGE_WORTH)[alike.ravel()].sum()),
        layout=layout_likeness(agreement, window),
        colour_layout=colour_likeness(agreement, window),
        relief=relief(agreement, window),
        drawn=drawn_share(cells, grey_work, alike),
        off_tone=float(agreement.off_tone[window].mean()),
        tone_error=float(np.median(agreement.tone_error[alike])),
        recolouring=float(np.median(np.abs(agreement.copy_colours - agreement.work_colours).max(axis=2)[alike])),
        overlay=_overlay(agreement, window),
        replaced=replaced_share(agreement, window),
        lost_subject=lost_subject(cells, grey_work, agreement, window) if agreement.differing[window].any() else 0.0,
    )


def _overhang(placement: Array, side: int) -> float:
    """How far two opposite sides of the work lie from the copy's, in one direction. `side` is a side's pixels."""
    middles = project(placement, (UNIT_SQUARE + np.roll(UNIT_SQUARE, 1, axis=0)) / 2)
    offsets = np.where(np.abs(middles - 0.5) > 0.25, middles - (middles > 0.5), 0)
    return float(side * np.sqrt(np.maximum(offsets[:2] * offsets[2:], 0).sum()))


def _filled(cells: Cells, polygon: Array) -> Array:
    """The pixels that lie in a polygon of the unit square."""
    mask = np.zeros(cells.size[::-1], np.uint8)
    if len(polygon) > 2:
        cv2.fillConvexPoly(mask, np.rint(polygon * cells.size).astype(np.int32), (1,))
    return mask.view(bool)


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
    return np.asarray(cells.cut(_filled(cells, polygon)).mean(axis=1).reshape(cells.shape) > 0.95)
