"""Refines a candidate's rough placement until the work and the copy line up to a fraction of a pixel.

A placement is the homography that takes the work's unit square into the copy's unit square.
"""

from collections.abc import Iterator

import cv2
import numpy as np

from matcher.features.global_hash import turn_matrix
from matcher.index.candidates import Candidate
from matcher.rasters import Array, resized
from matcher.verification.cells import LEAST_TEXTURE, CellMeasurements, Cells
from matcher.verification.geometry import UNIT_SQUARE, area, at_scale, overlap, project, size_of, stretch, warp

_FEWEST_PIXELS = 3_000
_COARSE_SIDE = 8
_CELLS_WANTED = 400
_FEWEST_CELLS = 6
_ALIKE = 0.6
_MOST_STEPS = 8
_SETTLED = 0.12
_ENOUGH_PAIRS = 8
_CLOSELY_ALIKE = 0.8
_LEAST_SHARE = 0.15
_BLANK_ENERGY = 0.05
# If the finest cells keep less than this share of the clear ones, noise drowns them, and the coarser ones are judged.
_DROWNED = 0.3


def first_guesses(candidate: Candidate, work_size: tuple[int, int], copy_size: tuple[int, int]) -> Iterator[Array]:
    pairs = np.frombuffer(candidate.pairs, np.complex64).astype(complex).reshape(-1, 2)
    by_hash = [] if candidate.turn is None else [np.linalg.inv(turn_matrix(candidate.turn))]
    if len(pairs) < _ENOUGH_PAIRS:
        yield from by_hash
    if len(pairs):
        to_unit = stretch(*(max(copy_size) / np.array(copy_size)))
        from_unit = stretch(*(np.array(work_size) / max(work_size)))
        yield to_unit @ _affine_through(pairs[:, 0], pairs[:, 1], candidate.mirrored) @ from_unit
    if len(pairs) >= _ENOUGH_PAIRS:
        yield from by_hash


def _affine_through(work: Array, copy: Array, mirrored: bool) -> Array:
    """A robust fit of copy = a z + b conj(z) + c, in which the distorting term has to earn its place."""
    design = np.stack([work, work.conj(), np.ones(len(work))], axis=1)
    ridge = np.diag([2e-3, 1e-9, 0] if mirrored else [1e-9, 2e-3, 0])
    weight = np.ones(len(work))
    for _ in range(5):
        weighted = design.conj().T * weight
        a, b, c = fit = np.linalg.solve(weighted @ design + ridge, weighted @ copy)
        miss = np.abs(design @ fit - copy)
        weight = 1 / (1 + (miss / (2 * np.median(miss) + 1e-3)) ** 2) ** 2
    return np.array([[(a + b).real, (b - a).imag, c.real], [(a + b).imag, (a - b).real, c.imag], [0, 0, 1]])


def shown(placement: Array) -> Array:
    """The polygon of the work's unit square that falls within the copy."""
    return project(np.linalg.inv(placement), overlap(project(placement, UNIT_SQUARE), UNIT_SQUARE))


def register(work: Array, copy: Array, placement: Array) -> tuple[Array, Cells] | None:
    """The refined placement of one grey picture in another, and the cells to judge. None if they do not line up."""
    if not _plausible(placement):
        return None
    placed_pixels = abs(area(project(stretch(*size_of(copy)) @ placement, UNIT_SQUARE)))
    finest = min(1.0, (max(placed_pixels, 6 * _FEWEST_PIXELS) / work.size) ** 0.5)
    shown_pixels = abs(area(shown(placement))) * work.size * finest**2
    coarser = None
    for reduction in (4, 2, 1):
        if reduction > 1 and shown_pixels / reduction**2 < _FEWEST_PIXELS:
            continue
        size = round(work.shape[1] * finest / reduction), round(work.shape[0] * finest / reduction)
        side = int(np.clip(round((shown_pixels / _CELLS_WANTED) ** 0.5 / reduction), _COARSE_SIDE, 16))
        if min(size) < 2 * side:
            if reduction == 1:
                return None
            continue
        cells = Cells(resized(work, size), side)
        settled = _settle(cells, at_scale(copy, placement, size), placement, _MOST_STEPS if reduction > 1 else 3)
        if reduction == 1 and coarser and (settled is None or _clear_cells(settled[1]) < _DROWNED * coarser[0]):
            return placement, coarser[1]
        if settled is None:
            return None
        placement, reading = settled
        coarser = _clear_cells(reading), cells
        # Noise and lettering spoil the finest cells of true copies too, so those are left to the judgement.
        if reduction > 1 and not _worth_refining(cells, reading):
            return None
    return placement, cells


def _clear_cells(reading: CellMeasurements) -> int:
    return int((reading.inside & (reading.likeness > _CLOSELY_ALIKE)).sum())


def refine_within(cells: Cells, copy: Array, placement: Array, usable: Array) -> Array:
    """The placement that these cells alone give, or the same one if they are too few."""
    settled = _settle(cells, copy, placement, 3, usable)
    return settled[0] if settled else placement


def _settle(
    cells: Cells, copy: Array, placement: Array, steps: int, usable: Array | bool = True
) -> tuple[Array, CellMeasurements] | None:
    to_frame = _to_frame(cells.size)
    for _ in range(steps):
        reading = cells.read(warp(copy, placement, cells.size), placement)
        used = usable & reading.inside & (reading.slid_likeness > _ALIKE)
        if used.sum() < _FEWEST_CELLS:
            return None
        change, moved = fit_shifts(cells, reading, used)
        nudge = np.eye(3) + np.append(change, 0).reshape(3, 3) / (max(cells.size) / 2)
        placement = placement @ np.linalg.inv(to_frame) @ nudge @ to_frame
        if not _plausible(placement):
            return None
        if np.sqrt((moved**2).sum(axis=1).mean()) < _SETTLED:
            break
    return placement, reading


def _worth_refining(cells: Cells, reading: CellMeasurements) -> bool:
    """Most wrong candidates share only a mark, which is a small part of the work at any scale."""
    # Where the copy is blank, as around a cut-out, it says nothing against the work.
    textured = reading.inside & (cells.energy > LEAST_TEXTURE) & (reading.energy > _BLANK_ENERGY)
    return bool((textured & (reading.likeness > _CLOSELY_ALIKE)).sum() >= _LEAST_SHARE * textured.sum())


def _to_frame(size: tuple[int, int]) -> Array:
    """From the unit square to centred coordinates in which the longest side runs from -1 to 1."""
    width, height = np.array(size) / max(size)
    return np.array([[2 * width, 0, -width], [0, 2 * height, -height], [0, 0, 1]])


def fit_shifts(cells: Cells, reading: CellMeasurements, used: Array) -> tuple[Array, Array]:
    """The small homography that best explains the used cells' shifts: its 8 terms, and how it moves each cell."""
    x, y = project(_to_frame(cells.size), cells.centres[used] / cells.size).T
    one, zero = np.ones(len(x)), np.zeros(len(x))
    basis = np.array([[x, y, one, zero, zero, zero, -x * x, -x * y], [zero, zero, zero, x, y, one, -x * y, -y * y]])
    basis = basis.transpose(2, 0, 1)
    firmness = cells.firmness[used] * reading.trust[used, None, None]
    design = (firmness @ basis).reshape(-1, 8)
    target = (firmness @ reading.shift[used, :, None]).ravel()
    ridge = np.diag([0.002] * 6 + [0.02] * 2)
    weight = np.ones(len(x))
    for _ in range(4):
        weighted = design.T * np.repeat(weight, 2)
        change = np.linalg.solve(weighted @ design + ridge, weighted @ target)
        miss = ((design @ change - target) ** 2).reshape(-1, 2).sum(axis=1)
        weight = 1 / (1 + miss / (3 * np.median(miss) + 1e-3))
    return change, basis @ change


def _plausible(placement: Array) -> bool:
    """The work is neither folded, nor flattened, nor almost wholly outside the copy."""
    depths = UNIT_SQUARE @ placement[2, :2] + placement[2, 2]
    if not np.isfinite(placement).all() or depths.min() < 0.25 * depths.max():
        return False
    corners = project(placement, UNIT_SQUARE)
    return (
        1e-3 < abs(area(corners)) < 100
        and cv2.isContourConvex(corners.astype(np.float32))
        and len(shown(placement)) > 2
    )
