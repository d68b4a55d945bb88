"""Reads a JPEG XL file's size and boxes without decoding it."""

from collections.abc import Iterator

_CODESTREAM = b"\xff\x0a"
_SIDE_BITS = (9, 13, 18, 30)
_ASPECT_RATIOS = {1: (1, 1), 2: (12, 10), 3: (4, 3), 4: (3, 2), 5: (16, 9), 6: (5, 4), 7: (2, 1)}
_HEADER_BYTES = 11
_MAX_UNPACKED_BYTES = 4 * 2**20


def metadata_box(data: bytes, wanted: bytes) -> bytes:
    """The content of the first box of a type, or nothing. The reference encoder compresses such boxes by default."""
    for kind, content in _boxes(data):
        if kind == wanted:
            return bytes(content)
        if kind == b"brob" and content[:4] == wanted:
            import brotli

            return bytes(brotli.Decompressor().process(bytes(content[4:]), output_buffer_limit=_MAX_UNPACKED_BYTES))
    return b""


def _boxes(data: bytes) -> Iterator[tuple[bytes, memoryview]]:
    """The type and content of each box of the container. A bare codestream has none."""
    at = 0
    while not data.startswith(_CODESTREAM) and at + 8 <= len(data):
        size, header = int.from_bytes(data[at : at + 4]), 8
        if size == 1:
            size, header = int.from_bytes(data[at + 8 : at + 16]), 16
        end = at + size if size >= header else len(data)
        yield data[at + 4 : at + 8], memoryview(data)[at + header : end]
        at = end


def declared_size(data: bytes) -> tuple[int, int]:
    """Return the width and height that the file's header declares."""
    bits = int.from_bytes(_codestream_header(data)[len(_CODESTREAM) :], "little")

    def take(count: int) -> int:
        nonlocal bits
        value, bits = bits & ((1 << count) - 1), bits >> count
        return value

    def side() -> int:
        return (take(5) + 1) * 8 if in_eighths else take(_SIDE_BITS[take(2)]) + 1

    in_eighths = take(1)
    height = side()
    ratio = _ASPECT_RATIOS.get(take(3))
    return (height * ratio[0] // ratio[1] if ratio else side()), height


def _codestream_header(data: bytes) -> bytes:
    if data.startswith(_CODESTREAM):
        return data[:_HEADER_BYTES]
    header = b""
    for kind, content in _boxes(data):
        if kind in (b"jxlc", b"jxlp"):
            header += (content[4:] if kind == b"jxlp" else content)[:_HEADER_BYTES]  # a part starts with its number
            if len(header) >= _HEADER_BYTES:
                return header[:_HEADER_BYTES]
    raise ValueError("it holds no codestream")
