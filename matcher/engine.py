"""Finds registered works in pictures. The index and the references are passed in, so this module does no I/O."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from matcher.decoding import Picture
from matcher.index import Candidate, Index
from matcher.matches import Match, best_first
from matcher.signature import Featureless, Probe, enrol
from matcher.verification.recurrence import discount_recurring
from matcher.verification.verifier import examine, verify

__all__ = ["Identification", "References", "Search", "compare", "compare_each", "identify", "verify"]

Search = Callable[[Sequence[Probe]], list[list[Candidate]]]
References = Callable[[str], bytes | None]

# A common watermark makes every work that bears it a candidate. A work that is really there ranks above those.
_MAX_FAILED_CANDIDATES = 8


@dataclass(frozen=True)
class Identification:
    """The matches in one picture, and the probe that was searched for. A featureless picture has no probe."""

    featureless: bool
    matches: list[Match]
    probe: Probe | None


def identify(pictures: Sequence[Picture], search: Search, references: References) -> list[Identification]:
    """Search for each picture and verify its candidates. Return one result per picture, confirmed matches first."""
    probes = [_probe(picture) for picture in pictures]
    asked = [probe for probe in probes if probe]
    answers = iter(search(asked) if asked else [])
    return [
        Identification(probe is None, _verified(picture, next(answers), references) if probe else [], probe)
        for picture, probe in zip(pictures, probes, strict=True)
    ]


def compare(work: Picture, copy: Picture) -> Match | None:
    """Locate one picture in another, as if it were the only work registered. Raises Featureless for a blank work."""
    return compare_each(work, [copy])[0]


def compare_each(work: Picture, copies: Sequence[Picture]) -> list[Match | None]:
    """Locate one work in each of several pictures, as `compare` does."""
    enrolment, index = enrol(work), Index()
    index.add("work", enrolment.signature)
    return [next(iter(found.matches), None) for found in identify(copies, index.search, lambda _: enrolment.reference)]


def _probe(picture: Picture) -> Probe | None:
    try:
        return Probe.of(picture)
    except Featureless:
        return None


def _verified(picture: Picture, candidates: list[Candidate], references: References) -> list[Match]:
    found, failures = [], 0
    for candidate in candidates:
        if not (reference := references(candidate.entry)):
            continue
        if verified := examine(picture, candidate, reference):
            found.append(verified)
        elif (failures := failures + 1) == _MAX_FAILED_CANDIDATES:
            break
    return sorted(discount_recurring(found), key=best_first)
