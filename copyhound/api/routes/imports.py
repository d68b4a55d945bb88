"""Portfolio imports: what each found, choosing among it, and undoing it. An import has the id of its crawl."""

from typing import Annotated, Literal

from fastapi import Query
from pydantic import Field

from copyhound.api.access import Caller, CurrentCaller
from copyhound.api.conventions import (
    Body,
    Cursor,
    Json,
    Limit,
    Listing,
    OwnerField,
    OwnerQuery,
    Text,
    api_router,
    listing,
    page_by_rank,
)
from copyhound.api.previews import DryRun
from copyhound.api.records import Record
from copyhound.api.routes.bulk import DiscardedRecord
from copyhound.api.routes.crawls import start_crawl
from copyhound.imports import control
from copyhound.operations.bulk_changes import MAX_WORKS
from crawler.control.crawls import CrawlSpec
from rights.catalog.imports import Import, Imports, Status

router = api_router("imports")


class ImportDraft(Body):
    seeds: list[Text] = Field(min_length=1, max_length=1000, description="Pages of the owner's own site")
    owner: OwnerField = None
    keep_to_path: bool = Field(True, description="Follow only links below a seed's path")
    preview: bool = Field(True, description="Register nothing until the import is accepted")
    max_pages: int | None = Field(None, ge=1)
    render: bool = False


class PictureChoice(Body):
    pictures: list[Text] = Field(max_length=MAX_WORKS, description="Their ids")
    wanted: bool | None = Field(None, description="False leaves them out")
    title: Text | None = None


class ImportRecord(Record):
    id: str
    owner_id: str
    start_url: str
    state: Literal["searching", "preview", "registering", "done", "undone"]
    started_at: str
    undone_at: str | None
    pictures: dict[str, int] = Field(description="How many have a file of each status")


class PictureRecord(Record):
    id: str
    status: Status
    detail: str = Field(description="Why it was left out or refused, or a warning")
    title: str
    page_url: str
    files: list[Json] = Field(description="Each size's `url`, `width` and `height`, largest first")
    work_id: str | None


@router.get("/imports", response_model=Listing[ImportRecord])
def list_imports(caller: CurrentCaller, owner: OwnerQuery = None, cursor: Cursor = None, limit: Limit = 20) -> Json:
    """Lists imports, newest first."""
    backends = caller.services.backends
    page = page_by_rank(Imports(backends).for_owner(caller.scope(owner)), cursor, limit)
    return listing(page, lambda each: control.described(backends, each))


@router.post("/imports", status_code=201, response_model=ImportRecord)
def start_import(caller: CurrentCaller, draft: ImportDraft) -> Json:
    """Starts a portfolio crawl, under the same rules as `POST /crawls`."""
    options = draft.model_dump(exclude={"owner"})
    crawl = start_crawl(caller, CrawlSpec.of(**options, purpose="portfolio", owner_id=caller.owner(draft.owner).id))
    backends = caller.services.backends
    return control.described(backends, control.import_of(backends, caller.services.crawls.get(crawl["id"])))


@router.get("/imports/{crawl_id}", response_model=ImportRecord)
def get_import(caller: CurrentCaller, crawl_id: str) -> Json:
    return control.described(caller.services.backends, visible_import(caller, crawl_id))


@router.get("/imports/{crawl_id}/pictures", response_model=Listing[PictureRecord])
def list_import_pictures(
    caller: CurrentCaller,
    crawl_id: str,
    status: Annotated[list[Status] | None, Query(description="Only those with such a file")] = None,
    cursor: Cursor = None,
    limit: Limit = 50,
) -> Json:
    """Lists an import's pictures in the order in which they were found. The sizes of one picture are one record."""
    backends, found = caller.services.backends, visible_import(caller, crawl_id)
    page = page_by_rank(Imports(backends).picture_ids(found, status or ()), cursor, limit)
    return {"items": control.described_pictures(backends, found, page.items), "next_cursor": page.next_cursor}


@router.post("/imports/{crawl_id}/pictures", response_model=ImportRecord)
def choose_import_pictures(caller: CurrentCaller, crawl_id: str, choice: PictureChoice) -> Json:
    """For pictures that are not registered yet: leave them out, take them in again, or give them a title."""
    found = visible_import(caller, crawl_id)
    control.choose(caller.services.backends, found, choice.pictures, choice.wanted, choice.title)
    return get_import(caller, crawl_id)


@router.post("/imports/{crawl_id}/accept", response_model=ImportRecord)
def accept_import(caller: CurrentCaller, crawl_id: str) -> Json:
    """Has the workers register the pictures that are not left out. The crawl must have ended."""
    control.accept(caller.services.backends, visible_import(caller, crawl_id))
    return get_import(caller, crawl_id)


@router.post("/imports/{crawl_id}/undo", response_model=DiscardedRecord)
def undo_import(caller: CurrentCaller, crawl_id: str, dry_run: DryRun = False) -> Json:
    """Stops the import and deletes the works that it added. One that has findings or licenses is archived."""
    return control.undo(caller.services.backends, visible_import(caller, crawl_id), dry_run).public()


def visible_import(caller: Caller, crawl_id: str) -> Import:
    return control.get_import(caller.services.backends, crawl_id, caller.owner_id)
