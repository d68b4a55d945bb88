"""The two tagged structures that hold blocks inside other formats: TIFF directories and Photoshop resources."""

import struct
from collections.abc import Iterator
from typing import Literal

from PIL import ExifTags

from matcher.metadata.blocks import Block, BlockKind, IncompleteMetadata

_TEXT_TAGS: dict[int, str] = {
    ExifTags.Base.Artist: "Artist",
    ExifTags.Base.Copyright: "Copyright",
    ExifTags.Base.XPAuthor: "XPAuthor",
    ExifTags.Base.ImageDescription: "Description",
}
_NESTING_TAGS = (ExifTags.Base.XMLPacket, ExifTags.Base.IPTCNAA, ExifTags.Base.ImageResources)
_TYPE_BYTES = {3: 2, 4: 4, 8: 2, 9: 4}  # the other types that these tags are given take one byte
_BIG_TIFF = 43
_IPTC_RESOURCE, _EXIF_RESOURCE, _XMP_RESOURCE = 0x0404, 0x0422, 0x0424
_RESOURCE_SIGNATURES = (b"8BIM", b"PHUT", b"DCSR", b"AgHg", b"MeSa")


def exif_blocks(exif: bytes, *, nested: bool = False) -> Iterator[Block]:
    """Return the blocks in the first directory of a TIFF file or of EXIF data."""
    exif = exif.removeprefix(b"Exif\0\0").removeprefix(b"Exif\0\0")  # some writers add the prefix twice
    damaged = False
    for tag, value in _first_directory(exif):
        if value is None:
            damaged = True
        elif tag == ExifTags.Base.XMLPacket:
            yield Block(BlockKind.XMP, value)
        elif tag == ExifTags.Base.XPAuthor:
            yield Block(BlockKind.EXIF, value.decode("utf-16-le", "ignore").encode(), _TEXT_TAGS[tag])
        elif tag in _TEXT_TAGS:
            yield Block(BlockKind.EXIF, value, _TEXT_TAGS[tag])
        elif not nested:
            yield from photoshop_blocks(value)
    if damaged:
        raise IncompleteMetadata("a tag's value lies outside the data")


def photoshop_blocks(resources: bytes) -> Iterator[Block]:
    """Return the blocks among Photoshop's image resources. Writers also put bare IPTC in the same places."""
    if not resources.startswith(_RESOURCE_SIGNATURES):
        yield Block(BlockKind.IPTC, resources)
        return
    at = 0
    while resources.startswith(_RESOURCE_SIGNATURES, at):
        number, name_length = struct.unpack_from(">HB", resources, at + 4)
        at += 6 + (name_length + 2) // 2 * 2
        (length,) = struct.unpack_from(">I", resources, at)
        content = resources[at + 4 : at + 4 + length]
        if number == _EXIF_RESOURCE:
            yield from exif_blocks(content, nested=True)
        elif number in (_IPTC_RESOURCE, _XMP_RESOURCE):
            yield Block(BlockKind.IPTC if number == _IPTC_RESOURCE else BlockKind.XMP, content)
        if len(content) < length:
            raise IncompleteMetadata("a Photoshop resource is cut short")
        at += 4 + length + length % 2
    if resources[at:].strip(b"\0"):
        raise IncompleteMetadata("something follows the Photoshop resources")


def _first_directory(tiff: bytes) -> Iterator[tuple[int, bytes | None]]:
    """Return the wanted tags, each once, with their raw values. A value that lies outside the data is None."""
    if not tiff.startswith((b"II", b"MM")):
        raise IncompleteMetadata("EXIF has no TIFF header")
    order: Literal["little", "big"] = "little" if tiff.startswith(b"II") else "big"

    def number(at: int, size: int) -> int:
        if at + size > len(tiff):
            raise IncompleteMetadata("the directory is cut short")
        return int.from_bytes(tiff[at : at + size], order)

    word, count_bytes = (8, 8) if number(2, 2) == _BIG_TIFF else (4, 2)
    directory, wanted = number(word, word), {*_TEXT_TAGS, *_NESTING_TAGS}
    for index in range(min(number(directory, count_bytes), 2**16)):
        entry = directory + count_bytes + index * (4 + 2 * word)
        if (tag := number(entry, 2)) in wanted:
            wanted.discard(tag)
            length = number(entry + 4, word) * _TYPE_BYTES.get(number(entry + 2, 2), 1)
            start = entry + 4 + word if length <= word else number(entry + 4 + word, word)
            yield tag, tiff[start : start + length] if start + length <= len(tiff) else None
