"""Turns a video file into catalog entries: key frames to search, and a recording to verify against."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from matcher.decoding import WORKING_PIXELS, Picture
from matcher.rasters import Array
from matcher.signature import Enrolment, Featureless, enrol
from matcher.verification.reference import REFERENCE_PIXELS
from matcher.video.reading import Frame, open_video
from matcher.video.recorder import Recorder
from matcher.video.thumbnails import SIDE, TICKS_PER_SECOND, is_graphic, likeness, texture, thumbnail

# A frame becomes a key frame when, this many seconds after the last one, its likeness to it is below this.
_KEY_FRAME_RULES = ((0.5, 0.6), (1.0, 0.95), (10.0, np.inf))
_HELD_FRAME_TICKS = TICKS_PER_SECOND // 5  # a held frame is recorded again this often, so the footage has no gaps
_POSTER_SECONDS = 3.0  # past any fade from black


@dataclass(frozen=True)
class VideoEnrolment:
    """Everything that is extracted from a video to register it. `duration` is in seconds."""

    frames: dict[int, Enrolment]
    """Key frames by millisecond."""
    parts: dict[str, bytes]
    duration: float
    width: int
    height: int
    media_type: str
    poster: Picture

    def entries(self, work_id: str) -> dict[str, Enrolment]:
        """Return the catalog entries by name. The recording's parts have no signature, so they are not indexed."""
        frames = {f"{work_id}@{millisecond}": enrolment for millisecond, enrolment in self.frames.items()}
        return frames | {f"{work_id}@{name}": Enrolment(b"", part) for name, part in self.parts.items()}


def enrol_video(path: Path) -> VideoEnrolment:
    """Extract a video's key frames and recording. Raises `Unreadable`, `TooLarge` or `Featureless`."""
    recorder, keys = Recorder(), _KeyFrames()
    with open_video(path) as video:
        for frame, ticks in video.frames():
            rgb = frame.picture(REFERENCE_PIXELS).rgb
            recorder.add_frame(frame.time, rgb)
            for tick in ticks:
                recorder.add_tick(rgb)
                if tick % _HELD_FRAME_TICKS == 0 and tick > ticks.start:
                    recorder.add_frame(tick / TICKS_PER_SECOND, rgb)
            if ticks:
                keys.offer(frame, rgb)
    poster = keys.poster
    if poster is None:
        raise Featureless("The video is blank or too small to recognise. Register a larger, detailed one.")
    return VideoEnrolment(
        keys.frames, recorder.finish(), video.duration, poster.width, poster.height, video.media_type, poster
    )


class _KeyFrames:
    """Chooses frames densely where the picture changes and sparsely where it rests."""

    def __init__(self) -> None:
        self.frames: dict[int, Enrolment] = {}
        self.poster: Picture | None = None
        self._poster_is_final = False
        self._last_time = -np.inf
        self._last_texture: Array = np.zeros((SIDE, SIDE), np.float32)

    def offer(self, frame: Frame, rgb: Array) -> None:
        current = texture(thumbnail(rgb, SIDE))
        alike = likeness(current, self._last_texture, np.ones_like(current))
        if not any(frame.time - self._last_time >= wait and alike < below for wait, below in _KEY_FRAME_RULES):
            return
        self._last_time, self._last_texture = frame.time, current
        with suppress(Featureless):
            self.frames[round(frame.time * 1000)] = enrol(Picture(rgb, frame.width, frame.height))
            if not self._poster_is_final:
                self.poster = frame.picture(WORKING_PIXELS)
                self._poster_is_final = frame.time >= _POSTER_SECONDS and not is_graphic(thumbnail(rgb))
