"""The edges of an aligned pair, and the connected parts in which the two differ."""

import cv2
import numpy as np

from matcher.rasters import Array, blurred
from matcher.verification.differences import SQUARE_3, Differences
from matcher.verification.lookalikes import log_spread

_MIN_PATCH_PIXELS = 10
_MAX_HOLE_SHARE = 0.01
_MIN_EDGE_SLOPE = 1.0


class Gradients:
    """The lengths of both pictures' luma gradients, and the cosine of the angle between them."""

    def __init__(self, differences: Differences) -> None:
        (wx, wy), (cx, cy) = (gradient_of(each[..., 0]) for each in (differences.work, differences.copy))
        self._visible = differences.visible
        self.work, self.copy = cv2.magnitude(wx, wy), cv2.magnitude(cx, cy)
        self.cosine = (wx * cx + wy * cy) / (self.work * self.copy + 0.05)

    def edges_kept(self) -> float:
        weight = np.minimum(self.work, 4) * self._visible
        return float((weight * self.cosine).sum() / (weight.sum() + 1e-6))

    def faint_likeness(self) -> float:
        stronger = np.maximum(self.work, self.copy)
        busy = cv2.dilate(stronger, np.ones((5, 5), np.uint8))
        quiet = self._visible & (busy <= np.median(busy[self._visible][::3]))
        weight = np.minimum(stronger[quiet], 1.5)
        return float(weight @ self.cosine[quiet] / (weight.sum() + 0.02 * len(weight)))

    def edge_variety(self) -> float:
        is_crest = (self.work >= 0.9 * cv2.dilate(self.work, SQUARE_3)) & (self.work > _MIN_EDGE_SLOPE)
        kept = self.work[is_crest & (self.cosine > 0.8) & self._visible]
        return log_spread(kept[kept > 0.12 * np.quantile(kept, 0.95)]) if len(kept) else 0.0

    def stray_detail(self) -> float:
        edges = (self.work > 2) & self._visible
        lost = edges & (self.cosine < 0.5)
        covered = cv2.dilate((self.copy > 2 * cv2.dilate(self.work, SQUARE_3) + 2).view(np.uint8), SQUARE_3)
        usual = lost.sum() / (edges.sum() + 1)
        return float(blurred((lost - 2 * usual * edges - 3.0 * covered).astype(np.float32), 5).max())


class Patches:
    """The changed pixels, with gaps closed and specks dropped, by label. Label 0 is what stayed the same."""

    def __init__(self, differences: Differences, gradients: Gradients) -> None:
        self.closed = cv2.morphologyEx(differences.changed.view(np.uint8), cv2.MORPH_CLOSE, SQUARE_3)
        self.visible_area = int(differences.visible.sum())
        _, labels, stats, _ = cv2.connectedComponentsWithStats(1 - self.closed, connectivity=4)
        holes = (stats[:, cv2.CC_STAT_AREA] < _MAX_HOLE_SHARE * self.visible_area).take(np.asarray(labels, np.int32))
        _, labels, stats, _ = cv2.connectedComponentsWithStats(
            (((self.closed > 0) | holes) & differences.visible).view(np.uint8)
        )
        kept = stats[:, cv2.CC_STAT_AREA] >= _MIN_PATCH_PIXELS
        kept[0] = True
        self.count, self.labels = int(kept.sum()), ((kept.cumsum() - 1) * kept).take(labels)
        self.mask = self.labels > 0
        self.sizes = self.total(self.mask)
        self.core = core = cv2.erode(self.mask.view(np.uint8), SQUARE_3, iterations=2) > 0
        detail, either = np.minimum(gradients.work, 3), np.minimum(np.maximum(gradients.work, gradients.copy), 3)
        shows_through = self.total(core, detail * gradients.cosine) / (self.total(core, detail) + 15)
        # From 0 for a patch that was only tinted to 1 for one that hides the work's detail.
        self.opaque = ramp(shows_through, 0.7, 0.35)
        # The same, but 0 where neither picture has detail, since a recolouring would look no different.
        self.contradicted = ramp(self.total(core, either), 0, 40) * self.opaque

    def total(self, where: Array, weights: Array | None = None) -> Array:
        """For each label, the count of these pixels, or the sum of their weights."""
        return np.bincount(self.labels[where], None if weights is None else weights[where], self.count)


def broad_likeness(differences: Differences) -> float:
    """How far the gradients of the two pictures run alike, from -1 to 1, once a median has wiped out thin strokes."""
    (wx, wy), (cx, cy) = (
        gradient_of(blurred(cv2.medianBlur(each[..., 0].clip(0, 255).astype(np.uint8), 7).astype(np.float32), 1))
        for each in (differences.original, differences.copy)
    )
    work, copy = cv2.magnitude(wx, wy), cv2.magnitude(cx, cy)
    weight = np.minimum(np.maximum(work, copy), 2) * differences.visible
    return float((weight * (wx * cx + wy * cy) / (work * copy + 0.02)).sum() / (weight.sum() + 1e-6))


def ramp(values: Array, start: float, end: float) -> Array:
    """0 at `start` and 1 at `end`."""
    return np.asarray(np.clip((values - start) / (end - start), 0, 1))


def gradient_of(grey: Array) -> tuple[Array, Array]:
    grey = np.ascontiguousarray(grey, np.float32)
    return cv2.Sobel(grey, cv2.CV_32F, 1, 0, scale=1 / 8), cv2.Sobel(grey, cv2.CV_32F, 0, 1, scale=1 / 8)
