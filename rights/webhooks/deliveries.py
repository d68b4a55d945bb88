"""Deliveries: the record of sending one event to one endpoint."""

from collections.abc import Sequence
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict
from sqlalchemy import Connection

from backends.clock import iso
from backends.database.derived import milliseconds
from backends.database.schema import deliveries
from backends.database.statements import insert_all
from rights.event_log.events import Event
from rights.storage.paging import position
from rights.webhooks.endpoints import Webhook

Status = Literal["pending", "delivered", "failed"]


class Attempt(BaseModel):
    """One try at a delivery: its Unix time, and the HTTP status or the error."""

    at: float
    status: int | None = None
    error: str = ""

    @property
    def succeeded(self) -> bool:
        return self.status is not None and 200 <= self.status < 300


class Delivery(BaseModel):
    """One event for one endpoint, with its status and attempts."""

    model_config = ConfigDict(frozen=True)

    event: Event
    created_at: float
    status: Status = "pending"
    next_attempt_at: float | None = None
    failures: int = 0  # Since it was queued or last replayed.
    attempts: list[Attempt] = []

    @property
    def position(self) -> str:
        return position(self.created_at, self.event.id)

    def public(self) -> dict[str, Any]:
        return {
            "id": self.event.id,
            "type": self.event.type,
            "finding_id": self.event.finding_id,
            "status": self.status,
            "created_at": iso(self.created_at),
            "next_attempt_at": None if self.next_attempt_at is None else iso(self.next_attempt_at),
            "attempts": [attempt.model_dump() | {"at": iso(attempt.at)} for attempt in self.attempts],
        }


def enqueue(connection: Connection, endpoints: Sequence[Webhook], events: Sequence[Event], now: float) -> None:
    """Queue each event for the endpoints that want it."""
    rows = [
        delivery_row(webhook.id, Delivery(event=event, created_at=now, next_attempt_at=now))
        for event in events
        for webhook in endpoints
        if webhook.wants(event)
    ]
    insert_all(connection, deliveries, rows)


def delivery_row(webhook_id: str, delivery: Delivery) -> dict[str, Any]:
    keys = {"webhook_id": webhook_id, "event_id": delivery.event.id, "finding_id": delivery.event.finding_id}
    return delivery.model_dump() | keys | {"created_ms": milliseconds(delivery.created_at)}
