"""From a candidate to a match."""

from matcher.decoding import Picture
from matcher.index import Candidate
from matcher.matches import Match
from matcher.rasters import grey_of
from matcher.verification.edits import edits_of
from matcher.verification.evidence import gather
from matcher.verification.geometry import project, quadrilateral, size_of, stretch
from matcher.verification.judgement import judge
from matcher.verification.reference import decode_reference
from matcher.verification.registration import first_guesses, register


def verify(picture: Picture, candidate: Candidate, reference: bytes) -> Match | None:
    """The match, if the pixels bear the candidate out."""
    work = decode_reference(reference)
    grey_work, grey_copy = grey_of(work), grey_of(picture.rgb)
    for guess in first_guesses(candidate, size_of(work), size_of(grey_copy)):
        registered = register(grey_work, grey_copy, guess)
        evidence = registered and gather(work, picture.rgb, *registered)
        if evidence and (confidence := judge(evidence)):
            size = picture.width, picture.height
            transform = stretch(*size) @ evidence.placement
            return Match(
                entry=candidate.entry,
                confidence=confidence,
                score=round(evidence.likeness, 3),
                region=project(transform, quadrilateral(evidence.polygon)).clip(0, size).round(1).tolist(),
                work_coverage=round(evidence.coverage, 3),
                edits=edits_of(evidence, size_of(work), size),
                transform=transform.tolist(),
            )
    return None
