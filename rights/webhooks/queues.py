"""Each endpoint's own queues and log, so that a dead one delays nobody else."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from backends.clock import iso
from backends.connections import Backends
from backends.keys import key
from rights.events import Event
from rights.paging import position
from rights.transactions import Transaction, owner_key, owner_of

# When to look at each endpoint's queues next. It lies outside the owners' hash tags, so it cannot change together with
# a queue. Every endpoint is therefore always in it, and a wake-up lost in a crash costs seconds, not the alert.
SCHEDULE = key("outbox", "schedule")


class Attempt(BaseModel):
    at: float
    status: int | None = None
    error: str = ""

    @property
    def succeeded(self) -> bool:
        return self.status is not None and 200 <= self.status < 300


class Delivery(BaseModel):
    """One event on its way to one endpoint."""

    model_config = ConfigDict(frozen=True)

    event: Event
    created_at: float
    status: Literal["pending", "delivered", "failed"] = "pending"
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
            "finding_id": self.event.data.get("id"),
            "status": self.status,
            "created_at": iso(self.created_at),
            "next_attempt_at": None if self.next_attempt_at is None else iso(self.next_attempt_at),
            "attempts": [attempt.model_dump() | {"at": iso(attempt.at)} for attempt in self.attempts],
        }


@dataclass(frozen=True)
class QueueKeys:
    deliveries: str  # Event id to Delivery.
    log: str  # Positions of all deliveries.
    fresh: str  # Not yet tried, in the order they were queued.
    retries: str  # By the time they are due.
    failed: str
    pause: str  # Until when the endpoint is left alone, and how often in a row that has happened.
    lease: str

    @classmethod
    def of(cls, webhook_id: str) -> "QueueKeys":
        return cls(*(owner_key(owner_of(webhook_id), "webhooks", webhook_id, name) for name in cls.__annotations__))


def put(transaction: Transaction, webhook_id: str, delivery: Delivery) -> None:
    """Store a delivery, and move it to the queue that its status calls for."""
    keys, event_id = QueueKeys.of(webhook_id), delivery.event.id
    transaction.expect(1, "HEXISTS", owner_key(transaction.owner_id, "webhooks"), webhook_id)
    transaction.write("HSET", keys.deliveries, event_id, delivery.model_dump_json())
    transaction.write("ZADD", keys.log, 0, delivery.position)
    for queue in (keys.fresh, keys.retries, keys.failed) if delivery.attempts else ():
        transaction.write("ZREM", queue, event_id)
    if delivery.status == "failed":
        transaction.write("ZADD", keys.failed, delivery.created_at, event_id)
    elif delivery.next_attempt_at is not None and delivery.failures:
        transaction.write("ZADD", keys.retries, delivery.next_attempt_at, event_id)
    elif delivery.status == "pending":
        transaction.write("ZADD", keys.fresh, delivery.created_at, event_id)


def enqueue(transaction: Transaction, webhook_id: str, event: Event, now: float) -> None:
    put(transaction, webhook_id, Delivery(event=event, created_at=now, next_attempt_at=now))


def wake(backends: Backends, webhook_ids: Iterable[str]) -> None:
    if soonest := dict.fromkeys(webhook_ids, 0):
        backends.redis.zadd(SCHEDULE, soonest)


def unschedule(backends: Backends, webhook_ids: Iterable[str]) -> None:
    """Drop endpoints that are gone. One that was added again meanwhile goes back in."""
    for webhook_id in webhook_ids:
        backends.redis.zrem(SCHEDULE, webhook_id)
        owner_id = owner_of(webhook_id)
        is_back = backends.redis.hexists(owner_key(owner_id, "webhooks"), webhook_id)
        if is_back and backends.redis.exists(owner_key(owner_id, "owner")):
            wake(backends, [webhook_id])
