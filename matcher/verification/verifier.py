"""From a candidate to a match."""

import numpy as np

from matcher.decoding import Picture
from matcher.index import Candidate
from matcher.matches import Match
from matcher.rasters import grey_of
from matcher.verification.geometry import UNIT_SQUARE, area, at_scale, project, size_of, stretch, warp
from matcher.verification.reference import decode_reference
from matcher.verification.registration import first_guesses, register, shown


def verify(picture: Picture, candidate: Candidate, reference: bytes) -> Match | None:
    """The match, if the pixels bear the candidate out."""
    work, copy = grey_of(decode_reference(reference)), grey_of(picture.rgb)
    for guess in first_guesses(candidate, size_of(work), size_of(copy)):
        if (registered := register(work, copy, guess)) is None:
            continue
        placement, cells = registered
        reading = cells.read(warp(at_scale(copy, placement, cells.size), placement, cells.size), placement)
        textured = reading.inside & (cells.energy > 2)
        alike = textured & (reading.likeness > 0.6)
        if alike.sum() < max(10, 0.5 * textured.sum()):
            continue
        transform = stretch(picture.width, picture.height) @ placement
        coverage = abs(area(shown(placement)))
        exact = np.median(np.hypot(*reading.shift[alike].T)) < 0.3 and np.abs(placement[2, :2]).max() < 0.01
        return Match(
            entry=candidate.entry,
            confidence="confirmed" if exact else "possible",
            score=float(alike.sum() / textured.sum()),
            region=project(transform, UNIT_SQUARE).tolist(),
            work_coverage=min(1.0, coverage),
            edits=["cropped"] * (coverage < 0.95) + ["mirrored"] * bool(np.linalg.det(placement) < 0),
            transform=transform.tolist(),
        )
    return None
