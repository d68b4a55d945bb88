"""Checks files and URLs for registered works, without recording findings."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from backends.connections import Backends
from backends.errors import InputRefused, NotFound, TooLarge
from backends.jobs.time_limits import note_progress
from backends.web.client import FetchFailed
from copyhound.operations.inputs import files_in, picture_or_video
from copyhound.operations.parallel import CRASHED, TIMED_OUT, map_on_cores
from copyhound.operations.searching import FallbackSearch
from matcher.catalog import Catalog
from matcher.decoding import Picture, decode
from matcher.hashlists import HashLists
from matcher.identifier import Identifier
from matcher.inspections import Inspection, best_of_each_work, describe
from matcher.matches import Match, best_first
from matcher.video import is_video
from rights.accounts.owners import Owners
from rights.catalog.works import Work, Works

MAX_URL_BYTES = 256 << 20


@dataclass(frozen=True)
class MatchedWork:
    """A registered work that was found in a checked file, with its owner's name and the match."""

    work: Work
    owner: str
    match: Match

    def public(self) -> dict[str, Any]:
        return describe(self.match, self.work.title) | {
            "owner": self.owner,
            "work_id": self.work.id,
            "file_id": self.match.work_id,
        }


@dataclass(frozen=True)
class Check:
    """The answer for one file. `matches` are confirmed; `possible` ones are for a person to judge."""

    file: str
    status: str
    matches: list[MatchedWork] = field(default_factory=list)
    possible: list[MatchedWork] = field(default_factory=list)
    error: str = ""

    def public(self) -> dict[str, Any]:
        found = {name: [each.public() for each in getattr(self, name)] for name in ("matches", "possible")}
        return {"file": self.file, "status": self.status, **found, **({"error": self.error} if self.error else {})}


def is_url(source: str | Path) -> bool:
    return isinstance(source, str) and source.lower().startswith(("http://", "https://"))


def sources_in(names: Sequence[str | Path]) -> list[str | Path]:
    """Return the URLs and files among `names`, with each folder replaced by its files."""
    return [source for name in names for source in ([name] if is_url(name) else files_in([name]))]


class Checker:
    """Matches files, bytes and URLs against the registered works."""

    def __init__(self, backends: Backends, search: FallbackSearch | None = None, owner_id: str | None = None) -> None:
        """With `owner_id`, only that owner's works are reported."""
        self._backends = backends
        self.search = search or FallbackSearch(backends)
        self._identifier = Identifier(backends, self.search)
        self._owner_id = owner_id
        self._works = Works(backends)
        self._owners = Owners(backends)
        self._by_method: dict[tuple[str, str], _MethodInspector] = {}  # The latest one, by method and version.

    def check(self, content: bytes | Path | str, name: str, method: str | None = None) -> Check:
        """Check one picture's or video's bytes, one file or one URL, in this process."""
        return self._answer(name, self._inspector(method)([content])[0])

    def check_all(self, sources: Sequence[str | Path], method: str | None = None) -> Iterator[Check]:
        """Check files and URLs on every core. `method` names a hash method to use instead of the default matcher."""
        inspect = self._inspector(method)
        if not method:
            self.search.prepare()
        return map_on_cores(
            lambda chunk: [self._answer(str(name), found) for name, found in zip(chunk, inspect(chunk), strict=True)],
            sources,
            self._backends.settings.cores,
            on_crash=lambda source: Check(str(source), "unreadable", error=CRASHED),
            on_timeout=lambda source: Check(str(source), "unreadable", error=TIMED_OUT),
            seconds=self._backends.settings.job_seconds,
        )

    def _inspector(self, method: str | None) -> Callable[[Sequence[str | Path | bytes]], list[Inspection]]:
        if not method:
            return self._inspect
        backends = self._backends
        # A work's row is written after its signature, so the catalog's version alone would miss a new row.
        state = (
            f"{Catalog(backends).version()} {HashLists(backends).version()} {self._works.count_files(self._owner_id)}"
        )
        if (method, state) not in self._by_method:
            self._by_method = {(method, state): _MethodInspector(backends, self._owner_id, method)}
        return self._by_method[method, state]

    def _inspect(self, sources: Sequence[str | Path | bytes]) -> list[Inspection]:
        Catalog(self._backends).require_signatures()
        found: dict[int, Inspection] = {}
        pictures: dict[int, bytes] = {}
        for number, source in enumerate(sources):
            try:
                content = _content(self._backends, source)
            except InputRefused as refusal:
                found[number] = Inspection.of_refusal(refusal)
                continue
            if isinstance(content, Path) or is_video(content[:1024]):
                found[number] = self._inspect_video(content)
            else:
                pictures[number] = content
        for number, (inspection, _) in zip(pictures, self._identifier.pictures(list(pictures.values())), strict=True):
            found[number] = inspection
        return [found[number] for number in range(len(sources))]

    def _inspect_video(self, content: bytes | Path) -> Inspection:
        if isinstance(content, Path):
            return self._identifier.video(content)[0]
        with tempfile.NamedTemporaryFile(prefix="copyhound-") as file:
            file.write(content)
            file.flush()
            return self._identifier.video(Path(file.name))[0]

    def _answer(self, name: str, inspection: Inspection) -> Check:
        check = Check(name, inspection.status, error=inspection.error)
        works = self._works.works_of(match.work_id for match in inspection.matches) if inspection.matches else {}
        reported = set()
        for match in sorted(inspection.matches, key=best_first):
            work = works.get(match.work_id)
            if work and work.id not in reported and self._owner_id in (None, work.owner_id):
                reported.add(work.id)
                matched = MatchedWork(work, self._owners.get(work.owner_id).name, match)
                (check.matches if match.confidence == "confirmed" else check.possible).append(matched)
        return check


def _content(backends: Backends, source: str | Path | bytes) -> bytes | Path:
    if isinstance(source, bytes):
        return source
    if not is_url(source):
        return picture_or_video(Path(source))
    note_progress(backends.settings.fetch_seconds)
    try:
        capture = backends.http.request(str(source), max_bytes=MAX_URL_BYTES)
    except FetchFailed as failure:
        raise (TooLarge if failure.status == "too_large" else InputRefused)(failure.detail) from failure
    note_progress()
    if capture.status >= 300:
        raise InputRefused(f"The host answered HTTP {capture.status}.")
    return capture.body


def _originals(backends: Backends, owner_id: str | None) -> Iterator[tuple[str, Picture]]:
    for work in Works(backends).all_files(owner_id):
        if work.kind == "picture":
            note_progress()
            try:
                original = backends.blobs.get(work.original_blob)
            except NotFound:
                if Works(backends).get_many([work.id]):
                    raise
                continue  # It was deleted meanwhile.
            yield work.id, decode(original).frames[0]


class _MethodInspector:
    """Hashes every registered original with one method, and searches by that hash in place of the default index."""

    def __init__(self, backends: Backends, owner_id: str | None, method: str) -> None:
        from matcher.methods.matching import MethodMatcher

        self._backends = backends
        originals = _originals(backends, owner_id)
        lists = HashLists(backends).indexes()
        self._matcher = MethodMatcher(method, originals, backends.settings.hash_false_alarm, lists)

    def __call__(self, sources: Sequence[str | Path | bytes]) -> list[Inspection]:
        return [self._inspect(source) for source in sources]

    def _inspect(self, source: str | Path | bytes) -> Inspection:
        try:
            if isinstance(content := _content(self._backends, source), Path):
                raise InputRefused("Hash methods match pictures only. Check a video without --method.")
            by_frame = self._matcher.match(decode(content).frames)
        except InputRefused as refusal:
            return Inspection.of_refusal(refusal)
        return Inspection("ok", best_of_each_work(match for matches in by_frame for match in matches))
