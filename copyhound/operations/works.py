"""Registers, rebuilds and removes works: their records, their blobs and their signatures together."""

import hashlib
import logging
import os
import tempfile
import time
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, fields, replace
from functools import partial
from pathlib import Path, PurePath
from typing import Any, Literal, TypeVar

from backends.connections import Backends
from backends.errors import Conflict, InputRefused, NotFound
from backends.jobs.ledger import Job, NewJob
from copyhound.operations.carried_parts import unmarked_versions
from copyhound.operations.grouping import BatchGrouping
from copyhound.operations.inputs import folder_of, picture_or_video, sidecar_of
from copyhound.operations.look_back import LookBack
from copyhound.operations.originals import raw_warning, read_original, read_unless_raw
from copyhound.operations.parallel import CRASHED, TIMED_OUT, Numbered, SizedIterable, map_on_cores
from copyhound.operations.searching import FallbackSearch
from copyhound.operations.shared_matcher import shared_matcher
from copyhound.operations.signatures import REBUILD, cleanups, publish_hashes, remove_signature
from copyhound.operations.twins import TwinFinder
from matcher.catalog import Catalog
from matcher.decoding import Picture, preview_jpeg
from matcher.engine import identify
from matcher.index import Candidate
from matcher.matches import work_of
from matcher.metadata import RightsMetadata, read_fields, read_sidecar
from matcher.signature import Probe
from matcher.truncation import truncation_warning
from rights.accounts.owners import Owner
from rights.catalog.archiving import delete_work
from rights.catalog.manifests import Manifest
from rights.catalog.versions import Versions
from rights.catalog.works import DETAILS, Work, Works, keywords_of, work_id
from rights.findings import Findings
from rights.storage.ids import owner_of
from rights.storage.transactions import owner_transaction
from workers.jobs import JobResult
from workers.stages.batches import MAX_CRASHES

Item = TypeVar("Item")

PREVIEW_SIDE = 1000
SHARED_MATCHER_FILES = 500  # From this many files, a batch is worth the start of a matcher process.
CONFLICT = "Another owner has also registered this picture. Its copies will be reported to both of you."
_ANOTHER_PICTURE = "It does not look like the file that it replaces. The work's licenses now cover both."

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Registration:
    """The result for one file. `work` is the work that it belongs to, and `version` the file's own record."""

    file: str
    status: Literal["registered", "updated", "replaced", "unchanged", "refused"]
    work: Work | None = None
    error: str = ""
    warning: str = ""
    version: Work | None = None
    overwritten: dict[str, Any] = field(default_factory=dict)  # The earlier value of each field that had one.

    @property
    def is_grouped(self) -> bool:
        return self.status == "registered" and bool(self.version and self.version.version_of)

    @property
    def note(self) -> str:
        """Sentences for the user about what happened beyond the status, such as grouping or overwritten details."""
        if not self.work:
            return ""
        sentences = [
            self.is_grouped and f"Grouped as a version of “{self.work.title}” ({self.work.id}).",
            self.status == "replaced" and f"It replaces the file of “{self.work.title}”, which stays as a version.",
            self.overwritten and overwrites_in_words(self.overwritten),
            self.work.archived_at and "The work is archived, and gets no findings until it is restored.",
        ]
        return " ".join(sentence for sentence in sentences if isinstance(sentence, str))

    def public(self) -> dict[str, Any]:
        record = self.work.public() if self.work else {}
        if self.work and self.version:
            of_work = {name: record[name] for name in ("id", "title", "archived_at")}
            record = self.version.public() | of_work | {"file_id": self.version.id}
        said = {name: text for name in ("error", "warning", "note", "overwritten") if (text := getattr(self, name))}
        return {"file": self.file, "status": self.status, **record, **said}


@dataclass(frozen=True)
class NewFile:
    """A file to register. `details` are what its owner says of it, and win over its metadata."""

    content: bytes | Path
    name: str
    details: Mapping[str, str] = field(default_factory=dict)
    folder: str = ""  # Its `path`, unless it has one.
    sidecar: bytes | None = None
    known_id: str = ""  # Set if the file is known to be registered already. Its content is then not needed.


class Registrar:
    """Registers an owner's files as works: stores their blobs, signatures and rows, and groups their versions."""

    def __init__(
        self, backends: Backends, owner: Owner, search: FallbackSearch | None = None, revives: bool = True
    ) -> None:
        """`search` finds the owner's twins of a picture, and other owners' claims to it. Pass one to share it.

        Without `revives`, the file of a work that was deleted raises `Conflict`.
        """
        self._revives = revives
        self._backends = backends
        self._owner = owner
        self._works = Works(backends)
        self._versions = Versions(backends)
        self._catalog = Catalog(backends)
        self._look_back = LookBack(backends)
        self._search, self._has_own_search = search or FallbackSearch(backends), search is None

    def add_files(
        self,
        paths: Sequence[Path],
        manifest: Manifest | None = None,
        collection: str = "",
        named: Sequence[Path] = (),
    ) -> Iterator[Registration]:
        """Register files on every core. A bad file does not stop the others. `named` are the folders that they came
        from.
        """
        folders = [Path(os.path.abspath(path)) for path in named if path.is_dir()]
        holders = manifest.id_holders(paths) if manifest else {}

        def described(path: Path) -> NewFile:
            details = {"collection": collection} | (manifest.details_for(path, holders) if manifest else {})
            return NewFile(path, path.name, details, folder_of(path, folders), sidecar_of(path))

        return self.add_each(paths, described)

    def add_each(
        self, items: SizedIterable[Item], described: Callable[[Item], NewFile]
    ) -> Generator[Registration, None, None]:
        """Register on every core, with each result under the item's `str`."""
        grouping, settings = BatchGrouping(self._backends, self._owner.id), self._backends.settings

        def add(position: int, item: Item) -> Registration:
            try:
                on_stored = partial(grouping.note_stored, position=position)
                return replace(self._add(described(item), grouping.is_from_before, on_stored), file=str(item))
            except (InputRefused, Conflict, NotFound) as refusal:
                return Registration(str(item), "refused", error=str(refusal))

        is_large = self._has_own_search and len(items) >= SHARED_MATCHER_FILES
        with shared_matcher(self._backends) if is_large else nullcontext(lambda: None) as tend_matcher:
            if len(items):
                self._search.prepare()
            grouping.finish_earlier_batches(self._search)
            for registration in map_on_cores(
                lambda chunk: [add(*numbered) for numbered in chunk],
                Numbered(items),
                settings.cores,
                on_crash=lambda numbered: Registration(str(numbered[1]), "refused", error=CRASHED),
                on_timeout=lambda numbered: Registration(str(numbered[1]), "refused", error=TIMED_OUT),
                seconds=settings.job_seconds,
            ):
                tend_matcher()
                yield self._grouped(registration, grouping)
            grouping.checkpoint()
        Findings(self._backends).rejudge(self._owner.id)

    def _grouped(self, registration: Registration, grouping: BatchGrouping) -> Registration:
        # Of two identical files, the first in order may be the one that found the other stored.
        if registration.version and (registration.status == "registered" or grouping.awaits(registration.version)):
            grouping.group(registration.version.id)
            with suppress(NotFound):
                return self._with_own_part(self._as_stored(registration, registration.version.id))
        return registration

    def add(self, content: bytes | Path, file_name: str, **details: str) -> Registration:
        """Register one picture's bytes, or one file, in this process. `details` are fields such as `title`."""
        return self.add_one(NewFile(content, file_name, details))

    def add_one(self, new: NewFile) -> Registration:
        """Register one file in this process. A bad file gives a result with the status `refused`."""
        try:
            return self._add(new, lambda _: True)
        except InputRefused as refusal:
            return Registration(new.name, "refused", error=str(refusal))

    def _add(
        self, new: NewFile, may_join: Callable[[Work], bool], on_stored: Callable[[str], None] = lambda _: None
    ) -> Registration:
        """Register or update one file. `on_stored` gets a new file's id, inside the transaction that stores its row."""
        content = new.content if isinstance(new.content, bytes) else picture_or_video(new.content)
        sha256 = sha256_of(content)
        identity = new.known_id or work_id(self._owner.id, sha256)
        name = new.name.encode(errors="replace").decode()
        new = replace(new, content=content, name=name, details={key: text for key, text in new.details.items() if text})
        sidecar = read_sidecar(new.sidecar) if new.sidecar else {}
        if new.known_id or (identity in self._catalog and self._works.get_many([identity])):
            registration = self._update(identity, new, sidecar or {})
        else:
            registration = self._store(identity, sha256, new, sidecar or {}, may_join, on_stored)
        registration = self._with_own_part(registration)
        warnings = (
            registration.warning,
            "Its .xmp sidecar is damaged, and was not read." if sidecar is None else "",
            raw_warning(registration.version, content),
            truncation_warning(content),
        )
        return replace(registration, warning=" ".join(filter(None, warnings)))

    def _update(self, identity: str, new: NewFile, sidecar: Mapping[str, str]) -> Registration:
        """Update the details of a file that is already registered."""
        with owner_transaction(self._backends, self._owner.id):
            known = self._works.file(identity)
            details = caption_and_keywords(sidecar) | dict(new.details)
            refuse_another_id(known, details.get("external_id", ""))
            changes = changes_to(known, details)
            overwritten = {name: before for name in changes if (before := getattr(known, name))}
            holder = self._works.find_by_external_id(self._owner.id, details.get("external_id", ""))
            registration = Registration(new.name, "updated" if changes else "unchanged", overwritten=overwritten)
            if holder and holder.id != identity:
                self._versions.replace(holder, known.having(**_inherited(holder) | details))
                registration = Registration(new.name, "replaced")
            elif changes := ({"path": new.folder} if new.folder and not known.path else {}) | changes:
                self._works.update(identity, changes)
            return self._as_stored(registration, identity)

    def _store(
        self,
        identity: str,
        sha256: str,
        new: NewFile,
        sidecar: Mapping[str, str],
        may_join: Callable[[Work], bool],
        on_stored: Callable[[str], None],
    ) -> Registration:
        known = self._works.get_many([identity]).get(identity)  # Its signature may have been lost.
        reading = read_unless_raw(identity, new.content, new.name, known.own_part if known else None)
        embedded = read_fields(new.content)
        stated = {name: text for name, text in (embedded | dict(sidecar)).items() if name in DETAILS}
        file = Work.model_validate(
            {"id": identity, "owner_id": self._owner.id, "sha256": sha256, "file_name": new.name, "path": new.folder}
            | {"title": PurePath(new.name).stem}
            | {"embedded_rights": [embedded[each.name] for each in fields(RightsMetadata) if each.name in embedded]}
            | reading.facts
            | stated
            | dict(new.details)
        )
        preview = preview_jpeg(reading.picture, PREVIEW_SIDE)
        twins = TwinFinder(self._backends, file, preview, new.content) if isinstance(new.content, bytes) else None
        probe = Probe.of(reading.picture) if twins else None
        candidates = self._search([probe])[0] if probe else []
        relations = twins.among(candidates) if twins else {}
        is_claimed = self._is_claimed_by_another(reading.picture, candidates if probe else None)
        registration = Registration(new.name, "registered", warning=CONFLICT if is_claimed else "")
        with cleanups(self._backends).guard_writes(identity) as finishing:
            if isinstance(new.content, bytes):
                self._backends.blobs.put(file.original_blob, new.content)
            else:
                self._backends.blobs.put_file(file.original_blob, new.content)
            self._backends.blobs.put(file.preview_blob, preview)
            self._catalog.put(identity, reading.entries)
            self._look_back.request(identity)
            with finishing():  # The row comes last, so a work that is listed is whole.
                if not self._revives and self._works.was_deleted(identity):
                    raise Conflict("The work was deleted, and an import does not bring it back.")
                if self._works.get_many([identity]):  # Only its signature was lost, or another process was faster.
                    updated = self._update(identity, new, sidecar)
                    return replace(updated, status="registered") if updated.status == "unchanged" else updated
                if holder := self._works.find_by_external_id(self._owner.id, file.external_id):
                    self._versions.replace(
                        holder, file.having(**_inherited(holder) | caption_and_keywords(stated) | dict(new.details))
                    )
                    doubt = (
                        _ANOTHER_PICTURE if twins and holder.kind == "picture" and holder.id not in relations else ""
                    )
                    registration = Registration(new.name, "replaced", warning=f"{registration.warning} {doubt}".strip())
                else:
                    self._works.put(file)
                    on_stored(identity)
                self._versions.relate(file, relations)
                self._versions.group(identity, may_join)
        # Of two twins that are stored at once, the one whose row came later finds the other now.
        if twins and probe and (late := twins.among(self._search([probe])[0])):
            self._versions.relate(file, late)
            self._versions.group(identity, may_join)
        return self._as_stored(registration, identity)

    def _with_own_part(self, registration: Registration) -> Registration:
        """A file that has joined a work takes over the part that the owner marked in it."""
        file, has_joined = registration.version, registration.is_grouped or registration.status == "replaced"
        if file and has_joined and share_own_part(self._backends, file.id):
            return self._as_stored(registration, file.id)
        return registration

    def _as_stored(self, registration: Registration, file_id: str) -> Registration:
        with self._backends.database.read():
            return replace(registration, work=self._works.get(file_id), version=self._works.file(file_id))

    def _is_claimed_by_another(self, picture: Picture, candidates: Sequence[Candidate] | None) -> bool:
        """Return whether another owner has registered this picture. `candidates` are its search results, if known."""

        def of_others(found: Sequence[Candidate]) -> list[Candidate]:
            return [each for each in found if owner_of(work_of(each.entry)) != self._owner.id]

        def search(probes: Sequence[Probe]) -> list[list[Candidate]]:
            return [of_others(self._search(probes)[0] if candidates is None else candidates)]

        if candidates is not None and not of_others(candidates):
            return False
        matches = identify([picture], search, self._catalog.reference)[0].matches
        return any(match.confidence == "confirmed" for match in matches)


def caption_and_keywords(metadata: Mapping[str, str]) -> dict[str, str]:
    """Return the caption and keywords, the only metadata that updates an existing work.

    The title and creator are left alone, because licenses depend on them.
    """
    return {name: metadata[name] for name in ("caption", "keywords") if name in metadata}


def changes_to(file: Work, details: Mapping[str, str]) -> dict[str, Any]:
    """Return the details that differ from the file's, in the form in which they would be stored."""
    given = {name: keywords_of(text) if name == "keywords" else text for name, text in details.items()}
    if not (differing := {name: value for name, value in given.items() if getattr(file, name) != value}):
        return {}
    changed = file.having(**differing)
    return {name: getattr(changed, name) for name in differing if getattr(changed, name) != getattr(file, name)}


def overwrites_in_words(overwritten: Mapping[str, Any]) -> str:
    before = {name: "; ".join(value) if isinstance(value, list) else value for name, value in overwritten.items()}
    return "Overwrote " + ", ".join(f"the {name.replace('_', ' ')} “{text}”" for name, text in before.items()) + "."


def refuse_another_id(known: Work, external_id: str) -> None:
    """Raise `InputRefused` if the file is already registered under a different external id."""
    if known.external_id and external_id and changes_to(known, {"external_id": external_id}):
        advice = f"split it off with `copyhound works split {known.id}`" if known.replaced_at else "change that work's"
        raise InputRefused(
            f"A conflict of ids: the same file is registered under the external id {known.external_id!r} "
            f"(“{known.title}”, {known.work_id}), so it cannot be {external_id!r} too. Correct the id, or {advice}."
        )


def _inherited(holder: Work) -> dict[str, Any]:
    """What a file takes over from the one that it replaces."""
    return {name: value for name in DETAILS if (value := getattr(holder, name))}


def rebuild_signature(backends: Backends, work: Work, stores_own_part: bool = False) -> Registration:
    """Make a work's signature again from its stored original, in this process.

    With `stores_own_part`, the record takes over `work.own_part` once the matcher has it.
    """
    try:
        with tempfile.NamedTemporaryFile(prefix="copyhound-") as file:
            backends.blobs.get_file(work.original_blob, path := Path(file.name))
            entries = read_original(work.id, picture_or_video(path), work.own_part).entries
        with cleanups(backends).guard_writes(work.id) as finishing:
            Catalog(backends).put(work.id, entries)
            with finishing():
                Works(backends).file(work.id)
                if stores_own_part:
                    Works(backends).update(work.id, {"own_part": work.own_part})
    except (InputRefused, NotFound, Conflict) as refusal:
        return Registration(work.file_name, "refused", work, error=str(refusal))
    return Registration(work.file_name, "updated", work)


def share_own_part(backends: Backends, file_id: str) -> bool:
    """Mark the owner's part in those of the work's versions that lack it. Returns whether any gained it."""
    stored = [rebuild_signature(backends, each, stores_own_part=True) for each in unmarked_versions(backends, file_id)]
    return any(not each.error for each in stored)


def rebuild_signatures(backends: Backends, works: Sequence[Work]) -> Iterator[Registration]:
    """Give the matcher each work again: a file's signature from its original, and a hash from its row."""
    hashed = [work for work in works if work.kind == "hash"]
    published = publish_hashes(backends, (work.id for work in hashed), looks_back=False)
    for work in hashed:
        error = "" if work.id in published else "Its hash is not on record. Import it again."
        yield Registration(work.file_name or work.title, "refused" if error else "updated", work, error=error)
    yield from map_on_cores(
        lambda chunk: [rebuild_signature(backends, work) for work in chunk],
        [work for work in works if work.kind != "hash"],
        backends.settings.cores,
        on_crash=lambda work: Registration(work.file_name, "refused", work, error=CRASHED),
        on_timeout=lambda work: Registration(work.file_name, "refused", work, error=TIMED_OUT),
        seconds=backends.settings.job_seconds,
    )


def run_rebuild_job(backends: Backends, job: Job) -> JobResult:
    """Rebuild the job's signatures. After a crash each work is tried alone; one that keeps crashing is skipped."""
    work_ids = job.payload.decode().split()
    if job.crashes and len(work_ids) > 1:
        return JobResult(then=[NewJob(REBUILD, work_id.encode(), REBUILD, work_id) for work_id in work_ids])
    for work in Works(backends).get_many(work_ids).values():
        if error := CRASHED if job.crashes >= MAX_CRASHES else rebuild_signature(backends, work).error:
            logger.error("Work %s has no signature, and cannot be matched: %s", work.id, error)
    return JobResult()


def remove_work(backends: Backends, identity: str, owner_id: str | None = None) -> Work:
    """Remove a work with its files, its signatures, its findings and their evidence."""
    work = delete_work(backends, identity, owner_id)
    cleanups(backends).run(time.time())
    Findings(backends).rejudge(work.owner_id)  # A use may have rested on this work's license, as its near twin.
    return work


def stop_matching(backends: Backends, work: Work) -> None:
    remove_signature(backends, work.id)


def sha256_of(content: bytes | Path) -> str:
    if isinstance(content, bytes):
        return hashlib.sha256(content).hexdigest()
    with content.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
