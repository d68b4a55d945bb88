"""The stored form of remembered pictures: probes and sightings, each under a digest of the picture's bytes."""

from __future__ import annotations

import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import msgpack

from backends.errors import InputRefused

FORMAT = 1


class Seen(NamedTuple):
    digest: bytes
    page_url: str
    image_url: str
    at: float
    rendered: bool = False


@dataclass(frozen=True)
class Segment:
    # A digest has one for each frame. Estimates of a frame's hashes are listed here too, and their first bytes tell.
    probes: list[tuple[bytes, bytes]]
    packed_sightings: bytes  # Compressed, since addresses repeat. Probes are dense already.

    @classmethod
    def of(cls, probes: Iterable[tuple[bytes, bytes]], sightings: Iterable[Seen]) -> Segment:
        """Keeps each probe once, and the earliest of the sightings of a picture at one place."""
        earliest: dict[tuple[bytes, str, str], Seen] = {}
        for seen in sorted(sightings, key=lambda seen: seen.at):
            earliest.setdefault((seen.digest, seen.page_url, seen.image_url), seen)
        packed = msgpack.packb(list(earliest.values()), unicode_errors="surrogatepass")
        return cls(list(dict.fromkeys(probes)), zlib.compress(packed))

    def to_bytes(self) -> bytes:
        body = msgpack.packb([self.probes, self.packed_sightings])
        return bytes(_header(body) + body)

    @classmethod
    def from_bytes(cls, data: bytes) -> Segment:
        body = memoryview(data)[len(_header(b"")) :]
        if not data.startswith(_header(body)):
            raise InputRefused("it is damaged, or of another format")
        probes, packed_sightings = msgpack.unpackb(body, use_list=False)
        return cls(list(probes), packed_sightings)


def unpack_sightings(packed: bytes) -> list[Seen]:
    return [Seen(*row) for row in msgpack.unpackb(zlib.decompress(packed), unicode_errors="surrogatepass")]


def _header(body: bytes | memoryview) -> bytes:
    return bytes([FORMAT]) + zlib.crc32(body).to_bytes(4)
