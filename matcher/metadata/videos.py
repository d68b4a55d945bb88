"""Finds the metadata blocks of MP4, QuickTime and Matroska files, seeking past their frames."""

import struct
from collections.abc import Iterator
from typing import BinaryIO

from matcher.metadata.blocks import Block, BlockKind, IncompleteMetadata
from matcher.video.containers import Container

_MAX_BLOCK_BYTES = 16 * 2**20
_MAX_DEPTH = 6
_XMP_UUID = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_PARENT_BOXES = {b"moov", b"trak", b"udta", b"meta", b"ilst"}
_TEXT_BOXES = {
    **dict.fromkeys((b"\xa9ART", b"\xa9aut", b"auth", b"perf", b"aART"), "Artist"),
    **dict.fromkeys((b"\xa9cpy", b"cprt"), "Copyright"),
}
_SEGMENT, _TAGS, _TAG, _SIMPLE_TAG, _TAG_NAME, _TAG_STRING = 0x18538067, 0x1254C367, 0x7373, 0x67C8, 0x45A3, 0x4487


def video_blocks(file: BinaryIO, container: Container) -> Iterator[Block]:
    """Yield a video's metadata blocks, and then raise `IncompleteMetadata` if the file may hold more."""
    size = file.seek(0, 2)
    if container.demuxer == "matroska":
        yield from _elements(file, 0, size, 0)
    elif container.demuxer in ("mp4", "mov"):
        yield from _boxes(file, 0, size, 0)
    else:
        raise IncompleteMetadata("a transport stream is cut from a file whose metadata is not known")


def _read(file: BinaryIO, start: int, end: int) -> bytes:
    if end - start > _MAX_BLOCK_BYTES:
        raise IncompleteMetadata("a block is too large")
    file.seek(start)
    return file.read(end - start)


def _boxes(file: BinaryIO, at: int, limit: int, depth: int, key_names: list[str] | None = None) -> Iterator[Block]:
    names: list[str] = []
    while at + 8 <= limit:
        length, kind = struct.unpack(">I4s", _read(file, at, at + 8))
        start = at + 8
        if length == 1:
            length, start = int.from_bytes(_read(file, start, start + 8)), start + 8
        end = at + length if length else limit
        if not start <= end <= limit or depth > _MAX_DEPTH:
            raise IncompleteMetadata("a box is cut short")
        if kind in _PARENT_BOXES:
            # In MP4, but not in QuickTime, a version and flags open the box "meta".
            has_version = kind == b"meta" and _read(file, start, start + 4) == bytes(4)
            yield from _boxes(file, start + 4 * has_version, end, depth + 1, names)
        elif kind == b"keys":
            names = _key_names(_read(file, start, end))
        elif kind == b"XMP_":
            yield Block(BlockKind.XMP, _read(file, start, end))
        elif kind == b"uuid" and _read(file, start, start + 16) == _XMP_UUID:
            yield Block(BlockKind.XMP, _read(file, start + 16, end))
        elif kind in _TEXT_BOXES:
            yield Block(BlockKind.TEXT, _box_text(kind, _read(file, start, end)), _TEXT_BOXES[kind])
        elif key_names and 0 < int.from_bytes(kind) <= len(key_names):
            yield Block(BlockKind.TEXT, _box_text(kind, _read(file, start, end)), key_names[int.from_bytes(kind) - 1])
        at = end


def _key_names(content: bytes) -> list[str]:
    """Return the last words of names such as "com.apple.quicktime.author".

    The list of values refers to them by number.
    """
    names, at = [], 8
    while (length := int.from_bytes(content[at : at + 4])) >= 8:
        names.append(content[at + 8 : at + length].decode("latin-1").rpartition(".")[2])
        at += length
    return names


def _box_text(kind: bytes, content: bytes) -> bytes:
    if content[4:8] == b"data":  # iTunes: a length, this word, a type and a locale
        return content[16 : int.from_bytes(content[:4])]
    if kind.startswith(b"\xa9"):  # QuickTime: a length and a language. The first languages mean Mac OS text.
        text, is_mac = content[4 : 4 + int.from_bytes(content[:2])], int.from_bytes(content[2:4]) < 0x400
        is_utf8 = text.decode(errors="ignore").encode() == text
        return text.decode("mac_roman").encode() if is_mac and not is_utf8 else text
    text = content[6:]  # 3GPP: a version, flags and a language
    return text.decode("utf-16", "ignore").encode() if text.startswith(b"\xfe\xff") else text


def _elements(file: BinaryIO, at: int, limit: int, depth: int) -> Iterator[Block]:
    name = ""
    while at < limit:
        head = _read(file, at, at + 12)
        id_bytes = 9 - head[0].bit_length()
        size_bytes = 9 - head[id_bytes].bit_length()
        identity, unknown_size = int.from_bytes(head[:id_bytes]), (1 << 7 * size_bytes) - 1
        size = int.from_bytes(head[id_bytes : id_bytes + size_bytes]) & unknown_size
        start = at + id_bytes + size_bytes
        # A live recording leaves sizes open. The elements inside then follow as if they were beside it.
        end = start if size == unknown_size else start + size
        if identity in (_SEGMENT, _TAGS, _TAG, _SIMPLE_TAG) and depth <= _MAX_DEPTH:
            yield from _elements(file, start, min(end, limit), depth + 1)
        elif identity == _TAG_NAME:
            name = _read(file, start, end).decode("latin-1")
        elif identity == _TAG_STRING:
            yield Block(BlockKind.TEXT, _read(file, start, end), name)
        if end > limit or id_bytes > 4:
            raise IncompleteMetadata("an element is cut short")
        at = end
