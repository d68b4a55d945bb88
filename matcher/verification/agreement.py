"""Sorts the cells of an aligned pair: where the copy shows the work, and where it shows something else."""

from dataclasses import dataclass

import cv2
import numpy as np

from matcher.rasters import Array, grey_of
from matcher.verification.cells import Cells, Reading

ALIKE = 0.65
_LEAST_TEXTURE = 0.5
_OFF_TONE = 22
_FLAT_SPREAD = 3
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
    work_colours: Array
    copy_colours: Array
    painted: Array
    """The copy differs there and is of one flat colour, as under a sticker."""

    @property
    def differing(self) -> Array:
        return np.asarray(self.missing | self.added | self.off_tone)


def agreement_of(cells: Cells, reading: Reading, work: Array, aligned: Array) -> Agreement | None:
    """Compare a work and a copy in colour, both at the cells' size. None when next to nothing is alike."""
    alike = reading.inside & (reading.likeness > ALIKE) & (cells.energy > _LEAST_TEXTURE)
    if alike.sum() < 6:
        return None
    gain = np.median(reading.gain[alike])
    expected = gain**2 * cells.energy
    noise = np.median((reading.energy * (1 - reading.likeness**2))[alike])
    textured = reading.inside & (expected > 1.5 * noise) & (cells.energy > _LEAST_TEXTURE) | alike
    missing = textured & (reading.likeness < 0.35) & (reading.gain < 0.4 * gain)
    added = reading.inside & ~alike & (reading.energy > 4 * (expected + noise + 1))
    work_colours, copy_colours = _colours(cells, work), _colours(cells, aligned)
    off_tone = reading.inside & (_tone_error(cells, work_colours, copy_colours, alike, reading.inside) > _OFF_TONE)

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
        work_colours=grid(work_colours),
        copy_colours=grid(copy_colours),
        painted=grid(absent & (cells.cut(flat_pixels(grey_of(aligned), 2)).mean(axis=1) > 0.4)),
    )


def _colours(cells: Cells, rgb: Array) -> Array:
    """Each cell's median colour, which thin strokes of text do not move."""
    pixels = np.stack([cells.cut(channel) for channel in cv2.split(rgb)], axis=1)[:, :, ::3].astype(np.int32)
    pixels.sort(axis=2)
    middle = pixels.shape[2] // 2
    return np.asarray(pixels[:, :, middle - middle // 4 : middle + middle // 4 + 1].mean(axis=2))


def flat_pixels(grey: Array, spread: int = _FLAT_SPREAD) -> Array:
    """The pixels whose neighbours all lie within fewer than `spread` grey levels."""
    return np.asarray(cv2.morphologyEx(grey, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8)) < spread)


def _tone_error(cells: Cells, work: Array, copy: Array, alike: Array, inside: Array) -> Array:
    """Each cell's distance from one smooth recolouring of the work: a channel mix, a curve and a vignette."""
    luma = work @ LUMA / 128 - 1
    rim = ((2 * cells.centres / cells.size - 1) ** 2).sum(axis=1)
    terms = np.column_stack([np.ones(len(luma)), work / 128 - 1, luma**2, luma**3, rim * (luma + 1)])
    ridge = np.diag([1e-6, 0.003, 0.003, 0.003, 0.03, 0.03, 0.3])
    weight = alike.astype(float)
    for _ in range(4):
        weighted = terms.T * weight
        fit = np.linalg.solve(weighted @ terms + ridge, weighted @ (copy - work))
        error = np.abs(np.clip(work + terms @ fit, 0, 255) - copy).max(axis=1)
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
