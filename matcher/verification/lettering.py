"""Recognises words that were written over a work. They are strokes of one ink, and the work shows between them."""

import cv2
import numpy as np

from matcher.rasters import Array
from matcher.verification.differences import SQUARE_3, SQUARE_5, SQUARE_7, Differences, magnitude
from matcher.verification.patches import Patches

_MAX_PATCHES = 8
_MIN_PIXELS = 20
_MAX_GAP_DIFFERENCE = 0.45


def lettering_of(differences: Differences, patches: Patches) -> tuple[float, float]:
    """The `ink_share` and the `gap_share` of the patches."""
    words = cv2.morphologyEx(patches.closed, cv2.MORPH_CLOSE, SQUARE_7)
    body, inner = patches.mask & (cv2.erode(words, SQUARE_3) > 0), cv2.erode(words, SQUARE_5) > 0
    gaps = inner & (differences.distance < _MAX_GAP_DIFFERENCE * cv2.dilate(differences.distance, SQUARE_5))
    inked = total = 0
    for label in np.argsort(-patches.sizes)[:_MAX_PATCHES]:
        where = (patches.labels == label) & differences.changed & body
        if label and where.sum() >= _MIN_PIXELS:
            inked += _in_one_ink(differences.work[where], differences.copy[where]).sum()
            total += where.sum()
    return float(inked / (total + 1)), float(gaps.sum() / (inner.sum() + _MIN_PIXELS))


def _in_one_ink(before: Array, after: Array) -> Array:
    """Which colours have moved straight towards the ink, which is the point nearest to all their lines of movement."""
    change = after - before
    length = magnitude(change)
    across = np.eye(3) - change[:, :, None] * change[:, None, :] / (length**2 + 1e-6)[:, None, None]
    # Parallel lines meet nowhere, so the ink is drawn towards the colour of the pixels that changed most.
    guess = np.median(after[length >= np.quantile(length, 0.8)], axis=0)
    weight = np.ones(len(change))
    for _ in range(3):
        weighted, pull = across * weight[:, None, None], 0.02 * weight.sum()
        ink = np.linalg.solve(
            weighted.sum(axis=0) + pull * np.eye(3), np.einsum("nij,nj->i", weighted, before) + pull * guess
        )
        towards = ink - before
        opacity = ((change * towards).sum(axis=1) / ((towards**2).sum(axis=1) + 1e-6)).clip(0, 1.1)
        miss = magnitude(change - opacity[:, None] * towards)
        weight = 1 / (1 + (miss / 4) ** 2)
    return np.asarray(miss < 2 + 0.1 * length)
