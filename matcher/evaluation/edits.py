"""Changes that a copy may have been through. Each takes 8-bit grey or RGB pixels and a random generator."""

import io
import math
from typing import Any

import cv2
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont, ImageOps

Pixels = NDArray[Any]

_WORDS = ("summer", "offer", "today", "travel", "guide", "news", "share", "follow", "best", "places")


def _bytes(values: Pixels) -> Pixels:
    return np.asarray(np.clip(values + 0.5, 0, 255), np.uint8)


def _plane(pixels: Pixels) -> tuple[int, ...]:
    """Return the shape of one value for each pixel, to be shared by its channels."""
    return pixels.shape[:2] + (1,) * (pixels.ndim - 2)


def _warp(pixels: Pixels, linear: Pixels, size: tuple[float, float]) -> Pixels:
    """Apply a linear map about the centre, onto a black canvas."""
    canvas = np.maximum(np.round(size), 1)
    shift = (canvas - 1) / 2 - linear @ (np.array(pixels.shape[1::-1]) - 1) / 2
    return cv2.warpAffine(pixels, np.column_stack([linear, shift]), canvas.astype(int).tolist())


def _rotation(degrees: float) -> Pixels:
    return cv2.getRotationMatrix2D((0, 0), degrees, 1)[:, :2]


def scale(pixels: Pixels, _: Generator, across: float, down: float | None = None) -> Pixels:
    size = max(1, round(pixels.shape[1] * across)), max(1, round(pixels.shape[0] * (down or across)))
    return np.asarray(Image.fromarray(pixels).resize(size, Image.Resampling.BILINEAR))


def compress(pixels: Pixels, _: Generator, quality: int, format: str = "JPEG") -> Pixels:
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, format, quality=quality)
    return np.asarray(Image.open(file))


def thumbnail(pixels: Pixels, rng: Generator, side: int) -> Pixels:
    return compress(scale(pixels, rng, side / max(pixels.shape)), rng, 75)


def brighten(pixels: Pixels, _: Generator, factor: float, offset: float = 0) -> Pixels:
    return cv2.LUT(pixels, _bytes(np.arange(256) * factor + offset))


def contrast(pixels: Pixels, rng: Generator, factor: float) -> Pixels:
    return brighten(pixels, rng, factor, (1 - factor) * float(pixels.mean()))


def gamma(pixels: Pixels, _: Generator, power: float) -> Pixels:
    return cv2.LUT(pixels, _bytes(255 * np.linspace(0, 1, 256) ** power))


def tint(pixels: Pixels, _: Generator, levels: int) -> Pixels:
    return _bytes(pixels + np.array([levels, 0, -levels], np.float32))


def greyscale(pixels: Pixels, _: Generator) -> Pixels:
    return cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY)


def fewer_colours(pixels: Pixels, _: Generator, bits_per_pixel: int) -> Pixels:
    if bits_per_pixel == 16:
        return pixels & np.array([0xF8, 0xFC, 0xF8], np.uint8)
    return np.asarray(Image.fromarray(pixels).quantize(2**bits_per_pixel, Image.Quantize.FASTOCTREE).convert("RGB"))


def equalise(pixels: Pixels, _: Generator) -> Pixels:
    return np.asarray(ImageOps.equalize(Image.fromarray(pixels)))


def auto_levels(pixels: Pixels, _: Generator) -> Pixels:
    return np.asarray(ImageOps.autocontrast(Image.fromarray(pixels), cutoff=0.5))


def box_blur(pixels: Pixels, _: Generator, size: int) -> Pixels:
    return cv2.blur(pixels, (size, size))


def gaussian_blur(pixels: Pixels, _: Generator, size: int) -> Pixels:
    return cv2.GaussianBlur(pixels, (size, size), 0)


def median(pixels: Pixels, _: Generator, size: int) -> Pixels:
    return cv2.medianBlur(pixels, size)


def sharpen(pixels: Pixels, _: Generator) -> Pixels:
    return cv2.filter2D(pixels, -1, np.array([[0, -1, 0], [-1, 5, -1], [0, -1, 0]], np.float32))


def gaussian_noise(pixels: Pixels, rng: Generator, deviation: float) -> Pixels:
    return _bytes(pixels + deviation * rng.standard_normal(_plane(pixels), np.float32))


def uniform_noise(pixels: Pixels, rng: Generator, width: float) -> Pixels:
    return _bytes(pixels + width * (rng.random(_plane(pixels), np.float32) - 0.5))


def mirror(pixels: Pixels, _: Generator) -> Pixels:
    return pixels[:, ::-1]


def quarter_turns(pixels: Pixels, _: Generator, turns: int) -> Pixels:
    return np.rot90(pixels, turns)


def linear(pixels: Pixels, _: Generator, a: float, b: float, c: float, d: float) -> Pixels:
    matrix = np.array([[a, b], [c, d]])
    width, height = np.abs(matrix) @ pixels.shape[1::-1]
    return _warp(pixels, matrix, (width, height))


def rotate(pixels: Pixels, rng: Generator, degrees: float) -> Pixels:
    return linear(pixels, rng, *_rotation(degrees).ravel())


def rotate_and_crop(pixels: Pixels, _: Generator, degrees: float, rescale: bool = False) -> Pixels:
    """Keep the largest rectangle of the same shape that has no empty corner, at its own size or the original's."""
    height, width = pixels.shape[:2]
    angle = math.radians(degrees)
    kept = 1 / (abs(math.cos(angle)) + abs(math.sin(angle)) * max(width / height, height / width))
    zoom = 1 / kept if rescale else 1
    return _warp(pixels, _rotation(degrees) * zoom, (width * kept * zoom, height * kept * zoom))


def crop(pixels: Pixels, _: Generator, side_kept: float) -> Pixels:
    """Crop around the centre, keeping the share `side_kept` of each side."""
    top, left = (int(side * (1 - side_kept) / 2) for side in pixels.shape[:2])
    return pixels[top : pixels.shape[0] - top, left : pixels.shape[1] - left]


def remove_lines(pixels: Pixels, _: Generator, rows: int, columns: int) -> Pixels:
    for axis, count in enumerate((rows, columns)):
        side = pixels.shape[axis]
        pixels = np.delete(pixels, np.linspace(0, side, min(count, side // 4) + 2, dtype=int)[1:-1], axis)
    return pixels


def bend(pixels: Pixels, rng: Generator) -> Pixels:
    """Apply a smooth random displacement of about 1% of the picture's size."""
    height, width = pixels.shape[:2]
    shifts = rng.normal(0, 0.007 * min(width, height), (4, 4, 2)).astype(np.float32)
    places = np.dstack(np.meshgrid(np.arange(width), np.arange(height))).astype(np.float32)
    places += cv2.resize(shifts, (width, height), interpolation=cv2.INTER_CUBIC)
    return cv2.remap(pixels, places[..., 0], places[..., 1], cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def border(pixels: Pixels, _: Generator, share: float) -> Pixels:
    """Add a white border whose width is `share` of the longer side."""
    return np.asarray(ImageOps.expand(Image.fromarray(pixels), round(share * max(pixels.shape)), "white"))


def caption(pixels: Pixels, rng: Generator) -> Pixels:
    image = Image.fromarray(pixels)
    font = ImageFont.load_default(max(8, image.width // 10))
    for height in (0.12, 0.88):
        place = (image.width / 2, image.height * height)
        words = " ".join(rng.choice(_WORDS, 2)).upper()
        ImageDraw.Draw(image).text(place, words, "white", font, "mm", stroke_width=2, stroke_fill="black")
    return np.asarray(image)


def watermark(pixels: Pixels, rng: Generator) -> Pixels:
    image = Image.fromarray(pixels)
    font, word = ImageFont.load_default(max(8, image.width // 14)), str(rng.choice(_WORDS))
    for across, down in np.ndindex(3, 4):
        place = (image.width * (across + 0.5) / 3, image.height * (down + 0.5) / 4)
        ImageDraw.Draw(image).text(place, word, "white", font, "mm")
    return cv2.addWeighted(pixels, 0.5, np.asarray(image), 0.5, 0)


def screenshot(pixels: Pixels, rng: Generator) -> Pixels:
    """Paste the picture, reduced, onto a page of text."""
    shown = Image.fromarray(scale(pixels, rng, 420 / max(pixels.shape)))
    page = Image.new(shown.mode, (900, 640), "white")
    for top in range(20, 620, 24):
        ImageDraw.Draw(page).text((30, top), " ".join(rng.choice(_WORDS, 16)), "black", ImageFont.load_default(16))
    page.paste(shown, (int(rng.integers(40, 440)), int(rng.integers(40, 180))))
    return np.asarray(page)
