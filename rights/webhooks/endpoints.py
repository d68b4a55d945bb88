"""An owner's webhook endpoints: what each wants to hear, and the secret it is signed with."""

import base64
import secrets
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import astuple
from typing import Any, Literal
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict

from backends.clock import DAY, iso
from backends.connections import Backends
from backends.errors import Conflict, InputRefused, NotFound
from rights.events import EVENT_TYPES, Event, EventType
from rights.owners import Owners
from rights.transactions import TextRedis, Transaction, attempts, owner_key, owner_of, read_records, record_id
from rights.verdicts import Verdict
from rights.webhooks.queues import SCHEDULE, QueueKeys, unschedule, wake

Format = Literal["standard", "slack"]
MAX_WEBHOOKS = 20
OLD_SECRET_SECONDS = DAY


class Webhook(BaseModel):
    model_config = ConfigDict(frozen=True)

    id: str
    owner_id: str
    url: str
    secret: str
    created_at: float
    events: list[EventType] = list(EVENT_TYPES)
    verdicts: list[Verdict] = ["infringing"]
    format: Format = "standard"
    disabled_reason: str = ""
    old_secret: str = ""
    old_secret_expires_at: float = 0

    @property
    def enabled(self) -> bool:
        return not self.disabled_reason

    def wants(self, event: Event) -> bool:
        return self.enabled and event.type in self.events and event.data["verdict"] in self.verdicts

    def secrets_at(self, now: float) -> list[str]:
        return [self.secret, self.old_secret] if now < self.old_secret_expires_at else [self.secret]

    def public(self) -> dict[str, Any]:
        """Without the secret, which is shown only when it is made."""
        shown = self.model_dump(exclude={"secret", "old_secret", "old_secret_expires_at"})
        return shown | {"enabled": self.enabled, "created_at": iso(self.created_at)}


class Webhooks:
    """Where a method takes `owner_id`, another owner's endpoint is NotFound."""

    def __init__(self, backends: Backends, clock: Callable[[], float] = time.time) -> None:
        self._backends = backends
        self._redis: TextRedis = backends.redis
        self._clock = clock

    def add(
        self,
        owner_id: str,
        url: str,
        events: Iterable[EventType] = (),
        verdicts: Iterable[Verdict] = (),
        format: Format | None = None,
    ) -> Webhook:
        """Adding a URL again keeps its id and secret, enables it, and sets whichever options are given."""
        url = self._checked(url.strip())
        webhook_id = record_id("whk", owner_id, url)
        options = {"events": sorted(set(events)), "verdicts": sorted(set(verdicts)), "format": format}
        blank = Webhook(id=webhook_id, owner_id=owner_id, url=url, secret=_new_secret(), created_at=self._clock())
        known = {webhook.id for webhook in self.for_owner(Owners(self._backends).get(owner_id).id)}
        if len(known - {webhook_id}) >= MAX_WEBHOOKS:
            raise Conflict(f"An owner can have at most {MAX_WEBHOOKS} webhooks. Remove one first.")
        self._redis.zadd(SCHEDULE, {webhook_id: self._clock() + 60}, nx=True)
        given = {name: value for name, value in options.items() if value}
        return self._update(webhook_id, lambda _: given | {"disabled_reason": ""}, blank)

    def get(self, webhook_id: str, owner_id: str | None = None) -> Webhook:
        for webhook in self.get_many([webhook_id]):
            if owner_id in (None, webhook.owner_id):
                return webhook
        raise NotFound(f"There is no webhook {webhook_id[:80]!r}. See `copyhound webhooks list`.")

    def get_many(self, webhook_ids: Iterable[str]) -> list[Webhook]:
        return [Webhook.model_validate_json(stored) for stored in read_records(self._backends, "webhooks", webhook_ids)]

    def for_owner(self, owner_id: str | None) -> list[Webhook]:
        """Oldest first. None gives every owner's."""
        pipeline = self._redis.pipeline(transaction=False)
        for owner in Owners(self._backends).ids(owner_id):
            pipeline.hvals(_records(owner))
        webhooks = [Webhook.model_validate_json(stored) for found in pipeline.execute() for stored in found]
        return sorted(webhooks, key=lambda webhook: (webhook.created_at, webhook.id))

    def rotate(self, webhook_id: str, owner_id: str | None = None) -> Webhook:
        """Make a new secret. For a day, deliveries are signed with the old one too."""
        self.get(webhook_id, owner_id)
        changes = {"secret": _new_secret(), "old_secret_expires_at": self._clock() + OLD_SECRET_SECONDS}
        return self._update(
            webhook_id, lambda old: {} if old.secret == changes["secret"] else changes | {"old_secret": old.secret}
        )

    def disable(self, webhook_id: str, reason: str = "Disabled by its owner", owner_id: str | None = None) -> Webhook:
        """Queue nothing more. What is queued already waits until the endpoint is enabled."""
        return self._update(self.get(webhook_id, owner_id).id, lambda _: {"disabled_reason": reason})

    def enable(self, webhook_id: str, owner_id: str | None = None) -> Webhook:
        return self._update(self.get(webhook_id, owner_id).id, lambda _: {"disabled_reason": ""})

    def remove(self, webhook_id: str, owner_id: str | None = None) -> Webhook:
        webhook = self.get(webhook_id, owner_id)
        transaction = Transaction(self._backends, webhook.owner_id)
        transaction.write("HDEL", _records(webhook.owner_id), webhook_id)
        for name in astuple(QueueKeys.of(webhook_id)):
            transaction.write("UNLINK", name)
        transaction.commit()
        unschedule(self._backends, [webhook_id])
        return webhook

    def _update(
        self, webhook_id: str, changes: Callable[[Webhook], dict[str, Any]], blank: Webhook | None = None
    ) -> Webhook:
        owner_id = owner_of(webhook_id)
        for _ in attempts():
            stored = self._redis.hget(_records(owner_id), webhook_id)
            before = Webhook.model_validate_json(stored) if stored else blank or self.get(webhook_id)
            webhook = Webhook.model_validate(dict(before) | changes(before))
            transaction = Transaction(self._backends, owner_id)
            transaction.expect(stored, "HGET", _records(owner_id), webhook_id)
            transaction.write("HSET", _records(owner_id), webhook_id, webhook.model_dump_json())
            transaction.write("DEL", QueueKeys.of(webhook_id).pause)
            if transaction.commit():
                break
            Owners(self._backends).get(owner_id)
        wake(self._backends, [webhook_id])
        return webhook

    def _checked(self, url: str) -> str:
        try:
            parts = urlsplit(url)
            host = parts.hostname if parts.port != 0 else None
        except ValueError:
            host = None
        is_plain = len(url) <= 2000 and url.isprintable() and " " not in url
        if not (host and is_plain and parts.scheme in ("http", "https")):
            raise InputRefused(f"{url[:80]!r} is not a webhook URL. Write it like https://example.org/hooks/copyhound.")
        if "@" in parts.netloc:
            raise InputRefused("A webhook URL cannot hold a password. Check the signature, or put a token in the path.")
        # Names are checked on every delivery, since what they point to can change.
        with suppress(ValueError):
            if not self._backends.guard.permits("127.0.0.1" if host == "localhost" else host):
                raise InputRefused(f"{host} is not a public address. List its range in COPYHOUND_ALLOW_NETWORKS.")
        return url


def _records(owner_id: str) -> str:
    return owner_key(owner_id, "webhooks")


def _new_secret() -> str:
    return f"whsec_{base64.b64encode(secrets.token_bytes(32)).decode()}"
