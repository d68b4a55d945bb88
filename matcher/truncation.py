"""Detects truncated files. The decoders show what such a file holds, as browsers do, and raise no error."""

import struct
from collections.abc import Callable
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

from backends.web.file_endings import is_complete_file
from matcher.decoding import formats, gif
from matcher.video import containers

WARNING = "The file is cut short, so only the part that it holds can be matched. Replace it with a whole copy."
_MAX_BOXES = 100_000
_MATROSKA_SEGMENT = b"\x18\x53\x80\x67"
_PACKET_BYTES = 188


def truncation_warning(content: bytes | Path) -> str:
    """Return a warning if a picture's bytes or a video's file is truncated, or "" if it is whole or that is unknown."""
    with suppress(OSError, ValueError, IndexError, struct.error):
        if _picture_is_truncated(content) if isinstance(content, bytes) else _video_is_truncated(content):
            return WARNING
    return ""


def _picture_is_truncated(data: bytes) -> bool:
    checks: dict[formats.Format | None, Callable[[bytes], bool]] = {
        formats.GIF: lambda data: gif.TRAILER not in gif.blocks(data),
        formats.BMP: _bitmap_is_truncated,
        formats.ICO: _icon_is_truncated,
        formats.TIFF: _tiff_is_truncated,
        formats.SVG: lambda data: b"svg>" not in data[-4096:].replace(b"\0", b""),
    }
    if check := checks.get(formats.recognise(data)):
        return check(data)
    if data[4:8] in (b"ftyp", b"JXL "):
        return _boxes_are_truncated(BytesIO(data), len(data))
    return is_complete_file(data) is False


def _bitmap_is_truncated(data: bytes) -> bool:
    """Return whether a BMP is truncated. Writers misstate the size, so it is computed from the rows where possible."""
    offset, header_bytes = struct.unpack_from("<II", data, 10)
    if header_bytes == 12:
        (width, height, _, bits), compression, packed_bytes = struct.unpack_from("<HHHH", data, 18), 0, 0
    else:
        width, height, _, bits, compression, packed_bytes = struct.unpack_from("<iiHHII", data, 18)
    row_bytes = (width * bits + 31) // 32 * 4
    # The padding after the last row is often left off.
    return bool(offset + (row_bytes * abs(height) - 3 if compression in (0, 3, 6) else packed_bytes) > len(data))


def _icon_is_truncated(data: bytes) -> bool:
    entries = struct.iter_unpack("<8xII", data[6 : 6 + 16 * int.from_bytes(data[4:6], "little")])
    return any(offset + length > len(data) for length, offset in entries)


def _tiff_is_truncated(data: bytes) -> bool:
    import tifffile

    with suppress(Exception), tifffile.TiffFile(BytesIO(data)) as file:  # It raises many types on damaged input.
        page = file.pages.first
        return any(at + length > len(data) for at, length in zip(page.dataoffsets, page.databytecounts, strict=False))
    return False


def _video_is_truncated(path: Path) -> bool:
    with path.open("rb") as file:
        head, size = file.read(containers.HEAD_BYTES), path.stat().st_size
        container = containers.container_of(head)
        if container in (containers.MP4, containers.MOV):
            return _boxes_are_truncated(file, size)
    if container is containers.TRANSPORT_STREAM:
        return size % _PACKET_BYTES != 0
    at = head.index(_MATROSKA_SEGMENT) + len(_MATROSKA_SEGMENT)
    width = 9 - head[at].bit_length()
    unknown = (1 << 7 * width) - 1  # A live recording states no length.
    length = int.from_bytes(head[at : at + width]) & unknown
    return length != unknown and at + width + length > size


def _boxes_are_truncated(file: BinaryIO, size: int) -> bool:
    """Whether a box of an MP4, MOV, AVIF, HEIC or JPEG XL file claims more bytes than are left."""
    at = 0
    for _ in range(_MAX_BOXES):
        file.seek(at)
        header = file.read(16)
        length = int.from_bytes(header[8:16] if header[:4] == b"\0\0\0\1" else header[:4])
        # Phones append data that is no box, and a length of 0 means "to the end".
        if len(header) < 8 or length < 8 or not header[4:8].strip().isalnum():
            return False
        if (at := at + length) > size:
            return header[4:8] in (b"mdat", b"moov", b"moof", b"meta", b"jxlc", b"jxlp")
    return False
