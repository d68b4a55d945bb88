"""Compares an aligned pair pixel by pixel, after giving the work the copy's sharpness and colours."""

from dataclasses import dataclass

import cv2
import numpy as np

from matcher.rasters import Array, blurred, grey_of, resized, size_for
from matcher.verification.geometry import size_of

_MAX_PIXELS = 42_000
_BASE_SIGMA = 0.6
_BLUR_SIGMAS = (0.8, 1.3, 2.1)
_SAMPLE_STEP = 5
_MIN_CHANGE_LEVELS = 9
_EDGE_LEVELS = 16
_LIGHT_GRID = 12
# To luma and two colour differences. Those count for less, because codecs keep them coarsely.
_OPPONENT = np.array([[0.299, 0.587, 0.114], [0.35, -0.35, 0], [-0.15, -0.15, 0.3]], np.float32)
_LOOSENESS = (1, 1, 3, 10, 30, 30)
# For each channel, the penalty on each tone term. Its own curve and its saturation may change most freely.
_STIFFNESS = np.array([[0, *np.where(np.tile(np.arange(3) == own, 4), 2e-4, 3e-2)] for own in range(3)])
SQUARE_3, SQUARE_5, SQUARE_7 = (np.ones((side, side), np.uint8) for side in (3, 5, 7))


@dataclass(frozen=True)
class Differences:
    """Pictures of one size. Colours are luma and two colour differences, in levels of 255."""

    visible: Array
    work: Array
    """The work as the copy would show it if only its sharpness, tone and colours had been changed."""
    copy: Array
    distance: Array
    tolerance: float
    """The distance that noise and compression can cause in a smooth part."""
    edge_error: float
    changed: Array
    same: Array
    """The pixels that agree closely all around, and not by a chance likeness of colour."""
    original: Array
    """The work in its own colours."""


def differences_of(work: Array, aligned: Array, visible: Array, alike: Array) -> Differences | None:
    """`visible` and `alike` are masks of pixels. None if too little is visible to compare."""
    size = size_for(*size_of(work), min(visible.size, _MAX_PIXELS * visible.size / max(visible.sum(), 1)))
    visible, alike = (resized(mask.view(np.uint8) * np.uint8(255), size) > 250 for mask in (visible, alike))
    visible = cv2.erode(visible.view(np.uint8), SQUARE_3, iterations=2, borderValue=(0,)) > 0
    alike &= visible
    if alike[::_SAMPLE_STEP, ::_SAMPLE_STEP].sum() < 8:
        return None
    work, copy = (blurred(resized(each, size).astype(np.float32), _BASE_SIGMA) for each in (work, aligned))
    work, copy = _equally_sharp(work, copy, alike)
    expected = cv2.transform(_recoloured(work, copy, visible, alike), _OPPONENT)
    copy = cv2.transform(copy, _OPPONENT)
    expected += _uneven_light(copy - expected, visible, alike)
    distance = magnitude(copy - expected)
    contrast = cv2.morphologyEx(np.ascontiguousarray(expected[..., 0]), cv2.MORPH_GRADIENT, SQUARE_3)
    usual = float(np.median(distance[alike][::3]))
    tolerance = max(_MIN_CHANGE_LEVELS, 3.5 * usual)
    same = cv2.blur(distance - 0.12 * contrast, (3, 3)) < 2 + 2 * usual
    # Smoothing, sharpening and steep curves leave errors along all edges, and a moved subject only along its own.
    edges = alike & (contrast > _EDGE_LEVELS)
    edge_error = float(np.quantile(distance[edges] / contrast[edges], 0.85)) if edges.any() else 0.0
    allowance = float(np.clip(2 * edge_error, 0.25, 0.8))
    changed = visible & (distance > tolerance + allowance * contrast) & ~_burnt_out(work, expected, copy)
    return Differences(
        visible, expected, copy, distance, tolerance, edge_error, changed, same, cv2.transform(work, _OPPONENT)
    )


def _burnt_out(work: Array, expected: Array, copy: Array) -> Array:
    """The highlights that brightening has pushed to white. No smooth curve follows them exactly."""
    light = expected[..., 0]
    return np.asarray((copy[..., 0] > 244) & (light > 215) & (light > grey_of(work) + 12))


def magnitude(colours: Array) -> Array:
    return np.asarray(np.sqrt(np.square(colours).reshape(-1, 3) @ np.ones(3, np.float32)).reshape(colours.shape[:-1]))


def commonest_colour(colours: Array, tries: int, step: int, levels: float) -> Array:
    """Of about `tries` of the colours, the one that lies within `levels` of most of every `step`-th colour."""
    tried = colours[:: max(1, len(colours) // tries)]
    return np.asarray(tried[(magnitude(colours[::step, None] - tried) < levels).sum(axis=0).argmax()])


def _equally_sharp(work: Array, copy: Array, alike: Array) -> tuple[Array, Array]:
    """Blur the sharper picture as far as that makes the two agree better."""
    greys, mask = [grey_of(work), grey_of(copy)], alike.astype(np.float32)

    def detail(grey: Array) -> Array:
        # Limited, so that the hard edges of lettering do not decide.
        return np.asarray(cv2.Laplacian(grey, cv2.CV_32F, ksize=3).clip(-40, 40) * mask).ravel()

    def correlation(first: Array, second: Array) -> float:
        return float(first @ second / np.sqrt((first @ first) * (second @ second) + 1e-6))

    details = [detail(grey) for grey in greys]
    best, pair = correlation(*details), [work, copy]
    for side in (0, 1):
        chosen = 0.0
        for sigma in _BLUR_SIGMAS:
            agreement = correlation(detail(blurred(greys[side], sigma)), details[1 - side])
            if agreement < best + 0.005:
                break
            best, chosen = agreement, sigma
        if chosen:
            pair[side] = blurred(pair[side], chosen)
            break
    return pair[0], pair[1]


def _recoloured(work: Array, copy: Array, visible: Array, alike: Array) -> Array:
    """The work after the channel mix and tone curves that best turn it into the copy, ignoring what was replaced.

    The model is loosened step by step, and each step ignores the pixels that the last could not explain. A free fit
    would bend until it turned a subject of unusual colour into whatever took its place.
    """
    sample = np.s_[::_SAMPLE_STEP, ::_SAMPLE_STEP]
    shown = visible[sample]
    source, target, sure = work[sample][shown], copy[sample][shown], alike[sample][shown]
    terms, change = _tone_terms(source).astype(float), (target - source).T[:, :, None]
    expected, error = source, magnitude(target - source)
    for step, looseness in enumerate(_LOOSENESS):
        reach = 4 * np.median(error[sure]) + 10
        weight = (sure + 0.3 * (step > 1)) * np.maximum(1 - (error / reach) ** 2, 0) ** 2
        # Where the copy is black or white, any curve that goes past that level is right.
        satisfied = (target > 251) & (expected > 255) | (target < 4) & (expected < 0)
        weighted = terms.T * (weight * (1.01 - satisfied.T))[:, None]
        ridge = _STIFFNESS[:, :, None] * np.eye(terms.shape[1]) * (weight.sum() / looseness) + 1e-3 * np.eye(
            terms.shape[1]
        )
        fit = np.linalg.solve(weighted @ terms + ridge, weighted @ change)[:, :, 0].T
        expected = source + terms @ fit
        error = magnitude(expected.clip(0, 255) - target)
    pixels = work.reshape(-1, 3)
    return np.asarray((pixels + _tone_terms(pixels) @ fit.astype(np.float32)).clip(0, 255).reshape(work.shape))


def _tone_terms(pixels: Array) -> Array:
    """Columns: 1, the three levels, their squares, their cubes, and their distances from luma."""
    terms = np.ones((13, len(pixels)), np.float32)
    terms[1:4] = pixels.T / 128 - 1
    terms[4:7] = terms[1:4] * terms[1:4]
    terms[7:10] = terms[4:7] * terms[1:4]
    terms[10:13] = terms[1:4] - _OPPONENT[0] @ terms[1:4]
    return terms.T


def _uneven_light(residual: Array, visible: Array, alike: Array) -> Array:
    """The part of the residual that varies slowly, as under a vignette or glare."""
    sample = np.s_[::_SAMPLE_STEP, ::_SAMPLE_STEP]
    size, small, weight = size_of(residual), residual[sample], visible[sample].astype(np.float32)
    sure, light = alike[sample], np.zeros_like(small)
    sigma = np.sqrt(weight.sum()) / _LIGHT_GRID
    for _ in range(3):
        error = magnitude(small - light)
        trust = weight * (0.3 + 0.7 * sure) / (1 + (error / (2 * np.median(error[sure]) + 3)) ** 2) ** 2
        total = blurred(np.dstack([small * trust[..., None], trust]).astype(np.float32), sigma)
        light = total[..., :3] / (total[..., 3:] + 0.02)
    return cv2.resize(light, size, interpolation=cv2.INTER_LINEAR)
