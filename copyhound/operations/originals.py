"""Decodes a work's original file into its signatures and the details for its record."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from backends.errors import InputRefused
from matcher.decoding import Picture, decode
from matcher.decoding.raw import is_raw
from matcher.signature import Enrolment, Featureless, enrol
from matcher.verification.claims import Claim
from rights.catalog.works import CropBox, Work
from rights.storage.ids import owner_of

_MIN_RAW_SIDE = 1000
_RAW_ADVICE = "Export it as JPEG or TIFF, and register that."


@dataclass(frozen=True)
class Original:
    """A decoded original: its catalog entries, the picture for its preview, and fields such as its size."""

    entries: dict[str, Enrolment]
    picture: Picture
    facts: dict[str, Any]


def read_original(identity: str, content: bytes | Path, own_part: CropBox | None = None) -> Original:
    """Decode an original and compute its signatures. `content` is a picture's bytes or a video's path."""
    if isinstance(content, Path):
        from matcher.video.enrolment import enrol_video

        video = enrol_video(content)
        facts = {name: getattr(video, name) for name in ("media_type", "width", "height", "duration")}
        return Original(video.entries(identity), video.poster, facts | {"kind": "video"})
    decoded = decode(content)
    claim = Claim(owner_of(identity), own_part) if own_part else Claim(owner_of(identity))
    for frame in decoded.frames:  # An animation may open on a blank.
        try:
            entries = {identity: enrol(frame, claim)}
        except Featureless:
            if frame is decoded.frames[-1]:
                raise
        else:
            break
    return Original(entries, frame, {"media_type": decoded.media_type, "width": frame.width, "height": frame.height})


def read_unless_raw(identity: str, content: bytes | Path, file_name: str, own_part: CropBox | None) -> Original:
    """Call `read_original`, but refuse a camera raw file that has no large embedded preview."""
    if not (isinstance(content, bytes) and is_raw(content, file_name)):
        return read_original(identity, content, own_part)
    try:
        reading = read_original(identity, content, own_part)
    except InputRefused as refusal:
        raise InputRefused(f"This is a camera raw file, which Copyhound cannot develop. {_RAW_ADVICE}") from refusal
    if max(width := reading.picture.width, height := reading.picture.height) < _MIN_RAW_SIDE:
        raise InputRefused(
            f"This is a camera raw file, and only its {width} by {height} pixel thumbnail can be read. {_RAW_ADVICE}"
        )
    return reading


def raw_warning(file: Work | None, content: bytes | Path) -> str:
    if not (file and isinstance(content, bytes) and is_raw(content, file.file_name)):
        return ""
    return f"This is a camera raw file, and only its {file.width} by {file.height} pixel preview is used. {_RAW_ADVICE}"
