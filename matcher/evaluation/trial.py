"""Registers most of a set of pictures, then searches for edited copies of them and of those left out."""

import hashlib
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from zlib import crc32

import numpy as np

from backends.errors import InputRefused
from backends.jobs.time_limits import note_progress
from matcher.decoding import Picture, decode
from matcher.evaluation.attacks import SUITES, as_picture
from matcher.methods.binary import BinaryMethod
from matcher.methods.interface import Method
from matcher.signature import Signature

# The papers' strengths are in pixels of pictures of about 512 x 512.
PIXELS = 300_000
UNEDITED = ("", "unedited")
_HOLD_OUT_ONE_IN = 4


@dataclass(frozen=True)
class HashedPicture:
    """One picture's hash by each method, and the CPU seconds that each took."""

    file: str
    digest: bytes  # of its pixels
    hashes: dict[str, bytes]
    seconds: dict[str, float]


@dataclass(frozen=True)
class TrialPicture:
    """A picture to search for.

    If it is sampled for editing, `turn` is its position in the sample, from 0 to 1, which picks each attack's strength.
    """

    picture: HashedPicture
    is_work: bool
    turn: float | None


@dataclass(frozen=True)
class QueryOutcome:
    """The result of one query with one method."""

    method: str
    file: str
    is_copy: bool
    attack: tuple[str, str]  # the suite, and the attack in it
    found: bool
    own_score: float
    wrong: list[str]
    best_wrong_score: float
    flip_rate: float | None
    seconds: float


def read_picture(data: bytes) -> Picture:
    return as_picture(decode(data, PIXELS).frames[0].rgb)


def hash_picture(file: str, picture: Picture, methods: Sequence[Method]) -> HashedPicture:
    """Hash a picture with every method.

    Raises `Featureless` for a picture that could not be registered, so that every method gets the same works.
    """
    Signature.of(picture)
    hashed = HashedPicture(file, hashlib.sha256(picture.rgb.tobytes()).digest(), {}, {})
    for method in methods:
        started = time.process_time()
        hashed.hashes[method.name] = method.hash(picture)
        hashed.seconds[method.name] = time.process_time() - started
    return hashed


def suites_named(names: Sequence[str]) -> list[str]:
    """Return the validated names of suites, or all of them if none is named."""
    for name in (chosen := [name.strip().lower() for name in names]):
        if name not in SUITES:
            raise InputRefused(f"There is no suite {name[:40]!r}. Choose from {', '.join(SUITES)}.")
    return list(dict.fromkeys(chosen or SUITES))


def evenly_spaced_indices(count: int, wanted: int) -> list[int]:
    """Return at most `wanted` of the numbers below `count`, spread over all of them."""
    wanted = min(count, wanted)
    return [(2 * step + 1) * count // (2 * wanted) for step in range(wanted)]


class Trial:
    """One evaluation. About three quarters of the pictures are indexed as works, and the rest are `strangers`."""

    def __init__(
        self, pictures: Sequence[HashedPicture], methods: Sequence[Method], suites: Sequence[str], false_alarm: float
    ) -> None:
        if len(pictures) < 2:
            raise InputRefused(
                f"An evaluation needs at least 2 different, readable pictures, and there are {len(pictures)}. "
                "A hundred or more give useful figures."
            )
        self.methods, self.suites, self.false_alarm = methods, suites, false_alarm
        left_out = set(evenly_spaced_indices(len(pictures), max(1, len(pictures) // _HOLD_OUT_ONE_IN)))
        self.works = [picture for number, picture in enumerate(pictures) if number not in left_out]
        self.strangers = [pictures[number] for number in sorted(left_out)]
        self.indexes = {
            method.name: method.index([(work.file, work.hashes[method.name]) for work in self.works], false_alarm)
            for method in methods
        }

    def subjects(self, sample: int) -> list[TrialPicture]:
        """Return `sample` works and every stranger. A third as many strangers as works are marked for editing."""
        works, strangers = (
            evenly_spaced_indices(len(self.works), sample),
            evenly_spaced_indices(len(self.strangers), -(-sample // 3)),
        )
        turns = {number: (place + 0.5) / len(strangers) for place, number in enumerate(strangers)}
        return [
            *(TrialPicture(self.works[number], True, (place + 0.5) / len(works)) for place, number in enumerate(works)),
            *(TrialPicture(stranger, False, turns.get(number)) for number, stranger in enumerate(self.strangers)),
        ]

    def run(self, subject: TrialPicture, picture: Picture) -> list[QueryOutcome]:
        """Search for one subject under every attack with every method."""
        return [
            self._outcome(method, subject, attack, query)
            for attack, query in self._queries(subject, picture)
            for method in self.methods
        ]

    def _queries(self, subject: TrialPicture, picture: Picture) -> Iterator[tuple[tuple[str, str], Picture]]:
        """Yield the picture under each attack once. The attack's strengths are spread over the sampled pictures."""
        if not subject.is_work:
            yield UNEDITED, picture
        if subject.turn is None:
            return
        for suite in self.suites:
            for attack in SUITES[suite]:
                note_progress()
                rng = np.random.default_rng(crc32(f"{attack.name} {subject.turn}".encode()))
                setting = attack.settings[int(subject.turn * len(attack.settings))]
                yield (suite, attack.name), attack.apply(picture.rgb, setting, rng)

    def _outcome(self, method: Method, subject: TrialPicture, attack: tuple[str, str], query: Picture) -> QueryOutcome:
        started = time.process_time()
        hits = self.indexes[method.name].search(query)
        seconds = time.process_time() - started
        own = [hit for hit in hits if hit.work_id == subject.picture.file]
        others = [hit for hit in hits if hit not in own]
        flip_rate = None
        if subject.is_work and isinstance(method, BinaryMethod):
            flips = int.from_bytes(method.hash(query)) ^ int.from_bytes(subject.picture.hashes[method.name])
            flip_rate = flips.bit_count() / method.bits
        return QueryOutcome(
            method=method.name,
            file=subject.picture.file,
            is_copy=subject.is_work,
            attack=attack,
            found=any(hit.accepted for hit in own),
            own_score=max((hit.score for hit in own), default=0.0),
            wrong=[hit.work_id for hit in others if hit.accepted],
            best_wrong_score=max((hit.score for hit in others), default=0.0),
            flip_rate=flip_rate,
            seconds=seconds,
        )
