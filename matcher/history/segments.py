"""The stored form of remembered pictures: probes and sightings, each under a digest of the picture's bytes."""

from __future__ import annotations

import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import msgpack

from backends.errors import InputRefused

FORMAT = 1


class StoredSighting(NamedTuple):
    """One sighting of a picture: the digest of its bytes, where it was, and the Unix time."""

    digest: bytes
    page_url: str
    image_url: str
    at: float
    rendered: bool = False


@dataclass(frozen=True)
class HistorySegment:
    """A stored batch of probes and sightings."""

    # Pairs of digest and probe, one for each frame. Hash estimates are stored here too, marked by their first bytes.
    probes: list[tuple[bytes, bytes]]
    packed_sightings: bytes  # Compressed, since addresses repeat. Probes are dense already.

    @classmethod
    def of(cls, probes: Iterable[tuple[bytes, bytes]], sightings: Iterable[StoredSighting]) -> HistorySegment:
        """Build a segment with each probe once, and only the earliest sighting of a picture at each place."""
        earliest: dict[tuple[bytes, str, str], StoredSighting] = {}
        for seen in sorted(sightings, key=lambda seen: seen.at):
            earliest.setdefault((seen.digest, seen.page_url, seen.image_url), seen)
        packed = msgpack.packb(list(earliest.values()), unicode_errors="surrogatepass")
        return cls(list(dict.fromkeys(probes)), zlib.compress(packed))

    def to_bytes(self) -> bytes:
        body = msgpack.packb([self.probes, self.packed_sightings])
        return bytes(_header(body) + body)

    @classmethod
    def from_bytes(cls, data: bytes) -> HistorySegment:
        body = memoryview(data)[len(_header(b"")) :]
        if not data.startswith(_header(body)):
            raise InputRefused("it is damaged, or of another format")
        probes, packed_sightings = msgpack.unpackb(body, use_list=False)
        return cls(list(probes), packed_sightings)


def unpack_sightings(packed: bytes) -> list[StoredSighting]:
    return [StoredSighting(*row) for row in msgpack.unpackb(zlib.decompress(packed), unicode_errors="surrogatepass")]


def _header(body: bytes | memoryview) -> bytes:
    return bytes([FORMAT]) + zlib.crc32(body).to_bytes(4)
