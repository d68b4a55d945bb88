"""Compares two pictures to tell whether one is a copy of the other. This needs no server."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from PIL import Image

from backends.errors import InputRefused
from copyhound.operations.inputs import picture_or_video
from matcher import engine
from matcher.alignment import side_by_side
from matcher.decoding import Picture, decode
from matcher.matches import Match, best_first

_DRAWN_FORMATS = (".png", ".jpg", ".jpeg", ".webp")


@dataclass(frozen=True)
class Comparison:
    """Two decoded pictures, with the best match of the first in the second, if any."""

    work: Picture
    copy: Picture
    """Of an animation, the frame that matches best."""
    match: Match | None
    inputs: tuple[Path, ...]

    @classmethod
    def of(cls, work: bytes | Path, copy: bytes | Path) -> "Comparison":
        """Compare the two. Raises `InputRefused`, naming the file, if either is unreadable or the work is blank."""
        with _naming_file_in_errors(copy, "the copy"):
            frames = _frames(copy)
        with _naming_file_in_errors(work, "the work"):
            original = _frames(work)[0]
            answers = engine.compare_each(original, frames)
        matches = [match.model_copy(update={"frame": number}) for number, match in enumerate(answers) if match]
        best = min(matches, key=best_first, default=None)
        inputs = tuple(file for file in (work, copy) if isinstance(file, Path))
        return cls(original, frames[best.frame if best else 0], best, inputs)

    def draw(self, path: Path) -> None:
        """Save the two side by side."""
        if path.suffix.lower() not in _DRAWN_FORMATS:
            raise InputRefused(f"{path}: end the picture's name with one of {', '.join(_DRAWN_FORMATS)}.")
        try:
            if path.exists() and any(map(path.samefile, self.inputs)):
                raise InputRefused(f"{path} is one of the pictures compared, and would be lost. Choose another name.")
            Image.fromarray(side_by_side(self.work, self.copy, self.match)).save(path)
        except OSError as error:
            raise InputRefused(f"{path} cannot be written: {error.strerror or error}. Choose another place.") from error


@contextmanager
def _naming_file_in_errors(file: bytes | Path, role: str) -> Iterator[None]:
    try:
        yield
    except InputRefused as refusal:
        raise type(refusal)(f"{file if isinstance(file, Path) else role}: {refusal}") from refusal


def _frames(file: bytes | Path) -> list[Picture]:
    data = file if isinstance(file, bytes) else picture_or_video(file)
    if isinstance(data, Path):
        raise InputRefused("Only pictures can be compared. Register a video, and check files against it.")
    return decode(data).frames
