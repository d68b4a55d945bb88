"""The operator's pages: owners, and the health of queues, processes and shards."""

from fastapi import Response

from copyhound.api.conventions import Cursor, page_by_rank
from copyhound.api.routes.system import get_status
from copyhound.console.viewing import CurrentViewer, page_router
from copyhound.operations.quotas import current_quota
from copyhound.roles import PIPELINE_UNITS
from rights.findings import Filters

router = page_router()


@router.get("/owners")
def owner_list(viewer: CurrentViewer, cursor: Cursor = None) -> Response:
    viewer.caller.must_be_operator("manage owners")
    page, services = page_by_rank(viewer.owners, cursor, 50), viewer.services
    rows = [
        (owner, services.works.count(owner.id), services.findings.totals(Filters(owner_id=owner.id)).count)
        for owner in page.items
    ]
    quotas = {owner.id: current_quota(services.backends, owner.id) for owner in page.items}
    return viewer.page("owners.html", rows=rows, quotas=quotas, next_cursor=page.next_cursor)


@router.get("/health")
def health_page(viewer: CurrentViewer) -> Response:
    status = get_status(viewer.caller)
    units = {unit: status["processes"].get(unit, []) for unit in PIPELINE_UNITS} | status["processes"]
    return viewer.page("health.html", status=status, units=units)
