"""Tells something laid over a work from a subject that is missing from it, by who owns the outline of each change.

A sticker's outline is an edge in the copy only, and the work runs on beneath it. Where the work's own subject was
moved or replaced, the outline of the change is an edge in the work.
"""

from dataclasses import dataclass, field

import cv2
import numpy as np

from matcher.rasters import Array, blurred
from matcher.verification.differences import SQUARE_3, Differences, magnitude
from matcher.verification.figures import Figures, figures_of
from matcher.verification.hidden import hidden_paint, hidden_shape, novel_colours, swapped_colours
from matcher.verification.lettering import lettering_of
from matcher.verification.patches import Gradients, Patches, broad_likeness, gradient_of, ramp

_STEP_PIXELS = 2
_MIN_FLOW_SIDE = 32
_MAX_FLOW_PIXELS = 6


@dataclass(frozen=True)
class Changes:
    """A patch is a connected part that differs. Areas are shares of what is visible, and lengths of its side."""

    edges_kept: float
    """How far the copy's gradients run as the work's do, from -1 to 1. Faint and strong edges count nearly alike."""
    faint_likeness: float
    """The same in the half of the picture that is farthest from any stroke, where a shared mark cannot help."""
    broad_likeness: float
    """The same once thin strokes are wiped from both pictures."""
    edge_variety: float
    """How much the agreeing edges vary in strength. Those of lettering on a soft ground are all alike."""
    stray_detail: float
    """The densest spot in which the work's edges give way to others that are no stronger, as in a face that moved."""
    tolerance: float
    """In levels of 255: the difference that the copy's noise can cause."""
    edge_error: float
    """How far the copy is off along the edges that agree, as a share of their contrast."""
    scatter: float = 0
    """The share of the neighbourhoods that have a patch. A subject is in few, and a filter's traces in many."""
    painted_share: float = 0
    """The share of the patches' area that is flat paint in the copy."""
    ink_share: float = 0
    """The share of it that is a blend of the work with one colour for each patch, as lettering is."""
    gap_share: float = 0
    """The share of the patches' interior in which the work shows between strokes."""
    changed: float = 0
    """The area of the patches through which the work's detail does not show."""
    vanished_outline: float = 0
    """The length of outline that is an edge in the work only: something stood there and is gone."""
    vanished_share: float = 0
    """The largest share of one patch's outline that is so."""
    vanished_stretch: float = 0
    """The densest stretch of such outline, which exposes a subject that another only partly covers."""
    refilled_outline: float = 0
    """The longest outline that the work has too, around other contents: another subject in the same slot."""
    refilled_share: float = 0
    """The largest share of one patch's outline that is so."""
    unexplained_area: float = 0
    """The area of the patches that have no outline of their own in the copy."""
    laid_on_share: float = 0
    """The share of all outline that is an edge in the copy only, as that of lettering and stickers is."""
    swapped_colours: float = 0
    """How far both pictures have the same colours in the patches, as when a subject only changed places."""
    foreign_figure: float = 0
    """The area of the largest patch that is photographic and not a rectangle, as a person who walked in is."""
    hidden_colours: float = 0
    """The most area under one patch that has colours which the work has nowhere else."""
    hidden_figure: float = 0
    """The same, times the share of the patch that it fills."""
    hidden_shape: float = 0
    """The area of the largest flat-coloured shape of the work that lies mostly under patches."""
    hidden_paint: float = 0
    """The largest area of one exact, flat colour that the work has under patches and next to nowhere else."""
    moved_spot: float = 0
    """The densest spot in which the difference goes away if the work's pixels may move a little."""
    moved_area: float = 0
    """The area of such spots."""
    moved_share: float = 0
    """The largest share of one patch that movement explains."""
    figures: Figures = field(default_factory=Figures)

    def measures(self) -> dict[str, float]:
        own = {name: value for name, value in vars(self).items() if name != "figures"}
        return own | vars(self.figures)


def changes_of(differences: Differences | None) -> Changes:
    if differences is None:
        return Changes(
            edges_kept=0, faint_likeness=0, broad_likeness=0, edge_variety=0, stray_detail=0, tolerance=0, edge_error=0
        )
    gradients = Gradients(differences)
    overall = (
        gradients.edges_kept(),
        gradients.faint_likeness(),
        broad_likeness(differences),
        gradients.edge_variety(),
        gradients.stray_detail(),
        differences.tolerance,
        differences.edge_error,
    )
    patches = Patches(differences, gradients)
    if patches.count == 1:
        return Changes(*overall)
    area, side = patches.visible_area, np.sqrt(patches.visible_area)
    rows, columns, vanished, shared, laid_on, abrupt = _outline(differences, gradients, patches.mask)
    label = patches.labels[rows, columns]
    gone, both, new = (np.bincount(label, each, patches.count) for each in (vanished, shared, laid_on))
    length = np.bincount(label, minlength=patches.count)
    # A patch that fades out all round is uneven light, and hides nothing.
    patches.opaque *= ramp(np.bincount(label, abrupt, patches.count) / (length + 1e-6), 0.05, 0.3)
    balance = np.zeros(patches.mask.shape, np.float32)
    balance[rows, columns] = vanished + 0.5 * shared * patches.contradicted[label] - 0.5 * laid_on
    unexplained = patches.sizes * patches.opaque * ramp(new / (length + 1e-6), 0.65, 0.25) * (length > 0)
    novel = novel_colours(differences, patches.mask) & patches.mask
    hidden = patches.total(cv2.erode(novel.view(np.uint8), SQUARE_3) > 0) * patches.opaque
    covered = patches.mask & (patches.opaque > 0.5).take(patches.labels)
    moved, unmoved = _moved(differences)
    spots = blurred(moved.astype(np.float32) - 0.5 * unmoved.astype(np.float32), 4)
    ink_share, gap_share = lettering_of(differences, patches)
    return Changes(
        *overall,
        ink_share=ink_share,
        gap_share=gap_share,
        scatter=float(
            (cv2.resize(patches.mask.astype(np.float32), (10, 10), interpolation=cv2.INTER_AREA) > 0.01).mean()
        ),
        painted_share=float((patches.core & (gradients.copy < 0.4)).sum() / (patches.core.sum() + 50)),
        changed=float(patches.sizes @ patches.opaque / area),
        vanished_outline=float(np.maximum(gone - 0.15 * new - 2, 0).sum() / side),
        vanished_share=float((gone / (length + 25)).max()),
        vanished_stretch=float(blurred(balance, 5).max()),
        refilled_outline=float((np.maximum(gone + both - 0.5 * new - 2, 0) * patches.contradicted).max() / side),
        refilled_share=float(((gone + both) / (gone + both + new + 25) * patches.contradicted).max()),
        unexplained_area=float(unexplained.sum() / area),
        laid_on_share=float(new.sum() / ((gone + both + new).sum() + 40)),
        swapped_colours=swapped_colours(differences, covered & differences.changed),
        foreign_figure=_foreign_figure(patches, gradients) / area,
        hidden_colours=float(hidden.max() / area),
        hidden_figure=float((hidden**2 / (patches.sizes + 1)).max() / area),
        hidden_shape=hidden_shape(differences, covered) / area,
        hidden_paint=hidden_paint(differences, patches.mask) / area,
        moved_spot=float(spots.max()),
        moved_area=float(np.maximum(spots - 0.03, 0).sum() / area),
        moved_share=float((patches.total(moved & patches.mask) / (patches.sizes + 40)).max()),
        figures=figures_of(differences, gradients, patches),
    )


def _outline(differences: Differences, gradients: Gradients, patched: Array) -> tuple[Array, ...]:
    """The rows and columns of the outlines, and whether each is an edge in the work, both, the copy or any."""
    same = differences.visible & ~patched
    rows, columns = np.nonzero(
        patched & (cv2.dilate(same.view(np.uint8), cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))) > 0)
    )
    across, down = (each[rows, columns] for each in gradient_of(blurred(patched.astype(np.float32), 1)))
    inwards = np.stack([down, across]) / (np.hypot(down, across) + 1e-6)
    detail = np.minimum(np.maximum(gradients.work, gradients.copy), 3) * same
    agreeing = cv2.blur(detail * (gradients.cosine - 0.5) + 0.35 * same, (5, 5))
    limits = np.array(patched.shape)[:, None] - 1

    def at(pixels: float) -> tuple[Array, Array]:
        places = np.rint(np.stack([rows, columns]) + pixels * inwards).astype(np.intp).clip(0, limits)
        return places[0], places[1]

    # A thin stroke has ended before the full step inwards is taken.
    near, far, outer = at(0), at(_STEP_PIXELS), at(-_STEP_PIXELS)
    deep = differences.distance[far] > differences.distance[near]
    inner = np.where(deep, far[0], near[0]), np.where(deep, far[1], near[1])
    in_work, in_copy = (each[inner] - each[outer] for each in (differences.work, differences.copy))
    work_step, copy_step, jump = magnitude(in_work), magnitude(in_copy), magnitude(in_copy - in_work)
    crisp = (jump > differences.tolerance) & (differences.distance[outer] < 0.5 * differences.distance[inner])
    abrupt = jump > 0.7 * differences.tolerance
    laid_on = crisp & (copy_step > 2 * work_step)
    # Inside a sticker that is coloured like the work, the work's own edges would pass for an outline.
    beyond = at(-_STEP_PIXELS - 1)
    crisp &= differences.same[beyond] & (agreeing[at(-_STEP_PIXELS - 2)] > 0)
    vanished = crisp & (work_step > 2 * copy_step)
    return rows, columns, vanished, crisp & ~vanished & ~laid_on, laid_on, abrupt


def _foreign_figure(patches: Patches, gradients: Gradients) -> float:
    """The pixels in the body of the largest patch that is photographic and not a rectangle."""
    body = cv2.erode(patches.closed, SQUARE_3, iterations=3) > 0
    solid = patches.total(body)
    textured = patches.total(body & (gradients.copy > 0.8) & (gradients.copy < 12)) / (solid + 20)
    foreign = solid * patches.opaque * ramp(textured, 0.2, 0.5)
    large = np.flatnonzero(foreign[1:] > 0.001 * patches.visible_area) + 1
    return float(max((foreign[label] * _irregularity(patches.labels == label) for label in large), default=0))


def _irregularity(patch: Array) -> float:
    """From 0 for a rectangle, which is how photographs are laid over one another, to 1 for a figure."""
    solid = cv2.morphologyEx(patch.view(np.uint8), cv2.MORPH_OPEN, np.ones((5, 5), np.uint8))
    outlines = cv2.findContours(solid, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]
    if not outlines:
        return 0.0
    points = max(outlines, key=len)[:, 0].astype(np.float32)
    corners = cv2.boxPoints(cv2.minAreaRect(points))
    sides = np.roll(corners, -1, axis=0) - corners
    normals = sides[:, ::-1] * [1, -1] / (np.linalg.norm(sides, axis=1, keepdims=True) + 1e-6)
    gaps = np.abs(points @ normals.T - (corners * normals).sum(axis=1)).min(axis=1)
    return float(np.clip((0.68 - (gaps < 1.6).mean()) / 0.25, 0, 1))


def _moved(differences: Differences) -> tuple[Array, Array]:
    """The changed pixels that a short movement of the work's own pixels explains, and those that none does."""
    copy, work = (each[..., 0].clip(0, 255).astype(np.uint8) for each in (differences.copy, differences.work))
    if min(copy.shape) < _MIN_FLOW_SIDE:
        return np.zeros_like(differences.changed), differences.changed
    tracker = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
    tracker.setFinestScale(0)
    tracker.setPatchStride(5)
    across, down = cv2.split(tracker.calc(copy, work, np.empty(0)))
    columns, rows = (np.arange(length, dtype=np.float32) for length in copy.shape[::-1])
    followed = cv2.remap(
        differences.work, across + columns, down + rows[:, None], cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE
    )
    left = magnitude(differences.copy - followed)
    # Over a longer way, the flow finds a like colour for almost any sticker.
    moved = (left < 0.35 * differences.distance) & (cv2.magnitude(across, down) < _MAX_FLOW_PIXELS)
    return differences.changed & moved, differences.changed & (left > 0.6 * differences.distance)
