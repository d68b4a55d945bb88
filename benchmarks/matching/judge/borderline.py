"""Extra pairs that lie near the border between copies and decoys, where the fit needs most examples."""

from functools import partial

import cv2
import numpy as np

from benchmarks.matching.judge import copies, decoys
from benchmarks.matching.judge.materials import Materials, composite, displaced, moved, size_of, to_bytes
from matcher.evaluation import edits as basic
from matcher.rasters import Array, blurred, resized, size_for
from matcher.verification.grounds import extent


def restyle(image: Array, m: Materials) -> Array:
    """A regrade as harsh as day into night, which also smears or exaggerates detail from place to place."""
    size = size_of(image)
    graded = copies.regrade(copies.regrade(image, m) if m.chance(0.5) else copies.tone(image, m), m).astype(np.float32)
    base = cv2.bilateralFilter(graded, 5, 40, 3)
    detail = np.exp(m.between(0.2, 0.7) * m.field(size, m.rng.integers(6, 30)))[..., None] * (graded - base)
    light = np.exp(m.between(0.05, 0.35) * m.field(size, m.rng.integers(4, 24)))[..., None]
    return to_bytes(base * light + detail + m.between(0, 7) * m.field(size, m.rng.integers(30, 90), 3))


def make_copy(m: Materials) -> tuple[str, Array, Array]:
    work = m.photograph()
    edit = m.pick([restyle] * 4 + [copies.caption, copies.watermark, copies.stickers, copies.tone, copies.soften])
    return edit.__name__, work, np.ascontiguousarray(edit(work, m))


def make_reworked_copy(m: Materials) -> tuple[str, Array, Array]:
    """A subject of any size cut out by a rough mask, or a regrade that also repaints the detail."""
    work = m.photograph()
    size = size_of(work)
    if m.chance(0.5):
        base = cv2.medianBlur(work, m.pick([3, 5])) if m.chance(0.5) else work
        strokes = displaced(base, m.between(0, 0.8) * m.field(size, m.rng.integers(30, 90), 2))
        texture = m.photograph(size).astype(np.float32)
        return "repaint", work, to_bytes(restyle(strokes, m) + m.between(0, 0.5) * (texture - blurred(texture, 8)))
    share, parts = m.log_between(0.04, 0.4), m.pick([1, 1, 2, 3])
    alpha = np.max([m.silhouette(size, share / parts, central=parts == 1) for _ in range(parts)], axis=0)
    if m.chance(0.7):
        ground = m.photograph(size)
        work = composite(blurred(ground, m.log_between(0.3, 6)), work, alpha)
    # A matting tool is unsure of some parts, and leaves them faded.
    alpha = blurred(alpha, m.log_between(0.5, 3)) * np.clip(m.between(1, 3) + 0.5 * m.field(size, 8), 0, 1)
    return "cut_out" if share > 0.15 else "small_cut_out", work, np.ascontiguousarray(copies.cut_out(work, m, alpha))


def recast(image: Array, m: Materials) -> Array:
    """Each region gets a level and colour of its own, so a dark one may end up lighter than its neighbour."""
    size = size_of(image)
    pixels = image.astype(np.float32)
    small = cv2.bilateralFilter(resized(image, (size[0] // 3, size[1] // 3)), 7, 50, 5).astype(np.float32)
    seeds, weights = copies.regions_of(small, m.between(15, 60) * m.field(size_of(small), 4, 2), m, 8, (10, 40))
    own = m.between(0.3, 0.8)
    levels = m.between(40, 170) + m.rng.normal(0, 55, (len(seeds), 1)) + m.rng.normal(0, 35, (len(seeds), 3))
    ground = resized(np.float32(weights @ (own * levels + (1 - own) * seeds[:, :3])), size)
    detail = (pixels - blurred(pixels, m.between(4, 12))) * np.exp(0.5 * m.field(size, m.rng.integers(4, 16)))[
        ..., None
    ]
    return to_bytes(ground + detail + m.between(0, 9) * m.field(size, m.rng.integers(25, 90), 3))


def make_recast_copy(m: Materials) -> tuple[str, Array, Array]:
    work = m.picture() if m.chance(0.5) else m.photograph()
    return "recast", work, recast(work, m)


def make_recast_decoy(m: Materials) -> tuple[str, Array, Array] | None:
    pair = decoys.shared_mark(m)
    return pair and ("shared_mark+recast", np.ascontiguousarray(pair[0]), recast(np.ascontiguousarray(pair[1]), m))


def make_segmented_copy(m: Materials) -> tuple[str, Array, Array] | None:
    """A subject that GrabCut cut out along its real outline, with the holes and the soft fringe that this leaves."""
    work = m.photograph()
    small = resized(work, size_for(*size_of(work), 12_000))
    left, top, width, height = cv2.boundingRect(
        np.uint8(m.silhouette(size_of(small), m.between(0.15, 0.45), True) > 0.5)
    )
    labels = np.full(small.shape[:2], cv2.GC_BGD, np.uint8)
    labels[max(top, 3) : min(top + height, len(small) - 3), max(left, 3) : left + width] = cv2.GC_PR_FGD
    cv2.setRNGSeed(int(m.rng.integers(2**31)))
    cv2.grabCut(small, labels, None, None, None, 2, cv2.GC_INIT_WITH_MASK)
    alpha = blurred(resized(np.float32(labels % 2), size_of(work)), 2)
    alpha = np.clip(0.5 + m.log_between(1, 6) * (alpha - m.between(0.4, 0.6)), 0, 1) * (alpha > 0.02)
    if not 0.06 < alpha.mean() < 0.7:
        return None
    kind = "cut_out" if extent(alpha > 0.5) > 0.15 else "small_cut_out"
    return kind, work, np.ascontiguousarray(copies.cut_out(work, m, alpha))


def make_marked_decoy(m: Materials) -> tuple[str, Array, Array] | None:
    """Two pictures under one mark, of which the second may be regraded as harshly as a copy."""
    maker = m.pick([decoys.shared_mark] * 3 + [decoys.other_picture])
    if (pair := maker(m)) is None:
        return None
    work, other = map(np.ascontiguousarray, pair)
    if m.chance(0.25):
        return f"{maker.__name__}+restyle", work, restyle(other, m)
    return maker.__name__, work, other


def make_everyday_copy(m: Materials) -> tuple[str, Array, Array]:
    """One common edit of a crisp photograph. Smoothing and brightening erase thin detail, much as a move does."""
    work = m.photograph()
    work = to_bytes(work + m.between(0, 1.5) * (work - blurred(work.astype(np.float32), 1.5)))
    name, edit = m.pick(
        [
            ("soften", lambda: basic.median(work, m.rng, m.pick([3, 5, 7, 9]))),
            ("soften", lambda: copies.soften(work, m)),
            ("tone", lambda: basic.brighten(work, m.rng, m.between(1.1, 1.6))),
            ("tone", lambda: m.pick([basic.equalise, basic.auto_levels])(work, m.rng)),
            *((edit.__name__, partial(edit, work, m)) for edit in (copies.caption, copies.watermark, copies.bar)),
        ]
    )
    return name, work, np.ascontiguousarray(edit())


def make_decoy(m: Materials) -> tuple[str, Array, Array] | None:
    """A fixed camera, and a subject that is smooth or clear like glass. It moves, or enters the second shot."""
    scene = m.photograph()
    size, share = size_of(scene), m.log_between(0.015, 0.2)
    scene = blurred(scene, m.between(1, 5)) if m.chance(0.4) else scene
    alpha = blurred(
        m.pick([m.silhouette(size, share), m.polygon(size, share, m.pick([4, 6, 40]))]), m.between(0.8, 2.5)
    )
    surface = to_bytes(
        m.rng.uniform(30, 230) + m.rng.normal(0, 20, 3) + m.between(0.3, 0.9) * (m.photograph(size) - 110.0)
    )
    clear, shadow = m.chance(0.4), m.between(0.1, 0.5)

    def shot(shift: Array) -> Array:
        motion = np.column_stack([np.eye(2), shift])
        here, looks = moved(alpha, motion), cv2.warpAffine(surface, motion, size, borderMode=cv2.BORDER_REFLECT)
        if clear:
            return composite(displaced(scene, 4 * here[..., None]), looks, 0.4 * here)
        return decoys.standing(scene, looks, here, shadow)

    enters, direction = m.chance(0.3) and not clear, m.between(0, 7)
    first = scene if enters else shot(np.zeros(2))
    second = shot(m.log_between(2, 40) * np.array([np.cos(direction), np.sin(direction)]))
    if not decoys.visibly_differ(first, second):
        return None
    return "newcomer" if enters else "tripod", first, to_bytes(second * np.float32(m.pick([1, m.between(0.8, 1.2)])))
