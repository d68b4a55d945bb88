"""The inbox of cases, and one case."""

from typing import Annotated, Literal

from fastapi import Query, Response

from copyhound.api.conventions import Cursor
from copyhound.console.viewing import CurrentViewer, Viewer, page_router
from copyhound.operations.cases import SHOWN_ENTRIES
from rights.cases.model import CASE_STATES, OPEN_STATES, Case, CaseState

router = page_router()

Tab = Literal["open", "new", "waiting", "closed", "dismissed", "all"]
TABS: dict[Tab, tuple[CaseState, ...]] = {
    "open": OPEN_STATES,
    "new": ("new",),
    "waiting": ("notice_sent", "disputed", "offered"),
    "closed": ("settled", "closed"),
    "dismissed": ("dismissed",),
    "all": CASE_STATES,
}
CASES, PICTURES_IN_THE_INBOX, ROWS = 15, 3, 50


@router.get("/cases")
def cases_page(
    viewer: CurrentViewer, tab: Tab = "open", search: Annotated[str, Query(max_length=500)] = "", cursor: Cursor = None
) -> Response:
    cases = viewer.services.cases
    with viewer.services.backends.database.read():  # The counts and the list are of the same moment.
        totals = cases.totals(viewer.owner_id, search)
        page = cases.page(viewer.owner_id, () if tab == "all" else TABS[tab], search, cursor, CASES)
        pictures = {case.id: cases.pictures(case.id, limit=PICTURES_IN_THE_INBOX) for case in page.items}
    counts = {name: sum(totals[state] for state in states) for name, states in TABS.items()}
    return viewer.page("cases.html", tab=tab, search=search, counts=counts, page=page, pictures=pictures)


@router.get("/cases/{case_id}")
def case_page(viewer: CurrentViewer, case_id: str, cursor: Cursor = None) -> Response:
    cases = viewer.services.cases
    with viewer.services.backends.database.read():
        case = case_for(viewer, case_id)
        values = {
            "parties": cases.parties(case.id),
            "pictures": cases.pictures(case.id, cursor, ROWS),
            "timeline": cases.timeline(case.id, SHOWN_ENTRIES),
            "others": [other for other in cases.page(case.owner_id, limit=200).items if other.id != case.id],
        }
    return viewer.page("case.html", case=case, **values)


@router.get("/cases/{case_id}/pages")
def case_findings_page(
    viewer: CurrentViewer, case_id: str, picture: Annotated[str, Query(max_length=80)] = "", cursor: Cursor = None
) -> Response:
    case = case_for(viewer, case_id)
    page = viewer.services.cases.findings_page(case.id, (), picture or None, cursor, ROWS)
    return viewer.page("case_findings.html", case=case, page=page, picture=picture)


def case_for(viewer: Viewer, case_id: str) -> Case:
    """Return the case for one of its tab pages, if the viewer may see it."""
    return viewer.services.cases.get(case_id, viewer.caller.owner_id)
