"""An entry worth verifying, with what the index knows of where it lies."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

MOST_CANDIDATES = 32


@dataclass(frozen=True)
class Candidate:
    entry: str
    strength: float
    """About the number of distinctive features that agree on one placement."""
    pairs: bytes = b""
    """Those features, as float32 rows of x and y in the work and in the query, in shares of each longest side."""
    mirrored: bool = False
    turn: int | None = None
    """Set when the global hashes are near: the turn that takes the whole query to the whole work."""

    def to_wire(self) -> list[Any]:
        return [self.entry, self.strength, self.pairs, self.mirrored, self.turn]

    @classmethod
    def from_wire(cls, wire: Sequence[Any]) -> "Candidate":
        return cls(*wire)


def merge(answers: Iterable[Iterable[Candidate]]) -> list[Candidate]:
    """One query's candidates from any number of indexes: strongest first, and each entry once."""
    best: dict[str, Candidate] = {}
    for candidate in sorted(chain.from_iterable(answers), key=lambda each: (-each.strength, each.entry)):
        best.setdefault(candidate.entry, candidate)
    return list(best.values())[:MOST_CANDIDATES]
