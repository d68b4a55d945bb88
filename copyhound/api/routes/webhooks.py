"""Endpoints that are told of findings, and their delivery logs."""

from anyio import to_thread
from pydantic import Field

from backends.errors import Conflict
from copyhound.api.access import CurrentCaller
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
    page_by_id,
)
from copyhound.api.records import DeliveryRecord, WebhookRecord, WebhookWithSecret
from rights.event_log.event_types import HELP
from rights.rules.verdicts import Verdict
from rights.webhooks import Delivery
from rights.webhooks.deliveries import Status
from rights.webhooks.endpoints import DISABLED_BY_OPERATOR, DISABLED_BY_OWNER, Format

router = api_router("webhooks")


class WebhookDraft(Body):
    url: Text
    events: list[Text] = Field([], max_length=100, description=HELP)
    verdicts: list[Verdict] = Field([], description="By default `infringing`")
    format: Format | None = None
    owner: OwnerField = None
    update: bool = Field(True, description="Whether to update a webhook that has this URL. If not, the answer is 409")


class WebhookChange(Body):
    enabled: bool


class Replay(Body):
    event_id: Text | None = Field(None, description="By default all that failed or wait for a retry")


@router.get("/webhooks", response_model=Listing[WebhookRecord])
def list_webhooks(caller: CurrentCaller, owner: OwnerQuery = None, cursor: Cursor = None, limit: Limit = 50) -> Json:
    """Lists webhooks, each with its `status` and the number of its deliveries that are `waiting` and `failed`."""
    page = page_by_id(caller.services.webhooks.for_owner(caller.scope(owner)), lambda hook: hook.id, cursor, limit)
    backlogs = caller.services.outbox.backlogs(page.items)
    return {"items": [backlog.public() for backlog in backlogs], "next_cursor": page.next_cursor}


@router.post("/webhooks", status_code=201, response_model=WebhookWithSecret)
def add_webhook(caller: CurrentCaller, draft: WebhookDraft) -> Json:
    """Adds a webhook. Adding a URL again keeps its id and secret, enables it, and sets whichever options are given."""
    owner = caller.owner(draft.owner)
    known = caller.services.webhooks.at(owner.id, draft.url)
    if known and not draft.update:
        effect = "replace its options with these" + ("" if known.enabled else " and enable it again")
        raise Conflict(f"There is a webhook with this address already. To {effect}, choose `update`.")
    webhook = caller.services.webhooks.add(owner.id, draft.url, draft.events, draft.verdicts, draft.format)
    return webhook.public() | {"secret": webhook.secret, "updated": bool(known)}


@router.get("/webhooks/{webhook_id}", response_model=WebhookRecord)
def get_webhook(caller: CurrentCaller, webhook_id: str) -> Json:
    return caller.services.outbox.backlogs([caller.services.webhooks.get(webhook_id, caller.owner_id)])[0].public()


@router.patch("/webhooks/{webhook_id}", response_model=WebhookRecord)
def change_webhook(caller: CurrentCaller, webhook_id: str, change: WebhookChange) -> Json:
    if change.enabled:
        return caller.services.webhooks.enable(webhook_id, caller.owner_id).public()
    reason = DISABLED_BY_OWNER if caller.owner_id else DISABLED_BY_OPERATOR
    return caller.services.webhooks.disable(webhook_id, reason, caller.owner_id).public()


@router.delete("/webhooks/{webhook_id}", status_code=204)
def remove_webhook(caller: CurrentCaller, webhook_id: str) -> None:
    caller.services.webhooks.remove(webhook_id, caller.owner_id)


@router.post("/webhooks/{webhook_id}/rotate", response_model=WebhookWithSecret)
def rotate_secret(caller: CurrentCaller, webhook_id: str) -> Json:
    """Makes a new signing secret. For a day, deliveries are signed with the old secret too."""
    webhook = caller.services.webhooks.rotate(webhook_id, caller.owner_id)
    return webhook.public() | {"secret": webhook.secret}


@router.post("/webhooks/{webhook_id}/test", response_model=DeliveryRecord)
async def send_test(caller: CurrentCaller, webhook_id: str) -> Json:
    """Sends a `webhook.test` event now, once."""
    services = caller.services
    delivery = await to_thread.run_sync(services.outbox.test, webhook_id, caller.owner_id, limiter=services.senders)
    return delivery.public()


@router.get("/webhooks/{webhook_id}/deliveries", response_model=Listing[DeliveryRecord])
def list_deliveries(
    caller: CurrentCaller, webhook_id: str, cursor: Cursor = None, limit: Limit = 50, status: Status | None = None
) -> Json:
    """Lists a webhook's deliveries, newest first."""
    return listing(caller.services.outbox.log(webhook_id, cursor, limit, caller.owner_id, status), Delivery.public)


@router.post("/webhooks/{webhook_id}/replay")
def replay_deliveries(caller: CurrentCaller, webhook_id: str, replay: Replay | None = None) -> dict[str, int]:
    """Queues deliveries to be sent again. Each keeps its `webhook-id`."""
    return {"queued": caller.services.outbox.replay(webhook_id, replay.event_id if replay else None, caller.owner_id)}
