"""Plane maps as 3x3 matrices. A picture spans 0 to its width, so the middle of its first pixel is at 0.5."""

import cv2
import numpy as np

from matcher.rasters import Array, resized

UNIT_SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], float)
_TO_CENTRES = np.array([[1, 0, -0.5], [0, 1, -0.5], [0, 0, 1]])
_FROM_CENTRES = np.linalg.inv(_TO_CENTRES)


def stretch(width: float, height: float) -> Array:
    """Takes the unit square to a picture of this size."""
    return np.diag([width, height, 1.0])


def size_of(image: Array) -> tuple[int, int]:
    return image.shape[1], image.shape[0]


def project(matrix: Array, points: Array) -> Array:
    moved = points @ matrix[:, :2].T + matrix[:, 2]
    return np.asarray(moved[:, :2] / np.maximum(moved[:, 2:], 1e-9))


def area(polygon: Array) -> float:
    """Negative when the corners run the other way round from UNIT_SQUARE's."""
    return cv2.contourArea(polygon.astype(np.float32), oriented=True) if len(polygon) > 2 else 0.0


def overlap(first: Array, second: Array) -> Array:
    """The corners of what two convex polygons share."""
    polygon = first
    for start, end in zip(second, np.roll(second, -1, axis=0), strict=True):
        depth = (polygon - start) @ np.array([start[1] - end[1], end[0] - start[0]]) * np.sign(area(second))
        kept = []
        for this in range(len(polygon)):
            if (depth[this - 1] < 0) != (depth[this] < 0):
                share = depth[this - 1] / (depth[this - 1] - depth[this])
                kept.append(polygon[this - 1] + share * (polygon[this] - polygon[this - 1]))
            if depth[this] >= 0:
                kept.append(polygon[this])
        polygon = np.reshape(kept, (-1, 2))
    return polygon


def quadrilateral(polygon: Array) -> Array:
    """The four corners that best stand for a convex polygon: the top left first, running as UNIT_SQUARE's do."""
    corners = polygon if area(polygon) > 0 else polygon[::-1]
    while len(corners) > 4:
        spans = [area(corners[[at - 2, at - 1, at]]) for at in range(len(corners))]
        corners = np.delete(corners, np.argmin(spans) - 1, axis=0)
    corners = np.roll(corners, -corners.sum(axis=1).argmin(), axis=0)
    return corners if len(corners) == 4 else np.vstack([corners, corners[-1]])


def at_scale(image: Array, placement: Array, size: tuple[int, int]) -> Array:
    """The image, shrunk if `warp` to `size` would otherwise skip its pixels."""
    shrink = (size[0] * size[1] / max(abs(area(project(stretch(*size_of(image)) @ placement, UNIT_SQUARE))), 1)) ** 0.5
    if shrink > 0.8:
        return image
    return resized(image, (max(1, round(image.shape[1] * shrink)), max(1, round(image.shape[0] * shrink))))


def warp(image: Array, placement: Array, size: tuple[int, int], border: int = cv2.BORDER_REPLICATE) -> Array:
    """What lies under a placement, which takes the result's unit square into the image's, at `size`."""
    matrix = _TO_CENTRES @ stretch(*size_of(image)) @ placement @ stretch(1 / size[0], 1 / size[1]) @ _FROM_CENTRES
    return cv2.warpPerspective(image, matrix, size, flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP, borderMode=border)
