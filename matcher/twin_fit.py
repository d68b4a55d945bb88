"""Compares how well near twins, such as the frames of a burst, fit one place in a copy.

Twins share most of their pixels, so a score over the whole picture barely separates them. Two are therefore compared
only where they differ from each other. The comparison is of local structure in grey, so that a grade decides nothing.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product

import cv2
import numpy as np

from matcher.alignment import aligned
from matcher.decoding import Picture
from matcher.matches import Match
from matcher.rasters import Array, blurred, grey_of, resized

COMPARED_SIDE = 480
_WINDOW_SIGMA = 3.0  # Pixels over which local structure is compared.
_FLAT_VARIANCE = 20.0  # In squared grey levels. Fainter texture is taken for noise.
_MIN_DISSIMILARITY = 0.4  # The dissimilarity, from 0 to 1, above which two twins differ at a pixel.
_MIN_DIFFERING_PIXELS = 60
# A twin fits better if its dissimilarity from the copy is below this share of the other's, and lower by the margin.
_BETTER_RATIO, _BETTER_MARGIN = 0.6, 0.15
_CLIPPED_LEVELS = 8  # A grade can erase the detail that lies this close to black or white.
_MIN_INLIERS = 20
_MIN_SHARED_AREA = 0.5


@dataclass(frozen=True)
class _View:
    """A picture in the anchor's frame."""

    grey: Array
    is_covered: Array
    channels: Sequence[Array] = ()  # Red, green and blue.


def area_of(match: Match) -> float:
    """Return the area of a match's region, in the copy's pixels."""
    return float(cv2.contourArea(cv2.convexHull(np.array(match.region, np.float32))))


def shared_area(one: Match, other: Match) -> float:
    """Return the area in which two matches overlap, in the copy's pixels."""
    hulls = [cv2.convexHull(np.array(match.region, np.float32)) for match in (one, other)]
    return float(cv2.intersectConvexConvex(hulls[0], hulls[1])[0]) if one.frame == other.frame else 0


def located_like(anchor: Match, anchor_picture: Picture, twin_id: str, twin: Picture) -> Match | None:
    """Locate a twin in the copy from the position of an already matched file, or return None if the scenes differ."""
    sift = cv2.SIFT.create(800)
    greys = [_grey(picture, _size(picture, COMPARED_SIDE)).astype(np.uint8) for picture in (twin, anchor_picture)]
    (twin_points, twin_words), (points, words) = (sift.detectAndCompute(grey, None) for grey in greys)
    if anchor.transform is None or min(len(twin_points), len(points)) < _MIN_INLIERS:
        return None
    pairs = [
        best
        for best, second in cv2.BFMatcher().knnMatch(twin_words, words, 2)
        if best.distance < 0.75 * second.distance
    ]
    if len(pairs) < _MIN_INLIERS:
        return None
    sources = np.array([twin_points[pair.queryIdx].pt for pair in pairs]) + 0.5
    targets = np.array([points[pair.trainIdx].pt for pair in pairs]) + 0.5
    matrix, inliers = cv2.findHomography(sources, targets, cv2.RANSAC, 2.0)
    if matrix is None or inliers.sum() < _MIN_INLIERS:
        return None
    to_anchor = np.linalg.inv(_scale(greys[1].shape[::-1])) @ matrix @ _scale(greys[0].shape[::-1])
    frame = _warped(np.ones((64, 64), np.float32), to_anchor, (64, 64))
    if frame.mean() < _MIN_SHARED_AREA:
        return None
    return anchor.model_copy(update={"entry": twin_id, "transform": (np.array(anchor.transform) @ to_anchor).tolist()})


def best_fitting(copy: Picture, matches: Sequence[Match], pictures: Mapping[str, Picture]) -> list[Match]:
    """Return the matches that no other fits clearly better. All are compared in the frame of the first, the anchor."""
    anchor = matches[0]
    work = pictures[anchor.work_id]
    # A thumbnail is not enlarged, or its blur would count against every twin.
    pixels_a_side = (area_of(anchor) / max(anchor.work_coverage, 0.01) / (work.width * work.height)) ** 0.5
    size = _size(work, min(COMPARED_SIDE, max(32, pixels_a_side * max(work.width, work.height))))
    from_copy = np.linalg.inv(np.array(anchor.transform))
    whole = from_copy @ _scale((copy.width, copy.height))
    shown = _View(_grey(aligned(copy, anchor, size), size), _coverage(whole, size))
    views = {}
    for match in matches:
        placement, picture = from_copy @ np.array(match.transform), pictures[match.work_id]
        zoom = abs(np.linalg.det(placement[:2, :2] / placement[2, 2])) ** 0.5
        rgb = _warped(resized(picture.rgb, _size(picture, max(8, min(2, zoom) * max(size)))), placement, size)
        grey, *channels = (np.asarray(each, np.float32) for each in (grey_of(rgb), *cv2.split(rgb)))
        is_clipped = (grey < _CLIPPED_LEVELS) | (grey > 255 - _CLIPPED_LEVELS)
        is_usable = _coverage(placement, size) & (blurred(is_clipped.astype(np.float32), _WINDOW_SIGMA) < 0.5)
        views[match.work_id] = _View(grey, is_usable, channels)
    misfits = {work_id: _dissimilarity(view.grey, shown.grey) for work_id, view in views.items()}
    beaten = set()
    for (one_id, one), (other_id, other) in combinations(views.items(), 2):
        if one_id in beaten and other_id in beaten:
            continue
        differs = _differences(one, other, shown.is_covered)
        if differs.sum() >= _MIN_DIFFERING_PIXELS:
            (low, _), (high, loser) = sorted(
                (float(misfits[each][differs].mean()), each) for each in (one_id, other_id)
            )
            if low < _BETTER_RATIO * high and low < high - _BETTER_MARGIN:
                beaten.add(loser)
    return [match for match in matches if match.work_id not in beaten] or list(matches)


def painted_out(copy: Picture, matches: Sequence[Match]) -> Picture:
    """The copy, at the size of its pixels, with these matches' regions made blank."""
    rgb = copy.rgb.copy()
    height, width = rgb.shape[:2]
    for match in matches:
        corners = np.array(match.region) * (width / copy.width, height / copy.height)
        cv2.fillConvexPoly(rgb, np.rint(corners).astype(np.int32), (128, 128, 128))
    return Picture(rgb, width, height)


def enlarged(match: Match, factor: float) -> Match:
    """Scale a match found in a reduced picture up to the full-size picture."""
    transform = match.transform and (_scale((factor, factor)) @ np.array(match.transform)).tolist()
    return match.model_copy(update={"region": (np.array(match.region) * factor).tolist(), "transform": transform})


def _differences(one: _View, other: _View, is_shown: Array) -> Array:
    """Where two twins show different things. A black-and-white version may be made from any one colour of the other."""
    differs: Array = is_shown & one.is_covered & other.is_covered
    pairs = [(one.grey, other.grey), *product([one.grey], other.channels), *product(one.channels, [other.grey])]
    for first, second in pairs:
        if differs.sum() >= _MIN_DIFFERING_PIXELS:
            differs &= _dissimilarity(first, second) > _MIN_DISSIMILARITY
    return differs


def _dissimilarity(one: Array, other: Array) -> Array:
    """At each pixel, 0 where the two have the same local structure or are both flat, and near 1 where they differ."""
    one, other = (blurred(each, 0.8) for each in (one, other))
    mean_one, mean_other = blurred(one, _WINDOW_SIGMA), blurred(other, _WINDOW_SIGMA)
    variance_one = np.maximum(blurred(one * one, _WINDOW_SIGMA) - mean_one**2, 0)
    variance_other = np.maximum(blurred(other * other, _WINDOW_SIGMA) - mean_other**2, 0)
    # An edge between two colours can change sides in black and white.
    covariance = np.abs(blurred(one * other, _WINDOW_SIGMA) - mean_one * mean_other)
    # The second term keeps a strong edge from passing for a flat area, and lets contrast change by a factor of two.
    scale = np.maximum(np.sqrt(variance_one * variance_other), 0.4 * np.maximum(variance_one, variance_other))
    result: Array = 1 - np.minimum((covariance + _FLAT_VARIANCE) / (scale + _FLAT_VARIANCE), 1)
    return result


def _size(picture: Picture, side: float) -> tuple[int, int]:
    zoom = side / max(picture.width, picture.height)
    return max(1, round(picture.width * zoom)), max(1, round(picture.height * zoom))


def _grey(picture: Picture, size: tuple[int, int]) -> Array:
    return np.asarray(grey_of(resized(picture.rgb, size)), np.float32)


def _scale(size: Sequence[float]) -> Array:
    return np.diag([size[0], size[1], 1.0])


def _warped(image: Array, placement: Array, size: tuple[int, int]) -> Array:
    """`placement` takes the image's unit square into the unit square of a frame of this size."""
    to_centre = np.array([[1, 0, 0.5], [0, 1, 0.5], [0, 0, 1]])
    matrix = np.linalg.inv(to_centre) @ _scale(size) @ placement @ np.linalg.inv(_scale(image.shape[1::-1])) @ to_centre
    return cv2.warpPerspective(image, matrix, size)


def _coverage(placement: Array, size: tuple[int, int]) -> Array:
    """Where a placed picture covers the frame, less a margin in which its border would count as structure."""
    covered = (_warped(np.ones(size[::-1], np.float32), placement, size) > 0.99).astype(np.uint8)
    margin = np.ones((int(4 * _WINDOW_SIGMA) + 1,) * 2, np.uint8)
    return cv2.erode(covered, margin, borderType=cv2.BORDER_CONSTANT, borderValue=(0,)).astype(bool)
