"""Decodes a response's Content-Encoding within a size limit, tolerating the same faults as browsers."""

import sys
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import brotli

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_GZIP_MAGIC, _ZSTD_MAGIC = b"\x1f\x8b\x08", b"\x28\xb5\x2f\xfd"
_GZIP_HEADER_BYTES, _GZIP_FOOTER_BYTES = 10, 8
_MAX_LAYERS, _MAX_MEMBERS, _STEP_BYTES = 4, 10_000, 1 << 16


class UndecodableBody(Exception):
    """The body's compression is damaged, or has too many layers."""


@dataclass(frozen=True)
class Decoded:
    """A response body after decompression."""

    body: bytes
    # Whether the compressed stream reached its end marker. None if the body was not compressed.
    has_ended: bool | None = None


def decode(body: bytes, content_encoding: str, max_bytes: int) -> Decoded:
    """Decompress a body. Decoding stops just past `max_bytes`, so a longer result means that the limit was passed."""
    # Servers also write "none", "binary" or a charset here.
    names = [name for part in content_encoding.lower().split(",") if (name := part.strip()) in _DECODERS]
    if len(names) > _MAX_LAYERS:
        raise UndecodableBody(f"The answer is compressed more than {_MAX_LAYERS} times.")
    decoded = Decoded(body)
    for name in reversed(names):
        if not decoded.body:
            break
        try:
            layer = _DECODERS[name](decoded.body, max_bytes + 1)
        except (zlib.error, brotli.error, zstd.ZstdError) as error:
            raise UndecodableBody(f"The answer's {name} compression is damaged.") from error
        decoded = decoded if layer.has_ended is None else layer
    return decoded


def _gzip(data: bytes, limit: int) -> Decoded:
    if not _GZIP_MAGIC.startswith(data[:3]):
        return _zstd(data, limit) if data.startswith(_ZSTD_MAGIC) else _zlib_or_plain(data, limit)
    body, at = bytearray(), 0
    for _ in range(_MAX_MEMBERS):
        # Browsers do not look at the checksum in the footer, so the stream inside is read on its own.
        end = _inflate(data, _after_gzip_header(data, at), body, limit)
        if end is None or not data.startswith(_GZIP_MAGIC, at := end + _GZIP_FOOTER_BYTES):
            return Decoded(bytes(body), end is not None)
    return Decoded(bytes(body), False)


def _after_gzip_header(data: bytes, start: int) -> int:
    flags, at = int.from_bytes(data[start + 3 : start + 4]), start + _GZIP_HEADER_BYTES
    if flags & 4:  # Extra fields.
        at += 2 + int.from_bytes(data[at : at + 2], "little")
    for flag in (8, 16):  # A file name, and a comment.
        if flags & flag:
            at = data.find(b"\0", at) + 1 or len(data)
    return at + (flags & 2)  # The header's own checksum.


def _inflate(data: bytes, start: int, body: bytearray, limit: int) -> int | None:
    """Appends a raw deflate stream to `body`. Returns where the stream ended, if it did within the limit."""
    stream = zlib.decompressobj(-zlib.MAX_WBITS)
    for at in range(start, len(data), _STEP_BYTES):
        if len(body) >= limit:
            break
        body += stream.decompress(piece := data[at : at + _STEP_BYTES], limit - len(body))
        if stream.eof:
            return at + len(piece) - len(stream.unused_data)
    return None


def _has_zlib_header(data: bytes) -> bool:
    return data[0] == 0x78 and int.from_bytes(data[:2]) % 31 == 0


def _zlib_or_plain(data: bytes, limit: int) -> Decoded:
    """Decode a body whose Content-Encoding is wrong. A proxy may have decompressed it and left the header."""
    return _deflate(data, limit) if _has_zlib_header(data) else Decoded(data)


def _deflate(data: bytes, limit: int) -> Decoded:
    if data.startswith(_GZIP_MAGIC):
        return _gzip(data, limit)
    # The standard asks for a zlib wrapper, and many servers leave it out.
    is_wrapped = data[0] & 0x8F == 8 and int.from_bytes(data[:2]) % 31 == 0
    body = bytearray()
    end = _inflate(data, 2 if is_wrapped else 0, body, limit)
    return Decoded(bytes(body), end is not None)


def _brotli(data: bytes, limit: int) -> Decoded:
    if data.startswith(_GZIP_MAGIC):
        return _gzip(data, limit)
    try:
        return _brotli_in_steps(data, limit, slow_from=len(data))
    except brotli.error:
        # The library refuses bytes after the stream's end, and they are told from damage only by going slowly.
        return _brotli_in_steps(data, limit, slow_from=max(0, len(data) - _STEP_BYTES))


def _brotli_in_steps(data: bytes, limit: int, slow_from: int) -> Decoded:
    stream, body, at = brotli.Decompressor(), bytearray(), 0
    while len(body) < limit and not stream.is_finished():
        size = max(1, min(_STEP_BYTES, slow_from - at)) if stream.can_accept_more_data() else 0
        piece, at = data[at : at + size], at + size
        body += (output := stream.process(piece, output_buffer_limit=limit - len(body)))
        if not (piece or output):
            break
    return Decoded(bytes(body), bool(stream.is_finished()))


def _zstd(data: bytes, limit: int) -> Decoded:
    if not _starts_zstd_frame(data, 0):
        return _gzip(data, limit)
    body, at = bytearray(), 0
    for _ in range(_MAX_MEMBERS):
        frame = zstd.ZstdDecompressor()
        while not frame.eof and at < len(data) and len(body) < limit:
            body += frame.decompress(piece := data[at : at + _STEP_BYTES], limit - len(body))
            at += len(piece) - len(frame.unused_data)
        if not (frame.eof and _starts_zstd_frame(data, at)):
            return Decoded(bytes(body), frame.eof)
    return Decoded(bytes(body), False)


def _starts_zstd_frame(data: bytes, at: int) -> bool:
    start = data[at : at + 4]
    is_skippable = start[1:] == b"\x2a\x4d\x18"
    return is_skippable or (bool(start) and _ZSTD_MAGIC.startswith(start))


_DECODERS: dict[str, Callable[[bytes, int], Decoded]] = {
    "gzip": _gzip,
    "x-gzip": _gzip,
    "deflate": _deflate,
    "br": _brotli,
    "zstd": _zstd,
}
