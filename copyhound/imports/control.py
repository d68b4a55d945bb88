"""What a person does with an import: look at it, choose among its pictures, accept it, and undo it."""

import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from backends.clock import iso
from backends.connections import Backends
from backends.database.schema import import_files
from backends.database.statements import batches
from backends.errors import Conflict, InputRefused, NotFound
from backends.jobs.ledger import NewJob
from copyhound.imports.titles import TYPED_RANK
from copyhound.operations.bulk_changes import DiscardResult, discard_works, finish_discarding, is_in_use
from crawler.control.crawls import Crawl, Crawls
from rights.catalog.imports import FILE_RETENTION_SECONDS, WAITING, FoundFile, Import, Imports, Status, title_source
from rights.catalog.versions import Versions
from rights.catalog.works import Work, Works, work_id
from rights.storage.transactions import owner_transaction
from rights.texts import one_line
from workers.cancellation import drop_waiting

ACCEPT_TASK = "accept"
# Of a picture whose files differ in status, the first of these is shown.
_PRECEDENCE: tuple[Status, ...] = ("queued", "found", "added", "left_out", "known", "deleted", "refused", "expired")


def import_of(backends: Backends, crawl: Crawl) -> Import:
    """The record of a portfolio crawl's import, which is stored now if it is not yet."""
    return Imports(backends).add(_described_by(crawl))


def get_import(backends: Backends, import_id: str, owner_id: str | None = None) -> Import:
    found = Imports(backends).find(import_id)
    if not found and (crawl := Crawls(backends).find(import_id)) and crawl.spec.purpose == "portfolio":
        found = _described_by(crawl)  # It has found no picture yet.
    if not found or owner_id not in (None, found.owner_id):
        raise NotFound(f"There is no import {import_id[:80]!r}. See `copyhound imports list`.")
    return found


def described(backends: Backends, of: Import) -> dict[str, Any]:
    is_searching, counts = _is_searching(backends, of), Imports(backends).counts(of)
    states = {
        "undone": of.undone_at,
        "searching": is_searching,
        "registering": counts.get("queued"),
        "preview": counts.get("found"),
    }
    return of.model_dump() | {
        "state": next((state for state, holds in states.items() if holds), "done"),
        "started_at": iso(of.started_at),
        "undone_at": of.undone_at and iso(of.undone_at),
        "pictures": {status: counts.get(status, 0) for status in _PRECEDENCE},
    }


def described_pictures(backends: Backends, of: Import, picture_ids: Sequence[str]) -> list[dict[str, Any]]:
    pictures = Imports(backends).pictures(of, picture_ids)
    works = Works(backends).works_of(work_id(of.owner_id, file.sha256) for files in pictures for file in files)

    def record(files: list[FoundFile]) -> dict[str, Any]:
        status, named = min((file.status for file in files), key=_PRECEDENCE.index), title_source(files)
        work = next(filter(None, (works.get(work_id(of.owner_id, file.sha256)) for file in files)), None)
        return {
            "id": files[0].picture_id,
            "status": status,
            "detail": next((file.detail for file in files if file.detail), ""),
            "title": work.title if work else named.title or files[0].file_stem,
            "caption": named.caption,
            "credit": next((file.credit for file in files if file.credit), ""),
            "page_url": named.page_url,
            "files": [file.model_dump(include={"url", "width", "height"}) for file in files],
            "work_id": work.id if work else None,
            "is_archived": bool(work and work.archived_at),
        }

    return list(map(record, pictures))


def stored_preview(backends: Backends, of: Import, file: FoundFile) -> bytes:
    with suppress(NotFound):
        return backends.blobs.get(of.preview_blob(file.sha256))
    return backends.blobs.get(Works(backends).file(work_id(of.owner_id, file.sha256)).preview_blob)


def choose(
    backends: Backends, of: Import, picture_ids: Sequence[str], wanted: bool | None = None, title: str | None = None
) -> None:
    """Take pictures that are not registered yet into the import or leave them out, or give them a title."""
    imports, picture_ids = Imports(backends), list(dict.fromkeys(picture_ids))
    changes: dict[str, object] = {} if wanted is None else {"status": "found" if wanted else "left_out"}
    if title is not None:
        if not (title := one_line(title, 2000)):
            raise InputRefused("A work needs a title.")
        changes |= {"title": title, "title_rank": TYPED_RANK}
    with owner_transaction(backends, of.owner_id):
        pictures = {files[0].picture_id: files for files in imports.pictures(of, picture_ids)}
        if unknown := [each for each in picture_ids if each not in pictures]:
            raise NotFound(f"This import has no picture {unknown[0][:80]!r}.")
        if not all(any(file.status in WAITING for file in files) for files in pictures.values()):
            raise Conflict("That picture no longer waits for a choice. Reload the import to see what became of it.")
        if pictures and not imports.has_kept_files(of):
            raise Conflict("This import's pictures are no longer kept. Import the site again.")
        for some in batches(picture_ids if changes else ()):
            imports.change_files(of, import_files.c.picture_id.in_(some), import_files.c.status.in_(WAITING), **changes)


def accept(backends: Backends, of: Import) -> int:
    """Queue the pictures that were found and not left out, for the workers to register. Returns how many."""
    imports = Imports(backends)
    if _is_searching(backends, of):
        raise Conflict("The import is still reading the site. Wait until it has ended, or stop it.")
    with owner_transaction(backends, of.owner_id):
        if imports.add(of).undone_at:
            raise Conflict("This import was undone. Start a new one.")
        picture_ids = imports.picture_ids(of, ["found"])
        imports.change_files(of, import_files.c.status == "found", status="queued")
    _enqueue(backends, of, picture_ids)
    return len(picture_ids)


def undo(backends: Backends, of: Import, dry_run: bool = False) -> DiscardResult:
    """Stop an import and its repeats, and take back what it added. A later import can add the same pictures again."""
    if not dry_run:
        imports = Imports(backends)
        if not imports.add(of).undone_at:
            imports.change(of, undone_at=time.time(), files_expire_at=0)
        Crawls(backends).abandon(of.id)
        drop_waiting(backends, of.id)
    result = take_back(backends, of, dry_run)
    if not dry_run:
        _drop_kept_files(backends, of)
    return result


def take_back(backends: Backends, of: Import, dry_run: bool = False) -> DiscardResult:
    """A work that also has other files stays. It loses the import's files, unless it has findings or licenses."""
    works = Works(backends)
    found = {work_id(of.owner_id, file.sha256): file for file in Imports(backends).files(of)}
    added = {file.id for file in works.get_many(found).values() if found[file.id].added(file)}
    groups = {files[0].id: files for files in works.files_of(added).values()}.values()
    whole = [files[0] for files in groups if added.issuperset(file.id for file in files)]
    result = discard_works(backends, whole, dry_run, remember=False)
    for files in (files for files in groups if not added.issuperset(file.id for file in files)):
        result.kept.append(files[0])
        if not dry_run:
            _remove_versions(backends, files[0], [file.id for file in files if file.id in added])
    if result.kept and not dry_run:
        finish_discarding(backends, [of.owner_id])
    return result


def tend_imports(backends: Backends, now: float) -> None:
    """Queue again what Redis lost, finish an undo that was cut short, and clear away files that were not wanted."""
    imports = Imports(backends)
    for of in imports.with_queued_files():
        if not _is_searching(backends, of):  # Until then, the crawl's own jobs hold the files.
            _enqueue(backends, of, imports.picture_ids(of, ["queued"]))
    for of in imports.with_expired_files(now):
        with suppress(NotFound):
            if of.undone_at:
                undo(backends, of)
            elif imports.counts(of).get("queued"):
                imports.change(of, files_expire_at=now + FILE_RETENTION_SECONDS)
            else:
                _drop_kept_files(backends, of)


def _described_by(crawl: Crawl) -> Import:
    owner_id, start_url = crawl.spec.owner_id or "", crawl.spec.seeds[0]
    return Import(id=crawl.id, owner_id=owner_id, start_url=start_url, started_at=crawl.started_at)


def _is_searching(backends: Backends, of: Import) -> bool:
    crawls = Crawls(backends)
    return bool(crawls.find(of.id)) and not crawls.is_finished(of.id)


def _enqueue(backends: Backends, of: Import, picture_ids: Sequence[str]) -> None:
    for picture_id in picture_ids:
        backends.ledger.submit(NewJob(ACCEPT_TASK, f"{of.id} {picture_id}".encode(), name=f"{of.id}-{picture_id}"))


def _remove_versions(backends: Backends, work: Work, file_ids: list[str]) -> None:
    with suppress(NotFound), owner_transaction(backends, work.owner_id):
        if not is_in_use(backends, work):
            Works(backends).delete_rows(Versions(backends).split(file_ids), remember=False)


def _drop_kept_files(backends: Backends, of: Import) -> None:
    imports = Imports(backends)
    imports.change_files(of, import_files.c.status == "found", status="expired")
    backends.blobs.delete_under(of.folder)
    imports.change(of, files_expire_at=None)
