"""The gallery of works, one work, and the check of a picture against them."""

from typing import Annotated

from fastapi import Query, Response

from copyhound.api import limits
from copyhound.api.conventions import Cursor
from copyhound.api.routes.versions import list_twins
from copyhound.api.routes.works import get_preview
from copyhound.console.thumbnails import thumbnail
from copyhound.console.viewing import CurrentViewer, page_router
from matcher.decoding.limits import MAX_BYTES
from matcher.video.limits import MAX_VIDEO_BYTES
from rights.catalog.archiving import removal_impact
from rights.catalog.rejections import Rejections
from rights.catalog.versions import Versions
from rights.findings import Filters

router = page_router()
_LIMITS = {
    "bytes": MAX_VIDEO_BYTES,
    "picture": limits.in_words(MAX_BYTES),
    "video": limits.in_words(MAX_VIDEO_BYTES),
    "zip_files": limits.MAX_ZIP_FILES,
}


@router.get("/works")
def gallery(
    viewer: CurrentViewer,
    search: Annotated[str, Query(max_length=500)] = "",
    cursor: Cursor = None,
    archived: bool = False,
) -> Response:
    works = viewer.services.works
    page = works.page(viewer.owner_id, cursor, 48, search, None if search and not archived else archived)
    in_archive = works.count(viewer.owner_id, archived=True)
    return viewer.page(
        "works.html",
        page=page,
        files=works.files_of(work.id for work in page.items),
        total=works.count(viewer.owner_id) - in_archive,
        in_archive=in_archive,
        archived=archived,
        has_twins=bool(Versions(viewer.services.backends).offers(viewer.owner_id, 1)),
        search=search,
        limits=_LIMITS,
    )


@router.get("/twins")
def twins_page(viewer: CurrentViewer, cursor: Cursor = None) -> Response:
    return viewer.page("twins.html", page=list_twins(viewer.caller, viewer.owner_id, cursor, 20))


@router.get("/works/{work_id}")
def work_page(viewer: CurrentViewer, work_id: str) -> Response:
    works, findings = viewer.services.works, viewer.services.findings
    work = works.get(work_id, viewer.caller.owner_id)
    of_work = Filters(owner_id=work.owner_id, work_id=work.id)
    return viewer.page(
        "work.html",
        work=work,
        shown=works.current_file(work),
        files=works.files(work.id),
        twins=works.get_many(sorted(works.near_twins([work.id])[work.id])[:24]).values(),
        rejections=Rejections(viewer.services.backends).of_work(work.id),
        losses=removal_impact(viewer.services.backends, work).in_words(),
        owner=viewer.services.owners.get(work.owner_id),
        total=findings.totals(of_work).count,
        findings=findings.page(of_work, limit=8).items,
    )


@router.get("/works/{work_id}/thumbnail")
def work_thumbnail(viewer: CurrentViewer, work_id: str) -> Response:
    return thumbnail(get_preview(viewer.caller, work_id))


@router.get("/check")
def check_page(viewer: CurrentViewer) -> Response:
    return viewer.page("check.html", limits=_LIMITS)
