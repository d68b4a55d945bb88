"""Measures that expose pictures which line up exactly and are still not copies: a shared mark, template or backdrop."""

import cv2
import numpy as np

from matcher.rasters import Array
from matcher.verification.agreement import LUMA, Agreement, flat_pixels
from matcher.verification.cells import Cells

_SMALLEST_SUBJECT = 0.008
_LARGEST_SUBJECT = 0.5
_BURNT_OUT = 245
_PALETTE = 6
_COLOUR_AXES = np.array([[1, -1, 0], [-0.5, -0.5, 1]])
_RIM = np.ones((7, 7), np.uint8)


def layout_likeness(agreement: Agreement, window: Array) -> float:
    """Correlation of light and shade beneath any lettering. A watermark over two different photos has none."""
    usable = window & ~agreement.painted
    rises = [_rises(colours, usable) for colours in (agreement.work_colours, agreement.copy_colours)]
    if len(rises[0]) < 8:
        return 0.0
    # Squashed, so that one shared horizon or frame cannot outvote the rest of the picture.
    work, copy = (np.tanh(rise / (1.5 * np.median(np.abs(rise)) + 2)) for rise in rises)
    return float(work @ copy / np.sqrt((work @ work) * (copy @ copy) + 1e-6))


def colour_likeness(agreement: Agreement, window: Array) -> float:
    """The same for hue: the correlation of the two colour differences. 0 if either picture is grey."""
    usable = window & ~agreement.painted
    work, copy = (
        np.concatenate([_rises(colours, usable, axis) for axis in _COLOUR_AXES])
        for colours in (agreement.work_colours, agreement.copy_colours)
    )
    work, copy = np.tanh(work / 8), np.tanh(copy / 8)
    return float(work @ copy / (np.sqrt((work @ work) * (copy @ copy)) + 0.01 * len(work) + 1e-6))


def relief(agreement: Agreement, window: Array) -> float:
    """How many grey levels of light and shade the work has beneath its strokes. A line drawing has next to none."""
    rises = np.abs(_rises(agreement.work_colours, window))
    return float(np.percentile(rises, 90)) if len(rises) else 0.0


def _rises(colours: Array, usable: Array, axis: Array = LUMA) -> Array:
    """The change in brightness from each usable cell to those two cells down and two across."""
    luma = colours @ axis
    down = (luma[2:] - luma[:-2])[usable[2:] & usable[:-2]]
    return np.concatenate([down, (luma[:, 2:] - luma[:, :-2])[usable[:, 2:] & usable[:, :-2]]])


def replaced_share(agreement: Agreement, window: Array) -> float:
    """The share of the window where a solid patch of the copy shows other imagery, and not paint or lettering."""
    lettered = agreement.added & ~agreement.off_tone
    foreign = window & agreement.differing & ~agreement.alike & ~agreement.painted & ~lettered
    crowd = cv2.boxFilter(
        foreign.astype(np.float32) - (agreement.alike & ~agreement.off_tone), -1, (4, 4), borderType=cv2.BORDER_CONSTANT
    )
    return float((crowd > 0.7).sum() / window.sum())


def vanished_share(agreement: Agreement, window: Array) -> float:
    """The share of the work's detail that is gone with nothing laid over it, as when something moved between shots."""
    covered = cv2.dilate((agreement.painted | agreement.added).view(np.uint8), np.ones((3, 3), np.uint8)) > 0
    return float((agreement.missing & window & ~covered).sum() / (agreement.textured & window).sum())


def drawn_share(cells: Cells, work: Array, alike: Array) -> float:
    """The share of the agreeing pixels that have one of a few grey levels: high for text and logos, low for photos."""
    pixels = cells.cut(work)[alike.ravel()]
    counts = np.bincount(pixels.ravel(), minlength=256)
    darkest, lightest = np.searchsorted(counts.cumsum(), np.array([0.01, 0.99]) * counts.sum())
    two_tone = _in_peaks(counts, 2, max(1, round((lightest - darkest) / 50)))
    flat = pixels[cells.cut(flat_pixels(work, 6))[alike.ravel()]]
    return max(two_tone, _in_peaks(np.bincount(flat, minlength=256), _PALETTE, 1)) / pixels.size


def stroke_polarity(cells: Cells, alike: Array) -> float:
    """From 0 to 1: how far the agreeing detail is all light on dark or all dark on light, as one ink's strokes are."""
    band = cells.band[alike.ravel()]
    squares = band * band
    skewness = (squares * band).mean(axis=1) / (squares.mean(axis=1) + 1e-3) ** 1.5
    return float(abs(np.tanh(2 * skewness).mean()))


def log_spread(values: Array) -> float:
    """The interquartile range of the logarithms."""
    low, high = np.quantile(np.log(np.maximum(values, 1e-3)), [0.25, 0.75])
    return float(high - low)


def _in_peaks(counts: Array, peaks: int, reach: int) -> int:
    """How much of a histogram lies within `reach` of its highest peaks."""
    rest = counts.copy()
    for _ in range(peaks):
        level = int(np.convolve(rest, np.ones(2 * reach + 1), "same").argmax())
        rest[max(0, level - reach) : level + reach + 1] = 0
    return int(counts.sum() - rest.sum())


def lost_subject(cells: Cells, work: Array, agreement: Agreement, window: Array) -> float:
    """The area of the largest flat-coloured shape of the work that the copy lacks, as a share of the work.

    A sticker on a copy and another flat subject on the same backdrop look the same in the copy. They differ in the
    work, which in the second case had a shape of its own there.
    """
    _, labels, stats, _ = cv2.connectedComponentsWithStats(flat_pixels(work).view(np.uint8), connectivity=4)
    shares = stats[:, cv2.CC_STAT_AREA] / work.size
    lost = 0.0
    for label in np.flatnonzero(shares[1:] > _SMALLEST_SUBJECT) + 1:
        if not lost < shares[label] < _LARGEST_SUBJECT:
            continue
        shape = (labels == label).view(np.uint8)
        rim = cv2.dilate(shape, _RIM) - shape
        level, spread = (value.item() for value in cv2.meanStdDev(work, mask=shape))
        if spread > 2.5:
            continue
        body, edge = (cells.cut(mask).mean(axis=1).reshape(cells.shape) for mask in (shape, rim))
        if (body * window).sum() < 0.7 * body.sum():
            continue
        outer = cv2.dilate(shape, _RIM, iterations=2) - shape - rim
        if (np.abs(work[outer > 0] - level) > 8).mean() < 0.6:
            continue
        recoloured = (body * agreement.off_tone).sum() / max(body.sum(), 1e-9)
        reshaped = (edge * agreement.missing).sum() / max(edge.sum(), 1e-9)
        # Brightening merges a highlight with its surroundings.
        if level > _BURNT_OUT and recoloured < 0.1:
            continue
        if reshaped > (0.1 if recoloured > 0.6 else 0.3):
            lost = float(shares[label])
    return lost
