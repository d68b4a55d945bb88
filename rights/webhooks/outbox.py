"""Delivers queued events at least once, each under one `webhook-id`."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

from redis.exceptions import LockError
from sqlalchemy import ColumnElement, Connection, case, exists, func, select, true, tuple_

from backends.connections import Backends
from backends.database.derived import milliseconds
from backends.database.schema import deliveries, webhooks
from backends.database.statements import batches
from backends.errors import Conflict, NotFound
from backends.redis_store.keys import key
from rights.accounts.owners import Owners
from rights.event_log.events import new_event
from rights.storage.paging import Page, check_limit, page_from_rows, parse_cursor
from rights.storage.transactions import owner_transaction
from rights.texts import one_line
from rights.webhooks.deliveries import Delivery, Status, delivery_row
from rights.webhooks.endpoints import Webhook, Webhooks
from rights.webhooks.sending import WEBHOOK_RETRY_DELAYS_SECONDS, AttemptResult, apply_attempt, post

TIMEOUT_SECONDS = 15
_MAX_SENDING_SECONDS = 5
_LEASE_SECONDS = TIMEOUT_SECONDS + 10
_MAX_PAUSE_SECONDS = 600

_IS_PENDING = deliveries.c.status == "pending"
_IS_FRESH = _IS_PENDING & (deliveries.c.failures == 0)  # Not yet tried since it was queued or replayed.
_IS_RETRYING = _IS_PENDING & (deliveries.c.failures > 0)
_HAS_FAILED = deliveries.c.status == "failed"
# A test is sent once and never queued, so one that failed is no alert that was lost.
_IS_GIVEN_UP = _HAS_FAILED & case(
    (deliveries.c.finding_id.is_(None), deliveries.c.event["type"].as_string() != "webhook.test"), else_=true()
)


def lease_key(webhook_id: str) -> str:
    """Return the Redis lock of the one worker that is sending to an endpoint."""
    return key(f"webhook:{webhook_id}", "lease")


@dataclass(frozen=True)
class WebhookBacklog:
    """How many of an endpoint's deliveries are untried, wait for a retry, or have been given up."""

    webhook: Webhook
    fresh: int
    retrying: int
    failed: int
    missed: int = 0  # The failed ones that were alerts, and not tests.

    @property
    def waiting(self) -> int:
        return self.fresh + self.retrying

    @property
    def status(self) -> Literal["active", "failing", "missed_alerts", "disabled"]:
        if not self.webhook.enabled:
            return "disabled"
        return "failing" if self.retrying else "missed_alerts" if self.missed else "active"

    def public(self) -> dict[str, object]:
        return self.webhook.public() | {"waiting": self.waiting, "failed": self.failed, "status": self.status}


class Outbox:
    """Sends queued deliveries, retries the failed ones, and keeps the delivery log."""

    def __init__(
        self, backends: Backends, clock: Callable[[], float] = time.time, timeout: float = TIMEOUT_SECONDS
    ) -> None:
        self._backends = backends
        self._database = backends.database
        self._clock = clock
        self._timeout = timeout
        self._webhooks = Webhooks(backends, clock)

    def due(self, now: float) -> list[str]:
        """Return the ids of the endpoints that have a delivery due and that no worker is sending to."""
        has_one_due = exists().where(deliveries.c.webhook_id == webhooks.c.id, _is_due(now))
        with self._database.read() as connection:
            waiting = connection.scalars(select(webhooks.c.id).where(_takes_deliveries(now), has_one_due)).all()
        return [webhook_id for webhook_id in waiting if not self._backends.redis.exists(lease_key(webhook_id))]

    def deliver(self, webhook_id: str) -> int:
        """Send what is due to one endpoint for a few seconds, one event at a time. Returns the number of attempts."""
        lease = self._backends.redis.lock(lease_key(webhook_id), timeout=_LEASE_SECONDS, blocking=False)
        if not lease.acquire():
            return 0
        made, deadline = 0, time.monotonic() + _MAX_SENDING_SECONDS
        with suppress(LockError, NotFound):
            try:
                while (not made or time.monotonic() < deadline) and self._send_next(webhook_id):
                    made += 1
                    lease.reacquire()
            finally:
                lease.release()
        return made

    def first_attempts_pending(self) -> int:
        """Return the number of deliveries not yet attempted, ignoring endpoints that are disabled or paused."""
        open_endpoints = select(webhooks.c.id).where(_takes_deliveries(self._clock()))
        with self._database.read() as connection:
            untried = select(func.count()).where(deliveries.c.webhook_id.in_(open_endpoints), _IS_FRESH)
            return connection.execute(untried).scalar_one()

    def backlogs(self, webhooks: list[Webhook]) -> list[WebhookBacklog]:
        """Return the backlog of each of these endpoints."""
        counts = (func.count().filter(kind) for kind in (_IS_FRESH, _IS_RETRYING, _HAS_FAILED, _IS_GIVEN_UP))
        query = select(deliveries.c.webhook_id, *counts).group_by(deliveries.c.webhook_id)
        undelivered = query.where(
            deliveries.c.webhook_id.in_([webhook.id for webhook in webhooks]),
            deliveries.c.status.in_(("pending", "failed")),
        )
        with self._database.read() as connection:
            found = {webhook_id: numbers for webhook_id, *numbers in connection.execute(undelivered)}
        return [WebhookBacklog(webhook, *found.get(webhook.id, (0, 0, 0, 0))) for webhook in webhooks]

    def undelivered(self, owner_id: str | None = None) -> list[WebhookBacklog]:
        """Return the backlog of each endpoint with pending or failed alerts, largest first. None means every owner."""
        with self._database.read() as connection:
            has_some = exists().where(
                deliveries.c.webhook_id == webhooks.c.id, deliveries.c.status.in_(("pending", "failed"))
            )
            of_owner = [webhooks.c.owner_id == owner_id] if owner_id else []
            ids = connection.scalars(select(webhooks.c.id).where(has_some, *of_owner)).all()
            backlogs = [each for some in batches(ids) for each in self.backlogs(self._webhooks.get_many(some))]
        backlogs.sort(key=lambda each: -(each.waiting + each.missed))
        return [each for each in backlogs if each.waiting or each.missed]

    def log(
        self,
        webhook_id: str,
        cursor: str | None = None,
        limit: int = 50,
        owner_id: str | None = None,
        status: Status | None = None,
    ) -> Page[Delivery]:
        """Return a page of an endpoint's deliveries, newest first."""
        check_limit(limit)
        order = (deliveries.c.created_ms, deliveries.c.event_id)
        query = select(deliveries).where(deliveries.c.webhook_id == self._webhooks.get(webhook_id, owner_id).id)
        if status:
            query = query.where(deliveries.c.status == status)
        if cursor:
            query = query.where(tuple_(*order) < parse_cursor(cursor))
        with self._database.read() as connection:
            rows = connection.execute(query.order_by(*(column.desc() for column in order)).limit(limit + 1))
            found = [Delivery.model_validate(row._asdict()) for row in rows]
        return page_from_rows(found, limit, lambda delivery: delivery.position)

    def replay(self, webhook_id: str, event_id: str | None = None, owner_id: str | None = None) -> int:
        """Queue one delivery again under its own id, or all that have failed or are waiting for a retry."""
        webhook = self._webhooks.get(webhook_id, owner_id)
        if not webhook.enabled:
            raise Conflict(f"This webhook is disabled ({webhook.disabled_reason}). Enable it first.")
        event_id = event_id and one_line(event_id, 80)
        wanted = deliveries.c.event_id == event_id if event_id else _IS_RETRYING | _HAS_FAILED
        again = deliveries.update().values(status="pending", failures=0, next_attempt_at=self._clock())
        with owner_transaction(self._backends, webhook.owner_id) as connection:
            queued = connection.execute(again.where(deliveries.c.webhook_id == webhook_id, wanted)).rowcount
            if event_id and not queued:
                raise NotFound(f"This webhook has no delivery {event_id!r}. See `copyhound webhooks log {webhook.id}`.")
            _set_pause(connection, webhook_id, until=0, pauses=0)
        return queued

    def test(self, webhook_id: str, owner_id: str | None = None) -> Delivery:
        """Send a `webhook.test` event now, once, and log how it went."""
        webhook, now = self._webhooks.get(webhook_id, owner_id), self._clock()
        data = {"webhook_id": webhook.id, "owner": Owners(self._backends).get(webhook.owner_id).name}
        event = new_event(webhook.owner_id, "webhook.test", now, data, {})
        attempt = post(self._backends, webhook, event, now, self._timeout).attempt
        delivery = Delivery(
            event=event, created_at=now, attempts=[attempt], status="delivered" if attempt.succeeded else "failed"
        )
        with suppress(NotFound), owner_transaction(self._backends, webhook.owner_id) as connection:
            connection.execute(deliveries.insert(), delivery_row(self._webhooks.get(webhook_id).id, delivery))
        return delivery

    def trim(self, webhook: Webhook, before: float) -> None:
        """Delete deliveries created before a Unix time, except those still pending for an enabled endpoint."""
        old = deliveries.delete().where(
            deliveries.c.webhook_id == webhook.id, deliveries.c.created_ms < milliseconds(before)
        )
        with suppress(NotFound), owner_transaction(self._backends, webhook.owner_id) as connection:
            connection.execute(old.where(~_IS_PENDING) if webhook.enabled else old)

    def _send_next(self, webhook_id: str) -> bool:
        now, is_this = self._clock(), deliveries.c.webhook_id == webhook_id
        # Untried events go first, in the order in which they happened.
        order = (deliveries.c.failures, deliveries.c.created_at)
        with self._database.read() as connection:
            webhook = self._webhooks.get(webhook_id)
            is_open = exists().where(webhooks.c.id == webhook_id, _takes_deliveries(now))
            row = connection.execute(
                select(deliveries).where(is_this, is_open, _is_due(now)).order_by(*order).limit(1)
            ).first()
        if not row:
            return False
        answer = post(self._backends, webhook, Delivery.model_validate(row._asdict()).event, now, self._timeout)
        is_this &= deliveries.c.event_id == row.event_id
        with owner_transaction(self._backends, webhook.owner_id) as connection:
            if answer.is_gone:
                self._webhooks.disable(webhook_id, "The endpoint answered 410 Gone")
            if row := connection.execute(select(deliveries).where(is_this)).first():  # It may have been replayed.
                delivery = apply_attempt(Delivery.model_validate(row._asdict()), answer, self._clock())
                changes = delivery.model_dump(include={"status", "next_attempt_at", "failures", "attempts"})
                connection.execute(deliveries.update().where(is_this), changes)
            self._update_backoff(connection, webhook_id, answer)
        return True

    def _update_backoff(self, connection: Connection, webhook_id: str, answer: AttemptResult) -> None:
        """Pause a struggling endpoint as a whole, for longer each time, so that it cannot keep a worker waiting."""
        pauses = connection.scalar(select(webhooks.c.pauses).where(webhooks.c.id == webhook_id)) or 0
        if answer.is_struggling:
            seconds = answer.retry_after or min(WEBHOOK_RETRY_DELAYS_SECONDS[0] * 2**pauses, _MAX_PAUSE_SECONDS)
            _set_pause(connection, webhook_id, self._clock() + seconds, min(pauses + 1, 20))
        elif pauses:
            _set_pause(connection, webhook_id, until=0, pauses=0)


def _takes_deliveries(now: float) -> ColumnElement[bool]:
    return (webhooks.c.disabled_reason == "") & (webhooks.c.paused_until <= now)


def _is_due(now: float) -> ColumnElement[bool]:
    return _IS_PENDING & ((deliveries.c.failures == 0) | (deliveries.c.next_attempt_at <= now))


def _set_pause(connection: Connection, webhook_id: str, until: float, pauses: int) -> None:
    connection.execute(webhooks.update().where(webhooks.c.id == webhook_id).values(paused_until=until, pauses=pauses))
