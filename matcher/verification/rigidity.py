"""Tells a copy from another exposure. A copy is an exact affine image; a moved camera leaves parallax or keystone."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from matcher.rasters import Array
from matcher.verification.cells import CellMeasurements, Cells
from matcher.verification.geometry import project

# The information, in inverse square pixels, with which a block is presumed not to have slipped.
_SLIP_PRIOR = 3
# Each family of linear maps is given by the matrices of which its members are sums.
_AFFINE = np.eye(4).reshape(4, 2, 2)
_UPRIGHT = _AFFINE[[0, 3]], _AFFINE[[1, 2]]
_SIMILAR = np.array([[[[1, 0], [0, 1]], [[0, -1], [1, 0]]], [[[1, 0], [0, -1]], [[0, 1], [1, 0]]]])


@dataclass(frozen=True)
class Rigidity:
    """Lengths in the cells' pixels. Each cell counts by how precisely its shift is known."""

    drift: float
    """How far cells have slipped together with their neighbours. Noise cancels out of it and parallax does not."""
    keystone: float
    """How far the placement is from the nearest affine map."""
    tilt: float
    """How far it is from the nearest map that only crops, resizes, mirrors and turns by right angles.

    Editors make such maps exactly, and a hand-held camera next to never does.
    """
    skew: float
    """The same, or how far it is from a plain rotation and zoom if that is less."""
    noise: float
    """The slip that the copy's noise alone would cause."""
    drift_to_noise: float
    keystone_to_noise: float
    tilt_to_noise: float
    skew_to_noise: float
    local_slip_to_noise: float
    slip: float
    """How far the typical cell has slipped."""
    local_slip: float
    """How far the block of three by three cells that slipped most has slipped, beyond what its noise explains."""

    def allowing_for(self, pixels: float) -> "Rigidity":
        """The same without this much drift, which is known to be the reference's own."""
        drift = max(self.drift - pixels, 0.0)
        return replace(self, drift=drift, drift_to_noise=drift / self.noise)


def rigidity_of(cells: Cells, reading: CellMeasurements, to_copy: Array, used: Array) -> Rigidity:
    """`to_copy` takes the work's unit square to the copy's pixels."""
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
    centres = cells.centres[used]
    placed = project(to_copy, centres / cells.size)
    keystone, *gaps = _gaps(centres, placed, firmness[used], [_AFFINE, *_UPRIGHT, *_SIMILAR])
    tilt, skew = min(gaps[:2]), min(gaps)
    noise = float(4 / cells.side / np.sqrt(np.median(weight[used])))
    return Rigidity(
        drift=drift,
        keystone=keystone,
        tilt=tilt,
        skew=skew,
        noise=noise,
        drift_to_noise=drift / noise,
        keystone_to_noise=keystone / noise,
        tilt_to_noise=tilt / noise,
        skew_to_noise=skew / noise,
        local_slip_to_noise=local_slip / noise,
        slip=slip,
        local_slip=local_slip,
    )


def _local_slip(cells: Cells, firmness: Array, pull: Array) -> float:
    def pooled(values: Array) -> Array:
        grid = values.reshape(*cells.shape, -1)
        return cv2.boxFilter(grid, -1, (3, 3), normalize=False, borderType=cv2.BORDER_CONSTANT).reshape(values.shape)

    turned = firmness.transpose(0, 2, 1)
    information = pooled(turned @ firmness) + np.eye(2) * _SLIP_PRIOR
    shifts = np.linalg.solve(information, pooled(turned @ pull[:, :, None]))
    return float(np.linalg.norm(shifts, axis=1).max())


def _gaps(centres: Array, placed: Array, firmness: Array, families: list[Array]) -> list[float]:
    """For each family of maps, how far its best member leaves the cells from where they were placed."""
    centres, placed = centres - centres.mean(axis=0), placed - placed.mean(axis=0)
    weighted = firmness @ np.linalg.pinv(np.linalg.lstsq(centres, placed)[0]).T
    target, gaps = (weighted @ placed[:, :, None]).ravel(), []
    for family in families:
        design = np.concatenate([weighted @ (family @ centres.T).T, weighted], axis=2).reshape(len(target), -1)
        gap = design @ np.linalg.lstsq(design, target)[0] - target
        gaps.append(float(np.sqrt(gap @ gap / (firmness**2).sum())))
    return gaps
