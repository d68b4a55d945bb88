"""Pairs in one frame that differ in one part: a plain overlay on a copy, or another subject, mark or moment."""

import cv2
import numpy as np

from benchmarks.matching.judge import additions, copies, decoys
from benchmarks.matching.judge.materials import Materials, composite, size_of, to_bytes
from matcher.evaluation import edits as basic
from matcher.rasters import Array, blurred, resized


def slogan(image: Array, m: Materials) -> Array:
    """A short line of heavy, coloured letters."""
    size = size_of(image)
    alpha = m.lettering(size, min(size) * m.between(0.07, 0.2), 1)
    alpha[:, round(size[0] * m.between(0.35, 1)) :] = 0
    return composite(image, m.rng.integers(0, 256, 3), cv2.dilate(alpha, np.ones((m.pick([1, 2, 4]),) * 2)))


def smooth(image: Array, m: Materials) -> Array:
    return basic.median(image, m.rng, m.pick([5, 7]))


def brighten(image: Array, m: Materials) -> Array:
    return basic.brighten(image, m.rng, m.between(1.1, 1.5))


def drop_lines(image: Array, m: Materials) -> Array:
    return basic.remove_lines(image, m.rng, m.rng.integers(8, 30), m.rng.integers(8, 30))


def make_copy(m: Materials) -> tuple[str, Array, Array]:
    laid_on = [slogan, slogan, additions.shapes, additions.shapes, additions.emblem, copies.inset, copies.inset]
    edit = m.pick([*laid_on, smooth, brighten, drop_lines, copies.sharpen, copies.colour_filter])
    work = m.picture()
    return edit.__name__, work, np.ascontiguousarray(edit(work, m))


def _flat_subjects(m: Materials) -> tuple[str, Array, Array] | None:
    """Two plain shapes before one backdrop. The work's may be small, or coloured like a part of the backdrop."""
    ground = m.photograph()
    size, centre, share = size_of(ground), m.centre(size_of(ground), central=True), m.log_between(0.008, 0.2)
    colours = m.pick([m.rng.integers(0, 256, 3), m.pick(m.pick(ground))]), m.rng.integers(0, 256, 3)
    first, second = (
        composite(ground, colour, m.polygon(size, own, m.pick([3, 4, 5, 6, 40]), centre + m.rng.normal(0, 15, 2)))
        for colour, own in zip(colours, (share, share * m.log_between(0.6, 2.5)), strict=True)
    )
    return ("backdrop", first, second) if decoys.visibly_differ(first, ground) else None


def _credit_bars(m: Materials) -> tuple[str, Array, Array]:
    """One credit bar under two pictures, of which the second may be a subject on a plain ground."""
    work, other = m.picture(), m.picture()
    if m.chance(0.6):
        other = composite(other, m.colour(), 1 - m.silhouette(size_of(other), m.between(0.05, 0.3), central=True))
    width = work.shape[1]
    bar = np.full((round(work.shape[0] * m.between(0.09, 0.2)), width, 3), m.colour())
    bar = composite(bar, m.colour(), m.lettering(size_of(bar), 0.5 * len(bar), 1))
    bar = copies.stickers(bar, m) if m.chance(0.5) else bar
    other = resized(other, (width, round(other.shape[0] * width / other.shape[1])))
    return "shared_mark", *(np.vstack([each[: max(40, len(each) - len(bar))], bar]) for each in (work, other))


def _later_frame(m: Materials) -> tuple[str, Array, Array] | None:
    """A fixed video camera: coarse noise, and light that changed unevenly as things came and went."""
    if (made := additions.make_decoy(m)) is None:
        return None
    kind, first, second = made
    size = size_of(first)
    light = np.exp(m.between(0.02, 0.1) * m.field(size, m.rng.integers(2, 7)))[..., None]
    grain = (m.between(2, 9) * blurred(m.rng.standard_normal(first.shape, np.float32), 1) for _ in range(2))
    return kind, to_bytes(first + next(grain)), to_bytes(second * light + next(grain))


def make_decoy(m: Materials) -> tuple[str, Array, Array] | None:
    return m.pick([_flat_subjects, _credit_bars, _later_frame])(m)
