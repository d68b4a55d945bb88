"""Puts the hash methods and the default matcher behind the one interface that an evaluation uses."""

from collections.abc import Sequence

import msgpack

from matcher.decoding import Picture
from matcher.engine import identify
from matcher.index import Index
from matcher.methods import METHODS, method_named
from matcher.methods.interface import FALSE_ALARM, Hit, Method
from matcher.signature import enrol

DEFAULT = "default"


class DefaultMatcher:
    """The default matcher as a `Method`. Its hash is a whole enrolment, and a hit is accepted if it is confirmed."""

    name = DEFAULT
    external = False

    def hash(self, picture: Picture) -> bytes:
        enrolment = enrol(picture)
        return bytes(msgpack.packb([enrolment.signature, enrolment.reference]))

    def bits_in(self, hashed: bytes) -> int:
        return 8 * len(hashed)

    def index(self, hashes: Sequence[tuple[str, bytes]], false_alarm: float = FALSE_ALARM) -> "_DefaultIndex":
        return _DefaultIndex(hashes)


class _DefaultIndex:
    def __init__(self, hashes: Sequence[tuple[str, bytes]]) -> None:
        self._index, self._references = Index(), dict[str, bytes]()
        for work_id, hashed in hashes:
            signature, self._references[work_id] = msgpack.unpackb(hashed)
            self._index.add(work_id, signature)

    def search(self, picture: Picture) -> list[Hit]:
        (found,) = identify([picture], self._index.search, self._references.get)
        # Every confirmed match ranks above every possible one.
        return [
            Hit(match.entry, (match.score + (confirmed := match.confidence == "confirmed")) / 2, confirmed)
            for match in found.matches
        ]


def methods_named(names: Sequence[str]) -> list[Method]:
    """Return the methods with these names, or all of them and the default matcher if none is named."""
    chosen = [DefaultMatcher() if name.strip().lower() == DEFAULT else method_named(name) for name in names]
    return list({each.name: each for each in chosen or [DefaultMatcher(), *METHODS.values()]}.values())
