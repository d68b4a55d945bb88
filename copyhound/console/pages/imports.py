"""Portfolio imports, each with the pictures that it found."""

from typing import Literal

from fastapi import Response

from backends.errors import NotFound
from backends.monitoring.heartbeats import live_processes
from copyhound.api.conventions import Cursor
from copyhound.api.downloads import picture
from copyhound.api.routes import imports as api
from copyhound.api.routes.crawls import get_crawl
from copyhound.console.thumbnails import thumbnail
from copyhound.console.viewing import CurrentViewer, page_router
from copyhound.imports.control import stored_preview
from copyhound.roles import PIPELINE_UNITS
from rights.catalog.imports import Imports, Status

router = page_router()
Tab = Literal["new", "known", "refused"]
# What was left out keeps its place among the new pictures, so that nothing moves under the pointer.
_STATUSES: dict[Tab, list[Status]] = {
    "new": ["found", "left_out", "queued", "added", "expired"],
    "known": ["known"],
    "refused": ["deleted", "refused"],
}


@router.get("/imports")
def import_list(viewer: CurrentViewer, cursor: Cursor = None) -> Response:
    return viewer.page("imports.html", page=api.list_imports(viewer.caller, viewer.owner_id, cursor))


@router.get("/imports/{crawl_id}")
def import_page(viewer: CurrentViewer, crawl_id: str, tab: Tab = "new", cursor: Cursor = None) -> Response:
    backends, found = viewer.services.backends, api.visible_import(viewer.caller, crawl_id)
    record = api.get_import(viewer.caller, crawl_id)
    is_at_work = record["state"] in ("searching", "registering")
    return viewer.page(
        "import.html",
        record=record,
        crawl=get_crawl(viewer.caller, crawl_id) if viewer.services.crawls.find(crawl_id) else None,
        page=api.list_import_pictures(viewer.caller, crawl_id, _STATUSES[tab], cursor, 48),
        tab=tab,
        tabs={name: len(Imports(backends).picture_ids(found, statuses)) for name, statuses in _STATUSES.items()},
        can_choose=record["state"] in ("preview", "done") and Imports(backends).has_kept_files(found),
        is_at_work=is_at_work,
        is_stalled=is_at_work and not live_processes(backends).keys() >= set(PIPELINE_UNITS),
    )


@router.get("/imports/{crawl_id}/pictures/{picture_id}/thumbnail")
def import_thumbnail(viewer: CurrentViewer, crawl_id: str, picture_id: str) -> Response:
    backends, found = viewer.services.backends, api.visible_import(viewer.caller, crawl_id)
    for files in Imports(backends).pictures(found, [picture_id]):
        return thumbnail(picture(stored_preview(backends, found, files[0])))
    raise NotFound("This import has no such picture.")
