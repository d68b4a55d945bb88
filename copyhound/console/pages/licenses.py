"""Licenses: the list, the form and the import."""

import time
from typing import Annotated

from fastapi import Query, Response

from copyhound.api.conventions import Cursor, page_by_rank
from copyhound.api.routes.licenses import described, licenses_of
from copyhound.console.viewing import Viewing, page_router
from rights.findings.judging import day_of
from rights.licenses import License
from rights.texts import folded

router = page_router()


@router.get("/licenses")
def license_list(
    viewer: Viewing, search: Annotated[str, Query(max_length=500)] = "", cursor: Cursor = None
) -> Response:
    today, wanted = day_of(time.time()), folded(search).split()
    found = [
        license
        for license in licenses_of(viewer.caller, viewer.owner_id)
        if all(word in _searchable(license) for word in wanted)
    ]
    found.sort(key=lambda each: (each.owner_id, each.status(today) == "ended", each.licensee.casefold(), each.id))
    page = page_by_rank(found, cursor, 50)
    return viewer.page(
        "licenses.html",
        licenses=described(viewer.caller, page.items),
        next_cursor=page.next_cursor,
        total=len(found),
        search=search,
    )


def _searchable(license: License) -> str:
    return folded(" ".join((license.id, license.reference, license.licensee, license.collection, *license.sites)))
