"""The data that is stored for a video work besides its key frames, in parts that are loaded on demand.

The *timeline* has a thumbnail for every tick, and aligns a copy in time. The *footage* has every frame at the size of
a reference, so that a copy is verified against the very frame it came from: the next frame is another exposure.
"""

import zlib
from dataclasses import dataclass
from itertools import count, takewhile
from typing import Any

import msgpack
import numpy as np

from matcher.decoding import Picture
from matcher.engine import References
from matcher.rasters import Array
from matcher.video.thumbnails import SIDE, TICKS_PER_SECOND

TIMELINE_TICKS = 60 * TICKS_PER_SECOND
FOOTAGE_SECONDS = 4


@dataclass(frozen=True, eq=False)
class Timeline:
    """The thumbnails of a range of a work's ticks."""

    first_tick: int
    thumbnails: Array
    graphic: Array
    """For each tick, whether it looks like a title card."""
    whole: bool
    """Whether the stretch is all of the work."""


@dataclass(frozen=True)
class Still:
    """One frame of a work, at `time` seconds."""

    time: float
    picture: Picture


def frame_entry(work_id: str, time: float) -> str:
    """Return the catalog entry name of a work's frame at `time` seconds."""
    return f"{work_id}@{round(time * 1000)}"


def time_of(entry: str) -> float:
    """Return the time, in seconds, in a frame's entry name."""
    return int(entry.partition("@")[2]) / 1000


class Recording:
    """Reads the parts of one work. A part that is gone reads as empty, since the work may just have been removed."""

    def __init__(self, work_id: str, references: References) -> None:
        self.work_id = work_id
        self._references = references

    def timeline(self, start: float, end: float) -> Timeline | None:
        """Return the timeline between two times in seconds, cut to the work's length."""
        first, last = max(0, int(start * TICKS_PER_SECOND)), int(end * TICKS_PER_SECOND)
        numbers = takewhile(lambda number: number * TIMELINE_TICKS <= last, count(first // TIMELINE_TICKS))
        parts = list(takewhile(bool, (self._part(f"timeline-{number}") for number in numbers)))
        if not parts:
            return None
        steps = [np.frombuffer(zlib.decompress(part[0]), np.uint8).reshape(-1, SIDE, SIDE) for part in parts]
        thumbnails = np.concatenate([each.cumsum(axis=0, dtype=np.uint8) for each in steps])
        graphic = np.concatenate([part[1] for part in parts])
        wanted = slice(first % TIMELINE_TICKS, first % TIMELINE_TICKS + last - first + 1)
        return Timeline(first, thumbnails[wanted], graphic[wanted], whole=first == 0 and len(graphic) <= last)

    def stills(self, start: float, end: float) -> list[Still]:
        """Return every frame between two times in seconds."""
        import av  # here, so that a process that only ever meets pictures never loads FFmpeg

        found, scaler = [], av.video.reformatter.VideoReformatter()
        for number in range(int(max(0, start) // FOOTAGE_SECONDS), int(end // FOOTAGE_SECONDS) + 1):
            times, packets = self._part(f"footage-{number}") or ([], [])
            decoder = av.CodecContext.create("h264", "r")
            decoder.thread_count = 1
            frames = (frame for packet in [*map(av.Packet, packets), None] for frame in decoder.decode(packet))
            for time, frame in zip(takewhile(lambda time: time <= end, times), frames, strict=False):
                if time >= start:
                    rgb = np.asarray(scaler.reformat(frame, format="rgb24", threads=1).to_ndarray(), np.uint8)
                    found.append(Still(time, Picture(np.ascontiguousarray(rgb), frame.width, frame.height)))
        return found

    def _part(self, name: str) -> list[Any]:
        data = self._references(f"{self.work_id}@{name}")
        return msgpack.unpackb(data) if data else []
