"""Webhook endpoints and their delivery logs."""

from fastapi import Response

from copyhound.api.conventions import Cursor
from copyhound.api.routes import webhooks as api
from copyhound.console.viewing import CurrentViewer, page_router
from rights.event_log.event_types import DEFAULT_TYPES, OPT_IN_TYPES
from rights.findings import VERDICTS
from rights.webhooks.deliveries import Status

router = page_router()


@router.get("/webhooks")
def webhook_list(viewer: CurrentViewer, cursor: Cursor = None) -> Response:
    page = api.list_webhooks(viewer.caller, viewer.owner_id, cursor)
    return viewer.page(
        "webhooks.html",
        page=page,
        events=DEFAULT_TYPES,
        further_events=OPT_IN_TYPES,
        verdicts=VERDICTS,
        owner_names={owner.id: owner.name for owner in viewer.owners},
    )


@router.get("/webhooks/{webhook_id}")
def webhook_page(
    viewer: CurrentViewer, webhook_id: str, cursor: Cursor = None, status: Status | None = None
) -> Response:
    webhook = api.get_webhook(viewer.caller, webhook_id)
    log = api.list_deliveries(viewer.caller, webhook_id, cursor, status=status)
    return viewer.page("webhook.html", webhook=webhook, log=log, status=status)
