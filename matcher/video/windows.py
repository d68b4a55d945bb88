"""Reads a video that is being checked as overlapping windows, so that its length does not affect memory."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from matcher.decoding import Picture
from matcher.engine import References, Search
from matcher.matches import Match
from matcher.rasters import Array
from matcher.video.placement import KeyFrameHint
from matcher.video.reading import Video
from matcher.video.stills import identify_with_hints
from matcher.video.thumbnails import FINE_SIDE, TICKS_PER_SECOND

WINDOW_TICKS = 60 * TICKS_PER_SECOND
OVERLAP_TICKS = 10 * TICKS_PER_SECOND

_SAMPLE_PIXELS = 400_000
_SAMPLE_TICKS = TICKS_PER_SECOND // 2
_STATIC_SAMPLE_TICKS = 3 * TICKS_PER_SECOND
_CHANGE_GREY_LEVELS = 16  # grey levels
_MAX_STATIC_CHANGED_SHARE = 0.01  # of pixels that may have changed


@dataclass(eq=False)
class Sample:
    """A frame that was given to the picture matcher."""

    tick: int
    picture: Picture
    featureless: bool = True
    matches: list[Match] = field(default_factory=list)
    hints: list[KeyFrameHint] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Window:
    """A minute or less of a video, as thumbnails and sampled frames. All ticks count from the video's start."""

    ticks: range
    squares: Array
    samples: list[Sample]

    def squares_of(self, ticks: range) -> Array:
        return self.squares[ticks.start - self.ticks.start : ticks.stop - self.ticks.start]

    def resting(self, tick: int) -> range:
        """Return the range of ticks around `tick` in which the picture does not change."""
        at = tick - self.ticks.start
        start, stop = at, at + 1
        while start > 0 and _is_unchanged(self.squares[start - 1], self.squares[at]):
            start -= 1
        while stop < len(self.squares) and _is_unchanged(self.squares[stop], self.squares[at]):
            stop += 1
        return self.ticks[start:stop]


def windows(video: Video, search: Search, references: References) -> Iterator[Window]:
    """Yield the video as overlapping windows, with each window's sampled frames already identified."""
    squares: list[Array] = []
    samples: list[Sample] = []
    fresh: list[Sample] = []
    last_tick, last_square = -_STATIC_SAMPLE_TICKS, np.zeros((FINE_SIDE, FINE_SIDE), np.uint8)

    def window(stop: int) -> Window:
        found = identify_with_hints([sample.picture for sample in fresh], search, references)
        for sample, (identification, hints) in zip(fresh, found, strict=True):
            sample.featureless, sample.matches, sample.hints = identification.featureless, identification.matches, hints
        ticks = range(stop - len(squares), stop)
        samples[:] = [sample for sample in samples + fresh if sample.tick in ticks]
        fresh.clear()
        return Window(ticks, np.array(squares), list(samples))

    for frame, ticks in video.frames():
        square = frame.pixels((FINE_SIDE, FINE_SIDE), "gray") if ticks else last_square
        for tick in ticks:
            if len(squares) == WINDOW_TICKS:
                yield window(tick)
                del squares[:-OVERLAP_TICKS]
            squares.append(square)
            waited = tick - last_tick
            if waited >= _STATIC_SAMPLE_TICKS or (waited >= _SAMPLE_TICKS and not _is_unchanged(square, last_square)):
                fresh.append(Sample(tick, frame.picture(_SAMPLE_PIXELS)))
                last_tick, last_square = tick, square
    yield window(tick + 1)


def _is_unchanged(first: Array, second: Array) -> bool:
    return bool((np.abs(first.astype(np.int16) - second) > _CHANGE_GREY_LEVELS).mean() <= _MAX_STATIC_CHANGED_SHARE)
