"""Merging and splitting works, and the twins that are offered for merging."""

from functools import partial
from typing import Annotated

from fastapi import Query
from fastapi.concurrency import run_in_threadpool
from pydantic import Field

from copyhound.api import decoder_tasks, records
from copyhound.api.access import CurrentCaller
from copyhound.api.conventions import Body, Cursor, Json, Limit, Listing, OwnerQuery, Text, api_router, page_by_rank
from copyhound.api.decoders import DecoderCrashed
from copyhound.api.previews import DryRun
from copyhound.api.routes.works import changed_work, described
from rights.catalog.versions import Versions
from rights.catalog.works import Work

router = api_router("works")


class OtherWork(Body):
    work: Text = Field(description="Its id, external id, title, file name or path")


@router.get("/twins", response_model=Listing[records.TwinsRecord])
def list_twins(caller: CurrentCaller, owner: OwnerQuery = None, cursor: Cursor = None, limit: Limit = 50) -> Json:
    """Pairs of works that show the same picture, among those that have been compared."""
    page = page_by_rank(Versions(caller.services.backends).offers(caller.scope(owner)), cursor, limit)
    items = [{"works": caller.services.works.described(pair)} for pair in page.items]
    return {"items": items, "next_cursor": page.next_cursor}


@router.post("/twins/search")
async def search_twins(
    caller: CurrentCaller,
    owner: OwnerQuery = None,
    cursor: Cursor = None,
    limit: Annotated[int, Query(ge=1, le=100)] = 20,
) -> Json:
    """Compares the pictures of some works with their owner's others. Repeat with `next_cursor` until it is null.

    Registration compares new pictures by itself, so only those of the first release need this.
    """
    services = caller.services
    page = await run_in_threadpool(lambda: services.works.page(caller.scope(owner), cursor, limit))
    groups = await run_in_threadpool(services.works.files_of, [work.id for work in page.items])

    def compare(file: Work) -> bool:
        try:
            return services.decoders.run(decoder_tasks.find_twins, file)
        except DecoderCrashed:
            return False

    steps = (partial(compare, file) for group in groups.values() for file in group if file.kind == "picture")
    were_read = [was_read async for was_read in services.in_turn(steps, caller.owner_id)]
    return {"compared": sum(were_read), "unreadable": were_read.count(False), "next_cursor": page.next_cursor}


@router.post("/works/{work_id}/merge", response_model=records.WorkRecord)
def merge_works(caller: CurrentCaller, work_id: str, other: OtherWork, dry_run: DryRun = False) -> Json:
    """Makes the other work's files versions of this one. Its licenses and findings follow, and its id keeps working."""
    kept = caller.services.works.get(work_id, caller.owner_id)
    versions = Versions(caller.services.backends)
    work_ids = [kept.id, versions.other_named(kept, other.work).id]
    return changed_work(caller, kept.owner_id, dry_run, lambda: versions.merge(work_ids))


@router.post("/works/{work_id}/keep-apart", response_model=records.WorkRecord)
def keep_works_apart(caller: CurrentCaller, work_id: str, other: OtherWork) -> Json:
    """Declines the offer to merge two works."""
    work = caller.services.works.get(work_id, caller.owner_id)
    versions = Versions(caller.services.backends)
    versions.keep_apart([work.id, versions.other_named(work, other.work).id])
    return described(caller, work.id)


@router.post("/works/{work_id}/split", response_model=records.WorkRecord)
def split_work(caller: CurrentCaller, work_id: str, dry_run: DryRun = False) -> Json:
    """Makes the version that has this id a work of its own, and answers with that work."""
    file = caller.services.works.file(work_id, caller.owner_id)
    return changed_work(caller, file.owner_id, dry_run, lambda: Versions(caller.services.backends).split([file.id]))
