"""Decodes bytes to frames, and turns every failure into a refusal that names its cause."""

import re
from collections.abc import Callable
from contextlib import suppress

from PIL import Image

from backends.errors import InputRefused, TooLarge
from matcher.decoding import bmp, gif, jpeg_segments, png
from matcher.decoding.animations import sample_animation
from matcher.decoding.appearance import as_seen
from matcher.decoding.formats import (
    AVIF,
    BMP,
    GIF,
    ICO,
    JPEG,
    PNG,
    SVG,
    TIFF,
    Format,
    Unreadable,
    open_raster,
    recognise,
)
from matcher.decoding.jpeg import decode_jpeg
from matcher.decoding.limits import MAX_PIXELS, check_bytes
from matcher.decoding.pictures import WORKING_PIXELS, Decoded, Picture
from matcher.decoding.svg import embedded_files
from matcher.decoding.tiff import decode_tiff

_EXIF_ITEM = re.compile(rb"(infe.{8}|infe.{10})Exif", re.DOTALL)
# Each gives a file that a browser would show in a form that Pillow accepts.
_REPAIRS: dict[Format, Callable[[bytes], bytes]] = {
    JPEG: jpeg_segments.repaired,
    PNG: png.repaired,
    GIF: gif.repaired,
    BMP: bmp.repaired,
    AVIF: lambda data: _EXIF_ITEM.sub(rb"\1skip", data, 1),  # An item of an unknown type is ignored.
}
_UNREPAIRABLE_ERRORS = (InputRefused, Image.DecompressionBombError, MemoryError)


def decode(data: bytes, max_pixels: int = WORKING_PIXELS) -> Decoded:
    """Decodes a picture file by its content. Raises `Unreadable` or `TooLarge`."""
    check_bytes(len(data))
    format = recognise(data)
    if format is None:
        raise Unreadable(
            "This is not a JPEG, PNG, GIF, WebP, AVIF, HEIC, JPEG XL, TIFF, BMP, ICO or SVG picture. Export it as one."
            if data
            else "The file is empty. Copy or export it again."
        )
    try:
        frames = _svg_frames(data, max_pixels) if format is SVG else _raster_frames(data, format, max_pixels)
    except InputRefused:
        raise
    except (Image.DecompressionBombError, MemoryError) as error:
        raise TooLarge(f"The {format.name} picture is too large to decode. Export it smaller.") from error
    except Exception as error:  # decoders raise nearly every built-in type on damaged input
        cause = " ".join(str(error).split()) or type(error).__name__
        raise Unreadable(f"The {format.name} file is damaged ({cause}). Copy or export it again.") from error
    return Decoded(frames, format.name, format.media_type)


def _raster_frames(data: bytes, format: Format, max_pixels: int) -> list[Picture]:
    """Decodes the file as it is, else repaired, else as far as its pixels go."""
    if format is ICO and (data := bmp.largest_icon(data)).startswith(png.SIGNATURE):
        format = PNG
    # In an animation, a bad block between two frames would raise nothing and hide the later frames.
    if format is GIF or (format is PNG and b"acTL" in data):
        data = _REPAIRS[format](data)
    try:
        return _frames(data, format, max_pixels)
    except _UNREPAIRABLE_ERRORS:
        raise
    except Exception:
        if format not in _REPAIRS:
            raise
    data = _REPAIRS[format](data)
    try:
        return _frames(data, format, max_pixels)
    except OSError:
        if format in (PNG, GIF, BMP) and (image := _decode_truncated(data, format)):
            return [as_seen(image, max_pixels)]
        raise


def _frames(data: bytes, format: Format, max_pixels: int) -> list[Picture]:
    if format is JPEG:
        return [decode_jpeg(data, max_pixels)]
    if format is TIFF:
        return [decode_tiff(data, max_pixels)]
    image = open_raster(data, format)
    frames = getattr(image, "n_frames", 1) if format.animates else 1
    if format is PNG and frames > 1:  # Its header may claim more frames than follow.
        frames = min(frames, data.count(b"fcTL") + 1)
    return sample_animation(image, frames, max_pixels) if frames > 1 else [as_seen(image, max_pixels)]


def _decode_truncated(data: bytes, format: Format) -> Image.Image | None:
    """The first frame with the rows that precede its damage, or None if they show nothing.

    Pillow's own switch for this, LOAD_TRUNCATED_IMAGES, would affect every thread and every format.
    """
    image = open_raster(data, format)
    with suppress(OSError):
        image.load()
    image.tile = []
    return image if image.getbbox(alpha_only=False) else None


def _svg_frames(data: bytes, max_pixels: int) -> list[Picture]:
    frames: list[Picture] = []
    for file in embedded_files(data):
        if sum(frame.width * frame.height for frame in frames) > MAX_PIXELS:
            raise TooLarge(f"The SVG embeds more than the limit of {MAX_PIXELS // 10**6} megapixels in all.")
        if recognise(file) not in (None, SVG):
            with suppress(Unreadable):
                frames.append(decode(file, max_pixels).frames[0])
    if not frames:
        raise Unreadable("The SVG embeds no raster picture, and drawings are not rendered. Export it as PNG.")
    return frames
