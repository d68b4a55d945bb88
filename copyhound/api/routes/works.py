"""Registered pictures and videos."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated
from urllib.parse import quote

from fastapi import File, Form, Query, Request, Response, UploadFile
from fastapi.concurrency import run_in_threadpool
from pydantic import Field

from backends.errors import InputRefused, NotFound
from copyhound.api import decoder_tasks, records
from copyhound.api.access import Caller, CurrentCaller
from copyhound.api.conventions import (
    Body,
    Cursor,
    Json,
    Limit,
    Listing,
    OwnerQuery,
    Text,
    api_router,
    per_file_response,
)
from copyhound.api.decoders import DecoderCrashed
from copyhound.api.downloads import BYTES, file_route_options, large_download, picture
from copyhound.api.previews import DELETES, DRY_RUN, DryRun, apply_or_preview, deletion_preview
from copyhound.api.uploads import Upload, name_of, table_bytes, uploads_in
from copyhound.operations import works as operations
from copyhound.operations.file_previews import PlannedFile, plan_file, preview_files
from copyhound.operations.works import NewFile, Registration
from rights.accounts.owners import Owner
from rights.catalog.archiving import delete_work, set_archived
from rights.catalog.manifests import Manifest
from rights.catalog.works import MAX_KEYWORDS, Work

logger = logging.getLogger(__name__)
router = api_router("works")


class WorkChange(Body):
    title: Text | None = None
    collection: Text | None = None
    creator: Text | None = None
    notice: Text | None = None
    credit: Text | None = None
    license_url: Text | None = None
    external_id: Text | None = None
    keywords: list[Text] | None = Field(None, max_length=MAX_KEYWORDS)
    caption: Text | None = None
    path: Text | None = None


@router.get("/works", response_model=Listing[records.WorkRecord])
def list_works(
    caller: CurrentCaller,
    search: Annotated[
        str, Query(max_length=500, description="An id, or words in a title, caption, keyword, path or other detail")
    ] = "",
    owner: OwnerQuery = None,
    cursor: Cursor = None,
    limit: Limit = 50,
    archived: Annotated[bool | None, Query(description="By default both")] = None,
    external_id: Annotated[str | None, Query(max_length=2000, description="Only the work with exactly this id")] = None,
) -> Json:
    """Lists works, newest first."""
    works = caller.services.works
    if external_id is not None:
        file = works.find_by_external_id(caller.owner(owner).id, external_id)
        return {"items": works.described([works.get(file.id)] if file else []), "next_cursor": None}
    page = works.page(caller.scope(owner), cursor, limit, search, archived)
    return {"items": works.described(page.items), "next_cursor": page.next_cursor}


def described(caller: Caller, work_id: str) -> Json:
    works = caller.services.works
    return works.described([works.get(work_id, caller.owner_id)])[0]


def changed_work(caller: Caller, owner_id: str, dry_run: bool, operation: Callable[[], Work]) -> Json:
    """Run an operation on a work, update the verdicts, and return the work as JSON."""

    def change() -> Json:
        work = operation()
        caller.services.findings.rejudge(owner_id)
        return described(caller, work.id)

    return apply_or_preview(caller, owner_id, dry_run, change)


@router.post("/works", response_model=records.Registrations)
async def add_works(
    request: Request,
    caller: CurrentCaller,
    files: Annotated[list[UploadFile], File(description="Pictures, videos, their .xmp sidecars, or ZIPs of them")],
    manifest: Annotated[UploadFile | None, File(description="A CSV or XLSX table of titles and rights")] = None,
    encoding: Annotated[str, Form(max_length=40, description="The manifest's, if it cannot be told")] = "",
    title: Annotated[str, Form(max_length=2000, description="By default, the file's name")] = "",
    collection: Annotated[str, Form(max_length=2000, description="A name that licenses can refer to")] = "",
    owner: Annotated[str, Form(max_length=200, description="Only the operator needs it")] = "",
    external_id: Annotated[
        str,
        Form(max_length=2000, description="For one file. A known id's work is updated, restored or given this file"),
    ] = "",
    keywords: Annotated[str, Form(max_length=10_000, description="With semicolons or commas between them")] = "",
    caption: Annotated[str, Form(max_length=2000)] = "",
    path: Annotated[str, Form(max_length=2000, description="The folder that the owner keeps it in")] = "",
    creator: Annotated[str, Form(max_length=2000)] = "",
    notice: Annotated[str, Form(max_length=2000)] = "",
    credit: Annotated[str, Form(max_length=2000)] = "",
    license_url: Annotated[str, Form(max_length=2000)] = "",
    dry_run: Annotated[bool, Form(description=DRY_RUN)] = False,
    hold: Annotated[
        bool, Form(description="Leave a known file as it is if it would change a verdict or leave its collection")
    ] = False,
) -> Json | Response:
    """Registers files, and returns one result for each. A bad file does not stop the others.

    With `Accept: application/x-ndjson`, results stream, and the percent-encoded header `X-Manifest-Notes` says what
    of the manifest was not read.
    """
    holder = await run_in_threadpool(caller.owner, owner)
    entries = None
    if manifest:
        entries = await caller.services.in_slot(partial(_read_manifest, caller, manifest, encoding), caller.owner_id)

    def prepare() -> tuple[list[_Incoming], list[str]]:
        details = {"title": title, "collection": collection, "external_id": external_id, "keywords": keywords}
        details |= {"caption": caption, "path": path, "creator": creator, "notice": notice, "credit": credit}
        details["license_url"] = license_url
        if len(uploads := uploads_in(files)) > 1 and external_id:
            raise InputRefused("An external id names one file. Send one, or give the ids in a manifest.")
        unused = entries.unused(upload.name for upload in uploads) if entries else []
        warnings = [f"In the manifest, {row.place} names {row.file}, which is not among the files." for row in unused]
        holders = entries.id_holders(upload.name for upload in uploads) if entries else {}
        return [_Incoming(upload, entries, holders, details) for upload in uploads], warnings

    incoming, warnings = await run_in_threadpool(prepare)
    notes = entries.notes if entries else []
    if dry_run:
        planned = await caller.services.in_slot(partial(_planned, caller, holder, incoming), caller.owner_id)
        return planned | {"warnings": notes + warnings}
    steps = [partial(_register, caller, holder, each, hold) for each in incoming]
    answer = await per_file_response(request, caller.services.in_turn(steps, caller.owner_id), len(steps))
    if isinstance(answer, dict):
        return answer | {"warnings": notes + warnings}
    if notes:  # Every line of the stream is a file's result. Proxies refuse long headers.
        answer.headers["X-Manifest-Notes"] = quote(" ".join(notes).encode()[:1000].decode(errors="ignore"))
    return answer


def _read_manifest(caller: Caller, file: UploadFile, encoding: str) -> Manifest:
    try:
        return caller.services.decoders.run(
            decoder_tasks.read_manifest, table_bytes(file), name_of(file), encoding or None
        )
    except DecoderCrashed as failure:
        raise InputRefused(f"{name_of(file)}: {failure}") from None


@dataclass(frozen=True)
class _Incoming:
    """An uploaded file, with what the form and the manifest say."""

    upload: Upload
    manifest: Manifest | None
    holders: dict[str, str]
    details: dict[str, str]

    @contextmanager
    def opened(self) -> Iterator[NewFile]:
        upload = self.upload
        listed = self.manifest.details_for(upload.name, self.holders) if self.manifest else {}
        with upload.on_disk() as path:
            yield NewFile(path, upload.file_name, self.details | listed, upload.folder, upload.sidecar_bytes())


def _planned(caller: Caller, owner: Owner, incoming: list[_Incoming]) -> Json:
    backends, planned = caller.services.backends, []
    for each in incoming:
        try:
            with each.opened() as new:
                planned.append(replace(plan_file(backends, owner.id, new), file=each.upload.name))
        except InputRefused as refusal:
            planned.append(PlannedFile(each.upload.name, "refused", error=str(refusal)))
    return {"items": [each.public() for each in planned]} | preview_files(backends, owner.id, planned).public()


def _held(caller: Caller, owner: Owner, new: NewFile) -> Json | None:
    """Return a "held" result if updating a known file would change verdicts or its collection, and otherwise None."""
    planned = plan_file(caller.services.backends, owner.id, new)
    found = preview_files(caller.services.backends, owner.id, [planned]) if planned.changes else None
    if found and (found.count or found.unchecked or planned.leaves_its_collection):
        return planned.public() | found.public() | {"status": "unchanged", "held": True}
    return None


def _register(caller: Caller, owner: Owner, incoming: _Incoming, hold: bool) -> Json:
    upload, details = incoming.upload, incoming.details
    try:
        with incoming.opened() as new:
            if hold and (held := _held(caller, owner, new)):
                return held | {"file": upload.name}
            registration = caller.services.decoders.run(decoder_tasks.register, owner, new)
        caller.services.findings.rejudge(owner.id)
        if details["external_id"] and registration.work and registration.work.archived_at:
            set_archived(caller.services.backends, owner.id, [registration.work.id], False)
            registration = replace(registration, work=caller.services.works.get(registration.work.id))
    except InputRefused as refusal:
        registration = Registration(upload.name, "refused", error=str(refusal))
    if caller.owner_id and operations.CONFLICT in registration.warning and registration.work:
        # It says that another owner has the picture too, which is for the operator alone to learn.
        logger.warning("Work %s: %s", registration.work.id, operations.CONFLICT)
        registration = replace(registration, warning=registration.warning.replace(operations.CONFLICT, "").strip())
    return replace(registration, file=upload.name).public()


@router.get("/works/{work_id}", response_model=records.WorkRecord)
def get_work(caller: CurrentCaller, work_id: str) -> Json:
    """Returns a work, given its own id or that of any of its versions."""
    return described(caller, work_id)


@router.patch("/works/{work_id}", response_model=records.WorkRecord)
def change_work(caller: CurrentCaller, work_id: str, change: WorkChange, dry_run: DryRun = False) -> Json:
    """Changes a work's details, and updates verdicts at once. Fields that are left out stay. A version's id changes
    that version's details.
    """
    before, changes = caller.services.works.file(work_id, caller.owner_id), change.model_dump(exclude_none=True)
    if not Work.model_validate(before.model_dump() | changes).title:
        raise InputRefused("A work needs a title.")
    return changed_work(caller, before.owner_id, dry_run, lambda: caller.services.works.update(before.id, changes))


@router.delete("/works/{work_id}", **DELETES)
def remove_work(caller: CurrentCaller, work_id: str, dry_run: DryRun = False) -> Response:
    """Deletes a work with its versions, its findings and their evidence. Archiving keeps them."""
    backends, work = caller.services.backends, caller.services.works.get(work_id, caller.owner_id)
    if dry_run:
        return deletion_preview(caller, work.owner_id, lambda: delete_work(backends, work.id))
    operations.remove_work(backends, work.id)
    return Response(status_code=204)


@router.post("/works/{work_id}/archive", response_model=records.WorkRecord)
def archive_work(caller: CurrentCaller, work_id: str) -> Json:
    """Stops new findings, and keeps the work's history, evidence and fees."""
    set_archived(
        caller.services.backends, caller.services.works.get(work_id, caller.owner_id).owner_id, [work_id], True
    )
    return described(caller, work_id)


@router.post("/works/{work_id}/restore", response_model=records.WorkRecord)
def restore_work(caller: CurrentCaller, work_id: str) -> Json:
    """Watches an archived work again."""
    set_archived(
        caller.services.backends, caller.services.works.get(work_id, caller.owner_id).owner_id, [work_id], False
    )
    return described(caller, work_id)


@router.get("/works/{work_id}/preview", **file_route_options("image/jpeg"))
def get_preview(caller: CurrentCaller, work_id: str) -> Response:
    return picture(caller.services.backends.blobs.get(_with_file(caller, work_id).preview_blob))


@router.get("/works/{work_id}/original", **file_route_options(BYTES))
def download_original(caller: CurrentCaller, work_id: str) -> Response:
    work = _with_file(caller, work_id)
    fetch = partial(caller.services.backends.blobs.get_file, work.original_blob)
    return large_download(fetch, work.file_name or work.id)


def _with_file(caller: Caller, work_id: str) -> Work:
    work = caller.services.works.file(work_id, caller.owner_id)
    if work.kind == "hash":
        raise NotFound("This work was registered by its hash alone, so Copyhound has no picture of it.")
    return work
