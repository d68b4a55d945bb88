"""Licenses: the list, the form, the import, and each one's terms and history."""

import time
from typing import Annotated

from fastapi import Query, Response

from copyhound.api.conventions import Cursor
from copyhound.api.routes.licenses import described
from copyhound.console.viewing import CurrentViewer, page_router
from rights.findings.judging import day_of
from rights.licenses import Licenses
from rights.licenses.formats.exporting import cells_of
from rights.licenses.formats.portfolio import Portfolio
from rights.licenses.history import history_of

router = page_router()


@router.get("/licenses")
def license_list(
    viewer: CurrentViewer, search: Annotated[str, Query(max_length=500)] = "", cursor: Cursor = None
) -> Response:
    licenses = Licenses(viewer.services.backends)
    page = licenses.search(viewer.owner_id, search, day_of(time.time()), cursor, 50)
    return viewer.page(
        "licenses.html",
        licenses=described(viewer.caller, page.items),
        next_cursor=page.next_cursor,
        total=licenses.count(viewer.owner_id, search),
        search=search,
    )


@router.get("/licenses/{license_id}")
def license_page(viewer: CurrentViewer, license_id: str) -> Response:
    backends = viewer.services.backends
    license = Licenses(backends).get(license_id, viewer.caller.owner_id)
    return viewer.page(
        "license.html",
        license=described(viewer.caller, [license])[0],
        cells=cells_of(license, Portfolio("", ())),
        history=history_of(backends, license.id),
    )
