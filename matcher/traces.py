"""Traces: the search data kept from identifying a picture, so that later works can be found without its pixels.

Inside `tracing`, the matcher reports each frame that it searches for and hashes. Outside, that costs nothing.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from matcher.matches import work_of

if TYPE_CHECKING:
    from matcher.decoding import Picture
    from matcher.index import Candidate
    from matcher.signature import Probe


@dataclass(frozen=True)
class Trace:
    """The search data of one frame that has features."""

    probe: bytes
    candidates: list[str]  # The works that the search proposed.
    # The frame's query for each method that had a hash list. It is empty if the frame is too plain to hash.
    hash_queries: dict[str, bytes] = field(default_factory=dict)
    hash_estimates: bytes = b""  # See `matcher.hashlists.estimates`.


class Tracer:
    """Collects the trace of each frame that the matcher searches for inside `tracing`."""

    def __init__(self, estimate_hashes: Callable[[Picture], bytes] | None = None, max_frames: int | None = None):
        """Past `max_frames`, every second frame is dropped, so that those kept are spread evenly."""
        self.traces: list[Trace] = []
        self._estimate_hashes, self._max_frames = estimate_hashes, max_frames
        self._frames, self._stride = 0, 1
        self._number_of: WeakKeyDictionary[Probe, int] = WeakKeyDictionary()
        self._of_picture: WeakKeyDictionary[Picture, Trace] = WeakKeyDictionary()

    @property
    def is_complete(self) -> bool:
        """Whether every frame was kept."""
        return self._stride == 1

    def by_file(self, first_probes: Sequence[Probe | None]) -> list[list[Trace]]:
        """The traces of each file in turn, given the probe of its first frame that has features. Needs all frames."""
        files: list[list[Trace]] = []
        stop = len(self.traces)
        for first in reversed(first_probes):
            start = self._number_of[first] if first else stop
            files.append(self.traces[start:stop])
            stop = start
        return files[::-1]

    def note_search(self, picture: Picture, probe: Probe, candidates: Iterable[Candidate]) -> None:
        if self._frames % self._stride == 0:
            works = sorted({work_of(candidate.entry) for candidate in candidates})
            estimates = self._estimate_hashes(picture) if self._estimate_hashes else b""
            self.traces.append(trace := Trace(probe.to_bytes(), works, {}, estimates))
            self._of_picture[picture], self._number_of[probe] = trace, self._frames
        if self._max_frames and len(self.traces) > self._max_frames:
            self.traces, self._stride = self.traces[::2], 2 * self._stride
        self._frames += 1

    def note_hash_queries(self, picture: Picture, queries: dict[str, bytes]) -> None:
        if trace := self._of_picture.get(picture):
            trace.hash_queries.update(queries)


current_tracer: ContextVar[Tracer | None] = ContextVar("tracer", default=None)


@contextmanager
def tracing(tracer: Tracer) -> Iterator[Tracer]:
    """Make `tracer` collect the traces of all matching inside the block."""
    token = current_tracer.set(tracer)
    try:
        yield tracer
    finally:
        current_tracer.reset(token)
