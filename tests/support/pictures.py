"""Generated pictures with enough structure to match, each different for its seed."""

import io
from functools import lru_cache

import numpy as np
from PIL import Image, ImageDraw, ImageFilter


def photo(seed, size=(480, 360)):
    return _drawn(seed, tuple(size)).copy()


@lru_cache(maxsize=128)
def _drawn(seed, size):
    rng = np.random.default_rng(seed)

    def clouds(across):
        noise = Image.fromarray(rng.integers(0, 256, (across, across, 3), np.uint8))
        return noise.resize(size, Image.Resampling.BICUBIC)

    image = clouds(4)
    draw = ImageDraw.Draw(image)
    for _ in range(70):
        centre, radius = rng.uniform(0, size), min(size) * rng.uniform(0.02, 0.16)
        corners = centre + rng.uniform(-radius, radius, (rng.integers(3, 7), 2))
        draw.polygon([tuple(corner) for corner in corners], tuple(rng.integers(0, 256, 3).tolist()))
    image = Image.blend(Image.blend(image, clouds(24), 0.2), clouds(90), 0.12)
    return image.filter(ImageFilter.GaussianBlur(0.7))


def burst_frame(seed, number, size=(640, 480)):
    """One scene, in which a subject moves and the camera shakes a little from frame to frame."""
    width, height = size
    scene = photo(seed, (width + 40, height + 40))
    scene.paste(photo(seed + 1000, (width // 7, height // 4)), (width // 4 + number * width // 25, height // 2))
    return scene.crop((3 * number, 2 * number, width + 3 * number, height + 2 * number))


def encoded(image, format="JPEG", **options):
    buffer = io.BytesIO()
    image.save(buffer, format, **({"quality": 90} if format == "JPEG" else {}) | options)
    return buffer.getvalue()


def jpeg(seed, size=(480, 360)):
    return encoded(photo(seed, size))
