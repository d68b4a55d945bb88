"""Lists of hashes: works that are known by nothing else, and an owner's works for a partner to import."""

from collections import Counter
from functools import partial
from itertools import repeat
from typing import Annotated

from fastapi import File, Form, Query, Response, UploadFile
from fastapi.concurrency import run_in_threadpool

from copyhound.api.access import Asking
from copyhound.api.conventions import Json, OwnerQuery, api_router
from copyhound.api.downloads import download, gives
from copyhound.api.records import HashImport
from copyhound.api.uploads import name_of, table_bytes
from copyhound.operations.hash_lists import as_csv, export_hash_list, import_hash_list, read_hash_list, weak_methods

router = api_router("works")


@router.post("/works/import", response_model=HashImport)
def import_hashes(
    caller: Asking,
    file: Annotated[UploadFile, File(description="CSV, XLSX, JSON lines, or a hash and its label on each line")],
    method: Annotated[str, Form(max_length=40, description="What made the hashes, where the list does not say")] = "",
    collection: Annotated[str, Form(max_length=2000, description="A name that licenses can refer to")] = "",
    encoding: Annotated[str, Form(max_length=40, description="If it cannot be told")] = "",
    owner: Annotated[str, Form(max_length=200, description="Only the operator needs it")] = "",
) -> Json:
    """Registers works known only by their hashes. Their matches are never more than possible."""
    backends, holder = caller.services.backends, caller.owner(owner)
    listed = read_hash_list(table_bytes(file), name_of(file), method, encoding or None)
    counts = Counter[str](imported.status for imported in import_hash_list(backends, holder.id, listed, collection))
    # Those warnings count every owner's works.
    return {**counts, "warnings": listed.warnings + ([] if caller.owner_id else weak_methods(backends, listed))}


@router.get("/works/export", **gives("text/csv"))
async def export_hashes(
    caller: Asking,
    method: Annotated[str, Query(max_length=40, description="By default pdq, and imported hashes as they are")] = "",
    owner: OwnerQuery = None,
) -> Response:
    """The works' hashes as CSV. `X-Unreadable-Works` counts the pictures that were left out."""
    services = caller.services
    works = await run_in_threadpool(lambda: list(services.works.all(caller.scope(owner))))
    exported = export_hash_list(services.backends, works, method, fork=False)
    # One work a turn, so that uploads need not wait for a whole catalogue to be decoded.
    steps = repeat(partial(next, exported, None), len(works) + 1)
    hashes = [each async for each in services.in_turn(steps) if each]
    response = download(as_csv(hashes).encode("utf-8-sig"), "hashes.csv", "text/csv")
    response.headers["X-Unreadable-Works"] = str(sum(not each.hash for each in hashes))
    return response
