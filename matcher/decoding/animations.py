"""Samples an animation over time, in one pass and in bounded memory."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageFile

from matcher.decoding.appearance import as_seen
from matcher.decoding.limits import MAX_SAMPLES, check_frames
from matcher.decoding.pictures import Picture

_MAX_SAME_SCENE_DIFFERENCE = 6.0  # mean difference of two thumbnails, in grey levels
_MIN_FRAME_MS = 20  # browsers never show a frame for less


@dataclass
class _Scene:
    """A stretch of the animation, and the frame that stands for it."""

    picture: Picture
    shown_ms: float  # of that frame, with its near repeats
    length_ms: float


def sample_animation(image: ImageFile.ImageFile, frames: int, max_pixels: int) -> list[Picture]:
    """Up to MAX_SAMPLES different frames in order, spread over time and favouring those shown longest."""
    check_frames(frames, *image.size)
    scenes: list[_Scene] = []
    opening = None
    for duration in _play(image, frames):
        thumbnail = np.asarray(image.resize((32, 32), Image.Resampling.NEAREST).convert("RGBA"), dtype=np.int16)
        if opening is not None and np.abs(thumbnail - opening).sum(axis=2).mean() < 3 * _MAX_SAME_SCENE_DIFFERENCE:
            scenes[-1].shown_ms += duration
            scenes[-1].length_ms += duration
            continue
        opening = thumbnail
        scenes.append(_Scene(as_seen(image, max_pixels), duration, duration))
        if len(scenes) > MAX_SAMPLES + 1:
            _join_shortest(scenes, among=len(scenes) - 1)  # the last scene's length is not known yet
    if len(scenes) > MAX_SAMPLES:
        _join_shortest(scenes, among=len(scenes))
    return [scene.picture for scene in scenes]


def _play(image: ImageFile.ImageFile, frames: int) -> Iterator[float]:
    """Steps the image through its frames, giving the duration of each. Like a browser, it stops at damage."""
    for number in range(frames):
        try:
            image.seek(number)
            image.load()
        except (OSError, EOFError, SyntaxError, ValueError, IndexError, struct.error):
            if number == 0:
                raise
            return
        check_frames(frames, *image.size)  # a GIF frame can enlarge the canvas
        yield max(float(image.info.get("duration") or 0), _MIN_FRAME_MS)


def _join_shortest(scenes: list[_Scene], among: int) -> None:
    at = min(range(among - 1), key=lambda first: scenes[first].length_ms + scenes[first + 1].length_ms)
    earlier, later = scenes[at : at + 2]
    kept = later if later.shown_ms > earlier.shown_ms else earlier
    scenes[at : at + 2] = [_Scene(kept.picture, kept.shown_ms, earlier.length_ms + later.length_ms)]
