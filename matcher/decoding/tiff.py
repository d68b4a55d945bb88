"""TIFF. Pillow reads the common kinds. The rest, which it refuses or misreads, are read as plain samples."""

import math
from contextlib import suppress
from io import BytesIO
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import ExifTags, Image

from matcher.decoding.appearance import as_seen
from matcher.decoding.formats import TIFF, WEBP, Unreadable, open_raster
from matcher.decoding.limits import check_pixels, check_tiff_samples
from matcher.decoding.pictures import Picture

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _CMYK, _YCBCR, _CIE_LAB, _ICC_LAB = 0, 1, 2, 3, 5, 6, 8, 9
_COLOUR_SAMPLES = {_WHITE_IS_ZERO: 1, _BLACK_IS_ZERO: 1, _PALETTE: 1, _CMYK: 4} | dict.fromkeys(
    (_RGB, _YCBCR, _CIE_LAB, _ICC_LAB), 3
)
_PREMULTIPLIED_ALPHA, _PLAIN_ALPHA = 1, 2
_FLOATING_POINT = 3  # as a sample format, and as a predictor
_WEBP = 50001
# None, LZW, Deflate twice, PackBits, LZMA and Zstandard each stop at the size that the header gives. JPEG and the
# other codecs with a picture header of their own could state a larger size there, and are left to Pillow.
_BOUNDED_COMPRESSIONS = (1, 5, 8, 32946, 32773, 34925, 50000, _WEBP)
_STRIP_PIXELS = 1_000_000


def decode_tiff(data: bytes, max_pixels: int) -> Picture:
    image = None
    with suppress(SyntaxError, TypeError):  # how Pillow refuses a layout
        image = open_raster(data, TIFF)
    return as_seen(image if image and _suits_pillow(image) else _from_samples(data), max_pixels)


def _suits_pillow(image: Any) -> bool:
    tags, names = image.tag_v2, ExifTags.Base
    if tags.get(names.Compression, 1) not in _BOUNDED_COMPRESSIONS:
        return True
    depths, colours = set(tags.get(names.BitsPerSample, (1,))), tags.get(names.PhotometricInterpretation)
    if set(tags.get(names.SampleFormat, (1,))) != {1} or tags.get(names.Compression) == _WEBP:
        return False
    interleaved = tags.get(names.PlanarConfiguration, 1) == 1
    return depths in ({1}, {8}) or (depths == {16} and interleaved and colours != _WHITE_IS_ZERO)


def _from_samples(data: bytes) -> Image.Image:
    # Both are slow to import and seldom needed. Without imagecodecs, tifffile would inflate with no limit.
    import imagecodecs  # noqa: F401
    import tifffile

    with tifffile.TiffFile(BytesIO(data)) as file:
        page = file.pages.first
        check_pixels(page.imagewidth, page.imagelength)
        _check_readable(page)
        if page.compression == _WEBP:
            _check_webp_parts(data, page)
        # Tiles are padded, so they can hold far more than the picture does.
        check_tiff_samples(math.prod(page.chunks) * math.prod(page.chunked) * page.dtype.itemsize if page.dtype else 0)
        planes, _, height, width, _ = page.shaped
        stored = page.asarray(squeeze=False, maxworkers=1)[:, 0]
        if file.byteorder == ">" and page.predictor == _FLOATING_POINT and _looks_swapped(stored):
            stored.byteswap(inplace=True)
        samples = np.moveaxis(stored[..., 0], 0, -1) if planes > 1 else stored[0]
        rows = max(1, _STRIP_PIXELS // width)
        image = None
        for top in range(0, height, rows):
            strip = _eight_bit(samples[top : top + rows], page)
            image = image or Image.new(strip.mode, (width, height))
            image.paste(strip, (0, top))
        if image is None:
            raise ValueError("it has no rows")
        image.getexif()[ExifTags.Base.Orientation] = int(page.tags.valueof(ExifTags.Base.Orientation, 1))
        if page.photometric in (_RGB, _CMYK):
            image.info["icc_profile"] = page.iccprofile
        return image


def _check_readable(page: Any) -> None:
    if page.compression not in _BOUNDED_COMPRESSIONS or page.photometric not in _COLOUR_SAMPLES:
        colours, compression = (getattr(value, "name", value) for value in (page.photometric, page.compression))
        raise Unreadable(f"A TIFF with {colours} colours and {compression} compression is not read. Export it as RGB.")
    if page.sampleformat == _FLOATING_POINT and (page.bitspersample == 24 or page.photometric == _PALETTE):
        raise Unreadable("A floating-point TIFF with 24-bit samples or a palette is not read. Export it as 16-bit RGB.")


def _check_webp_parts(data: bytes, page: Any) -> None:
    most = page.tilewidth * page.tilelength or page.imagewidth * page.rowsperstrip
    for offset, length in zip(page.dataoffsets, page.databytecounts, strict=True):
        if length and math.prod(open_raster(data[offset : offset + length], WEBP).size) > most:
            raise ValueError("a part of it is larger than its header says")


def _looks_swapped(floats: NDArray[Any]) -> bool:
    """Return whether the floats look byte-swapped, as some libtiff versions write compressed big-endian ones."""
    some = floats.flat[:: max(1, floats.size // 10_000)]
    with np.errstate(invalid="ignore"):
        as_stored, swapped = (np.count_nonzero((each > 1e-3) & (each <= 1)) for each in (some, some.byteswap()))
    return bool(swapped > as_stored)


def _eight_bit(samples: NDArray[Any], page: Any) -> Image.Image:
    """Rows of samples as an L, LA, RGB, RGBA or CMYK image."""
    count = _COLOUR_SAMPLES[page.photometric]
    shares = _shares(samples, page.bitspersample)
    colours, alpha = shares[..., :count], None
    if page.extrasamples and page.extrasamples[0] in (_PREMULTIPLIED_ALPHA, _PLAIN_ALPHA):
        alpha = shares[..., count : count + 1]
        if page.extrasamples[0] == _PREMULTIPLIED_ALPHA:
            colours = colours / np.maximum(alpha, 1e-6)
    if page.photometric == _WHITE_IS_ZERO:
        colours = 1 - colours
    elif page.photometric == _PALETTE:
        colours = _shares(page.colormap.T, 16)[samples[..., 0].astype(np.intp)]
    elif page.photometric == _YCBCR:
        colours = cv2.cvtColor(np.ascontiguousarray(colours[..., [0, 2, 1]]), cv2.COLOR_YCrCb2RGB)
    elif page.photometric in (_CIE_LAB, _ICC_LAB):
        colours = _from_lab(colours, signed=page.photometric == _CIE_LAB)
    if alpha is not None:  # Where there is no ink, the paper is white.
        colours = colours * alpha if page.photometric == _CMYK else np.concatenate([colours, alpha], axis=2)
    mode = "CMYK" if page.photometric == _CMYK else ("L", "LA", "RGB", "RGBA")[colours.shape[2] - 1]
    return Image.frombytes(mode, colours.shape[1::-1], np.rint(colours.clip(0, 1) * 255).astype(np.uint8).tobytes())


def _shares(samples: NDArray[Any], bits: int) -> NDArray[Any]:
    """Scale samples to 0..1. Signed integers are read as unsigned, as libtiff shows and ImageMagick writes them."""
    if samples.dtype.kind == "f":
        return np.asarray(np.nan_to_num(samples).clip(0, 1), np.float32)
    return samples.astype(f"u{samples.itemsize}").astype(np.float32) / float(2**bits - 1)


def _from_lab(shares: NDArray[Any], signed: bool) -> NDArray[Any]:
    """Convert Lab to RGB. a* and b* are in two's complement if `signed`, and otherwise offset from the middle."""
    opponents = (shares[..., 1:] + (0.5 if signed else 0)) % 1.0001 - 0.5
    lab = np.concatenate([shares[..., :1] * 100, opponents * 255], axis=2)
    return cv2.cvtColor(lab.astype(np.float32), cv2.COLOR_Lab2RGB)
