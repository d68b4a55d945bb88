"""Compares a work with an aligned copy cell by cell: how alike each cell is, and how far it has slid."""

from dataclasses import dataclass

import cv2
import numpy as np

from matcher.rasters import Array, blurred
from matcher.verification.geometry import project, size_of

LEAST_TEXTURE = 0.5
"""The energy below which a cell is blank."""
_FINE_SIGMA, _COARSE_SIGMA = 1.2, 3.5
# Grey levels squared: what rounding and compression leave even in a perfect copy.
_LEAST_NOISE = 0.1


def band_pass(grey: Array) -> Array:
    fine = blurred(grey.astype(np.float32), _FINE_SIGMA)
    return np.asarray(fine - blurred(fine, _COARSE_SIGMA))


@dataclass(frozen=True)
class CellMeasurements:
    """One value a cell. Energies are mean squares of band-passed grey levels, and shifts are in pixels."""

    inside: Array
    """The whole cell lies within the copy."""
    energy: Array
    likeness: Array
    """Correlation where the cell lies, allowing for blur."""
    slid_likeness: Array
    """Correlation once the cell may also slide."""
    gain: Array
    shift: Array
    trust: Array
    """Scales `Cells.firmness` to the inverse of the shift's uncertainty."""


class Cells:
    """A work cut into square cells, each modelled as a mix of its pixels, their blur and their two gradients."""

    def __init__(self, grey: Array, side: int) -> None:
        self.size = size_of(grey)
        self.side = side
        self.shape = rows, columns = grey.shape[0] // side, grey.shape[1] // side
        self._left, self._top = grey.shape[1] % side // 2, grey.shape[0] % side // 2
        across, down = np.meshgrid(np.arange(columns) + 0.5, np.arange(rows) + 0.5)
        self.centres = np.stack([across.ravel() * side + self._left, down.ravel() * side + self._top], axis=1)

        band = band_pass(grey)
        blur = cv2.Laplacian(band, cv2.CV_32F)
        slopes = [cv2.Sobel(band, cv2.CV_32F, dx, 1 - dx, ksize=1, scale=-0.5) for dx in (1, 0)]
        self._model = np.stack([self.cut(each) for each in (band, blur, *slopes)], axis=1)
        self.band = self._model[:, 0]
        moments = (self._model @ self._model.transpose(0, 2, 1)).astype(float) / side**2
        self.energy = moments[:, 0, 0].copy()
        moments += np.eye(4) * (1e-3 + 2e-3 * self.energy[:, None, None])
        self._solver = np.linalg.inv(moments)
        self._still_solver = np.linalg.inv(moments[:, :2, :2])
        self._blur_share = moments[:, 0, 1] / moments[:, 0, 0]
        # An edge fixes a shift only across itself. This 2x2 root of the information says how firmly in each direction.
        self.firmness = np.linalg.inv(np.linalg.cholesky(self._solver[:, 2:, 2:]))
        # From 0 for a straight edge to 1 for detail that runs equally in all directions.
        xx, xy, yy = moments[:, 2, 2], moments[:, 2, 3], moments[:, 3, 3]
        self.balance = 4 * (xx * yy - xy * xy) / (xx + yy) ** 2

    def cut(self, image: Array) -> Array:
        """One row of pixels a cell."""
        (rows, columns), side = self.shape, self.side
        body = image[self._top : self._top + rows * side, self._left : self._left + columns * side]
        channels = image.shape[2:]
        return body.reshape(rows, side, columns, -1).swapaxes(1, 2).reshape(rows * columns, side * side, *channels)

    def spread(self, mask: Array) -> Array:
        """From one value a cell to one a pixel. The margins take the nearest cell's."""
        rows, columns = (
            ((np.arange(length) - start) // self.side).clip(0, count - 1)
            for length, start, count in zip(self.size[::-1], (self._top, self._left), self.shape, strict=True)
        )
        return np.ascontiguousarray(mask.reshape(self.shape)[rows][:, columns])

    def read(self, aligned: Array, placement: Array) -> CellMeasurements:
        """One Lucas-Kanade step in every cell of a grey copy that was warped by `placement`."""
        pixels = self.cut(band_pass(aligned))
        energy = np.einsum("ij,ij->i", pixels, pixels) / self.side**2 + 1e-3
        products = (self._model @ pixels[:, :, None]).astype(float) / self.side**2
        mix = (self._solver @ products)[:, :, 0]
        explained = (mix * products[:, :, 0]).sum(axis=1)
        explained_still = (self._still_solver @ products[:, :2] * products[:, :2]).sum(axis=(1, 2))
        gain = mix[:, 0] + mix[:, 1] * self._blur_share
        noise = np.maximum(energy - explained, 0) + _LEAST_NOISE + 0.02 * explained
        return CellMeasurements(
            inside=self._inside(placement),
            energy=energy,
            likeness=np.sign(products[:, 0, 0]) * np.sqrt(explained_still / energy),
            slid_likeness=np.sign(gain) * np.sqrt(explained / energy),
            gain=products[:, 0, 0] / (self.energy + 1e-3),
            shift=mix[:, 2:] / np.maximum(gain, 0.05)[:, None],
            trust=np.maximum(gain, 0) / np.sqrt(noise),
        )

    def _inside(self, placement: Array) -> Array:
        corners = self.centres[:, None] + np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * (self.side / 2 - 1)
        placed = project(placement, corners.reshape(-1, 2) / self.size)
        return np.asarray((np.abs(placed - 0.5) <= 0.5).reshape(-1, 8).all(axis=1))
