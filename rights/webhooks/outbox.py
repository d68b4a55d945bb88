"""Delivers queued events at least once, each under one `webhook-id`."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from redis.exceptions import LockError

from backends.connections import Backends
from backends.errors import Conflict, NotFound
from rights.events import new_event
from rights.owners import Owners
from rights.paging import Page, check_limit, id_at, newest, position, position_before
from rights.texts import one_line
from rights.transactions import TextRedis, Transaction, attempts
from rights.webhooks.endpoints import Webhook, Webhooks
from rights.webhooks.queues import SCHEDULE, Delivery, QueueKeys, put, unschedule, wake
from rights.webhooks.sending import RETRY_GAPS, answered, post

TIMEOUT_SECONDS = 15
LOOK_AGAIN_SECONDS = 15
_TURN_SECONDS = 5
_LEASE_SECONDS = TIMEOUT_SECONDS + 10
_LONGEST_PAUSE_SECONDS = 600


@dataclass(frozen=True)
class Backlog:
    """How an endpoint's queues stand."""

    webhook: Webhook
    fresh: int
    retrying: int
    failed: int
    next_retry_at: float | None
    paused_until: float
    in_delivery: bool

    @property
    def due_at(self) -> float | None:
        waiting_since = 0 if self.fresh else self.next_retry_at
        return max(waiting_since, self.paused_until) if waiting_since is not None and self.webhook.enabled else None

    def public(self) -> dict[str, object]:
        return self.webhook.public() | {"waiting": self.fresh + self.retrying, "failed": self.failed}


class Outbox:
    def __init__(
        self, backends: Backends, clock: Callable[[], float] = time.time, timeout: float = TIMEOUT_SECONDS
    ) -> None:
        self._backends = backends
        self._redis: TextRedis = backends.redis
        self._clock = clock
        self._timeout = timeout
        self._webhooks = Webhooks(backends, clock)

    def due(self, now: float) -> list[str]:
        """The endpoints to call `deliver` for. One that is not served is named again after a few seconds."""
        webhook_ids = self._redis.zrangebyscore(SCHEDULE, "-inf", now, 0, 1000)
        if not webhook_ids:
            return []
        # Postponed before the queues are read, so a wake-up in between is either seen here or stands.
        self._redis.zadd(SCHEDULE, dict.fromkeys(webhook_ids, now + LOOK_AGAIN_SECONDS))
        backlogs = self.backlogs(self._webhooks.get_many(webhook_ids))
        unschedule(self._backends, set(webhook_ids) - {backlog.webhook.id for backlog in backlogs})
        due, later = [], {}
        for backlog in backlogs:
            if backlog.due_at is None:
                continue
            if backlog.due_at <= now and not backlog.in_delivery:
                due.append(backlog.webhook.id)
            else:
                # If its worker has died, the lease runs out with nobody to say so.
                later[backlog.webhook.id] = max(backlog.due_at, now + 1 if backlog.in_delivery else now)
        if later:
            self._redis.zadd(SCHEDULE, later, lt=True)
        return due

    def deliver(self, webhook_id: str) -> int:
        """Send what is due to one endpoint for a few seconds, one event at a time. Returns the number of attempts."""
        lease = self._redis.lock(QueueKeys.of(webhook_id).lease, timeout=_LEASE_SECONDS, blocking=False)
        if not lease.acquire():
            return 0
        made, deadline = 0, time.monotonic() + _TURN_SECONDS
        with suppress(LockError, NotFound):
            try:
                while (not made or time.monotonic() < deadline) and self._send_next(webhook_id):
                    made += 1
                    lease.reacquire()
            finally:
                lease.release()
                wake(self._backends, [webhook_id])
        return made

    def first_attempts_pending(self) -> int:
        """Alerts not yet tried once. Those behind an endpoint that is disabled or being left alone do not count."""
        now = self._clock()
        backlogs = self.backlogs(self._webhooks.get_many(self._redis.zrange(SCHEDULE, 0, -1)))
        return sum(backlog.fresh for backlog in backlogs if backlog.webhook.enabled and backlog.paused_until <= now)

    def backlogs(self, webhooks: list[Webhook]) -> list[Backlog]:
        pipeline = self._redis.pipeline(transaction=False)
        for keys in (QueueKeys.of(webhook.id) for webhook in webhooks):
            pipeline.zcard(keys.fresh).zcard(keys.retries).zcard(keys.failed)
            pipeline.zrange(keys.retries, 0, 0, withscores=True).hget(keys.pause, "until").exists(keys.lease)
        replies = iter(pipeline.execute())
        return [
            Backlog(webhook, fresh, retrying, failed, head[0][1] if head else None, float(paused or 0), bool(leased))
            for webhook, fresh, retrying, failed, head, paused, leased in zip(webhooks, *[replies] * 6, strict=False)
        ]

    def log(
        self, webhook_id: str, cursor: str | None = None, limit: int = 50, owner_id: str | None = None
    ) -> Page[Delivery]:
        """Newest first."""
        check_limit(limit)
        keys = QueueKeys.of(self._webhooks.get(webhook_id, owner_id).id)
        ids = newest(self._redis.zrevrangebylex(keys.log, f"({position_before(cursor)}", "-", 0, limit + 1), limit)
        stored = self._redis.hmget(keys.deliveries, ids.items) if ids.items else []
        return Page([Delivery.model_validate_json(found) for found in stored if found], ids.next_cursor)

    def replay(self, webhook_id: str, event_id: str | None = None, owner_id: str | None = None) -> int:
        """Queue one delivery again under its own id, or all that have failed or are waiting for a retry."""
        webhook, keys = self._webhooks.get(webhook_id, owner_id), QueueKeys.of(webhook_id)
        if not webhook.enabled:
            raise Conflict(f"This webhook is disabled ({webhook.disabled_reason}). Enable it first.")
        undelivered = (found for queue in (keys.failed, keys.retries) for found in self._redis.zrange(queue, 0, -1))
        event_ids = [one_line(event_id, 80)] if event_id else list(undelivered)
        again = {"status": "pending", "failures": 0, "next_attempt_at": self._clock()}
        for wanted in event_ids:
            self._revise(webhook, wanted, lambda delivery: delivery.model_copy(update=again))
        self._redis.delete(keys.pause)
        wake(self._backends, [webhook_id])
        return len(event_ids)

    def test(self, webhook_id: str, owner_id: str | None = None) -> Delivery:
        """Send a `webhook.test` event now, once, and log how it went."""
        webhook, now = self._webhooks.get(webhook_id, owner_id), self._clock()
        data = {"webhook_id": webhook.id, "owner": Owners(self._backends).get(webhook.owner_id).name}
        event = new_event(webhook.owner_id, "webhook.test", now, data, {})
        attempt = post(self._backends, webhook, event, now, self._timeout).attempt
        delivery = Delivery(
            event=event, created_at=now, attempts=[attempt], status="delivered" if attempt.succeeded else "failed"
        )
        transaction = Transaction(self._backends, webhook.owner_id)
        put(transaction, webhook.id, delivery)
        transaction.commit()
        return delivery

    def trim(self, webhook: Webhook, before: float) -> None:
        """Forget old deliveries. One that is still on its way to an enabled endpoint stays."""
        keys, start = QueueKeys.of(webhook.id), "-"
        while positions := self._redis.zrangebylex(keys.log, start, f"({position(before, '')}", 0, 500):
            start, transaction = f"({positions[-1]}", Transaction(self._backends, webhook.owner_id)
            for old, stored in zip(positions, self._redis.hmget(keys.deliveries, map(id_at, positions)), strict=True):
                if stored and webhook.enabled and Delivery.model_validate_json(stored).status == "pending":
                    continue
                transaction.expect(stored, "HGET", keys.deliveries, id_at(old))
                transaction.write("ZREM", keys.log, old)
                transaction.write("HDEL", keys.deliveries, id_at(old))
                for queue in (keys.fresh, keys.retries, keys.failed):
                    transaction.write("ZREM", queue, id_at(old))
            transaction.commit()

    def _send_next(self, webhook_id: str) -> bool:
        webhook, keys, now = self._webhooks.get(webhook_id), QueueKeys.of(webhook_id), self._clock()
        pipeline = self._redis.pipeline(transaction=False)
        pipeline.hget(keys.pause, "until").zrange(keys.fresh, 0, 0).zrangebyscore(keys.retries, "-inf", now, 0, 1)
        paused_until, fresh, retries = pipeline.execute()
        if not webhook.enabled or float(paused_until or 0) > now or not (fresh or retries):
            return False
        event = Delivery.model_validate_json(self._stored(webhook, (fresh + retries)[0])).event
        answer = post(self._backends, webhook, event, now, self._timeout)
        if answer.is_gone:
            self._webhooks.disable(webhook_id, "The endpoint answered 410 Gone")
        self._revise(webhook, event.id, lambda delivery: answered(delivery, answer, self._clock()))
        if answer.is_struggling:
            self._pause(webhook, answer.retry_after)
        elif paused_until:
            self._redis.delete(keys.pause)
        return True

    def _pause(self, webhook: Webhook, asked_seconds: float) -> None:
        """Leave the whole endpoint alone, for longer each time, so that it cannot keep a worker waiting."""
        pause = QueueKeys.of(webhook.id).pause
        times = int(self._redis.hget(pause, "times") or 0)
        until = self._clock() + (asked_seconds or min(RETRY_GAPS[0] * 2**times, _LONGEST_PAUSE_SECONDS))
        transaction = Transaction(self._backends, webhook.owner_id)
        transaction.write("HSET", pause, "until", until, "times", min(times + 1, 20))
        transaction.write("EXPIRE", pause, 2 * RETRY_GAPS[-1])
        transaction.commit()

    def _stored(self, webhook: Webhook, event_id: str) -> str:
        stored: str | None = self._redis.hget(QueueKeys.of(webhook.id).deliveries, event_id)
        if not stored:
            raise NotFound(f"This webhook has no delivery {event_id!r}. See `copyhound webhooks log {webhook.id}`.")
        return stored

    def _revise(self, webhook: Webhook, event_id: str, change: Callable[[Delivery], Delivery]) -> None:
        for _ in attempts():
            stored, transaction = self._stored(webhook, event_id), Transaction(self._backends, webhook.owner_id)
            transaction.expect(stored, "HGET", QueueKeys.of(webhook.id).deliveries, event_id)
            put(transaction, webhook.id, change(Delivery.model_validate_json(stored)))
            if transaction.commit():
                return
            self._webhooks.get(webhook.id)
