"""Finds the plain ground that surrounds a subject which was cut out of a work."""

import cv2
import numpy as np

from matcher.rasters import Array

_SAME_COLOUR_LEVELS = 6
_MIN_RIM_SHARE = 0.5
_MIN_AREA_SHARE = 0.15
_MAX_SHARE_IN_WORK = 0.45
_MIN_HOLE_PIXELS = 6
_FRINGE = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (15, 15))
_MAX_FADED_OPACITY = 0.85
_MIN_FADED_LEVELS = 10


def removed_ground(work: Array, aligned: Array, visible: Array) -> Array | None:
    """The pixels where one plain colour, reaching in from most of the rim, has replaced the work's background.

    They include the holes in the subject, and the fringe in which it fades into that colour, as hair does.
    """
    inner = cv2.erode(visible.view(np.uint8), np.ones((3, 3), np.uint8), borderValue=(0,))
    rim = visible & (inner == 0)
    if not rim.any():
        return None
    colour = np.median(aligned[rim], axis=0)
    plain = _near(aligned, colour, _SAME_COLOUR_LEVELS) & visible
    if plain[rim].mean() < _MIN_RIM_SHARE:
        return None
    count, found = cv2.connectedComponents(plain.view(np.uint8), connectivity=4)
    labels = np.asarray(found, np.int32)
    reaches_rim = np.bincount(labels[rim & plain], minlength=count) > 0
    ground = reaches_rim[labels]
    if ground.sum() < _MIN_AREA_SHARE * visible.sum():
        return None
    # Where the work has that same ground, whatever else it had there is a missing subject.
    was_there = _near(work, colour, 2 * _SAME_COLOUR_LEVELS)
    if was_there[ground].mean() > _MAX_SHARE_IN_WORK:
        return None
    sizes, replaced = (np.bincount(labels[each], minlength=count) for each in (plain, plain & ~was_there))
    ground |= ((replaced >= _MIN_HOLE_PIXELS) & (replaced > 0.5 * sizes))[labels]
    fringe = (cv2.dilate(ground.view(np.uint8), _FRINGE) > 0) & visible & ~ground
    ground[fringe] = _is_faded(work[fringe] - colour, aligned[fringe] - colour)
    return np.asarray(ground)


def extent(figure: Array) -> float:
    """The share of the picture that lies within a band stretched around the figure, specks aside."""
    points = cv2.findNonZero(cv2.morphologyEx(figure.view(np.uint8), cv2.MORPH_OPEN, np.ones((3, 3), np.uint8)))
    return 0.0 if points is None else cv2.contourArea(cv2.convexHull(points)) / figure.size


def _is_faded(before: Array, after: Array) -> Array:
    """Which colours, given relative to the ground's, have moved straight towards it."""
    opacity = (before * after).sum(axis=1) / ((before**2).sum(axis=1) + 1)
    moved, astray = (np.linalg.norm(after - each, axis=1) for each in (before, opacity[:, None] * before))
    return np.asarray((opacity < _MAX_FADED_OPACITY) & (moved > _MIN_FADED_LEVELS) & (astray < 0.5 * moved))


def _near(image: Array, colour: Array, levels: int) -> Array:
    return np.asarray(cv2.inRange(np.ascontiguousarray(image), colour - levels, colour + levels) > 0)
