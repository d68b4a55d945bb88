"""Tells whether two files show the same picture, or only nearly the same, by their aligned pixels.

Matching asks whether a work is in a copy, and forgives a great deal. This asks whether anything in the scene differs,
and forgives only what an editor does to a whole picture: size, crop, tone, colour and sharpness, and small spots.
"""

from enum import Enum, auto
from functools import cached_property
from itertools import combinations_with_replacement

import cv2
import numpy as np

from matcher.decoding import Picture
from matcher.rasters import Array, blurred, grey_of, resized

_FEATURE_SIDE, _COMPARED_SIDE = 640, 800  # The longest side, in pixels, at which pictures are aligned and compared.
_MIN_COMPARED_SIDE = 200
_MIN_INLIERS = 10
_MIN_TWIN_SHARE = 0.25  # Of the detailed area that both show, the share that agrees in twins.
_MIN_CROP_SHARE, _MIN_NEAR_IDENTICAL_SHARE = 0.2, 0.55
_MAX_RETOUCHED_SHARE = 0.1
_MAX_SPOT_SHARE, _MAX_SPOTS_SHARE = 0.0015, 0.006
_MAX_SHIFT_PIXELS = 1.2
_MIN_CHANGED_PIXELS = 12
_FINE_CONTRAST, _COARSE_CONTRAST = 2.0, 3.5  # In grey levels. Compression and noise stay below these.


class Likeness(Enum):
    """How two pictures relate, from unrelated to the same."""

    UNRELATED = auto()
    DIFFERENT = auto()  # Two shots of one scene.
    UNSURE = auto()
    LOCALLY_CHANGED = auto()  # Equal but for a small part: a retouch, a watermark, or something that moved.
    SAME = auto()


class PreparedPicture:
    """A picture prepared for comparison. Its features are computed once and cached."""

    def __init__(self, picture: Picture) -> None:
        self.rgb = _fitted(picture.rgb, _COMPARED_SIDE)
        self.size = np.array(self.rgb.shape[1::-1], float)
        self.full_size = picture.width, picture.height

    @cached_property
    def features(self) -> tuple[Array, Array | None]:
        """Positions in `rgb`, and descriptors."""
        grey = cv2.normalize(grey_of(_fitted(self.rgb, _FEATURE_SIDE)), np.empty(0), 0, 255, cv2.NORM_MINMAX)
        detector = cv2.SIFT.create(1200, 3, 0.02, 10, 1.6, True)
        points, descriptors = detector.detectAndCompute(grey, None)
        places = np.array([point.pt for point in points], float).reshape(-1, 2)
        return (places + 0.5) * self.size / grey.shape[::-1] - 0.5, descriptors

    @cached_property
    def mirrored(self) -> "PreparedPicture":
        return PreparedPicture(Picture(np.ascontiguousarray(self.rgb[:, ::-1]), *self.full_size))


def likeness(first: PreparedPicture, second: PreparedPicture) -> Likeness:
    """Align two pictures and classify how they relate."""
    mapping = _aligned(first, second)
    return Likeness.UNRELATED if mapping is None else _likeness(first, second, mapping)


def sameness(first: PreparedPicture, second: PreparedPicture) -> int:
    """Return 2 for near-identical files, 1 if they may be, and 0 if they are not. A tight crop gives 0."""
    if (mapping := _aligned(first, second)) is None:
        return 0
    share = abs(np.linalg.det(mapping[:, :2])) * first.size.prod() / second.size.prod()
    if min(share, 1 / share) < _MIN_NEAR_IDENTICAL_SHARE:
        return 0
    return {Likeness.SAME: 2, Likeness.UNSURE: 1}.get(_likeness(first, second, mapping), 0)


def _likeness(first: PreparedPicture, second: PreparedPicture, mapping: Array) -> Likeness:
    if abs(np.linalg.det(mapping[:, :2])) < 1:  # Compare in the frame of the one that has fewer pixels of the scene.
        first, second, mapping = second, first, cv2.invertAffineTransform(mapping)
    other, shared = _warped(second.rgb, mapping, first.rgb.shape[1::-1])
    if shared.sum() < 1000:
        return Likeness.UNRELATED
    # Colour predicts black and white, and a full range predicts a clipped one, but not the other way round.
    changes = min(_Changes(first.rgb, other, shared), _Changes(other, first.rgb, shared), key=lambda each: each.share)
    if changes.agreeing_share < _MIN_TWIN_SHARE:
        return Likeness.UNRELATED
    framing = _framing(first, second, mapping)
    if framing is Likeness.DIFFERENT or changes.share > _MAX_RETOUCHED_SHARE:
        return Likeness.DIFFERENT
    if framing is Likeness.UNSURE or first.size.max() < _MIN_COMPARED_SIDE:
        return Likeness.UNSURE if changes.are_spots else Likeness.DIFFERENT
    return Likeness.SAME if changes.are_spots else Likeness.LOCALLY_CHANGED


def _fitted(rgb: Array, side: int) -> Array:
    scale = min(1.0, side / max(rgb.shape[:2]))
    return resized(rgb, (max(1, round(rgb.shape[1] * scale)), max(1, round(rgb.shape[0] * scale))))


def _aligned(first: PreparedPicture, second: PreparedPicture) -> Array | None:
    """Return the affine map from the first's pixels to the second's, or None.

    Pictures of the same shape with too few features are aligned edge to edge.
    """
    (places, descriptors), (other_places, other_descriptors) = first.features, second.features
    if descriptors is not None and other_descriptors is not None and len(other_places) > 1:
        nearest = cv2.BFMatcher().knnMatch(descriptors, other_descriptors, k=2)
        pairs = {best.trainIdx: best.queryIdx for best, rival in nearest if best.distance < 0.75 * rival.distance}
        if len(pairs) >= _MIN_INLIERS:
            mapping, inliers = cv2.estimateAffine2D(
                places[list(pairs.values())], other_places[list(pairs)], ransacReprojThreshold=1.5
            )
            if mapping is not None and inliers.sum() >= _MIN_INLIERS:
                longer, shorter = np.linalg.svd(mapping[:, :2], compute_uv=False)
                return mapping if 0.05 < shorter <= longer < min(20, 1.5 * shorter) else None
    if not _have_one_shape(first, second):
        return None
    scale = second.size / first.size
    return np.column_stack([np.diag(scale), (scale - 1) / 2])


def _have_one_shape(first: PreparedPicture, second: PreparedPicture) -> bool:
    across, down = second.size / first.size
    return bool(abs(across / down - 1) < 0.01)


def _warped(rgb: Array, mapping: Array, size: tuple[int, ...]) -> tuple[Array, Array]:
    """The picture in the other's frame, and the mask of what both show, less a margin."""
    zoom = abs(np.linalg.det(mapping[:, :2])) ** 0.5
    source = blurred(rgb, 0.4 * (zoom**2 - 1) ** 0.5) if zoom > 1.1 else rgb
    flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
    inside = cv2.warpAffine(np.ones(rgb.shape[:2], np.uint8), mapping, size, flags=cv2.WARP_INVERSE_MAP)
    shared = cv2.erode(inside, np.ones((9, 9), np.uint8), borderValue=(0,))
    return cv2.warpAffine(source, mapping, size, flags=flags, borderMode=cv2.BORDER_REPLICATE), shared.astype(bool)


def _framing(first: PreparedPicture, second: PreparedPicture, mapping: Array) -> Likeness:
    """Classify the framing. A crop lies within its original, while same-size frames that are offset are two shots."""
    unit = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    own = (unit * first.size - 0.5).astype(np.float32)
    other = cv2.transform((unit * second.size - 0.5)[None], cv2.invertAffineTransform(mapping))[0].astype(np.float32)
    (inner_area, inner), (outer_area, outer) = sorted(
        ((cv2.contourArea(corners), corners) for corners in (own, other)), key=lambda each: each[0]
    )
    depths = [cv2.pointPolygonTest(outer, (float(x), float(y)), True) for x, y in inner]
    if max(map(abs, depths)) <= _MAX_SHIFT_PIXELS and inner_area > 0.98 * outer_area:
        return Likeness.SAME
    is_within, have_one_shape = min(depths) >= -_MAX_SHIFT_PIXELS, _have_one_shape(first, second)
    if have_one_shape and inner_area > 0.9 * outer_area:
        if not is_within:
            return Likeness.DIFFERENT
        return Likeness.UNSURE if first.full_size == second.full_size else Likeness.SAME
    overlap = cv2.intersectConvexConvex(inner, outer)[0]
    is_crop = is_within or (not have_one_shape and overlap > 0.6 * inner_area)
    return Likeness.SAME if is_crop and inner_area > _MIN_CROP_SHARE * outer_area else Likeness.UNSURE


class _Changes:
    """Measures the differences between `source` and `target` that no change of tone or colour explains."""

    def __init__(self, source: Array, target: Array, shared: Array) -> None:
        grey = grey_of(target).astype(np.float32)
        predicted = _regraded(source, grey, shared)
        fine = _Band(predicted, grey, shared, 1.2, 3.5, window=4)
        coarse = _Band(predicted, grey, shared, 2.5, 10, window=5)
        slack = _colour_slack(source, target)
        # Detail that only one of them has was softened or sharpened. Detail that both have, and that differs, moved.
        moved = shared & (np.minimum(fine.source, fine.target) > _FINE_CONTRAST + slack) & (fine.correlation < 0.6)
        replaced = shared & (coarse.residual > np.maximum(_COARSE_CONTRAST + slack, 0.5 * coarse.stronger))
        detailed = shared & (fine.stronger > min(_FINE_CONTRAST, float(np.median(fine.stronger[shared]))))
        agrees = (fine.correlation > 0.8) | (coarse.correlation > 0.95)  # The fine detail of a soft picture is noise.
        self.agreeing_share = float((detailed & agrees).sum() / max(1, detailed.sum()))
        self.share = float((moved | replaced).sum() / shared.sum())

        count, labels, stats, _ = cv2.connectedComponentsWithStats((moved | replaced).astype(np.uint8))
        areas = stats[:, cv2.CC_STAT_AREA]
        blobs = [label for label in range(1, count) if areas[label] >= _MIN_CHANGED_PIXELS]
        in_source, in_target = (
            np.bincount(labels.ravel(), band.ravel(), count)[blobs] for band in (coarse.source, coarse.target)
        )
        # Healing takes spots out of one file. Something that moved is missing from each file in turn.
        is_one_sided = (in_source > 1.5 * in_target).all() or (in_target > 1.5 * in_source).all()
        shares = areas[blobs] / shared.sum()
        self.are_spots = bool(is_one_sided and (shares < _MAX_SPOT_SHARE).all() and shares.sum() < _MAX_SPOTS_SHARE)


def _colour_slack(source: Array, target: Array) -> Array | float:
    """JPEG blurs colour, so black and white that was mixed from it is predicted less well along coloured edges."""
    if np.ptp(target[::8, ::8], axis=2).mean() > 2:
        return 0.0
    colour = cv2.cvtColor(source, cv2.COLOR_RGB2YCrCb)[..., 1:].astype(np.float32)
    edges = blurred(colour, 1.2) - blurred(colour, 3.5)
    return np.asarray(0.5 * np.sqrt(blurred((edges**2).sum(axis=2), 4)))


class _Band:
    """Local statistics of the detail between two scales, in grey levels."""

    def __init__(self, source: Array, target: Array, shared: Array, finest: float, coarsest: float, window: float):
        mask = shared.astype(np.float32)
        weights = {sigma: blurred(mask, sigma) + 1e-6 for sigma in (finest, coarsest)}
        first, second = (
            mask * np.subtract(*(blurred(image * mask, sigma) / weight for sigma, weight in weights.items()))
            for image in (source, target)
        )
        first_power, second_power, cross = (
            blurred(product, window) for product in (first * first, second * second, first * second)
        )
        self.source, self.target = np.sqrt(first_power), np.sqrt(second_power)
        self.stronger = np.maximum(self.source, self.target)
        self.correlation = cross / (self.source * self.target + 1e-6)
        gain = (cross / (first_power + 1e-6)).clip(0.6, 1.7)  # Vignettes, dodging and clarity change local contrast.
        self.residual = np.sqrt((second_power - 2 * gain * cross + gain**2 * first_power).clip(0))


def _regraded(source: Array, grey: Array, shared: Array) -> Array:
    """The smooth function of the source's colours and of place that comes closest to `grey`, outliers aside."""
    down, across = (np.indices(grey.shape).reshape(2, -1) * 2 / max(grey.shape) - 1).astype(np.float32)

    def terms(colours: Array, x: Array, y: Array) -> Array:
        red, green, blue = colours.reshape(-1, 3).T.astype(np.float32) / 128 - 1
        light = (red + 2 * green + blue) / 4
        products = [one * other for one, other in combinations_with_replacement((red, green, blue), 2)]
        curves = [light * light * each for each in (red, green, blue, light * light, light * light * light)]
        shading = [place * tone for place in (x, y, x * x, y * y) for tone in (1, light)]  # Vignettes and gradients.
        return np.stack([np.ones_like(red), red, green, blue, *products, *curves, *shading])

    some = np.flatnonzero(shared)[:: max(1, int(shared.sum()) // 8000)]
    design = terms(blurred(source, 1.2).reshape(-1, 3)[some], across[some], down[some]).astype(float)
    wanted, weight = blurred(grey, 1.2).ravel()[some], np.ones(len(some))
    for _ in range(3):
        fit = np.linalg.solve((design * weight) @ design.T + 0.05 * np.eye(len(design)), (design * weight) @ wanted)
        miss = np.abs(fit @ design - wanted)
        weight = 1 / (1 + (miss / (4 * np.median(miss) + 2)) ** 2)
    return np.asarray((fit.astype(np.float32) @ terms(source, across, down)).reshape(grey.shape).clip(0, 255))
