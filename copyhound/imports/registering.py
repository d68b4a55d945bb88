"""Registers an import's files, and makes one work of each picture's sizes."""

import time
from contextlib import suppress

from backends.connections import Backends
from backends.database.schema import import_files
from backends.errors import Conflict, NotFound
from backends.jobs.ledger import Job
from backends.jobs.time_limits import note_progress
from copyhound.imports.control import take_back
from copyhound.operations.parallel import CRASHED
from copyhound.operations.works import CONFLICT, Registrar
from rights.accounts.owners import Owners
from rights.catalog.imports import FoundFile, Import, Imports, title_source
from rights.catalog.versions import Versions
from rights.catalog.works import Work, Works, work_id
from rights.storage.transactions import owner_transaction
from workers.jobs import JobResult
from workers.stages.batches import MAX_CRASHES


def run_accept_job(backends: Backends, job: Job) -> JobResult:
    """Register one picture that the owner has accepted, from the files that its preview kept."""
    import_id, picture_id = job.payload.decode().split()
    if not (of := Imports(backends).find(import_id)) or of.undone_at:
        return JobResult()
    with suppress(NotFound):  # The owner is being deleted, or the import has just been undone.
        registrar = FileRegistrar(backends, of)
        for files in Imports(backends).pictures(of, [picture_id]):
            for file in (file for file in files if file.status == "queued"):
                note_progress()
                registrar.register_kept(file, has_crashed=job.crashes >= MAX_CRASHES)
            registrar.unite(files[0].sha256)
    return JobResult()


class FileRegistrar:
    def __init__(self, backends: Backends, of: Import) -> None:
        self._backends, self._import = backends, of
        self._imports, self._works = Imports(backends), Works(backends)
        self._registrar = Registrar(backends, Owners(backends).get(of.owner_id), revives=False)

    def is_undone(self) -> bool:
        stored = self._imports.find(self._import.id)
        return not stored or stored.undone_at is not None

    def register_kept(self, file: FoundFile, has_crashed: bool) -> None:
        blobs, name = self._backends.blobs, self._import.original_blob(file.sha256)
        if self._works.get_many([work_id(self._import.owner_id, file.sha256)]):
            self._note_outcome(file)
        elif has_crashed or not blobs.exists(name):
            self._set(file, status="refused", detail=CRASHED if has_crashed else "Its file is gone. Import it again.")
        else:
            self.register(file, blobs.get(name))
        blobs.delete(name)
        blobs.delete(self._import.preview_blob(file.sha256))

    def register(self, file: FoundFile, data: bytes) -> None:
        file_id = work_id(self._import.owner_id, file.sha256)
        if not self._works.get_many([file_id]):
            # From this machine's clock, like the work's own date. It lasts through a crash, so undoing misses nothing.
            self._set(file, queued_at=(now := time.time()))
            file, named = file.model_copy(update={"queued_at": now}), title_source(self._sizes_of(file.sha256))
            try:
                result = self._registrar.add(data, file.file_name, title=named.title, caption=named.caption)
            except Conflict:
                return self._set(file, status="deleted")
            if result.error:
                return self._set(file, status="refused", detail=result.error)
            # That another owner has the picture too is for the operator alone to learn.
            self._set(file, detail=result.warning.replace(CONFLICT, "").strip())
        return self._note_outcome(file)

    def _note_outcome(self, file: FoundFile) -> None:
        file_id = work_id(self._import.owner_id, file.sha256)
        stored = self._works.get_many([file_id]).get(file_id)
        status = "deleted" if not stored else "added" if file.added(stored) else "known"
        self._set(file, status=status, added_at=time.time())
        if self.is_undone():
            take_back(self._backends, self._import)
            raise NotFound("The import was undone.")

    def unite(self, sha256: str) -> None:
        """Make one work of the sizes that this import added. The largest stands for it, under the best title."""
        with owner_transaction(self._backends, self._import.owner_id):
            found = {work_id(self._import.owner_id, each.sha256): each for each in self._sizes_of(sha256)}
            groups = {files[0].id: files for files in self._works.files_of(found).values()}
            # A work that has any other file was there before, and is not the import's to change.
            own = [files for files in groups.values() if all(map(self._was_added, files))]
            if not own or self.is_undone():
                return
            others, versions = [files for files in groups.values() if files not in own], Versions(self._backends)
            work = versions.merge([files[0].id for files in (*others[:1], *own)])
            if not others:
                self._name(work, [each for file in self._works.files(work.id) if (each := self._found(file))])

    def _name(self, work: Work, found: list[FoundFile]) -> None:
        is_automatic = any(work.title in (each.title, each.file_stem) for each in found)
        title = (title_source(found).title if is_automatic else work.title) or None
        largest = work_id(work.owner_id, max(found, key=lambda each: each.pixels).sha256)
        Versions(self._backends).set_primary_file(largest)
        changes = {
            "title": title,
            "caption": work.caption or title_source(found).caption,
            "collection": work.collection,
        }
        self._works.update(largest, {name: text for name, text in changes.items() if text})

    def _found(self, file: Work) -> FoundFile | None:
        return self._imports.file(self._import, file.sha256)

    def _was_added(self, file: Work) -> bool:
        found = self._found(file)
        return bool(found and found.added(file))

    def _sizes_of(self, sha256: str) -> list[FoundFile]:
        with self._backends.database.read():
            if not (file := self._imports.file(self._import, sha256)):
                raise NotFound("The import was deleted with its owner.")
            return self._imports.pictures(self._import, [file.picture_id])[0]

    def _set(self, file: FoundFile, **values: object) -> None:
        self._imports.change_files(self._import, import_files.c.sha256 == file.sha256, **values)
