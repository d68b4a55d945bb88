"""From a candidate to a match."""

from dataclasses import dataclass, replace

import numpy as np

from backends.owner_marks import owner_in
from matcher.decoding import Picture
from matcher.index import Candidate
from matcher.matches import Match
from matcher.rasters import Array, grey_of
from matcher.verification.bends import bend_of
from matcher.verification.claims import Claim, claim_of
from matcher.verification.edits import edits_of
from matcher.verification.evidence import Evidence, gather
from matcher.verification.geometry import project, quadrilateral, size_of, stretch
from matcher.verification.judgement import Ruling, judge, shipped_judge
from matcher.verification.reference import decode_reference
from matcher.verification.registration import first_guesses, register

# Shares of the marked part, or of what the copy shows of the work if that is less.
_MIN_PART_POSSIBLE, _MIN_PART_CONFIRMED = 0.2, 0.5
_BENT = Ruling("confirmed", "The two line up exactly once a bend is undone that no move of a camera could cause.")


@dataclass(frozen=True, eq=False)
class Verified:
    """A match, with what it rests on."""

    match: Match
    evidence: Evidence
    work: Array
    claim: Claim


def verify(picture: Picture, candidate: Candidate, reference: bytes, own_drift: float = 0) -> Match | None:
    """The match, if the pixels bear the candidate out. The reference may be distorted by `own_drift` pixels."""
    verified = examine(picture, candidate, reference, own_drift)
    return verified.match if verified else None


def examine(picture: Picture, candidate: Candidate, reference: bytes, own_drift: float = 0) -> Verified | None:
    work, claim = decode_reference(reference), claim_of(reference)
    # References of the first release name no owner, but the work's id does.
    claim = claim if claim.owner else replace(claim, owner=owner_in(candidate.entry) or "")
    for guess in first_guesses(candidate, size_of(work), size_of(picture.rgb)):
        if (evidence := evidence_at(work, picture.rgb, guess)) is None:
            continue
        ruling = judge(replace(evidence, rigidity=evidence.rigidity.allowing_for(own_drift)))
        unbent = None if _confirms(ruling) else _ruling_once_unbent(work, picture.rgb, evidence)
        is_bent = _confirms(unbent)
        ruling = _BENT if is_bent else ruling or unbent
        if ruling and (ruling := _within_claim(ruling, evidence, claim)):
            size = picture.width, picture.height
            transform = stretch(*size) @ evidence.placement
            match = Match(
                entry=candidate.entry,
                confidence=ruling.confidence,
                score=round(evidence.resemblance.likeness, 3),
                region=project(transform, quadrilateral(evidence.polygon)).clip(0, size).round(1).tolist(),
                work_coverage=round(evidence.framing.coverage, 3),
                edits=edits_of(evidence, size_of(work), size, is_bent),
                transform=transform.tolist(),
                reason=ruling.reason,
                judge_version=shipped_judge().version,
            )
            return Verified(match, evidence, work, claim)
    return None


def evidence_at(work: Array, copy: Array, guess: Array) -> Evidence | None:
    """Register two colour pictures from a rough placement, and measure them. None if they do not line up."""
    registered = register(grey_of(work), grey_of(copy), guess)
    return gather(work, copy, *registered) if registered else None


def _ruling_once_unbent(work: Array, copy: Array, evidence: Evidence) -> Ruling | None:
    """None unless the copy was bent in a way that no second shot could be."""
    bend = bend_of(work, copy, evidence)
    if bend is None or not bend.is_no_second_shot:
        return None
    straight = evidence_at(work, bend.straightened, np.eye(3))
    return judge(straight, was_bent=True) if straight else None


def _confirms(ruling: Ruling | None) -> bool:
    return ruling is not None and ruling.confidence == "confirmed"


def _within_claim(ruling: Ruling, evidence: Evidence, claim: Claim) -> Ruling | None:
    """A copy has to show the part that the owner marked. Marking never raises a ruling."""
    if not claim.is_partial:
        return ruling
    cells = evidence.cells
    in_part = claim.contains(cells.centres / cells.size)
    shown = (in_part & evidence.judged).sum() / max(min(in_part.sum(), evidence.judged.sum()), 1)
    agreeing = (in_part & evidence.alike).sum() / max((in_part & evidence.textured).sum(), 1)
    if shown * agreeing < _MIN_PART_POSSIBLE:
        return None
    if ruling.confidence == "confirmed" and shown * agreeing < _MIN_PART_CONFIRMED:
        return Ruling("possible", "The copy shows less than half of the part that the owner marked as theirs.")
    return ruling
