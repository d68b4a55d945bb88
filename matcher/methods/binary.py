"""Methods whose hash is one fixed-length bit string, and their search."""

import heapq
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from backends.errors import InputRefused
from matcher.decoding import Picture
from matcher.methods.grey import Grey, Signs, is_blank
from matcher.methods.hamming import Codes, HammingShard, Neighbour, as_codes, pairs_by_distance
from matcher.methods.interface import FALSE_ALARM, MAX_NEAREST_WORKS, Hit
from matcher.theory.lengths import corrected_threshold, effective_bits, without_repeats

# What each of the eight orientations says was done to the copy, in the order `BinaryMethod.query` makes them.
_ORIENTATIONS = (
    (),
    ("mirrored",),
    ("mirrored", "rotated"),
    ("rotated",),
    ("mirrored", "rotated"),
    ("rotated",),
    ("rotated",),
    ("mirrored", "rotated"),
)
# A list's own effective length is measured on about this many hashes. With fewer it can only shorten the method's.
_FULL_SAMPLE_SIZE = 1000
_MIN_SAMPLE_SIZE = 100
_MAX_MATCHES = 256


@dataclass(frozen=True)
class HashQuery:
    """A picture's hash in each orientation that is searched, the given one first."""

    codes: Codes
    # A mask of the bits that carry information. A flat area hashes to zeros in every picture.
    decided: Codes


@dataclass(frozen=True)
class BinaryMethod:
    """A perceptual hash of fixed length, compared by Hamming distance.

    `reduce` shrinks a picture, and `quantise` turns the result into bits. `effective_bits` is the number of independent
    bits that the hash is worth, since real bits are correlated.
    """

    name: str
    bits: int
    # Measured on generated pictures by benchmarks/effective_bits.py.
    effective_bits: int
    reduce: Callable[[Picture], Grey]
    quantise: Callable[[Grey], Signs]
    # Other programs ignore EXIF orientation, so their lists hold pictures on their side, and a query has to be
    # tried in all eight orientations.
    external: bool = False

    @property
    def width(self) -> int:
        """The length of a hash in bytes."""
        return -(-self.bits // 8)

    @property
    def orientations(self) -> int:
        return len(_ORIENTATIONS) if self.external else 1

    def hash(self, picture: Picture) -> bytes:
        return np.packbits(self.quantise(self.reduce(picture)) > 0).tobytes()

    def bits_in(self, hashed: bytes) -> int:
        return self.bits

    def index(self, hashes: Sequence[tuple[str, bytes]], false_alarm: float = FALSE_ALARM) -> "BinaryIndex":
        codes = as_codes([hashed for _, hashed in hashes], self.width)
        return BinaryIndex(self, [HammingShard([work_id.encode() for work_id, _ in hashes], codes)], false_alarm)

    def parse(self, text: str) -> bytes:
        """Parse a hash from hex, or raise `InputRefused`."""
        digits = text.strip().lower().removeprefix("0x")
        if len(digits) != 2 * self.width or not re.fullmatch("[0-9a-f]+", digits):
            raise InputRefused(f"{text[:40]!r} is not a {self.name} hash, which is {2 * self.width} hex digits.")
        return bytes.fromhex(digits)

    def query(self, picture: Picture) -> HashQuery:
        """Hash a picture in every orientation that this method searches."""
        views = [small := self.reduce(picture)]
        if self.external:
            turned = small.T if small.shape[0] == small.shape[1] else self.reduce(_transposed(picture))
            views = [view[::down, ::across] for view in (small, turned) for down in (1, -1) for across in (1, -1)]
        signs = [self.quantise(view) for view in views]
        return HashQuery(
            codes=as_codes([np.packbits(view > 0).tobytes() for view in signs], self.width),
            decided=as_codes([np.packbits(view != 0).tobytes() for view in signs], self.width),
        )

    def measure(self, unrelated: Codes, may_repeat: bool = False) -> int | None:
        """Estimate the effective bits of these hashes. With `may_repeat`, some may be of the same picture."""
        # Hashes that are mostly zeros come from flat pictures, which a search allows for one by one.
        balanced = unrelated[np.bitwise_count(unrelated).sum(axis=1) >= 0.4 * self.bits]
        counts = pairs_by_distance(balanced, self.bits)
        if may_repeat:
            counts = without_repeats(counts)
        return effective_bits(counts) if counts.any() else None


class BinaryIndex:
    """Searches shards of one method's hashes, with a threshold set by their number and their diversity."""

    def __init__(self, method: BinaryMethod, shards: Sequence[HammingShard], false_alarm: float) -> None:
        self.method, self._shards, self._false_alarm = method, shards, false_alarm
        self.works = sum(len(shard) for shard in shards)
        self.effective_bits = self._measure()
        # -1 if even equal hashes turn up by chance more often than the budget allows.
        self.threshold = self._threshold_over(method.bits)

    def search(self, picture: Picture) -> list[Hit]:
        return [] if is_blank(picture) else self.nearest(self.method.query(picture))

    def nearest(self, query: HashQuery) -> list[Hit]:
        """Return the works nearest to a query, best first."""
        hits = self._nearest(query, MAX_NEAREST_WORKS)
        # Many owners may list one picture, and none of them must crowd out another.
        if len(hits) == MAX_NEAREST_WORKS and all(hit.accepted for hit in hits):
            return self._nearest(query, _MAX_MATCHES)
        return hits

    def _nearest(self, query: HashQuery, count: int) -> list[Hit]:
        neighbours = chain.from_iterable(shard.nearest(query.codes, count) for shard in self._shards)
        hits: dict[str, Hit] = {}
        for neighbour in heapq.nsmallest(count * len(query.codes), neighbours):
            if neighbour.work_id not in hits and len(hits) < count:
                hits[neighbour.work_id] = self._hit(neighbour, query)
        return sorted(hits.values(), key=lambda hit: -hit.score)

    def _hit(self, neighbour: Neighbour, query: HashQuery) -> Hit:
        code, decided = query.codes[neighbour.orientation], query.decided[neighbour.orientation]
        compared = np.array([decided, code, neighbour.code, code ^ neighbour.code]) & decided
        bits, ones, listed_ones, distance = np.bitwise_count(compared).sum(axis=1).tolist()
        # Two hashes that are both mostly zeros are near by chance, so the distance is taken relative to chance.
        by_chance = (ones * (bits - listed_ones) + listed_ones * (bits - ones)) / max(1, bits)
        if distance and by_chance < bits / 2:
            distance = min(bits, int(distance * bits / 2 / by_chance))
        # An equal hash is always worth a look, even where it is too short for the budget.
        accepted = neighbour.distance == 0 or distance <= self._threshold_over(bits)
        score = max(0, bits - 2 * distance) / max(1, bits * self.method.bits) ** 0.5
        return Hit(neighbour.work_id, score, accepted, _ORIENTATIONS[neighbour.orientation])

    def _threshold_over(self, bits: int) -> int:
        effective = max(1, self.effective_bits * bits // self.method.bits)
        return corrected_threshold(bits, effective, max(1, self.works) * self.method.orientations, self._false_alarm)

    def _measure(self) -> int:
        """Return the list's effective bits. A list can be less varied than most pictures, as packshots are, or more."""
        method = self.method
        if self.works < _MIN_SAMPLE_SIZE:
            return method.effective_bits
        sample = np.concatenate([shard.codes[:: max(1, self.works // _FULL_SAMPLE_SIZE)] for shard in self._shards])
        measured = method.measure(sample, may_repeat=True) or method.effective_bits
        return measured if self.works >= _FULL_SAMPLE_SIZE else min(measured, method.effective_bits)


def _transposed(picture: Picture) -> Picture:
    return Picture(np.ascontiguousarray(picture.rgb.swapaxes(0, 1)), picture.height, picture.width)
