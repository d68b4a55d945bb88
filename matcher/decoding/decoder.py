"""The way in: bytes to frames, with every failure turned into a refusal that names its cause."""

from contextlib import suppress

from PIL import Image

from backends.errors import InputRefused, TooLarge
from matcher.decoding.animations import sample_animation
from matcher.decoding.appearance import as_seen
from matcher.decoding.formats import JPEG, SVG, Format, Unreadable, open_raster, recognise
from matcher.decoding.jpeg import decode_jpeg
from matcher.decoding.limits import MAX_PIXELS, check_bytes
from matcher.decoding.pictures import WORKING_PIXELS, Decoded, Picture
from matcher.decoding.svg import embedded_files


def decode(data: bytes, max_pixels: int = WORKING_PIXELS) -> Decoded:
    """Decodes a picture file by its content. Raises `Unreadable` or `TooLarge`."""
    check_bytes(len(data))
    format = recognise(data)
    if format is None:
        raise Unreadable(
            "This is not a JPEG, PNG, GIF, WebP, AVIF, HEIC, JPEG XL, TIFF, BMP or SVG picture. Export it as one."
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
    if format is JPEG:
        return [decode_jpeg(data, max_pixels)]
    image = open_raster(data, format)
    frames = getattr(image, "n_frames", 1) if format.animates else 1
    return sample_animation(image, frames, max_pixels) if frames > 1 else [as_seen(image, max_pixels)]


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
