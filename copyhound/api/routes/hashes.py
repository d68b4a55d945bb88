"""Lists of hashes: works that are known by nothing else, and an owner's works for a partner to import."""

from functools import partial
from typing import Annotated

from fastapi import File, Form, Query, Response, UploadFile
from fastapi.concurrency import run_in_threadpool

from copyhound.api import decoder_tasks
from copyhound.api.access import CurrentCaller
from copyhound.api.conventions import Json, OwnerQuery, api_router
from copyhound.api.decoders import DecoderCrashed
from copyhound.api.downloads import download, file_route_options
from copyhound.api.previews import DRY_RUN
from copyhound.api.records import HashImport
from copyhound.api.uploads import name_of, table_bytes
from copyhound.operations.hash_lists import (
    Exported,
    as_csv,
    export_hash_list,
)
from rights.catalog.export import catalog_csv, catalog_rows
from rights.catalog.works import Work

router = api_router("works")


@router.post("/works/import", response_model=HashImport)
async def import_hashes(
    caller: CurrentCaller,
    file: Annotated[UploadFile, File(description="CSV, XLSX, JSON lines, or a hash and its label on each line")],
    method: Annotated[str, Form(max_length=40, description="What made the hashes, where the list does not say")] = "",
    collection: Annotated[str, Form(max_length=2000, description="A name that licenses can refer to")] = "",
    encoding: Annotated[str, Form(max_length=40, description="If it cannot be told")] = "",
    owner: Annotated[str, Form(max_length=200, description="Only the operator needs it")] = "",
    dry_run: Annotated[bool, Form(description=DRY_RUN)] = False,
) -> Json:
    """Registers works known only by their hashes. Their matches are never more than possible."""

    def run() -> Json:
        return caller.services.decoders.run(
            decoder_tasks.import_hashes,
            caller.owner(owner).id,
            table_bytes(file),
            name_of(file),
            method=method,
            encoding=encoding or None,
            collection=collection,
            for_operator=not caller.owner_id,
            dry_run=dry_run,
        )

    return await caller.services.in_slot(run, caller.owner_id)


@router.get("/works/export", **file_route_options("text/csv"))
async def export_hashes(
    caller: CurrentCaller,
    method: Annotated[str, Query(max_length=40, description="By default pdq, and imported hashes as they are")] = "",
    owner: OwnerQuery = None,
    catalog: Annotated[bool, Query(description="Ids and details instead of hashes, as a manifest")] = False,
) -> Response:
    """The works' hashes as CSV. `X-Unreadable-Works` counts the pictures that were left out."""
    services = caller.services
    if catalog:
        text = await run_in_threadpool(lambda: catalog_csv(catalog_rows(services.backends, caller.scope(owner))))
        return download(text.encode("utf-8-sig"), "works.csv", "text/csv")
    works = await run_in_threadpool(lambda: list(services.works.all_files(caller.scope(owner))))
    stored = export_hash_list(services.backends, [work for work in works if work.kind == "hash"], method, fork=False)
    hashes = await run_in_threadpool(lambda: list(stored))

    def hash_picture(work: Work) -> list[Exported]:
        try:
            return services.decoders.run(decoder_tasks.export_hashes, [work], method)
        except DecoderCrashed as failure:
            return [Exported(work, None, str(failure))]

    # Each work is a separate step, so that uploads need not wait for a whole catalogue to be decoded.
    steps = (partial(hash_picture, work) for work in works if work.kind == "picture")
    hashes += [each async for exported in services.in_turn(steps, caller.owner_id) for each in exported]
    response = download(as_csv(hashes).encode("utf-8-sig"), "hashes.csv", "text/csv")
    response.headers["X-Unreadable-Works"] = str(sum(not each.hash for each in hashes))
    return response
