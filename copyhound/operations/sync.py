"""Makes an owner's works agree with a manifest of their whole catalog."""

import os
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from backends.connections import Backends
from backends.database.statements import batches
from backends.errors import Conflict, InputRefused
from copyhound.operations.file_previews import preview_details
from copyhound.operations.inputs import sidecar_of
from copyhound.operations.listed_files import ListedFiles
from copyhound.operations.searching import FallbackSearch
from copyhound.operations.works import (
    NewFile,
    Registrar,
    caption_and_keywords,
    changes_to,
    overwrites_in_words,
    refuse_another_id,
    sha256_of,
)
from matcher.metadata import read_sidecar
from rights.accounts.owners import Owner
from rights.catalog.archiving import set_archived
from rights.catalog.manifests import Manifest, ManifestEntry
from rights.catalog.works import Work, Works, work_id
from rights.findings import Findings
from rights.findings.previews import VerdictPreview
from rights.storage.transactions import owner_transaction
from rights.tables.reader import ErrorCollector

MAX_ARCHIVED_SHARE = 0.2
Status = Literal["registered", "updated", "replaced", "unchanged", "refused", "archived", "restored"]


@dataclass(frozen=True)
class Change:
    """What a sync does about one row, or about a work that no row lists."""

    status: Status
    external_id: str
    file: str = ""
    id: str | None = None  # The work's. A dry run does not know that of a new file.
    note: str = ""
    warning: str = ""
    error: str = ""

    def public(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value or name in ("id", "external_id")}


@dataclass
class _Step:
    entry: ManifestEntry
    change: Change
    file_id: str = ""
    path: str = ""
    details: dict[str, Any] = field(default_factory=dict)  # Of an update, only those that change.
    stamp: str = ""  # Empty if it need not be stored.


class Sync:
    """A plan to sync works with a manifest. Planning decodes no picture and writes nothing; `apply` carries it out."""

    def __init__(
        self, backends: Backends, owner: Owner, manifest: Manifest, root: Path, search: FallbackSearch | None = None
    ) -> None:
        """The manifest's relative paths start at `root`."""
        problems = ErrorCollector("The manifest")
        for entry in manifest.entries:
            if not (entry.external_id or entry.file_id):
                with problems.at(entry.place):
                    raise InputRefused("it has no external_id, by which a sync knows a work from one day to the next.")
        problems.refuse_if_any()
        self._backends, self._owner, self._search = backends, owner, search
        self._works, self._disk = Works(backends), ListedFiles(root)
        self._files: dict[str, Work] = {}
        self._stamps: dict[str, str] = {}
        for file, stamp in self._works.stamped_files(owner.id):
            self._files[file.id], self._stamps[file.id] = file, stamp
        self._holders = {
            file.external_id: file for file in self._files.values() if file.external_id and not file.replaced_at
        }
        self._claims: dict[str, ManifestEntry] = {}  # The row that lists each file, by file id.
        self._listed: set[str] = set()  # Works that a row speaks of, even one that is refused.
        self._steps = [self._plan(entry) for entry in manifest.entries]

    @property
    def planned(self) -> list[Change]:
        changes = [step.change for step in self._steps]
        restored = [self._moved("restored", each) for each in self._to_restore()]
        return changes + restored + [self._moved("archived", each) for each in self._to_archive()]

    @property
    def objection(self) -> str:
        """The reason why `apply` needs `force`, or "". A truncated or wrong manifest would archive too many works."""
        count, total = len(self._to_archive()), len(self._watched())
        if count <= MAX_ARCHIVED_SHARE * total or 1 == count < total:
            return ""
        return (
            f"This would archive {count:,} of the {total:,} works that have an external id. "
            "Check that the manifest is complete. If it is, go on with --force."
        )

    def preview(self) -> VerdictPreview:
        """What `apply` would do to verdicts."""
        changes = {step.file_id: step.details for step in self._steps if step.change.status == "updated"}
        for step in self._steps:
            if step.change.status == "replaced" and (holder := self._holders.get(step.entry.external_id)):
                changes[holder.id] = {name: text for name, text in step.details.items() if text}
        return preview_details(self._backends, self._owner.id, changes)

    def apply(self, force: bool = False) -> Iterator[Change]:
        """Make the changes as the result is iterated. Archiving comes last, so an interrupted sync archives nothing."""
        if not force and (objection := self.objection):
            raise Conflict(f"{objection} Nothing was changed.")
        with_status = defaultdict(list)
        for step in self._steps:
            with_status["new" if step.change.status in ("registered", "replaced") else step.change.status].append(step)
        yield from (step.change for step in with_status["refused"] + with_status["unchanged"])
        yield from self._update(with_status["updated"])
        yield from self._register(with_status["new"])
        stamps = {step.file_id: step.stamp for step in self._steps if step.stamp and not step.change.error}
        self._works.put_stamps(self._owner.id, stamps)
        for work in set_archived(self._backends, self._owner.id, self._to_restore(), False):
            yield self._moved("restored", work.id)
        for work in set_archived(self._backends, self._owner.id, self._to_archive(), True):
            yield self._moved("archived", work.id)
        if with_status["updated"] or with_status["new"]:
            Findings(self._backends).rejudge(self._owner.id)

    def _plan(self, entry: ManifestEntry) -> _Step:
        holder = self._holders.get(entry.external_id) or self._files.get(entry.file_id)
        step = _Step(entry, Change("unchanged", entry.external_id, entry.file, holder.work_id if holder else None))
        if holder:
            self._listed.add(holder.work_id)
        try:
            self._identify(step, holder)
            if known := self._files.get(step.file_id):
                self._listed.add(known.work_id)
                refuse_another_id(known, entry.external_id)
            if (rival := self._claims.setdefault(step.file_id, entry)) is not entry:
                raise InputRefused(
                    f"A conflict of ids: {rival.place} lists the same file under the external id {rival.external_id!r}."
                )
        except InputRefused as refusal:
            step.change = replace(step.change, status="refused", error=str(refusal))
            return step
        step.details = ({"path": self._disk.folder_of(step.path)} if step.path else {}) | entry.details()
        if not known or (holder and holder.id != known.id):
            step.change = replace(step.change, status="replaced" if holder else "registered")
            return step
        details = {name: text for name, text in step.details.items() if text}
        is_untouched = step.stamp and step.stamp == self._stamps[known.id]
        if step.path and not is_untouched and (sidecar := sidecar_of(Path(step.path))):
            details = caption_and_keywords(read_sidecar(sidecar) or {}) | details
        if step.path:
            details["file_name"] = os.path.basename(step.path).encode(errors="replace").decode()
        step.details = changes_to(known, details)
        if step.details:
            overwritten = {name: before for name in step.details if (before := getattr(known, name))}
            note = overwrites_in_words(overwritten) if overwritten else ""
            step.change = replace(step.change, status="updated", id=known.work_id, note=note)
        if is_untouched:
            step.stamp = ""
        return step

    def _identify(self, step: _Step, holder: Work | None) -> None:
        """Find the row's file and its id. The file is read only if it has changed on disk."""
        is_exported = holder is not None and holder.id == step.entry.file_id
        if holder and is_exported and not step.entry.external_id:
            step.file_id = holder.id
            return
        try:
            step.path = self._disk.find(step.entry.file)
        except InputRefused:
            if not (holder and is_exported):
                raise
            step.file_id = holder.id  # An exported catalog changes details without the files.
            return
        step.stamp = self._disk.stamp(step.path)
        if holder and step.stamp and step.stamp == self._stamps[holder.id]:
            step.file_id = holder.id
            return
        try:
            step.file_id = work_id(self._owner.id, sha256_of(Path(step.path)))
        except OSError as error:
            raise InputRefused(f"{error.strerror}.") from error

    def _update(self, steps: list[_Step]) -> Iterator[Change]:
        for some in batches(steps, 50):
            with owner_transaction(self._backends, self._owner.id):
                for step in some:
                    if self._works.get_many([step.file_id]):
                        self._works.update(step.file_id, step.details)
                    else:
                        step.change = replace(step.change, status="refused", error="It was deleted meanwhile.")
            yield from (step.change for step in some)

    def _register(self, steps: list[_Step]) -> Iterator[Change]:
        def described(number: int) -> NewFile:
            path = Path(steps[number].path)
            return NewFile(path, path.name, steps[number].details, sidecar=sidecar_of(path))

        registrar = Registrar(self._backends, self._owner, self._search)
        for step, done in zip(steps, registrar.add_each(range(len(steps)), described), strict=True):
            if done.work:
                self._listed.add(done.work.id)
                self._files[done.work.id] = done.work
                done = replace(done, work=done.work.having(archived_at=None))  # It is about to be restored.
            if not done.version or done.version.id != step.file_id:  # The file changed since it was planned.
                step.stamp = ""
            work = done.work.id if done.work else step.change.id
            said = {"note": done.note, "warning": done.warning, "error": done.error}
            step.change = Change(done.status, step.entry.external_id, step.entry.file, work, **said)
            yield step.change

    def _watched(self) -> dict[str, None]:
        """The works that a sync can archive."""
        return {file.work_id: None for file in self._holders.values() if not self._files[file.work_id].archived_at}

    def _to_archive(self) -> list[str]:
        return [each for each in self._watched() if each not in self._listed]

    def _to_restore(self) -> list[str]:
        listed = {step.change.id for step in self._steps if not (step.change.error or step.entry.is_archived)}
        return sorted(each for each in listed if each and self._files[each].archived_at)

    def _moved(self, status: Status, identity: str) -> Change:
        work = self._files.get(identity) or self._works.get(identity)
        return Change(status, work.external_id, work.file_name, work.id)
