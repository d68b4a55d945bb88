"""Decoys: pairs of pictures that line up although neither copies the other. Each maker returns the two pictures."""

import random

import cv2
import numpy as np
from PIL import Image

from benchmarks.matching import lookalikes
from benchmarks.matching.judge import copies
from benchmarks.matching.judge.materials import (
    Materials,
    composite,
    displaced,
    load,
    moved,
    series_of,
    size_of,
    to_bytes,
)
from matcher.rasters import Array, blurred, grey_of, resized

_BLANK_LEVELS = 4
_VISIBLE_LEVELS = 24
_MIN_VISIBLE_SHARE = 0.003


def exposed(image: Array, m: Materials) -> Array:
    """Another exposure: its own sensor noise, and perhaps slightly other light."""
    if m.chance(0.5):
        image = image * np.float32(m.between(0.9, 1.1) + m.rng.normal(0, 0.015, 3))
    return copies.noise_of_camera(image, m)


def same_subject(m: Materials):
    """Two real photographs of one series."""
    paths = sorted({path for collection in m.collections for path in collection})
    neighbours = [pair for gap in (1, 2, 3, 4, 6) for pair in zip(paths, paths[gap:], strict=False)]
    pairs = [pair for pair in neighbours if series_of(pair[0]) == series_of(pair[1])]
    return tuple(map(load, m.pick(pairs)[:: m.pick([1, -1])])) if pairs else None


def moved_camera(m, reach: float = 1):
    """The camera turned, stepped aside, or both. The scene goes on beyond the work's frame.

    `reach` scales the move. It is well below 1 between the frames of a burst.
    """
    width, height = m.size()
    margin = width // 5
    size = width + 2 * margin, height + 2 * margin
    scene, focus = m.photograph(size), max(size) * m.between(0.6, 1.5)
    lens = np.array([[focus, 0, size[0] / 2], [0, focus, size[1] / 2], [0, 0, 1]])
    stepped, direction = m.chance(0.75) or reach < 1, m.between(0, 7)
    angle = m.log_between(0.003 if stepped else 0.03, 0.15)
    rotation = cv2.Rodrigues(
        reach * np.array([angle * np.cos(direction), angle * np.sin(direction), m.rng.normal(0, 0.02)])
    )[0]
    second = scene
    if stepped:
        depth = m.between(0.2, 0.6) * m.field(size, m.rng.integers(4, 9))
        depth += sum(m.silhouette(size, m.between(0.04, 0.2), central=True) for _ in range(m.rng.integers(1, 3)))
        second = displaced(
            scene, reach * depth[..., None] * m.log_between(1.5, 12) * [np.sin(direction), np.cos(direction)]
        )
    zoom = np.diag([*[m.log_between(0.9, 1.2) ** reach] * 2, 1])
    view = lens @ zoom @ rotation @ np.linalg.inv(lens)
    second = cv2.warpPerspective(second, view, size, flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)
    return tuple(exposed(each[margin:-margin, margin:-margin], m) for each in (scene, second))


def _surface(size: tuple[int, int], m: Materials) -> Array:
    """What a subject looks like: photographed, or nearly plain like a coat."""
    photo = m.photograph(size)
    return photo if m.chance(0.75) else to_bytes(m.rng.uniform(10, 240, 3) + 0.25 * (photo - photo.mean()))


def standing(backdrop: Array, surface: Array, alpha: Array, shadow: float) -> Array:
    if shadow:
        backdrop = composite(backdrop, (0, 0, 0), shadow * blurred(np.roll(alpha, (6, 10), (0, 1)), 5))
    return composite(backdrop, surface, alpha)


def tripod(m):
    """A fixed camera, before which the subject moved as a whole or in part."""
    backdrop = m.photograph()
    size, direction = size_of(backdrop), m.between(0, 7)
    step = np.array([np.cos(direction), np.sin(direction)])
    if m.chance(0.3):
        # A part of the photograph itself moves, as a head does when it turns.
        part = blurred(m.silhouette(size, m.log_between(0.02, 0.25)), m.between(1, 6))
        first, second = backdrop, displaced(backdrop, part[..., None] * step * m.log_between(3, 16))
    else:
        centre, surface, shadow = m.centre(size), _surface(size, m), m.pick([0, 0, 0.3])
        alpha = m.silhouette(size, m.log_between(0.012, 0.25), centre=centre)
        motion = cv2.getRotationMatrix2D(centre, m.pick([0, m.between(-12, 12)]), m.pick([1, m.between(0.9, 1.1)]))
        motion[:, 2] += step * m.log_between(3, 150)
        later = cv2.warpAffine(surface, motion, size, borderMode=cv2.BORDER_REFLECT)
        first, second = (
            standing(backdrop, surface, alpha, shadow),
            standing(backdrop, later, moved(alpha, motion), shadow),
        )
    return (exposed(first, m), exposed(second, m)) if visibly_differ(first, second) else None


def visibly_differ(first: Array, second: Array) -> bool:
    return (cv2.absdiff(grey_of(first), grey_of(second)) > _VISIBLE_LEVELS).mean() > _MIN_VISIBLE_SHARE


def backdrop(m):
    """One backdrop behind two subjects, or behind the work's subject and nothing."""
    ground = m.photograph() if m.chance(0.9) else m.leaves(m.size())
    size, share, style = size_of(ground), m.log_between(0.02, 0.3), m.pick(["flat", "flat", "body", "body", "frame"])
    centre, scatter, corners = m.centre(size, m.chance(0.5)), m.pick([0, 10, 25, 100]), m.pick([4, 4, 40])

    def outline():
        place, own_share = centre + m.rng.normal(0, scatter, 2), share * m.log_between(0.7, 1.4)
        if style == "body":
            return m.silhouette(size, own_share, centre=place)
        if style == "flat":
            return m.polygon(size, own_share, m.pick([3, 4, 5, 6, 8, 40]), place)
        return m.polygon(size, own_share, corners, place, upright=True)

    def with_subject(alpha):
        return composite(ground, m.rng.integers(0, 256, 3) if style == "flat" else _surface(size, m), alpha)

    alpha = outline()
    first = with_subject(alpha)
    second = ground if m.chance(0.08) else with_subject(alpha if style != "flat" and m.chance(0.3) else outline())
    return (first, second) if visibly_differ(first, ground) and visibly_differ(first, second) else None


def newcomer(m):
    """A fixed camera, before which someone appears in the second shot only."""
    scene = m.photograph()
    alpha = m.silhouette(size_of(scene), m.log_between(0.03, 0.25))
    return exposed(scene, m), exposed(standing(scene, m.photograph(size_of(scene)), alpha, m.pick([0, 0.3])), m)


def template(m):
    """One design with other words or another photograph in its slot."""
    size = m.size()
    design = m.pick([m.graphic, m.graphic, m.photograph, m.wash])(size)
    design = composite(design, m.colour(), m.lettering(size, m.between(14, 34), m.rng.integers(1, 8)))
    slot = m.polygon(size, m.between(0.08, 0.55), 4, m.centre(size, central=True), upright=True)
    if m.chance(0.6):
        first, second = (composite(design, m.photograph(size), slot) for _ in range(2))
    else:
        ink, height, lines, top = m.colour(), m.between(26, 60), m.rng.integers(1, 4), m.between(0.2, 0.5) * size[1]
        first, second = (composite(design, ink, m.lettering(size, height, lines, top)) for _ in range(2))
    return (first, second) if visibly_differ(first, second) else None


def _is_blank(image: Array) -> bool:
    return bool(np.abs(cv2.Laplacian(grey_of(image), cv2.CV_16S)).max() <= _BLANK_LEVELS)


def shared_mark(m):
    """One watermark, caption, frame or logo on two pictures, which may be soft or show like things."""
    size, softness = m.size(), m.pick([0, 0, 2, 6, 25])
    pair = (m.chance(0.25) and same_subject(m)) or [m.pick([m.photograph] * 4 + [m.wash])(size) for _ in range(2)]
    pair = [resized(each, size) for each in pair]
    if all(map(_is_blank, pair)):
        # Then the mark is the whole picture, and each is a recoloured copy of the other.
        return None
    pair = [blurred(each, softness) for each in pair] if softness else pair
    marks = m.pick(
        [[copies.watermark]] * 3 + [[copies.caption] * 2, [copies.bar, copies.watermark], [copies.stickers] * 2]
    )
    seed = m.rng.integers(2**32)
    return tuple(copies.edited(each, marks, Materials(np.random.default_rng(seed), m.collections)) for each in pair)


def stock_element(m):
    """One logo or small cut-out in two pictures, or in the work and by itself."""
    size, drawn = m.size(), m.chance(0.6)
    element, share = (m.graphic(size), m.between(0.05, 0.25)) if drawn else (m.photograph(size), m.between(0.03, 0.1))
    alpha = m.polygon(size, share, m.pick([4, 40]), upright=True) if drawn else m.silhouette(size, share)
    work = composite(m.photograph(size), element, alpha)
    if m.chance(0.4):
        return work, copies.cut_out(work, m, alpha)
    if not drawn:
        alpha = m.silhouette(size, m.between(0.05, 0.3))
        work = composite(m.photograph(size), element, alpha)
    shift = np.column_stack([np.eye(2), m.rng.normal(0, m.pick([0, 40]), 2).round()])
    return work, composite(m.photograph(size), moved(element, shift), moved(alpha, shift))


def _lookalike(m: Materials, kinds: list[str]):
    photos = [Image.fromarray(m.photograph(lookalikes.SIZE)) for _ in range(3)]
    return tuple(
        map(np.asarray, lookalikes.draw_pair(m.pick(kinds), random.Random(m.rng.random()).getrandbits(32), photos))
    )


def other_subject(m):
    return _lookalike(m, ["flat_subject", "flat_subject", "photographed_subject", "template", "text_card"])


def other_picture(m):
    return _lookalike(m, ["shared_panel", "logo", "logo_alone", "watermark", "caption"])


# Each maker, the doubt that should catch it, and how often it is drawn.
DECOYS = {
    same_subject: ("viewpoint", 4),
    moved_camera: ("viewpoint", 3),
    tripod: ("subject", 4),
    backdrop: ("subject", 4),
    newcomer: ("subject", 0.5),
    template: ("subject", 1.5),
    other_subject: ("subject", 2),
    shared_mark: ("mark", 3),
    stock_element: ("mark", 2),
    other_picture: ("mark", 2),
}
_REPUBLISHING = (copies.shrink, copies.compress, copies.tone, copies.colour_filter, copies.border, copies.page)


def make_decoy(m: Materials) -> tuple[str, Array, Array] | None:
    """The maker's name and that of any edit, a work and its decoy. None if the two turned out the same to the eye."""
    weights = np.array([weight for _, weight in DECOYS.values()])
    maker = list(DECOYS)[m.rng.choice(len(DECOYS), p=weights / weights.sum())]
    if (pair := maker(m)) is None:
        return None
    work, decoy = map(np.ascontiguousarray, pair)
    # Decoys get edited too, or the judge would learn that an edit is a sign of copying.
    if m.chance(0.35):
        harmless = (copies.soften, copies.noise, copies.caption, copies.watermark, copies.relight)
        further = (copies.perspective, copies.crop, copies.regrade) if DECOYS[maker][0] == "viewpoint" else ()
        edit = m.pick(_REPUBLISHING + harmless + further)
        return f"{maker.__name__}+{edit.__name__}", work, copies.edited(decoy, [edit], m)
    return maker.__name__, work, decoy
