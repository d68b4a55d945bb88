"""Cuts a picture into triangles and hashes each, after Hsu and Lu's mesh-based hashing."""

from itertools import permutations

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy.spatial import Delaunay, QhullError

from matcher.decoding import Picture
from matcher.methods.grey import Grey

# One triangle's two hashes, as they are written out.
TRIANGLE = np.dtype([("coarse", ">u2"), ("fine", ">u8")])
Triangles = NDArray[np.void]
Corners = NDArray[np.float32]

# The paper's pictures are 512 x 512 and it finds corners two wavelet levels down. Others are brought to that area.
_BAND_PIXELS = 128 * 128
_CORNER_SPACING = 9
_MAX_CORNERS = 120
_MIN_AREA_PIXELS = 12.0
# Sides this close in length could swap places in a copy.
_NEARLY_EQUAL_RATIO = 0.94
_BLOCK = 32


def _block_weights() -> NDArray[np.float32]:
    """Return each block pixel's barycentric weights on a triangle's corners, widest angle first.

    The triangle fills the half above the rising diagonal, and its mirror image fills the other.
    """
    down, across = (np.mgrid[:_BLOCK, :_BLOCK].reshape(2, -1) + 0.5) / _BLOCK
    mirrored = down + across > 1
    down, across = np.where(mirrored, 1 - across, down), np.where(mirrored, 1 - down, across)
    return np.stack([1 - down - across, across, down]).astype(np.float32)


_WEIGHTS = _block_weights()


def hash_triangles(picture: Picture, scale: float = 1.0, every_likely_order: bool = False) -> Triangles:
    """Hash the picture's triangles. A query sets `every_likely_order` to cover every plausible corner order."""
    grey = cv2.cvtColor(picture.rgb, cv2.COLOR_RGB2GRAY)
    factor = scale * (_BAND_PIXELS / grey.size) ** 0.5
    # Triangles are read one wavelet level above the band their corners are found in.
    size = [2 * min(1024, max(1, round(side * factor))) for side in grey.shape[::-1]]
    finer = cv2.resize(grey.astype(np.float32), size, interpolation=cv2.INTER_AREA if factor < 0.5 else cv2.INTER_CUBIC)
    band = cv2.resize(finer, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    corners = _ordered(_tessellate(_harris_points(band)), every_likely_order)
    if not len(corners):
        return np.zeros(0, TRIANGLE)
    across, down = (2 * corners + 0.5).transpose(2, 0, 1) @ _WEIGHTS
    smooth = cv2.GaussianBlur(finer, (0, 0), 1.5)
    blocks = cv2.remap(smooth, across, down, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    return _hashes(blocks.reshape(-1, _BLOCK, _BLOCK))


def _harris_points(band: Grey) -> Corners:
    """Return the strongest corner of each neighbourhood, placed between pixels.

    Round windows keep it so under rotation.
    """
    smooth = cv2.GaussianBlur(band, (0, 0), 1.0)
    dx, dy = cv2.Scharr(smooth, cv2.CV_32F, 1, 0), cv2.Scharr(smooth, cv2.CV_32F, 0, 1)
    xx, yy, xy = (cv2.GaussianBlur(product, (0, 0), 1.5) for product in (dx * dx, dy * dy, dx * dy))
    response = xx * yy - xy * xy - 0.04 * (xx + yy) ** 2
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (_CORNER_SPACING, _CORNER_SPACING))
    peaks = (response >= cv2.dilate(response, disc)) & (response > max(1.0, 1e-5 * float(response.max())))
    rows, columns = (inner + 1 for inner in np.nonzero(peaks[1:-1, 1:-1]))
    strongest = np.argsort(-response[rows, columns], kind="stable")[:_MAX_CORNERS]
    rows, columns = rows[strongest], columns[strongest]

    def vertex(before: Grey, after: Grey) -> Grey:
        return np.asarray((after - before) / np.maximum(2 * (2 * response[rows, columns] - before - after), 1e-6))

    x = columns + vertex(response[rows, columns - 1], response[rows, columns + 1])
    y = rows + vertex(response[rows - 1, columns], response[rows + 1, columns])
    return np.stack([x, y], axis=1).astype(np.float32)


def _tessellate(points: Corners) -> Corners:
    try:
        corners = points[Delaunay(points).simplices]
    except (QhullError, ValueError):  # fewer than three points, or all on one line
        return np.zeros((0, 3, 2), np.float32)
    (ax, ay), (bx, by) = (corners[:, 1:] - corners[:, :1]).transpose(1, 2, 0)
    return np.asarray(corners[np.abs(ax * by - ay * bx) / 2 >= _MIN_AREA_PIXELS])


def _ordered(corners: Corners, every_likely_order: bool) -> Corners:
    """Order each triangle's corners by decreasing angle, that is, by decreasing length of the opposite side."""
    opposite = np.linalg.norm(np.roll(corners, 1, axis=1) - np.roll(corners, 2, axis=1), axis=2)
    slack = _NEARLY_EQUAL_RATIO if every_likely_order else 1.0
    orders = []
    for order in permutations(range(3)):
        first, second, third = opposite[:, order].T
        orders.append(corners[(first >= slack * np.maximum(second, third)) & (second >= slack * third)][:, order])
    return np.concatenate(orders)


def _first_ac(blocks: Grey, cell: int) -> Grey:
    """Return the lowest horizontal DCT coefficient of each cell, scaled to the slope it stands for."""
    wave = np.cos(np.pi * (np.arange(cell) + 0.5) / cell).astype(np.float32)
    count = _BLOCK // cell
    cells = blocks.reshape(len(blocks), count, cell, count, cell).mean(axis=2) @ wave
    return np.asarray(cells.reshape(len(blocks), -1) / cell**2)


def _hashes(blocks: Grey) -> Triangles:
    """Return each block's two hashes.

    The fine hash marks the 32 of 64 cells with the larger coefficient. The coarse one marks which of 16 cells exceed
    the whole block's.
    """
    ranks = np.abs(_first_ac(blocks, 4)).argsort(axis=1, kind="stable").argsort(axis=1)
    triangles = np.zeros(len(blocks), TRIANGLE)
    triangles["fine"] = np.packbits(ranks >= 32, axis=1).view(">u8").ravel()
    triangles["coarse"] = np.packbits(_first_ac(blocks, 8) >= _first_ac(blocks, _BLOCK), axis=1).view(">u2").ravel()
    return triangles
