"""Discovery: the providers with their spend and yield, and the leads."""

import time
from collections import Counter
from typing import Annotated

from fastapi import Query, Response

from copyhound.api.conventions import Cursor
from copyhound.api.routes import discovery as api
from copyhound.console.viewing import CurrentViewer, page_router
from rights.discovery import Leads
from rights.discovery.choices import ProviderChoices
from rights.discovery.model import LEAD_STATUSES

router = page_router()
_INTERVALS = {86_400: "Every day", 604_800: "Every week", 2_592_000: "Every 30 days", 7_776_000: "Every 90 days"}


@router.get("/discovery")
def discovery_page(
    viewer: CurrentViewer, status: Annotated[str, Query(max_length=40)] = "", cursor: Cursor = None
) -> Response:
    backends = viewer.services.backends
    discovery = api.get_discovery(viewer.caller, viewer.owner_id)
    page = Leads(backends).page(viewer.owner_id, status, cursor=cursor)
    counts = sum((Counter(each["leads"]) for each in discovery["providers"] + discovery["other_leads"]), Counter[str]())
    due = [
        choice.provider for choice in ProviderChoices(backends).due(time.time()) if choice.owner_id == viewer.owner_id
    ]
    return viewer.page(
        "discovery.html",
        discovery=discovery,
        page=page,
        status=status,
        statuses=LEAD_STATUSES,
        counts=counts,
        due=due,
        intervals=_INTERVALS,
        works=viewer.services.works.get_many(lead.work_id for lead in page.items if lead.work_id),
        has_works=bool(viewer.services.works.page(viewer.owner_id, limit=1).items),
    )
