"""Looks for a subject of the work's own under the parts in which the copy differs."""

import cv2
import numpy as np

from matcher.rasters import Array
from matcher.verification.differences import SQUARE_3, Differences, commonest_colour, magnitude

_PAINT_LEVELS, _MIN_PAINT_PIXELS, _PAINTS_TRIED = 2.0, 12, 2
_COLOUR_BIN_LEVELS = 12
_COLOUR_BINS = 256 // _COLOUR_BIN_LEVELS + 1


def _colour_bins(colours: Array) -> Array:
    levels = (colours * np.array([0.5, 1, 1], np.float32) + np.array([0, 128, 128], np.float32)) / _COLOUR_BIN_LEVELS
    return np.asarray(
        levels.astype(np.int32).clip(0, _COLOUR_BINS - 1) @ (_COLOUR_BINS ** np.arange(3, dtype=np.int32))
    )


def novel_colours(differences: Differences, patched: Array) -> Array:
    """The pixels whose colour in the work is common under the patches, and rare elsewhere in the work."""
    colour = _colour_bins(differences.original)
    under, elsewhere = (np.bincount(colour[each], minlength=_COLOUR_BINS**3) for each in (patched, ~patched))
    return np.asarray((under > 8 * elsewhere).take(colour))


def swapped_colours(differences: Differences, where: Array) -> float:
    before, after = (
        np.bincount(_colour_bins(each[where]), minlength=_COLOUR_BINS**3)
        for each in (differences.work, differences.copy)
    )
    return float(np.minimum(before, after).sum() / (where.sum() + 60))


def hidden_shape(differences: Differences, covered: Array) -> float:
    """The pixels in the work's largest shape of one flat colour that has a hard outline and is mostly covered."""
    steps = magnitude(cv2.morphologyEx(differences.original, cv2.MORPH_GRADIENT, SQUARE_3))
    count, labels, stats, _ = cv2.connectedComponentsWithStats((steps < 4.5).view(np.uint8), connectivity=4)
    sizes = stats[:, cv2.CC_STAT_AREA]
    hidden = np.bincount(labels[covered], minlength=count)
    largest = 0.0
    for label in np.flatnonzero((hidden[1:] > 0.5 * sizes[1:]) & (sizes[1:] > 40)) + 1:
        shape = labels == label
        colours = differences.original[shape]
        if magnitude(colours - colours.mean(axis=0)).mean() > 2.5:
            continue
        inner = cv2.dilate(shape.view(np.uint8), SQUARE_3, iterations=3)
        ring = differences.original[cv2.dilate(inner, SQUARE_3) > inner]
        distinct = (magnitude(ring - colours.mean(axis=0)) > 12).mean() if len(ring) else 0
        largest = max(largest, float(sizes[label] * np.clip((distinct - 0.5) / 0.3, 0, 1)))
    return largest


def hidden_paint(differences: Differences, patched: Array) -> float:
    """The pixels of a common flat colour under the patches, discounted for any sign that it is natural."""
    flat = magnitude(cv2.morphologyEx(differences.original, cv2.MORPH_GRADIENT, SQUARE_3)) < _PAINT_LEVELS
    under, elsewhere = (differences.original[flat & each] for each in (patched, differences.visible & ~patched))
    largest = 0.0
    for _ in range(_PAINTS_TRIED):
        if len(under) <= max(largest, _MIN_PAINT_PIXELS):
            break
        colour = commonest_colour(under, tries=16, step=4, levels=_PAINT_LEVELS)
        is_paint = magnitude(under - colour) < _PAINT_LEVELS
        # A sky or a wall runs on past the patch, or shades into neighbouring colours.
        shades = (magnitude(under[~is_paint] - colour) < 3 * _PAINT_LEVELS).sum()
        runs_on = (magnitude(elsewhere - colour) < _PAINT_LEVELS).sum()
        largest, under = max(largest, float(is_paint.sum() - shades - 3 * runs_on)), under[~is_paint]
    return largest
