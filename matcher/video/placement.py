"""Placements. A placement is the 3x3 affine matrix from a work's frame to a copy's, both as unit squares."""

from collections import Counter
from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np

from matcher.decoding import Picture
from matcher.engine import References
from matcher.index import Candidate
from matcher.matches import work_of
from matcher.rasters import Array, resized
from matcher.verification.geometry import size_of
from matcher.verification.reference import decode_reference
from matcher.verification.registration import first_guesses
from matcher.video.recording import time_of
from matcher.video.thumbnails import FINE_SIDE, SIDE, content_box, likeness, texture, thumbnail

_MIRROR = np.array([[-1.0, 0, 1], [0, 1, 0], [0, 0, 1]])
_FROM_UNIT = np.array([[FINE_SIDE, 0, -0.5], [0, FINE_SIDE, -0.5], [0, 0, 1]])
_TO_UNIT = np.linalg.inv(_FROM_UNIT)
_MAX_KEY_FRAMES_PER_WORK = 3
_MIN_VISIBLE_SHARE = 0.15
_MIN_LIKENESS = 0.35
_PLACEMENT_TOLERANCE = 0.015
_OUTLIER = 0.5  # in units of texture
_MAX_STEP = 0.1


@dataclass(frozen=True, eq=False)
class KeyFrameHint:
    """A key frame that looks like a picture, and the placements worth trying, likeliest first."""

    work_id: str
    time: float
    likeness: float
    placements: list[Array]


def hints_for(picture: Picture, candidates: list[Candidate], references: References) -> list[KeyFrameHint]:
    """Return hints from the strongest key-frame candidates of each work."""
    hints, tried = [], Counter[str]()
    square = thumbnail(picture.rgb) if candidates else np.empty(0)
    for candidate in candidates:
        tried[work_id := work_of(candidate.entry)] += 1
        if tried[work_id] <= _MAX_KEY_FRAMES_PER_WORK:
            hints.append(_follow_up(candidate, square, size_of(picture.rgb), references))
    return [hint for hint in hints if hint]


def _follow_up(
    candidate: Candidate, square: Array, shape: tuple[int, int], references: References
) -> KeyFrameHint | None:
    """Return a hint for a key frame, or None if it was a chance hit. `square` is the picture's fine thumbnail."""
    reference = references(candidate.entry)
    if not reference:
        return None
    key_frame = decode_reference(reference)
    key_square = thumbnail(key_frame)
    key_texture = texture(resized(key_square, (SIDE, SIDE)))
    guesses = [*_from_bars(key_square, square), *first_guesses(candidate, size_of(key_frame), shape)]
    scored = [(score(square, placement, key_texture), placement) for placement in distinct(guesses)]
    scored.sort(key=lambda each: -each[0])
    if not scored or scored[0][0] < _MIN_LIKENESS:
        return None
    return KeyFrameHint(
        work_of(candidate.entry), time_of(candidate.entry), scored[0][0], [placement for _, placement in scored]
    )


def distinct(placements: list[Array]) -> list[Array]:
    """Return the placements without near duplicates, and without those that show too little of the work."""
    kept: list[Array] = []
    for placement in placements:
        repeat = any(np.abs(placement - other).max() < _PLACEMENT_TOLERANCE for other in kept)
        if not repeat and visible(placement).mean() >= _MIN_VISIBLE_SHARE:
            kept.append(placement)
    return kept


def score(square: Array, placement: Array, work_texture: Array) -> float:
    """Return the correlation of a copy's thumbnail with a work's texture under a placement."""
    side = len(work_texture)
    return float(likeness(texture(warped(square[None], placement, side)[0]), work_texture, visible(placement, side)))


def warped(squares: Array, placement: Array, side: int = SIDE) -> Array:
    """Warp the copy's fine thumbnails into the work's frame, and reduce them to `side` pixels."""
    to_copy = (_FROM_UNIT @ placement @ _TO_UNIT)[:2]
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    fine = (cv2.warpAffine(each, to_copy, each.shape, None, flags, cv2.BORDER_REPLICATE) for each in squares)
    return np.array([resized(each, (side, side)) for each in fine], np.float32)


def visible(placement: Array, side: int = SIDE) -> Array:
    """Return a weight mask that is 1 where the copy shows the work, and 0 where it is cropped away."""
    across, down = np.abs(placement[:2] @ _grid(side) - 0.5)
    return np.asarray(np.maximum(across, down) < 0.5, np.float32).reshape(side, side)


def refined(squares: Array, placement: Array, work_textures: Array, steps: int = 3) -> Array:
    """Refine a placement by Gauss-Newton steps, fitting each work texture to the copy's thumbnail at its index."""
    side = work_textures.shape[-1]
    down, across = np.gradient(work_textures, 1 / side, axis=(1, 2))
    grid = _grid(side)
    for _ in range(steps):
        error = work_textures - texture(warped(squares, placement, side))
        weight = visible(placement, side) / (1 + (error / _OUTLIER) ** 2) ** 2
        slopes = (across, down)
        normal = np.block([[grid * (weight * a * b).sum(axis=0).ravel() @ grid.T for b in slopes] for a in slopes])
        pull = np.concatenate([grid @ (weight * error * slope).sum(axis=0).ravel() for slope in slopes])
        step = np.linalg.solve(normal + np.eye(6) * (1e-4 * normal.trace() + 1e-6), pull).reshape(2, 3)
        if np.abs(step).max() > _MAX_STEP:
            step *= _MAX_STEP / np.abs(step).max()
        placement = placement @ (np.eye(3) + np.vstack([step, [0, 0, 0]]))
    return placement


def _from_bars(work_square: Array, copy_square: Array) -> list[Array]:
    """Return the placements of a whole frame, perhaps mirrored or with bars added or removed, as in most copies."""
    whole, work_box, copy_box = np.eye(3), _box(work_square), _box(copy_square)
    pairs = ((whole, whole), (whole, copy_box), (work_box, copy_box))
    return [onto @ flip @ np.linalg.inv(source) for source, onto in pairs for flip in (whole, _MIRROR)]


def _box(square: Array) -> Array:
    left, top, right, bottom = np.array(content_box(square)) / len(square)
    return np.array([[right - left, 0, left], [0, bottom - top, top], [0, 0, 1]])


@cache
def _grid(side: int) -> Array:
    """Return the x, y and 1 of each pixel's centre."""
    centres = (np.arange(side) + 0.5) / side
    return np.stack([*np.meshgrid(centres, centres), np.ones((side, side))]).reshape(3, -1)
