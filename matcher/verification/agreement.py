"""Sorts the cells of an aligned pair: where the copy shows the work, and where it shows something else."""

from dataclasses import dataclass

import cv2
import numpy as np

from matcher.rasters import Array, grey_of
from matcher.verification.cells import LEAST_TEXTURE, CellMeasurements, Cells

ALIKE = 0.65
_OFF_TONE = 22
_FLAT_SPREAD = 3
_CLIPPED = 122
_STROKE_REACH = np.ones((5, 5), np.uint8)
_QUIETNESS = ((1 + np.arange(256) / 12) ** -4).astype(np.float32)
LUMA = np.array([0.299, 0.587, 0.114])


@dataclass(frozen=True)
class Agreement:
    """Grids of one value a cell."""

    inside: Array
    window: Array
    """The cells inside the copy, less any sides on which the work was cut off and something else begins."""
    alike: Array
    textured: Array
    """The work has enough detail there to show through the copy's noise."""
    missing: Array
    """The work's detail is not in the copy."""
    added: Array
    """The copy has strong detail that the work lacks."""
    off_tone: Array
    """The colour is not what the copy's overall change of tone would make of the work's."""
    tone_error: Array
    work_colours: Array
    copy_colours: Array
    painted: Array
    """The copy differs there and is of one flat colour, as under a sticker."""

    @property
    def differing(self) -> Array:
        return np.asarray(self.missing | self.added | self.off_tone)


def agreement_of(cells: Cells, reading: CellMeasurements, work: Array, aligned: Array) -> Agreement | None:
    """Compare a work and a copy in colour, both at the cells' size. None when next to nothing is alike."""
    alike = reading.inside & (reading.likeness > ALIKE) & (cells.energy > LEAST_TEXTURE)
    if alike.sum() < 6:
        return None
    gain = np.median(reading.gain[alike])
    expected = gain**2 * cells.energy
    noise = np.median((reading.energy * (1 - reading.likeness**2))[alike])
    work_colours, copy_colours = _colours_beneath(cells, work, aligned)
    tone_error = _tone_error(cells, work_colours, copy_colours, alike, reading.inside)
    off_tone = reading.inside & (tone_error > max(_OFF_TONE, 4 * np.median(tone_error[alike])))
    # Brightening or darkening wipes out the detail that it pushes past white or black.
    work_reach, copy_reach = (np.abs(colours @ LUMA - 127.5) for colours in (work_colours, copy_colours))
    clipped = (copy_reach > _CLIPPED) & (work_reach < _CLIPPED) & ~off_tone
    textured = reading.inside & ~clipped & (expected > 1.5 * noise) & (cells.energy > LEAST_TEXTURE) | alike
    missing = textured & (reading.likeness < 0.35) & (reading.gain < 0.4 * gain)
    added = reading.inside & ~alike & (reading.energy > 4 * (expected + noise + 1))

    def grid(values: Array) -> Array:
        return values.reshape(*cells.shape, *values.shape[1:])

    absent = ~alike & (missing | off_tone)
    return Agreement(
        inside=grid(reading.inside),
        window=_window(grid(1.0 * absent + 0.5 * added - 3.0 * (alike & ~off_tone) - 0.3 * reading.inside))
        & grid(reading.inside),
        alike=grid(alike),
        textured=grid(textured),
        missing=grid(missing),
        added=grid(added),
        off_tone=grid(off_tone),
        tone_error=grid(tone_error),
        work_colours=grid(work_colours),
        copy_colours=grid(copy_colours),
        painted=grid(absent & (cells.cut(flat_pixels(grey_of(aligned), 2)).mean(axis=1) > 0.4)),
    )


def _colours_beneath(cells: Cells, work: Array, copy: Array) -> tuple[Array, Array]:
    """Each cell's colour in both pictures, taken at the same pixels: those farthest from any sharp stroke."""
    busy = cv2.dilate(np.maximum(_roughness(grey_of(work)), _roughness(grey_of(copy))), _STROKE_REACH)
    weight = cells.cut(cv2.LUT(busy, _QUIETNESS))[:, None]
    weight /= weight.sum(axis=2, keepdims=True)
    work_colours, copy_colours = ((weight @ cells.cut(rgb).astype(np.float32))[:, 0] for rgb in (work, copy))
    return work_colours.astype(float), copy_colours.astype(float)


def _roughness(grey: Array) -> Array:
    return cv2.morphologyEx(grey, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))


def flat_pixels(grey: Array, spread: int = _FLAT_SPREAD) -> Array:
    """The pixels whose neighbours all lie within fewer than `spread` grey levels."""
    return np.asarray(_roughness(grey) < spread)


def _tone_error(cells: Cells, work: Array, copy: Array, alike: Array, inside: Array) -> Array:
    """Each cell's distance from one smooth recolouring of the work: a channel mix, curves and a vignette."""
    levels = work / 128 - 1
    luma = levels @ LUMA
    rim = ((2 * cells.centres / cells.size - 1) ** 2).sum(axis=1)
    common = np.column_stack([np.ones(len(luma)), levels, luma**2, luma**3, rim * (luma + 1)])
    terms = np.stack([np.column_stack([common, own**2, own**3]) for own in levels.T])
    ridge = np.diag([1e-6, 0.003, 0.003, 0.003, 0.03, 0.03, 0.3, 0.03, 0.03])
    weight, change = alike.astype(float), (copy - work).T[:, :, None]
    for _ in range(4):
        weighted = terms.transpose(0, 2, 1) * weight
        fit = np.linalg.solve(weighted @ terms + ridge, weighted @ change)
        error = np.abs(np.clip(work + (terms @ fit)[:, :, 0].T, 0, 255) - copy).max(axis=1)
        weight = (0.3 * inside + 0.7 * alike) / (1 + (error / (2 * np.median(error[alike]) + 4)) ** 2) ** 2
    return np.asarray(error)


def _window(against: Array) -> Array:
    """The rectangle left after trimming each side for as long as the evidence against it adds up."""
    rows, columns = slice(None), slice(None)
    for _ in range(2):
        rows = _trimmed(against[:, columns].sum(axis=1))
        columns = _trimmed(against[rows].sum(axis=0))
    window = np.zeros(against.shape, bool)
    window[rows, columns] = True
    return window


def _trimmed(against: Array) -> slice:
    total = np.append(0, against.cumsum())
    # Among equally good spans, the longest.
    kept = np.triu(total[:, None] - total + 1e-6 * (np.arange(len(total)) - np.arange(len(total))[:, None]))
    start, end = np.unravel_index(kept.argmax(), kept.shape)
    return slice(start, end)
