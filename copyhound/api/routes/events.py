"""The event log of findings, for clients that poll instead of receiving webhooks."""

from typing import Annotated

from fastapi import Query

from copyhound.api.access import CurrentCaller
from copyhound.api.conventions import Cursor, Json, Limit, Listing, OwnerQuery, api_router, listing
from copyhound.api.records import EventRecord
from rights.event_log.event_types import HELP
from rights.event_log.events import Events

router = api_router("events")


@router.get("/events", response_model=Listing[EventRecord])
def list_events(
    caller: CurrentCaller,
    owner: OwnerQuery = None,
    cursor: Cursor = None,
    limit: Limit = 100,
    finding_id: Annotated[str | None, Query(max_length=80, description="Only this finding's")] = None,
    type: Annotated[list[str] | None, Query(max_length=100, description=f"Repeatable. {HELP}")] = None,
) -> Json:
    """Lists events, oldest first. This list has no last page: keep `next_cursor` and ask again later."""
    if finding_id:
        caller.services.findings.get(finding_id, caller.owner_id)
    page = Events(caller.services.backends).after(caller.scope(owner), cursor, limit, finding_id, type or ())
    return listing(page, lambda found: found[1].model_dump())
