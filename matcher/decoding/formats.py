"""The accepted formats: how each is recognised, and the one decoder that may read it.

`PIL.Image.open` is never called on input, because it would offer the bytes to every installed plug-in.
"""

import logging
import re
import warnings
from dataclasses import dataclass
from importlib import import_module
from io import BytesIO

from PIL import Image, ImageFile

from backends.errors import InputRefused
from matcher.decoding import jxl
from matcher.decoding.limits import MAX_PIXELS, check_pixels

# Some decoders apply Pillow's own limit, which by default warns about a 100-megapixel original.
Image.MAX_IMAGE_PIXELS = MAX_PIXELS
# Damaged EXIF is common and harmless, and a warning that names no file would only be noise.
warnings.filterwarnings("ignore", category=UserWarning, module="PIL.TiffImagePlugin")
logging.getLogger("tifffile").setLevel(logging.CRITICAL)


class Unreadable(InputRefused):
    """The bytes are not a picture or video in an accepted format, or are damaged beyond use."""


@dataclass(frozen=True)
class Format:
    """A picture format, with the Pillow class that decodes it."""

    name: str
    media_type: str
    decoder: str = ""  # "module:class", imported on first use
    animates: bool = False  # further frames of other formats are pages, depth maps or previews


JPEG = Format("JPEG", "image/jpeg", "PIL.JpegImagePlugin:JpegImageFile")
PNG = Format("PNG", "image/png", "PIL.PngImagePlugin:PngImageFile", animates=True)
GIF = Format("GIF", "image/gif", "PIL.GifImagePlugin:GifImageFile", animates=True)
WEBP = Format("WebP", "image/webp", "PIL.WebPImagePlugin:WebPImageFile", animates=True)
AVIF = Format("AVIF", "image/avif", "PIL.AvifImagePlugin:AvifImageFile", animates=True)
HEIC = Format("HEIC", "image/heic", "pi_heif.as_plugin:HeifImageFile")
JXL = Format("JPEG XL", "image/jxl", "pillow_jxl.JpegXLImagePlugin:JXLImageFile")
TIFF = Format("TIFF", "image/tiff", "PIL.TiffImagePlugin:TiffImageFile")
BMP = Format("BMP", "image/bmp", "PIL.BmpImagePlugin:BmpImageFile")
ICO = Format("ICO", "image/x-icon", "PIL.IcoImagePlugin:IcoImageFile")
SVG = Format("SVG", "image/svg+xml")

_MAGIC = [
    (re.compile(pattern, re.DOTALL), format)
    for pattern, format in [
        (rb"\xff\xd8\xff", JPEG),
        (rb"\x89PNG\r\n\x1a\n", PNG),
        (rb"RIFF....WEBP", WEBP),
        (rb"GIF8[79]a", GIF),
        (rb"\xff\x0a|\x00\x00\x00\x0cJXL \r\n\x87\n", JXL),
        (rb"II[*+]\x00|MM\x00[*+]", TIFF),
        (rb"BM.{12}[\x0c\x10\x28\x34\x38\x40\x6c\x7c]\x00\x00\x00", BMP),
        (rb"\x00\x00[\x01\x02]\x00[^\x00]\x00.{12}[^\x00]", ICO),
    ]
]
_AVIF_BRANDS = {b"avif", b"avis"}
_HEIF_BRANDS = {b"heic", b"heix", b"heim", b"heis", b"hevc", b"hevx", b"hevm", b"hevs", b"mif1", b"msf1"}
_SVG_ROOT = re.compile(rb"<(?:\w+:)?svg[\s>]")
_XML_COMMENT = re.compile(rb"<!--.*?(?:-->|\Z)", re.DOTALL)
_HTML_ROOT = re.compile(rb"<(?:!doctype html|html|body)", re.IGNORECASE)


def recognise(data: bytes) -> Format | None:
    """The format that the content shows, from its first 4 KiB apart from XML comments."""
    for magic, format in _MAGIC:
        if magic.match(data):
            return format
    head = data[:4096]
    if head[4:8] == b"ftyp":
        brands = {head[at : at + 4] for at in range(8, min(int.from_bytes(head[:4]), len(head)), 4)}
        return AVIF if brands & _AVIF_BRANDS else HEIC if brands & _HEIF_BRANDS else None
    if b"<!--" in head:
        head = _XML_COMMENT.sub(b"", data[: 2**18])[:4096]
    markup = head.replace(b"\x00", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")  # any byte-order mark, and UTF-16
    root = _SVG_ROOT.search(markup) if markup.startswith(b"<") else None
    return SVG if root and not _HTML_ROOT.search(markup, 0, root.start()) else None


def open_raster(data: bytes, format: Format) -> ImageFile.ImageFile:
    """Reads the header and checks the size. Pixels are decoded later, on demand."""
    if format is JXL:
        check_pixels(*jxl.declared_size(data))  # this decoder produces all its pixels on opening
    module, name = format.decoder.split(":")
    try:
        decoder = getattr(import_module(module), name)
    except ImportError as error:
        if format is JXL:
            raise Unreadable("JPEG XL needs an extra: run `pip install 'copyhound[jxl]'`.") from error
        raise
    image: ImageFile.ImageFile = decoder(BytesIO(data))
    check_pixels(*image.size)
    return image
