"""A block of metadata as a file holds it, before its fields are read."""

from enum import IntEnum
from typing import NamedTuple


class BlockKind(IntEnum):
    """The kinds of block, in order of precedence. XMP wins over IPTC, which truncates text, and IPTC over EXIF."""

    XMP = 1
    IPTC = 2
    EXIF = 3
    TEXT = 4


class Block(NamedTuple):
    """One unparsed block of metadata."""

    kind: BlockKind
    content: bytes
    name: str = ""  # of a TEXT block, such as "Author"


class IncompleteMetadata(ValueError):
    """The file may hold more metadata than could be read."""
