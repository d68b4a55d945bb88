"""Reads a JPEG file's segments, and rebuilds the file without those that Pillow refuses and browsers ignore."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from PIL import ExifTags, Image

SCAN, APP0, APP1, APP2, APP13, APP14, COMMENT = 0xDA, 0xE0, 0xE1, 0xE2, 0xED, 0xEE, 0xFE
EXIF = b"Exif\0\0"

_END = 0xD9
# Leaves out stuffed zeros, fill bytes, restarts and the other markers that have no content.
_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd9-\xfe]")
# The application segments that say how to read the colours: their name, and their least length.
_COLOUR_SEGMENTS = {APP0: (b"JFIF\0", 14), APP2: (b"ICC_PROFILE\0", 15), APP14: (b"Adobe", 12)}


class Segment(NamedTuple):
    """One marker segment of a JPEG file."""

    marker: int
    content: bytes
    coded_pixels: memoryview  # what follows a scan's header


def segments(data: bytes) -> Iterator[Segment]:
    """Up to the end of the first picture, or to a segment that is cut short. Stray bytes between them are skipped."""
    found = _MARKER.search(data, 2)
    while found and (marker := found[0][1]) != _END:
        start = found.end() + 2
        end = max(start, found.end() + int.from_bytes(data[found.end() : start]))
        if end > len(data):
            return
        found = _MARKER.search(data, end)
        following = memoryview(data)[end : found.start() if found else len(data)]
        yield Segment(marker, data[start:end], following if marker == SCAN else following[:0])


def repaired(data: bytes) -> bytes:
    """The file with only the segments that bear on its appearance."""
    parts: list[bytes | memoryview] = [b"\xff\xd8"]
    for segment in segments(data):
        if content := _needed_content(segment):
            parts += [bytes([0xFF, segment.marker]), (len(content) + 2).to_bytes(2), content, segment.coded_pixels]
    return b"".join([*parts, bytes([0xFF, _END])])


def _needed_content(segment: Segment) -> bytes:
    if segment.marker < APP0:
        return segment.content
    if segment.marker in _COLOUR_SEGMENTS:
        name, least = _COLOUR_SEGMENTS[segment.marker]
        return segment.content if segment.content.startswith(name) and len(segment.content) >= least else b""
    if segment.marker == APP1 and segment.content.startswith(EXIF):
        with suppress(Exception):  # Pillow raises many types for damaged EXIF
            stored, kept = Image.Exif(), Image.Exif()
            stored.load(segment.content)
            kept[ExifTags.Base.Orientation] = int(stored[ExifTags.Base.Orientation])
            return kept.tobytes()
    return b""
