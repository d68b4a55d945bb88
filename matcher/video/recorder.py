"""Writes the parts that `matcher.video.recording` reads."""

import zlib
from fractions import Fraction

import av
import msgpack
import numpy as np
from av.video.reformatter import VideoReformatter

from matcher.rasters import Array
from matcher.video.recording import FOOTAGE_SECONDS, TIMELINE_TICKS
from matcher.video.thumbnails import SIDE, is_graphic, thumbnail

_ENCODING = {"preset": "veryfast", "crf": "20", "maxrate": "600k", "bufsize": "1200k", "bf": "0"}


class Recorder:
    """Encodes a video's frames, given in order, into timeline and footage parts. `finish` returns them by name."""

    def __init__(self) -> None:
        self._parts: dict[str, bytes] = {}
        self._ticks = 0
        self._thumbnails: list[Array] = []
        self._graphic: list[bool] = []
        self._encoder: av.VideoCodecContext | None = None
        self._scaler = VideoReformatter()
        self._times: list[float] = []
        self._packets: list[bytes] = []

    def add_tick(self, rgb: Array) -> None:
        self._thumbnails.append(thumbnail(rgb, SIDE))
        self._graphic.append(is_graphic(thumbnail(rgb)))
        self._ticks += 1
        if len(self._thumbnails) == TIMELINE_TICKS:
            self._close_timeline()

    def add_frame(self, time: float, rgb: Array) -> None:
        if self._times and time // FOOTAGE_SECONDS != self._times[0] // FOOTAGE_SECONDS:
            self._close_footage()
        if self._encoder is None:
            self._encoder = av.CodecContext.create("libx264", "w")
            self._encoder.height, self._encoder.width = rgb.shape[:2]
            self._encoder.pix_fmt, self._encoder.time_base = "yuv420p", Fraction(1, 30)
            self._encoder.thread_count, self._encoder.options = 1, dict(_ENCODING)
        frame = self._scaler.reformat(av.VideoFrame.from_ndarray(rgb, "rgb24"), format="yuv420p", threads=1)
        frame.pts = len(self._times)
        self._times.append(time)
        self._packets += map(bytes, self._encoder.encode(frame))

    def finish(self) -> dict[str, bytes]:
        self._close_timeline()
        self._close_footage()
        return self._parts

    def _close_timeline(self) -> None:
        if self._thumbnails:
            steps = np.diff(self._thumbnails, axis=0, prepend=np.zeros((1, SIDE, SIDE), np.uint8))
            name = f"timeline-{(self._ticks - 1) // TIMELINE_TICKS}"
            self._parts[name] = msgpack.packb([zlib.compress(steps.tobytes()), self._graphic])
            self._thumbnails, self._graphic = [], []

    def _close_footage(self) -> None:
        if self._encoder:
            packets = self._packets + [bytes(packet) for packet in self._encoder.encode(None)]
            self._parts[f"footage-{int(self._times[0] // FOOTAGE_SECONDS)}"] = msgpack.packb([self._times, packets])
            self._encoder, self._times, self._packets = None, [], []
