"""Finds the metadata blocks of each picture format, wherever they are in the file.

Each finder yields the blocks that it can read, and then raises if the file may hold more.
"""

import zlib
from collections.abc import Callable, Iterator

from matcher.decoding import bmp, formats, gif, jpeg_segments, jxl, png
from matcher.decoding.formats import Format, open_raster, recognise
from matcher.decoding.svg import embedded_files
from matcher.metadata.blocks import Block, BlockKind, IncompleteMetadata
from matcher.metadata.tags import exif_blocks, photoshop_blocks

MAX_UNPACKED_BYTES = 16 * 2**20  # over all the packed text of one PNG

_XMP = b"http://ns.adobe.com/xap/1.0/\0"
_EXTENDED_XMP = b"http://ns.adobe.com/xmp/extension/\0"
_PHOTOSHOP = b"Photoshop 3.0\0"
_RAW_PROFILE = "raw profile type "

# A block that contains others is a nested iterator, so that damage to it does not lose the remaining blocks.
Found = Iterator[Block | Iterator[Block]]


def picture_blocks(data: bytes, format: Format) -> Found:
    return _FINDERS[format](data)


def _jpeg(data: bytes) -> Found:
    resources, extended, reached_pixels = [], [], False
    for marker, content, _ in jpeg_segments.segments(data):
        reached_pixels |= marker == jpeg_segments.SCAN
        if marker == jpeg_segments.APP1 and content.startswith(_EXTENDED_XMP):
            # A digest of 32 bytes and the full length precede the part's offset.
            extended.append(content[len(_EXTENDED_XMP) + 36 :])
        elif marker == jpeg_segments.APP1 and content.startswith((_XMP[:-1], jpeg_segments.EXIF[:-1])):
            yield _app1(content)
        elif marker == jpeg_segments.APP13 and content.startswith(_PHOTOSHOP):
            resources.append(content[len(_PHOTOSHOP) :])
        elif marker == jpeg_segments.COMMENT:
            yield Block(BlockKind.TEXT, content, "Comment")
    yield Block(BlockKind.XMP, b"".join(part[4:] for part in sorted(extended)))
    yield photoshop_blocks(b"".join(resources))
    if not reached_pixels:
        raise IncompleteMetadata("the JPEG ends in its header")


def _app1(content: bytes) -> Iterator[Block]:
    if content.startswith(_XMP[:-1]):
        yield Block(BlockKind.XMP, content[len(_XMP) :])
    else:
        yield from exif_blocks(content[len(jpeg_segments.EXIF) :] if content.startswith(b"Exif") else content)


def _png(data: bytes) -> Found:
    allowance, kind = MAX_UNPACKED_BYTES, b""

    def unpacked(packed: bytes) -> bytes:
        nonlocal allowance
        inflater = zlib.decompressobj()
        text = inflater.decompress(packed, allowance) if allowance else b""
        allowance -= len(text)
        if not inflater.eof:
            raise IncompleteMetadata("packed text is cut short or too large")
        return text

    def text_blocks(kind: bytes, content: bytes) -> Iterator[Block]:
        keyword, _, text = content.partition(b"\0")
        if kind == b"zTXt":
            text = unpacked(text[1:])
        elif kind == b"iTXt":  # a flag for packing, the method, a language and a translated keyword come first
            is_packed, text = text[0], text[2:].split(b"\0", 2)[2]
            text = unpacked(text) if is_packed else text
        yield from _png_text(keyword.decode("latin-1"), text)

    for kind, content in png.chunks(data):
        if kind in (b"tEXt", b"zTXt", b"iTXt"):
            yield text_blocks(kind, bytes(content))
        elif kind in (b"eXIf", b"exIf", b"zXIf", b"zxIf"):
            yield exif_blocks(bytes(content))
    if kind != b"IEND":
        raise IncompleteMetadata("the PNG is cut short")


def _png_text(keyword: str, text: bytes) -> Iterator[Block]:
    if keyword == "XML:com.adobe.xmp":
        yield Block(BlockKind.XMP, text)
    elif keyword.lower().startswith(_RAW_PROFILE):
        # ImageMagick's form: the profile's name, its length, and its bytes in hexadecimal, on separate lines.
        name = keyword.lower().removeprefix(_RAW_PROFILE)
        profile = bytes.fromhex(text.lstrip().split(b"\n", 2)[2].decode())
        if name == "xmp":
            yield Block(BlockKind.XMP, profile.removeprefix(_XMP))
        elif name in ("exif", "app1"):
            yield from _app1(profile)
        elif name in ("iptc", "8bim", "app13"):
            yield from photoshop_blocks(profile.removeprefix(_PHOTOSHOP))
    else:
        yield Block(BlockKind.TEXT, text, keyword)


def _gif(data: bytes) -> Found:
    block = b""
    for block in gif.blocks(data):
        if block.startswith(b"!\xff\x0bXMP DataXMP"):
            # The packet is not cut into sub-blocks. A run of bytes counting down from 255 leads readers past it.
            yield Block(BlockKind.XMP, block[14:].partition(b"\x01\xff\xfe")[0])
        elif block.startswith((b"!\xff\x0bMGK8BIM", b"!\xff\x0bMGKIPTC")):  # as ImageMagick writes them
            yield photoshop_blocks(b"".join(gif.sub_blocks(block))[11:])
        elif block.startswith(b"!\xfe"):
            yield Block(BlockKind.TEXT, b"".join(gif.sub_blocks(block)), "Comment")
    if block != gif.TRAILER:
        raise IncompleteMetadata("the GIF is cut short")


def _webp(data: bytes) -> Found:
    at, end = 12, 8 + int.from_bytes(data[4:8], "little")
    while at + 8 <= min(end, len(data)):
        kind, length = data[at : at + 4], int.from_bytes(data[at + 4 : at + 8], "little")
        if kind == b"EXIF":
            yield exif_blocks(data[at + 8 : at + 8 + length])
        elif kind in (b"XMP ", b"XMP\0"):
            yield Block(BlockKind.XMP, data[at + 8 : at + 8 + length].removeprefix(_XMP))
        at += 8 + length + length % 2
    if max(at - 1, end) > len(data):
        raise IncompleteMetadata("the WebP is cut short")


def _heif(data: bytes) -> Found:
    info = open_raster(data, recognise(data) or formats.HEIC).info
    yield Block(BlockKind.XMP, (info.get("xmp") or b"").removeprefix(_XMP))
    if exif := info.get("exif"):
        yield exif_blocks(exif)
    for item in info.get("metadata", ()):
        if item["type"] == "iptc":
            yield photoshop_blocks(item["data"])


def _jxl(data: bytes) -> Found:
    yield Block(BlockKind.XMP, jxl.metadata_box(data, b"xml "))
    if exif := jxl.metadata_box(data, b"Exif"):
        # The box should open with the offset of the TIFF header, which some writers leave out.
        yield exif_blocks(exif if exif.startswith((b"II", b"MM")) else exif[4 + int.from_bytes(exif[:4]) :])
    if jxl.metadata_box(data, b"jbrd"):
        raise IncompleteMetadata("a repacked JPEG keeps its other segments in a form that is not read")


def _svg(data: bytes) -> Found:
    yield Block(BlockKind.XMP, data)
    for file in embedded_files(data):
        if (format := recognise(file)) and format is not formats.SVG:
            yield from picture_blocks(file, format)


def _icon(data: bytes) -> Found:
    if (picture := bmp.largest_icon(data)).startswith(png.SIGNATURE):
        yield from _png(picture)


_FINDERS: dict[Format, Callable[[bytes], Found]] = {
    formats.JPEG: _jpeg,
    formats.PNG: _png,
    formats.GIF: _gif,
    formats.WEBP: _webp,
    formats.AVIF: _heif,
    formats.HEIC: _heif,
    formats.JXL: _jxl,
    formats.TIFF: exif_blocks,
    formats.BMP: lambda _: iter(()),  # has no place for metadata
    formats.ICO: _icon,
    formats.SVG: _svg,
}
