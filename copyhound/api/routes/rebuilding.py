"""Makes works' signatures again from their stored originals."""

from functools import partial
from typing import Annotated

from fastapi import Query
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel

from backends.errors import InputRefused
from copyhound.api import decoder_tasks
from copyhound.api.access import Caller, CurrentCaller
from copyhound.api.conventions import Cursor, Json, Listing, OwnerQuery, api_router
from copyhound.operations.works import rebuild_signatures
from rights.catalog.works import Work

router = api_router("works")


class Rebuilt(BaseModel):
    id: str
    file_id: str
    file: str
    rebuilt: bool
    error: str | None


@router.post("/works/rebuild", response_model=Listing[Rebuilt])
async def rebuild_works(
    caller: CurrentCaller,
    owner: OwnerQuery = None,
    cursor: Cursor = None,
    limit: Annotated[int, Query(ge=1, le=200, description="Works, each with all its versions")] = 50,
) -> Json:
    """Rebuilds one page of works, newest first. Repeat it with `next_cursor` until that is null."""
    works = caller.services.works
    page = await run_in_threadpool(lambda: works.page(caller.scope(owner), cursor, limit))
    files = await run_in_threadpool(works.files_of, [work.id for work in page.items])
    steps = [partial(_rebuild, caller, file) for versions in files.values() for file in versions]
    items = [each async for each in caller.services.in_turn(steps, caller.owner_id)]
    return {"items": items, "next_cursor": page.next_cursor}


def _rebuild(caller: Caller, file: Work) -> Json:
    try:
        if file.kind == "hash":
            (result,) = rebuild_signatures(caller.services.backends, [file])
        else:
            result = caller.services.decoders.run(decoder_tasks.rebuild, file)
        error = result.error
    except InputRefused as refusal:
        error = str(refusal)
    name = file.file_name or file.title
    return {"id": file.work_id, "file_id": file.id, "file": name, "rebuilt": not error, "error": error or None}
