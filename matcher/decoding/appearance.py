"""Converts a decoder's output to what a viewer sees: 8-bit sRGB, opaque, upright and of working size."""

from functools import lru_cache
from io import BytesIO

import numpy as np
from PIL import ExifTags, Image, ImageCms

from matcher.decoding.pictures import Picture, working_size

_UPRIGHTING = {
    2: Image.Transpose.FLIP_LEFT_RIGHT,
    3: Image.Transpose.ROTATE_180,
    4: Image.Transpose.FLIP_TOP_BOTTOM,
    5: Image.Transpose.TRANSPOSE,
    6: Image.Transpose.ROTATE_270,
    7: Image.Transpose.TRANSVERSE,
    8: Image.Transpose.ROTATE_90,
}
_SIDEWAYS = {5, 6, 7, 8}
_STRIP_PIXELS = 2_000_000
_BLANK_RANGE = 16
_MAX_PROFILE_BYTES = 4 * 2**20


def as_seen(image: Image.Image, max_pixels: int, full_size: tuple[int, int] | None = None) -> Picture:
    """Return the image as a viewer shows it. `full_size` is the stored size, if the decoder has already reduced it."""
    image.load()  # first, because the TIFF decoder turns the pixels itself and then drops the tag
    width, height = full_size or image.size
    orientation = _orientation(image)
    seen = _in_srgb(_opaque(_reduced(image, max_pixels)), image.info.get("icc_profile"))
    if orientation in _UPRIGHTING:
        seen = seen.transpose(_UPRIGHTING[orientation])
    if orientation in _SIDEWAYS:
        width, height = height, width
    return Picture(np.asarray(seen), width, height)


def is_seen_as_stored(image: Image.Image) -> bool:
    """Whether the header shows that the pixels need neither turning nor new colours."""
    return (
        image.mode in ("RGB", "L")
        and _orientation(image) not in _UPRIGHTING
        and not _colour_transform(image.info.get("icc_profile"), image.mode)
    )


def _orientation(image: Image.Image) -> int:
    try:
        return int(image.getexif().get(ExifTags.Base.Orientation, 1))
    except Exception:  # viewers ignore damaged metadata, and Pillow raises many types for it
        return 1


def _reduced(image: Image.Image, max_pixels: int) -> Image.Image:
    size = working_size(*image.size, max_pixels)
    if size == image.size:
        return _eight_bit(image)
    factor = max(1, min(image.width // size[0], image.height // size[1]))
    coarse = _averaged(image, factor) if factor > 1 else _eight_bit(image)
    exact = (coarse.width * factor, coarse.height * factor) == image.size
    if exact and working_size(*coarse.size, max_pixels) == coarse.size:
        return coarse
    return coarse.resize(size, Image.Resampling.HAMMING, box=(0, 0, image.width / factor, image.height / factor))


def _averaged(image: Image.Image, factor: int) -> Image.Image:
    """Reduces by a whole factor, a strip at a time, so that a large picture is never held twice."""
    rows = factor * max(1, _STRIP_PIXELS // (image.width * factor))
    strips = [
        _eight_bit(image.crop((0, top, image.width, min(top + rows, image.height)))).reduce(factor)
        for top in range(0, image.height, rows)
    ]
    whole = Image.new(strips[0].mode, (strips[0].width, sum(strip.height for strip in strips)))
    for number, strip in enumerate(strips):
        whole.paste(strip, (0, number * rows // factor))
    return whole


def _eight_bit(image: Image.Image) -> Image.Image:
    """The image in a mode that can be averaged: L, RGB, RGBA or CMYK."""
    if image.mode.startswith(("I", "F")):
        return _from_deep_grey(image)
    if image.has_transparency_data:
        return image if image.mode == "RGBA" else image.convert("RGBA")
    if image.mode in ("L", "RGB", "CMYK"):
        return image
    return image.convert("L" if image.mode == "1" else "RGB")


def _from_deep_grey(image: Image.Image) -> Image.Image:
    # Pillow's own conversion clips at 255, which leaves a 16-bit picture white.
    samples = np.asarray(image)
    white = 1 if image.mode == "F" else 65_535
    grey = Image.fromarray(np.rint(np.nan_to_num(samples).clip(0, white) * (255 / white)).astype(np.uint8))
    if "transparency" not in image.info:
        return grey
    return Image.merge("RGBA", [grey, grey, grey, Image.fromarray(samples != image.info["transparency"]).convert("L")])


def _opaque(image: Image.Image) -> Image.Image:
    """Lays the picture on a white page, or on a black one if it is drawn in white."""
    if image.mode != "RGBA":
        return image
    for paper in ("white", "black"):
        page = Image.new("RGB", image.size, paper)
        page.paste(image, mask=image)
        if np.asarray(page).min() < 255 - _BLANK_RANGE:
            break
    return page


def _in_srgb(image: Image.Image, profile: object) -> Image.Image:
    if transform := _colour_transform(profile, image.mode):
        return transform.apply(image)
    return image if image.mode == "RGB" else image.convert("RGB")


def _colour_transform(profile: object, mode: str) -> ImageCms.ImageCmsTransform | None:
    usable = mode != "L" and isinstance(profile, bytes) and len(profile) <= _MAX_PROFILE_BYTES
    return _to_srgb(profile, mode) if usable else None


@lru_cache(maxsize=8)
def _to_srgb(profile: bytes, mode: str) -> ImageCms.ImageCmsTransform | None:
    """Return a transform to sRGB, or None if the profile is sRGB already or is damaged."""
    try:
        source = ImageCms.ImageCmsProfile(BytesIO(profile))
        if (source.profile.profile_description or "").startswith(("sRGB", "c2", "uRGB")):
            return None
        return ImageCms.buildTransform(source, ImageCms.createProfile("sRGB"), mode, "RGB")
    except (OSError, ValueError, ImageCms.PyCMSError):
        return None
