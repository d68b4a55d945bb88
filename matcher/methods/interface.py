"""What every method offers: a hash of a picture, and a search over many hashes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from backends.settings import Settings
from matcher.decoding import Picture
from matcher.matches import Match

# The share of unrelated pictures that may match something, over all the works searched.
FALSE_ALARM: float = Settings.model_fields["hash_false_alarm"].default
# How many of the nearest works a search reports.
MAX_NEAREST_WORKS = 8


@dataclass(frozen=True)
class Hit:
    """One of the works nearest to a picture."""

    work_id: str
    score: float  # from 0, no better than chance, to 1; comparable within one method
    accepted: bool  # whether it is near enough for the false-alarm budget
    edits: tuple[str, ...] = ()

    def as_match(self, picture: Picture) -> Match:
        """Convert the hit to a match, which is only ever "possible".

        Another exposure of the scene, or a reused layout, can have the same hash.
        """
        width, height = float(picture.width), float(picture.height)
        return Match(
            entry=self.work_id,
            confidence="possible",
            score=round(self.score, 3),
            region=[[0.0, 0.0], [width, 0.0], [width, height], [0.0, height]],
            work_coverage=1.0,
            edits=list(self.edits),
            transform=None,
            basis="hash",
            reason="Only the hashes are alike, and a hash cannot tell a copy from a similar picture.",
        )


class HashIndex(Protocol):
    """A searchable index of one method's hashes."""

    def search(self, picture: Picture) -> list[Hit]:
        """Return the nearest works, best first. A blank picture has none."""


class Method(Protocol):
    """The interface of a perceptual hash method."""

    @property
    def name(self) -> str: ...

    @property
    def external(self) -> bool:
        """Whether other programs compute this hash too, from a file's pixels as they are stored."""

    def hash(self, picture: Picture) -> bytes:
        """Return the picture's hash. It must be the same for the same pixels, and is shown to users as hex."""

    def bits_in(self, hashed: bytes) -> int:
        """Return the length of one of this method's hashes, in bits."""

    def index(self, hashes: Sequence[tuple[str, bytes]], false_alarm: float = FALSE_ALARM) -> HashIndex:
        """Build an index of (work id, hash) pairs."""
