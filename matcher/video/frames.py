"""Finds the exact frame of a work that a picture shows, and verifies it with the picture matcher."""

from dataclasses import dataclass

import numpy as np

from matcher.decoding import Picture
from matcher.engine import verify
from matcher.index import Candidate
from matcher.matches import Match
from matcher.rasters import Array
from matcher.verification.geometry import project
from matcher.verification.reference import encode_reference
from matcher.video.placement import refined, score
from matcher.video.recording import Recording, Still, frame_entry
from matcher.video.thumbnails import texture, thumbnail

_SIDES = (48, 96)
_FINALISTS = 4
# The stored footage is predicted from frame to frame in quarter pixels, which the judge would take for parallax.
_CODEC_DRIFT_PIXELS = 0.08
_ANCHORS = np.array([[x, y] for x in (0.0, 0.5, 1.0) for y in (0.0, 0.5, 1.0)])


@dataclass(frozen=True, eq=False)
class NearestFrame:
    """The frame of a work that is most like a picture."""

    still: Still
    placement: Array
    likeness: float


def find_nearest_frame(
    picture: Picture, placement: Array, recording: Recording, start: float, end: float
) -> NearestFrame | None:
    """Return the frame between two times, in seconds, that is most like the picture.

    Each frame gets its own best placement, since a moving camera would otherwise look like a crop.
    """
    square = thumbnail(picture.rgb)
    twins = [NearestFrame(still, placement, 0.0) for still in recording.stills(start, end)]
    for side in _SIDES:
        twins = sorted(
            (_with_refined_placement(square, twin, side) for twin in twins), key=lambda twin: -twin.likeness
        )[:_FINALISTS]
    return twins[0] if twins else None


def verify_frame(picture: Picture, twin: NearestFrame, work_id: str) -> Match | None:
    """Verify a picture against a frame with the picture matcher. Returns None if they do not match."""
    frame = twin.still.picture
    in_work, in_copy = _ANCHORS * _shape(frame), project(twin.placement, _ANCHORS) * _shape(picture)
    candidate = Candidate(
        frame_entry(work_id, twin.still.time),
        strength=len(_ANCHORS),
        pairs=np.hstack([in_work, in_copy]).astype(np.float32).tobytes(),
        mirrored=bool(np.linalg.det(twin.placement) < 0),
    )
    return verify(picture, candidate, encode_reference(frame), _CODEC_DRIFT_PIXELS)


def _with_refined_placement(square: Array, twin: NearestFrame, side: int) -> NearestFrame:
    wanted = texture(thumbnail(twin.still.picture.rgb, side))
    placement = refined(square[None], twin.placement, wanted[None], steps=2)
    return NearestFrame(twin.still, placement, score(square, placement, wanted))


def _shape(picture: Picture) -> Array:
    """Return the picture's width and height as shares of its longer side."""
    height, width = picture.rgb.shape[:2]
    return np.array([width / max(width, height), height / max(width, height)])
