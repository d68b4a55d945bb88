"""Finds which registered works a video shows, and at what times."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from matcher.decoding import Picture
from matcher.engine import References, Search
from matcher.inspections import best_of_each_work
from matcher.matches import Match, TimeRange
from matcher.video.clips import ClipMatch, find_clips
from matcher.video.reading import open_video
from matcher.video.recording import Recording
from matcher.video.stills import locate_still
from matcher.video.thumbnails import TICKS_PER_SECOND
from matcher.video.windows import Sample, Window, windows

_MIN_HELD_TICKS = TICKS_PER_SECOND
_MAX_JOINED_GAP_SECONDS = 1.0  # seconds, in the copy and in the work


@dataclass(frozen=True)
class VideoIdentification:
    """The result of checking one video. `duration` is in seconds."""

    featureless: bool
    width: int
    height: int
    duration: float
    media_type: str
    matches: list[Match]
    """One match for each work, confirmed ones first. For a registered picture, the times in the work are 0."""
    frames: dict[str, Picture]
    """By work: the frame of this video that the match's region and transform refer to."""


def identify_video(path: Path, search: Search, references: References) -> VideoIdentification:
    """Find the registered works in a video. Raises `Unreadable`, `TooLarge`, and whatever `search` raises."""
    found: dict[str, _Showings] = {}
    featureless, size = True, (0, 0)
    with open_video(path) as video:
        for window in windows(video, search, references):
            featureless &= all(sample.featureless for sample in window.samples)
            size = window.samples[0].picture.width, window.samples[0].picture.height
            for showing in _showings(window, references):
                found.setdefault(showing.match.work_id, _Showings(showing)).add(showing)
    matches = best_of_each_work(match for showings in found.values() if (match := showings.match()))
    frames = {match.work_id: found[match.work_id].best.frame for match in matches}
    return VideoIdentification(featureless, *size, video.duration, video.media_type, matches, frames)


@dataclass
class _Showings:
    """All that a video shows of one work. Only the best showing keeps its frame."""

    best: ClipMatch
    times: list[TimeRange] = field(default_factory=list)

    def add(self, showing: ClipMatch) -> None:
        if showing.match.confidence != self.best.match.confidence:
            if showing.match.confidence == "possible":  # a confirmed match claims only its confirmed stretches
                return
            self.best, self.times = showing, []
        elif showing.match.score > self.best.match.score:
            self.best = showing
        self.times.append(showing.times)

    def match(self) -> Match | None:
        match, times = self.best.match, _joined(self.times)
        # Among thousands of frames, some one will resemble a work by chance.
        if match.confidence == "possible" and max(each.copy_end - each.copy_start for each in times) < 1:
            return None
        return match.model_copy(update={"times": times})


def _showings(window: Window, references: References) -> Iterator[ClipMatch]:
    for sample in window.samples:
        for match in sample.matches:
            yield _held(match, sample, window.resting(sample.tick), 0.0)
    for work_id in sorted({hint.work_id for sample in window.samples for hint in sample.hints}):
        recording = Recording(work_id, references)
        clips = list(find_clips(window, recording))
        yield from clips
        yield from _frozen_frames(window, recording, [clip.times for clip in clips])


def _frozen_frames(window: Window, recording: Recording, clips: list[TimeRange]) -> Iterator[ClipMatch]:
    """Yield the frames of the work that the copy holds still, as a slideshow does."""
    looked_until = 0
    for sample in window.samples:
        hinted = any(hint.work_id == recording.work_id for hint in sample.hints)
        in_clip = any(clip.copy_start <= sample.tick / TICKS_PER_SECOND < clip.copy_end for clip in clips)
        if not hinted or in_clip or sample.tick < looked_until:
            continue
        held = window.resting(sample.tick)
        if len(held) >= _MIN_HELD_TICKS:
            looked_until = held.stop
            if match := locate_still(sample.picture, sample.hints, recording, in_action=True):
                yield _held(match, sample, held, match.times[0].work_start)


def _held(match: Match, sample: Sample, ticks: range, work_time: float) -> ClipMatch:
    times = TimeRange(
        work_start=work_time,
        work_end=work_time,
        copy_start=ticks.start / TICKS_PER_SECOND,
        copy_end=ticks.stop / TICKS_PER_SECOND,
    )
    return ClipMatch(match, times, sample.picture)


def _joined(times: list[TimeRange]) -> list[TimeRange]:
    """Sort time ranges by their start in the copy, merge those that continue one another, and round them."""
    joined: list[TimeRange] = []
    for this in sorted(times, key=lambda each: (each.copy_start, -each.copy_end)):
        last = joined[-1] if joined else None
        if last and this.copy_end <= last.copy_end:
            continue
        if last and _continues(last, this):
            joined[-1] = last.model_copy(update={"work_end": this.work_end, "copy_end": this.copy_end})
        else:
            joined.append(this)
    return [TimeRange(**{name: round(seconds, 1) for name, seconds in each}) for each in joined]


def _continues(first: TimeRange, second: TimeRange) -> bool:
    gap = second.copy_start - first.copy_end
    speed = (first.work_end - first.work_start) / (first.copy_end - first.copy_start)
    return (
        gap <= _MAX_JOINED_GAP_SECONDS
        and abs(first.work_end + gap * speed - second.work_start) <= _MAX_JOINED_GAP_SECONDS
    )
