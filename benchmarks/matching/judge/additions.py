"""Pairs in which the second picture has something that the work lacks: a thing that entered the view, or a graphic."""

import cv2
import numpy as np

from benchmarks.matching.judge import copies, decoys
from benchmarks.matching.judge.materials import Materials, composite, displaced, size_of, to_bytes
from matcher.rasters import Array, blurred


def _scene(m: Materials) -> Array:
    """Any view, or a bare one such as a wall or a road, in which one thing may stand."""
    photo = m.photograph()
    if m.chance(0.55):
        return photo
    bare = to_bytes(m.wash(size_of(photo)) + m.between(0.08, 0.35) * (photo - photo.mean(axis=(0, 1))))
    return _with_thing(bare, m, _outline(size_of(bare), m)) if m.chance(0.6) else bare


def _outline(size: tuple[int, int], m: Materials) -> Array:
    """The alpha of a body with limbs, or of something made, such as a vase or a vehicle. It may cross the frame."""
    share, centre = m.log_between(0.006, 0.2), m.rng.uniform(0.02, 0.98, 2) * size
    if m.chance(0.5):
        return m.silhouette(size, share, centre=centre)
    along, slender = np.linspace(-1, 1, 60), m.log_between(1, 4)
    girth = np.interp(along, np.linspace(-1, 1, 6), m.rng.uniform(m.pick([0.3, 0.8]), 1, 6)) * (1 - along**6) ** 0.4
    points = np.concatenate([girth + 1j * slender * along, (-girth + 1j * slender * along)[::-1]])
    points *= np.sqrt(share * size[0] * size[1] / (3 * slender)) * np.exp(1j * m.pick([0, m.between(0, 7)]))
    mask = np.zeros(size[::-1], np.uint8)
    cv2.fillPoly(mask, [np.int32(np.column_stack([points.real, points.imag]) + centre)], (255,), cv2.LINE_AA)
    return blurred(mask.astype(np.float32) / 255, m.log_between(0.5, 1.8))


def _with_thing(scene: Array, m: Materials, alpha: Array) -> Array:
    """The thing is matt, dull, shiny enough to burn out, or clear like glass."""
    left, top, width, height = cv2.boundingRect(np.uint8(alpha > 0.01))
    if min(width, height) < 4:
        return scene
    looks = m.photograph((width, height)).astype(np.float32)
    finish = m.pick(["matt", "matt", "dull", "shiny", "clear"])
    if finish == "dull":
        looks = m.rng.uniform(25, 220) + m.rng.normal(0, 25, 3) + m.between(0.25, 0.6) * (looks - looks.mean())
    elif finish == "shiny":
        looks = 255 + m.between(1.5, 3) * (looks - np.quantile(looks, m.between(0.4, 0.7)))
    surface = scene.copy()
    surface[top : top + height, left : left + width] = to_bytes(looks)
    if finish == "clear":
        surface = to_bytes(0.5 * surface + 0.4 * displaced(scene, 6 * alpha[..., None]))
    return decoys.standing(scene, surface, alpha, m.pick([0, m.between(0.05, 0.4)]))


def _exposure(image: Array, m: Materials) -> Array:
    """A camera that sets its own exposure answers whatever enters the view."""
    gain = m.pick([1, m.between(0.9, 1.1), m.log_between(0.5, 1.3)])
    return to_bytes(image * np.float32(gain * (1 + m.rng.normal(0, 0.03 * (gain != 1), 3))))


def make_decoy(m: Materials) -> tuple[str, Array, Array] | None:
    """A fixed camera, before which things arrive, leave or shift a little."""
    scene, kind = _scene(m), m.pick(["newcomer"] * 3 + ["tripod"])
    first = second = scene
    for _ in range(m.pick([1, 1, 1, 2, 3])):
        alpha = _outline(size_of(scene), m)
        if kind == "newcomer":
            second = _with_thing(second, m, alpha)
        elif m.chance(0.4):
            first = _with_thing(first, m, alpha)
        else:
            second = displaced(second, blurred(alpha, 3)[..., None] * m.rng.normal(0, m.log_between(1.5, 8), 2))
    if not decoys.visibly_differ(first, second):
        return None
    return kind, copies.noise_of_camera(first, m), copies.noise_of_camera(_exposure(second, m), m)


def emblem(image: Array, m: Materials) -> Array:
    """An emoji, a badge or a logo: a few flat colours within one outline."""
    size, share = size_of(image), m.log_between(0.008, 0.15)
    centre, radius = m.centre(size), np.sqrt(share * size[0] * size[1] / np.pi)
    alpha = m.pick([m.polygon(size, share, m.pick([4, 6, 40, 40]), centre), m.silhouette(size, share, centre=centre)])
    face, palette = np.full_like(image, m.colour()), [m.colour() for _ in range(3)]
    for _ in range(m.rng.integers(1, 7)):
        place, axes = centre + m.rng.normal(0, 0.45 * radius, 2), radius * m.rng.uniform(0.15, 0.9, 2)
        cv2.ellipse(face, (place.tolist(), axes.tolist(), m.between(0, 180)), m.pick(palette).tolist(), -1, cv2.LINE_AA)
    return composite(image, face, alpha * m.pick([1, 1, 1, 0.8]))


def headline(image: Array, m: Materials) -> Array:
    """Outlined words at the top and the bottom, as on a meme."""
    size = size_of(image)
    height = min(size) * m.between(0.07, 0.16)
    for top in (0.04 * size[1], 0.96 * size[1] - 1.2 * height):
        alpha = m.lettering(size, height, 1, top)
        image = composite(composite(image, (0, 0, 0), cv2.dilate(alpha, np.ones((5, 5)))), (255, 255, 255), alpha)
    return image


def shapes(image: Array, m: Materials) -> Array:
    """Several plain stickers, which may overlap or cross the frame."""
    size = size_of(image)
    for _ in range(m.rng.integers(2, 6)):
        alpha = m.polygon(size, m.log_between(0.01, 0.08), m.rng.integers(3, 10), m.rng.uniform(0, size))
        image = composite(image, m.rng.integers(0, 256, 3), alpha)
    return image


def make_copy(m: Materials) -> tuple[str, Array, Array]:
    """The same views with a graphic laid on, often among other edits."""
    work = _scene(m) if m.chance(0.4) else m.photograph()
    edits = [m.pick([emblem, emblem, headline, shapes, copies.inset, copies.inset, copies.watermark, copies.bar])]
    if m.chance(0.5):
        edits.insert(0, m.pick([copies.crop, copies.crop, copies.tone, copies.colour_filter, copies.soften]))
    if m.chance(0.25):
        edits.append(m.pick([copies.page, copies.perspective, copies.border, copies.shrink]))
    return "+".join(edit.__name__ for edit in edits), work, copies.edited(work, edits, m)
