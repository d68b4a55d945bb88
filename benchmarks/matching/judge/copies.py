"""Edits that people make to a picture before they republish it. Each takes the picture and `Materials`."""

import cv2
import numpy as np
from PIL import Image, ImageEnhance

from benchmarks.matching.judge.materials import Materials, composite, displaced, moved, size_of, to_bytes
from matcher.evaluation import edits as basic
from matcher.rasters import Array, blurred, resized


def crop(image: Array, m: Materials) -> Array:
    kept, shape = np.sqrt(m.between(0.13, 0.95)), m.log_between(0.7, 1.4)
    width, height = (np.minimum([kept * shape, kept / shape], 1) * size_of(image)).astype(int)
    left, top = (m.rng.uniform(0.1, 0.9, 2) * (np.array(size_of(image)) - (width, height))).astype(int)
    return image[top : top + height, left : left + width]


def turn(image, m):
    if m.chance(0.3):
        return np.rot90(image[:, :: m.pick([1, -1])], m.rng.integers(4))
    return m.pick([basic.rotate, basic.rotate_and_crop])(image, m.rng, m.pick([-1, 1]) * m.log_between(1, 45))


def stretch(image, m):
    if m.chance(0.15):
        return basic.remove_lines(image, m.rng, m.rng.integers(5, 40), m.rng.integers(5, 40))
    if m.chance(0.5):
        return basic.scale(image, m.rng, m.log_between(0.75, 1.3), m.log_between(0.75, 1.3))
    return basic.linear(image, m.rng, 1, m.between(-0.3, 0.3), m.between(-0.1, 0.1), 1)


def shrink(image, m):
    return basic.thumbnail(image, m.rng, round(m.log_between(100, 350)))


def soften(image, m):
    if m.chance(0.3):
        small = basic.scale(image, m.rng, m.between(0.2, 0.6))
        return cv2.resize(small, size_of(image), interpolation=m.pick([cv2.INTER_NEAREST, cv2.INTER_CUBIC]))
    if m.chance(0.4):
        return m.pick([basic.median, basic.box_blur])(image, m.rng, m.pick([3, 5, 7]))
    return blurred(image, m.between(0.8, 3.2))


def sharpen(image, m):
    return to_bytes(image + m.between(0.7, 4) * (image - blurred(image.astype(np.float32), m.log_between(0.7, 4))))


def noise(image, m):
    if m.chance(0.25):
        specks = m.pick([m.rng.permutation(image.reshape(-1, 3)).reshape(image.shape), m.colour()])
        return composite(image, specks, m.rng.random(image.shape[:2]) < m.between(0.02, 0.25))
    grain = m.rng.standard_normal((*image.shape[:2], m.pick([1, 3])), np.float32)
    return to_bytes(image + m.log_between(4, 50) * grain)


def compress(image, m):
    if m.chance(0.25):
        step = m.pick([16, 32, 48])
        return m.pick([basic.fewer_colours(image, m.rng, m.pick([5, 8])), image // step * step])
    return basic.compress(image, m.rng, round(m.log_between(7, 50)), m.pick(["JPEG", "JPEG", "WEBP"]))


def tone(image, m):
    if m.chance(0.15):
        return m.pick([basic.equalise, basic.auto_levels])(image, m.rng)
    picture = Image.fromarray(image)
    for enhancer, low, high in (
        (ImageEnhance.Brightness, 0.4, 1.9),
        (ImageEnhance.Contrast, 0.4, 2),
        (ImageEnhance.Color, 0, 3),
    ):
        if m.chance(0.55):
            picture = enhancer(picture).enhance(m.between(low, high))
    return basic.gamma(np.asarray(picture), m.rng, m.log_between(0.75, 1.35))


def colour_filter(image, m):
    if m.chance(0.35):
        grey = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)[..., None] / np.float32(255)
        dark, light = m.pick([(np.zeros(3), np.full(3, 255)), (m.rng.uniform(0, 70, 3), m.rng.uniform(170, 255, 3))])
        return to_bytes(dark + (light - dark) * grey)
    mixed = np.clip(image @ np.float32(np.eye(3) + m.rng.normal(0, 0.12, (3, 3))) / 255, 0, 1)
    down, across = np.ogrid[-1 : 1 : image.shape[0] * 1j, -1 : 1 : image.shape[1] * 1j]
    vignette = 1 - m.pick([0, m.between(0, 0.4)]) * (down**2 + across**2)
    return to_bytes(255 * mixed ** np.float32(np.exp(m.rng.normal(0, 0.3, 3))) * vignette[..., None])


def regions_of(colours: Array, places: Array, m: Materials, most: int, softness: tuple[float, float]):
    """Up to `most` regions of like colour and place: each one's typical traits, and every pixel's share in each."""
    traits = np.dstack([colours, places])
    seeds = traits.reshape(-1, 5)[m.rng.integers(traits.size // 5, size=m.rng.integers(3, most + 1))]
    distances = np.sqrt(((traits[:, :, None] - seeds) ** 2).sum(axis=3))
    weights = np.exp((distances.min(axis=2, keepdims=True) - distances) / m.log_between(*softness))
    return seeds, weights / weights.sum(axis=2, keepdims=True)


def regrade(image, m):
    """Each region of like colour and place gets its own colours and contrast, as masks or style transfer give it."""
    size, pixels = size_of(image), image.astype(np.float32)
    smooth = cv2.bilateralFilter(resized(image, (size[0] // 2, size[1] // 2)), 7, 40, 5).astype(np.float32)
    seeds, weights = regions_of(smooth, m.between(10, 50) * m.field(size_of(smooth), 3, 2), m, 7, (4, 30))
    strength, overall = m.between(0.3, 1), m.rng.normal(0, 25, 3) + m.between(-60, 30)
    gains = np.exp(m.rng.normal(-0.15, 0.5 * strength, (len(seeds), 1)) + m.rng.normal(0, 0.15, (len(seeds), 3)))
    targets = (
        seeds[:, :3] + overall + strength * (m.rng.normal(0, 35, (len(seeds), 1)) + m.rng.normal(0, 20, gains.shape))
    )
    gain, offset = (resized(np.float32(weights @ each), size) for each in (gains, targets - gains * seeds[:, :3]))
    blotches = strength * m.between(0, 14) * m.field(size, m.rng.integers(5, 30), 3)
    return to_bytes(pixels * gain + offset + blotches)


def relight(image, m):
    """Dodging, burning, glare or local contrast."""
    if m.chance(0.3):
        lab = cv2.cvtColor(image, cv2.COLOR_RGB2LAB)
        lab[..., 0] = cv2.createCLAHE(m.between(1.5, 5), (6, 6)).apply(lab[..., 0])
        return cv2.cvtColor(lab, cv2.COLOR_LAB2RGB)
    gain, glare = (m.field(size_of(image), m.rng.integers(2, 6))[..., None] for _ in range(2))
    return to_bytes(image * np.exp(m.between(0.1, 0.35) * gain) + m.between(0, 30) * glare.clip(0))


def caption(image, m):
    size = size_of(image)
    for _ in range(m.pick([1, 1, 2])):
        alpha = m.lettering(size, min(size) * m.between(0.05, 0.2), m.pick([1, 1, 2]))
        if m.chance(0.4):
            image = composite(image, (0, 0, 0), cv2.dilate(alpha, np.ones((5, 5))))
        image = composite(image, m.colour(), alpha * m.pick([1, 1, 0.6]))
    return image


def watermark(image, m):
    return composite(image, m.pick([(255, 255, 255), (255, 255, 255), m.colour()]), m.watermark(size_of(image)))


def bar(image, m):
    (width, height), alpha = size_of(image), np.zeros(image.shape[:2], np.float32)
    thickness = round(height * m.between(0.07, 0.22))
    top = m.pick([0, height - thickness, height - thickness, m.rng.integers(height - thickness)])
    alpha[top : top + thickness] = m.pick([1, 1, m.between(0.4, 0.8)])
    words = m.lettering((width, height), thickness * m.between(0.3, 0.7), 1, top)
    return composite(composite(image, m.colour(), alpha), m.colour(), words)


def stripes(image, m):
    down, across = np.ogrid[: image.shape[0], : image.shape[1]]
    angle, period = m.between(0, np.pi), max(image.shape) * m.log_between(0.05, 0.6)
    alpha = (across * np.cos(angle) + down * np.sin(angle)) / period % 1 < m.between(0.05, 0.3)
    return composite(image, m.colour(), alpha * m.pick([1, m.between(0.3, 0.9)]))


def stickers(image, m):
    size, count = size_of(image), m.pick([1, 1, 2, 3, 5])
    for _ in range(count):
        share = m.log_between(0.01, 0.2 / count**0.7)
        alpha = m.pick([m.polygon(size, share, m.pick([3, 4, 5, 6, 8, 40, 40])), m.silhouette(size, share)])
        shaded = to_bytes(m.colour() + 25 * m.field(size, 6)[..., None])
        face = composite(shaded, m.colour(), np.clip(8 * (m.field(size, 20) - 0.9), 0, 1))
        image = composite(image, m.pick([m.colour(), m.colour(), face]), alpha * m.pick([1, 1, 1, 0.7]))
    return image


def inset(image, m):
    """Another photograph, or a logo, laid over a part of the picture."""
    size = size_of(image)
    alpha = m.polygon(size, m.between(0.03, 0.27), 4, m.rng.uniform(0.2, 0.8, 2) * size, upright=m.chance(0.85))
    if m.chance(0.2):
        image = composite(image, m.colour(), cv2.dilate(alpha, np.ones((7, 7))))
    left, top, width, height = cv2.boundingRect(np.uint8(alpha > 0))
    patch = image.copy()
    patch[top : top + height, left : left + width] = (m.graphic if m.chance(0.15) else m.photograph)((width, height))
    return composite(image, patch, alpha)


def blend(image, m):
    share = m.between(0.1, 0.38)
    return cv2.addWeighted(image, 1 - share, m.photograph(size_of(image)), share, 0)


def cut_out(image, m, alpha=None):
    """The subject alone on a plain ground, in the old frame or trimmed."""
    alpha = m.silhouette(size_of(image), m.between(0.15, 0.55), central=True) if alpha is None else alpha
    result = composite(image, m.pick([(255, 255, 255), (255, 255, 255), m.colour()]), 1 - alpha)
    if m.chance(0.7):
        return result
    left, top, width, height = cv2.boundingRect(cv2.dilate(np.uint8(alpha > 0.5), np.ones((21, 21))))
    return result[top : top + height, left : left + width]


def border(image, m):
    across, down = (np.array(size_of(image)) * m.rng.uniform(0, 0.3, 2) * m.pick([(1, 1), (0, 1), (1, 0)])).astype(int)
    size = image.shape[1] + 2 * across, image.shape[0] + down * m.pick([1, 2])
    ground = np.full((*size[::-1], 3), m.colour())
    if m.chance(0.25):
        ground = resized(blurred(resized(image, (60, 60)), 2), size)
    elif m.chance(0.4):
        ground = composite(ground, m.colour(), m.lettering(size, 0.6 * down, 1, 0))
    ground[down : down + image.shape[0], across : across + image.shape[1]] = image
    return ground


def _laid_on(ground: Array, image: Array, matrix: Array) -> Array:
    alpha = moved(np.ones(image.shape[:2], np.float32), matrix, size_of(ground))
    return to_bytes(ground * (1 - alpha[..., None]) + moved(image, matrix, size_of(ground)))


def page(image, m):
    """In a screenshot, a collage or another photograph."""
    image = basic.scale(image, m.rng, min(1, m.between(240, 480) / max(image.shape)))
    size = tuple(round(side * m.between(1.2, 2.3)) for side in size_of(image))
    if m.chance(0.35):
        ground = composite(np.full((*size[::-1], 3), 255, np.uint8), (40, 40, 40), m.lettering(size, 15, size[1] // 18))
    else:
        ground = m.photograph(size)
    matrix = cv2.getRotationMatrix2D(np.array(size_of(image)) / 2, m.pick([0, 0, m.between(-20, 20)]), 1)
    matrix[:, 2] += np.rint(np.clip(m.rng.uniform(-0.2, 1.2, 2), 0, 1) * (np.array(size) - size_of(image)))
    return _laid_on(ground, image, matrix)


def perspective(image, m):
    """A print or a screen seen from the side. Its corners may leave the frame."""
    size = size_of(image)
    corners = np.float32([[0, 0], [1, 0], [1, 1], [0, 1]])
    inwards = m.pick([0, m.between(0, 0.15)]) * (1 - 2 * corners) + m.rng.normal(0, m.between(0.02, 0.09), (4, 2))
    matrix = cv2.getPerspectiveTransform(np.float32(corners * size), np.float32((corners + inwards) * size))
    plain = np.full_like(image, m.pick([0, m.colour()]))
    result = _laid_on(m.pick([plain, plain, m.wash(size), m.photograph(size)]), image, matrix)
    return noise_of_camera(relight(result, m), m) if m.chance(0.2) else result


def noise_of_camera(image, m):
    return to_bytes(image + m.log_between(0.5, 4) * m.rng.standard_normal(image.shape, np.float32))


def bend(image, m):
    return displaced(image, m.between(0.002, 0.008) * max(image.shape) * m.field(size_of(image), m.pick([3, 4, 5]), 2))


DEGRADATIONS = (shrink, soften, sharpen, noise, compress)
EDITS = (
    *(crop, crop, turn, stretch),
    *DEGRADATIONS,
    *(tone, tone, colour_filter, regrade, regrade, relight, blend),
    *(caption, watermark, bar, stripes, stickers, stickers, inset, inset),
    *(border, page, page, perspective, perspective),
)


def edited(image: Array, edits, m: Materials) -> Array:
    for edit in edits:
        image = np.ascontiguousarray(edit(image, m))
    return image


def make_copy(m: Materials) -> tuple[str, Array, Array]:
    """The name of the edit, a work, and a copy of it."""
    work, kind = m.picture(), m.rng.random()
    if kind < 0.05:
        size, alpha = size_of(work), None
        if m.chance(0.6):
            alpha = m.silhouette(size, m.between(0.15, 0.5), central=True)
            work = composite(m.photograph(size), work, alpha)
            alpha = m.pick([cv2.erode, cv2.dilate])(alpha, np.ones((m.pick([1, 3, 5]),) * 2))
        return "cut_out", work, np.ascontiguousarray(cut_out(work, m, alpha))
    if kind < 0.07:
        return "bend", work, bend(work, m)
    if kind < 0.13:
        work = edited(work, [m.pick([watermark, bar, caption, border])], m)
    edits = list(dict.fromkeys(m.pick(EDITS) for _ in range(m.pick([1, 1, 1, 1, 2, 2, 3, 4]))))
    return "+".join(edit.__name__ for edit in edits), work, edited(work, edits, m)
