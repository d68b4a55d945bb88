"""Tells a copy from another exposure. A copy is an exact affine image; a moved camera leaves parallax or keystone."""

from dataclasses import dataclass

import cv2
import numpy as np

from matcher.rasters import Array
from matcher.verification.cells import CellMeasurements, Cells
from matcher.verification.geometry import project, stretch

# The information, in inverse square pixels, with which a block is presumed not to have slipped.
_SLIP_PRIOR = 3


@dataclass(frozen=True)
class Rigidity:
    """Lengths in the cells' pixels. Each cell counts by how precisely its shift is known."""

    drift: float
    """How far cells have slipped together with their neighbours. Noise cancels out of it and parallax does not."""
    keystone: float
    """How far the placement is from the nearest affine map."""
    noise: float
    """The slip that the copy's noise alone would cause."""
    drift_to_noise: float
    keystone_to_noise: float
    local_slip_to_noise: float
    slip: float
    """How far the typical cell has slipped."""
    local_slip: float
    """How far the block of three by three cells that slipped most has slipped, beyond what its noise explains."""


def rigidity_of(cells: Cells, reading: CellMeasurements, placement: Array, used: Array) -> Rigidity:
    firmness = cells.firmness * (reading.trust * used)[:, None, None]
    weight = (firmness**2).sum(axis=(1, 2))
    pull = (firmness @ reading.shift[:, :, None])[:, :, 0]
    slips = np.sqrt((pull**2).sum(axis=1) / (weight + 1e-9))
    order = np.argsort(slips)
    say = np.sqrt(weight[order]).cumsum()
    slip = float(slips[order[np.searchsorted(say, say[-1] / 2)]])

    # What each cell knows of its shift: along an edge it knows nothing. Outliers are reined in first.
    known = (firmness.transpose(0, 2, 1) @ pull[:, :, None])[:, :, 0] / (weight[:, None] + 1e-9)
    known *= (np.minimum(1, 3 * slip / (slips + 1e-9)) * weight**0.25)[:, None]
    field, mass = known.reshape(*cells.shape, 2), (weight**0.25).reshape(cells.shape)
    shared = (field[1:] * field[:-1]).sum() + (field[:, 1:] * field[:, :-1]).sum()
    pairs = (mass[1:] * mass[:-1]).sum() + (mass[:, 1:] * mass[:, :-1]).sum()
    drift, local_slip = float(np.sqrt(max(shared, 0) / (pairs + 1e-9))), _local_slip(cells, firmness, pull)
    keystone = _keystone(cells.centres[used], firmness[used], placement @ stretch(*(1 / np.array(cells.size))))
    noise = float(4 / cells.side / np.sqrt(np.median(weight[used])))
    return Rigidity(drift, keystone, noise, drift / noise, keystone / noise, local_slip / noise, slip, local_slip)


def _local_slip(cells: Cells, firmness: Array, pull: Array) -> float:
    def pooled(values: Array) -> Array:
        grid = values.reshape(*cells.shape, -1)
        return cv2.boxFilter(grid, -1, (3, 3), normalize=False, borderType=cv2.BORDER_CONSTANT).reshape(values.shape)

    turned = firmness.transpose(0, 2, 1)
    information = pooled(turned @ firmness) + np.eye(2) * _SLIP_PRIOR
    shifts = np.linalg.solve(information, pooled(turned @ pull[:, :, None]))
    return float(np.linalg.norm(shifts, axis=1).max())


def _keystone(centres: Array, firmness: Array, to_copy: Array) -> float:
    terms = np.column_stack([centres - centres.mean(axis=0), np.ones(len(centres))])
    placed = project(to_copy, centres)
    linear = np.linalg.lstsq(terms, placed)[0][:2]
    target = (firmness @ (placed @ np.linalg.pinv(linear))[:, :, None]).ravel()
    design = (firmness[:, :, :, None] * terms[:, None, None, :]).reshape(-1, 6)
    gap = design @ np.linalg.lstsq(design, target)[0] - target
    return float(np.sqrt((gap**2).sum() / (firmness**2).sum()))
