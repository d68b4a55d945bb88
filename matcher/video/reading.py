"""Streams the frames of an untrusted video file, one at a time and within the limits."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import av
import numpy as np
from av.container import InputContainer
from av.sidedata.sidedata import Type as SideData
from av.video.reformatter import VideoReformatter
from numpy.typing import NDArray

from backends.errors import TooLarge
from backends.jobs.time_limits import note_progress
from matcher.decoding import Picture, Unreadable
from matcher.video.containers import HEAD_BYTES, PROTECTED, container_of
from matcher.video.limits import MAX_FRAME_PIXELS, MAX_SECONDS, MAX_VIDEO_BYTES, MAX_VIDEO_FRAMES
from matcher.video.thumbnails import TICKS_PER_SECOND

CODECS = ("h264", "hevc", "vp8", "vp9", "libdav1d", "mpeg4", "mpeg2video", "prores", "dnxhd", "mjpeg", "ffv1")

# The demuxer is named, so playlists and concatenation scripts are never probed for, and it reads from an open file.
# With no protocol allowed, nothing inside the file can make FFmpeg open another file or a URL.
_SANDBOX_OPTIONS = {"protocol_whitelist": "none", "codec_whitelist": ",".join(CODECS)}
_DECODER_LIMITS = {"max_pixels": str(MAX_FRAME_PIXELS * 9 // 8)}  # decoders count their padding too
_PROBE_LIMITS = {"max_pixels": str(MAX_FRAME_PIXELS * 4)}  # enough to measure an 8K video, and say why it is refused
_DEFAULT_FRAME_SECONDS = 1 / 25
_MAX_STREAM_JUMP_SECONDS = 5.0  # seconds; a longer jump in a transport stream's clock is a splice, not a pause


@dataclass(frozen=True)
class Frame:
    """A decoded frame. `width` and `height` are as a player shows it: upright, and with square pixels."""

    time: float
    width: int
    height: int
    _stored: av.VideoFrame
    _upright: "_Orientation"
    _scalers: dict[tuple[int, int, str], VideoReformatter]

    def size_within(self, max_pixels: int) -> tuple[int, int]:
        """Return the frame's shape in at most about `max_pixels`, with even sides."""
        scale = min(1.0, math.sqrt(max_pixels / (self.width * self.height)))
        return 2 * max(1, round(self.width * scale / 2)), 2 * max(1, round(self.height * scale / 2))

    def pixels(self, size: tuple[int, int], format: str) -> NDArray[np.uint8]:
        """Return the upright pixels, scaled to (width, height), in an FFmpeg pixel format such as "gray"."""
        width, height = size[::-1] if self._upright.transposed else size
        scaler = self._scalers.setdefault((width, height, format), VideoReformatter())
        scaled = scaler.reformat(self._stored, width, height, format, interpolation="AREA", threads=1)
        return self._upright.apply(np.asarray(scaled.to_ndarray(), dtype=np.uint8))

    def picture(self, max_pixels: int) -> Picture:
        return Picture(self.pixels(self.size_within(max_pixels), "rgb24"), self.width, self.height)


@dataclass(frozen=True)
class _Orientation:
    """The quarter turns and flips of a display matrix. Phones store upright video sideways."""

    transposed: bool = False
    across: int = 1
    down: int = 1

    @classmethod
    def of(cls, frame: av.VideoFrame) -> "_Orientation":
        matrix = frame.side_data.get(SideData.DISPLAYMATRIX)
        if matrix is None:
            return cls()
        a, b, _, c, d = np.frombuffer(bytes(matrix), np.int32)[:5].tolist()
        transposed = abs(b) > abs(a)
        across, down = (c, b) if transposed else (a, d)
        return cls(transposed, -1 if across < 0 else 1, -1 if down < 0 else 1)

    def apply(self, pixels: NDArray[np.uint8]) -> NDArray[np.uint8]:
        turned = pixels.swapaxes(0, 1) if self.transposed else pixels
        return np.ascontiguousarray(turned[:: self.down, :: self.across])


class Video:
    """An open video. `duration` is the time read so far, since headers may omit or misstate it."""

    def __init__(self, container: InputContainer, media_type: str) -> None:
        self.media_type = media_type
        self.duration = 0.0
        self._container = container
        self._stream = _main_stream(container)
        self._stream.codec_context.thread_count = 1  # the caller runs one process a core
        self._stream.codec_context.options = dict(_DECODER_LIMITS)
        _check_frame_size(self._stream.width, self._stream.height)
        self._spliced = container.format.name == "mpegts"
        if not self._spliced:
            _check_length((container.duration or 0) / av.time_base, self._stream.frames)

    def frames(self) -> Iterator[tuple[Frame, range]]:
        """Yield every frame with the ticks at which it is on screen: often none, and many for a held frame."""
        shown, tick = None, 0
        for frame in self._upright_frames():
            if shown:
                handover = frame.time - min(frame.time - shown.time, 1 / TICKS_PER_SECOND) / 2
                ticks = range(tick, max(tick, math.ceil(handover * TICKS_PER_SECOND)))
                yield shown, ticks
                tick = ticks.stop
            shown = frame
        if shown is None:
            raise Unreadable("No frame can be decoded: the video is damaged or beyond 8K. Export it again.")
        yield shown, range(tick, max(1, round(self.duration * TICKS_PER_SECOND)))

    def _upright_frames(self) -> Iterator[Frame]:
        """Yield frames timed from the first one. All report the first one's size, even if the stream's changes."""
        scalers: dict[tuple[int, int, str], VideoReformatter] = {}
        first = None
        for time, stored in self._timed():
            _check_frame_size(stored.width, stored.height)
            first = first or self._first_frame(stored, scalers)
            yield Frame(time, first.width, first.height, stored, first._upright, scalers)

    def _first_frame(self, stored: av.VideoFrame, scalers: dict[tuple[int, int, str], VideoReformatter]) -> Frame:
        upright = _Orientation.of(stored)
        stretch = float(self._stream.sample_aspect_ratio or 1)
        size = round(stored.width * stretch) if 0.25 <= stretch <= 4 else stored.width, stored.height
        width, height = size[::-1] if upright.transposed else size
        return Frame(0.0, max(1, width), max(1, height), stored, upright, scalers)

    def _timed(self) -> Iterator[tuple[float, av.VideoFrame]]:
        time, step, previous = 0.0, _DEFAULT_FRAME_SECONDS, None
        for number, stored in enumerate(self._decoded()):
            stamp = None if stored.pts is None else stored.time
            if stamp is not None and previous is not None:
                elapsed = stamp - previous
                if elapsed > 0 and not (self._spliced and elapsed > _MAX_STREAM_JUMP_SECONDS):
                    step = elapsed
            time, previous = time + step if number else 0.0, stamp
            self.duration = time + float((stored.duration or 0) * (stored.time_base or 0) or step)
            _check_length(self.duration, number + 1)
            yield time, stored

    def _decoded(self) -> Iterator[av.VideoFrame]:
        """Yield decoded frames. Like a player, this skips damaged packets and reads as much as a truncated file has."""
        try:
            for number, packet in enumerate(self._container.demux(self._stream)):
                _check_length(0, number)
                note_progress()
                if packet.has_sidedata("encryption_info"):
                    raise Unreadable(PROTECTED)
                try:
                    yield from self._stream.decode(packet)
                except av.FFmpegError:
                    continue
        except av.FFmpegError:
            return


@contextmanager
def open_video(path: Path) -> Iterator[Video]:
    """Open a video file. Raises `Unreadable` or `TooLarge`, here or while the frames are read."""
    note_progress()
    if path.stat().st_size > MAX_VIDEO_BYTES:
        raise TooLarge(f"The video is larger than the limit of {MAX_VIDEO_BYTES >> 30} GiB. Export it smaller.")
    with path.open("rb") as file:
        kind = container_of(file.read(HEAD_BYTES))
        if kind is None:
            raise Unreadable("This is not an MP4, MOV, WebM, MKV or MPEG-TS video. Export it as one.")
        file.seek(0)
        try:
            container = av.open(
                file,
                "r",
                format=kind.demuxer,
                options=_PROBE_LIMITS,
                container_options=_SANDBOX_OPTIONS,
                metadata_errors="replace",
            )
        except (av.FFmpegError, OSError) as error:
            raise Unreadable(f"The video file is damaged ({error.strerror}). Copy or export it again.") from error
        with container:
            yield Video(container, kind.media_type)


def _main_stream(container: InputContainer) -> av.VideoStream:
    streams = [s for s in container.streams.video if not s.disposition & av.stream.Disposition.attached_pic]
    if not streams:
        raise Unreadable("The file holds no moving picture. Sound alone cannot be matched.")
    accepted = [stream for stream in streams if stream.codec_context and stream.codec_context.name in CODECS]
    if not accepted:
        raise Unreadable("The video's codec is not an accepted one. Export it as H.264, HEVC, VP9, AV1 or ProRes.")
    return max(accepted, key=lambda stream: stream.width * stream.height)


def _check_frame_size(width: int, height: int) -> None:
    if width * height > MAX_FRAME_PIXELS:
        raise TooLarge(
            f"The video is {width:,} x {height:,} pixels; the limit is 4K ({MAX_FRAME_PIXELS:,} pixels). "
            "Export it smaller."
        )


def _check_length(seconds: float, frames: int) -> None:
    if int(seconds) > MAX_SECONDS or frames > MAX_VIDEO_FRAMES:
        raise TooLarge(
            f"The video is longer than the limit of {MAX_SECONDS // 60} minutes or {MAX_VIDEO_FRAMES:,} frames. "
            "Split it into parts."
        )
