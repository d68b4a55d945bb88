"""Runs an evaluation's steps over a folder, on every core. A bad file is named and left aside."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TypeVar

from backends.errors import InputRefused
from copyhound.operations.inputs import picture_or_video
from copyhound.operations.parallel import CRASHED, TIMED_OUT, map_on_cores
from matcher.decoding import Picture
from matcher.evaluation.trial import HashedPicture, QueryOutcome, Trial, hash_picture, read_picture
from matcher.methods.interface import Method

In = TypeVar("In")
Out = TypeVar("Out")
Progress = Callable[[str, int], AbstractContextManager[Callable[[], None]]]


class FolderRun:
    """Runs an evaluation's hashing and searching over a folder, and lists the files that it skipped."""

    def __init__(self, folder: Path, cores: int, progress: Progress, complain: Callable[[str], None]) -> None:
        self._folder, self._cores, self._progress, self._complain = folder, cores, progress, complain
        # Why a file took no part, by its name within the folder.
        self.refused: dict[str, str] = {}
        self.repeated: dict[str, str] = {}

    def hash_all(self, files: Sequence[str], methods: Sequence[Method]) -> list[HashedPicture]:
        distinct: dict[bytes, HashedPicture] = {}
        for hashed in self._each("Hashing", files, str, lambda file, picture: hash_picture(file, picture, methods)):
            if (earlier := distinct.setdefault(hashed.digest, hashed)) is not hashed:
                self.repeated[hashed.file] = f"It has the same pixels as {earlier.file}."
        return list(distinct.values())

    def search_all(self, trial: Trial, sample: int) -> list[QueryOutcome]:
        searched = self._each("Searching", trial.subjects(sample), lambda subject: subject.picture.file, trial.run)
        outcomes = [outcome for outcomes in searched for outcome in outcomes]
        if {outcome.is_copy for outcome in outcomes} != {True, False}:
            raise InputRefused("Too few of the pictures could be searched for. Add more to the folder.")
        return outcomes

    def _each(
        self, doing: str, items: Sequence[In], file_of: Callable[[In], str], work: Callable[[In, Picture], Out]
    ) -> Iterator[Out]:
        def attempt(item: In) -> Out | InputRefused:
            try:
                if isinstance(content := picture_or_video(self._folder / file_of(item)), Path):
                    raise InputRefused("It is a video, and only pictures are evaluated.")
                return work(item, read_picture(content))
            except InputRefused as refusal:
                return refusal

        answers = map_on_cores(
            lambda chunk: list(map(attempt, chunk)),
            items,
            self._cores,
            on_crash=lambda _: InputRefused(CRASHED),
            on_timeout=lambda _: InputRefused(TIMED_OUT),
        )
        with self._progress(doing, len(items)) as advance:
            for item, answer in zip(items, answers, strict=True):
                advance()
                if isinstance(answer, InputRefused):
                    self.refused[file_of(item)] = str(answer)
                    self._complain(f"{file_of(item)}: {answer}")
                else:
                    yield answer
