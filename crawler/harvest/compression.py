"""Unpack gzip files, which may have several members, padding or damage."""

import zlib
from typing import Literal, NamedTuple

GZIP_MAGIC = b"\x1f\x8b\x08"
_BLOCK_BYTES = 1 << 12
_PADDING = b"\0 \t\r\n"


class Unpacked(NamedTuple):
    """The decompressed bytes of a gzip file, and the fault that stopped decompression, if any."""

    data: bytes  # With a fault, what came before it.
    fault: Literal["", "damaged", "too_large"] = ""


def unpack_gzip(body: bytes, max_bytes: int) -> Unpacked:
    """Decompress and join all members, up to `max_bytes`. A body that is not gzip is returned unchanged."""
    if not body.startswith(GZIP_MAGIC):
        return Unpacked(body)
    data, member = bytearray(), None
    for position in range(0, len(body), _BLOCK_BYTES):
        block = body[position : position + _BLOCK_BYTES]
        while block := block if member else block.lstrip(_PADDING):
            member = member or zlib.decompressobj(zlib.MAX_WBITS | 16)
            try:
                data += member.decompress(block, max_bytes + 1 - len(data))
            except zlib.error:
                return Unpacked(bytes(data), "damaged")
            if len(data) > max_bytes:
                return Unpacked(bytes(data[:max_bytes]), "too_large")
            block = member.unused_data
            member = None if member.eof else member
    return Unpacked(bytes(data), "damaged" if member else "")
