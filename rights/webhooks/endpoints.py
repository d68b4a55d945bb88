"""An owner's webhook endpoints, with their event filters and signing secrets."""

import base64
import secrets
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, Literal
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict
from sqlalchemy import ColumnElement, Connection, select

from backends.clock import DAY, iso
from backends.connections import Backends
from backends.database.schema import webhooks
from backends.errors import Conflict, InputRefused, NotFound
from rights.event_log.event_types import DEFAULT_TYPES, EventType, expand_event_types
from rights.event_log.events import Event
from rights.rules.verdicts import Verdict
from rights.storage.ids import record_id
from rights.storage.transactions import owner_transaction

Format = Literal["standard", "slack"]
MAX_WEBHOOKS = 20
OLD_SECRET_SECONDS = DAY
DISABLED_BY_OWNER, DISABLED_BY_OPERATOR = "Disabled by its owner", "Disabled by the operator"


class Webhook(BaseModel):
    """An endpoint that receives the events of the listed types, and of findings only those with a listed verdict."""

    model_config = ConfigDict(frozen=True)

    id: str
    owner_id: str
    url: str
    secret: str
    created_at: float
    events: list[EventType] = list(DEFAULT_TYPES)
    verdicts: list[Verdict] = ["infringing"]
    format: Format = "standard"
    disabled_reason: str = ""
    old_secret: str = ""
    old_secret_expires_at: float = 0

    @property
    def enabled(self) -> bool:
        return not self.disabled_reason

    def wants(self, event: Event) -> bool:
        """Return whether the endpoint is enabled and its filters accept the event."""
        is_filtered_out = event.finding_id and event.data["verdict"] not in self.verdicts
        return self.enabled and event.type in self.events and not is_filtered_out

    def secrets_at(self, now: float) -> list[str]:
        """Return the secrets to sign with: the current one, and the previous one until it expires."""
        return [self.secret, self.old_secret] if now < self.old_secret_expires_at else [self.secret]

    def public(self) -> dict[str, Any]:
        """Return the webhook as JSON, without its secret, which is shown only when it is created."""
        shown = self.model_dump(exclude={"secret", "old_secret", "old_secret_expires_at"})
        return shown | {"enabled": self.enabled, "created_at": iso(self.created_at)}


def webhooks_of(connection: Connection, owner_id: str) -> list[Webhook]:
    return _read(connection, webhooks.c.owner_id == owner_id)


def _read(connection: Connection, *conditions: ColumnElement[bool]) -> list[Webhook]:
    query = select(webhooks).where(*conditions).order_by(webhooks.c.created_at, webhooks.c.id)
    return [Webhook.model_validate(row._asdict()) for row in connection.execute(query)]


class Webhooks:
    """The store of webhook endpoints. With `owner_id`, another owner's endpoint raises `NotFound`."""

    def __init__(self, backends: Backends, clock: Callable[[], float] = time.time) -> None:
        self._backends = backends
        self._clock = clock

    def add(
        self,
        owner_id: str,
        url: str,
        events: Iterable[str] = (),
        verdicts: Iterable[Verdict] = (),
        format: Format | None = None,
    ) -> Webhook:
        """Add an endpoint.

        Adding a URL again keeps its id and secret, enables it, and sets whichever options are given.
        """
        url = self._checked(url.strip())
        webhook_id = record_id("whk", owner_id, url)
        options = {"events": expand_event_types(events), "verdicts": sorted(set(verdicts)), "format": format}
        given = {name: value for name, value in options.items() if value}
        with owner_transaction(self._backends, owner_id) as connection:
            if webhook_id not in (known := {webhook.id for webhook in self.for_owner(owner_id)}):
                if len(known) >= MAX_WEBHOOKS:
                    raise Conflict(f"An owner can have at most {MAX_WEBHOOKS} webhooks. Remove one first.")
                new = Webhook(id=webhook_id, owner_id=owner_id, url=url, secret=_new_secret(), created_at=self._clock())
                connection.execute(webhooks.insert(), new.model_dump())
            return self._update(webhook_id, owner_id, lambda _: given | {"disabled_reason": ""})

    def at(self, owner_id: str, url: str) -> Webhook | None:
        """Return the endpoint that `add` would update."""
        return next((webhook for webhook in self.for_owner(owner_id) if webhook.url == url.strip()), None)

    def get(self, webhook_id: str, owner_id: str | None = None) -> Webhook:
        for webhook in self.get_many([webhook_id]):
            if owner_id in (None, webhook.owner_id):
                return webhook
        raise NotFound(f"There is no webhook {webhook_id[:80]!r}. See `copyhound webhooks list`.")

    def get_many(self, webhook_ids: Iterable[str]) -> list[Webhook]:
        return self._where(webhooks.c.id.in_(list(webhook_ids)))

    def for_owner(self, owner_id: str | None) -> list[Webhook]:
        """Return an owner's endpoints, oldest first. With None, return every owner's."""
        return self._where(webhooks.c.owner_id == owner_id) if owner_id else self._where()

    def rotate(self, webhook_id: str, owner_id: str | None = None) -> Webhook:
        """Make a new secret. For a day, deliveries are signed with the old one too."""
        changes = {"secret": _new_secret(), "old_secret_expires_at": self._clock() + OLD_SECRET_SECONDS}
        return self._update(webhook_id, owner_id, lambda old: changes | {"old_secret": old.secret})

    def disable(self, webhook_id: str, reason: str = DISABLED_BY_OWNER, owner_id: str | None = None) -> Webhook:
        """Stop queuing events for an endpoint. Those already queued wait until it is enabled."""
        return self._update(webhook_id, owner_id, lambda _: {"disabled_reason": reason})

    def enable(self, webhook_id: str, owner_id: str | None = None) -> Webhook:
        return self._update(webhook_id, owner_id, lambda _: {"disabled_reason": ""})

    def remove(self, webhook_id: str, owner_id: str | None = None) -> Webhook:
        webhook = self.get(webhook_id, owner_id)
        with owner_transaction(self._backends, webhook.owner_id) as connection:
            connection.execute(webhooks.delete().where(webhooks.c.id == webhook_id))
        return webhook

    def _update(self, webhook_id: str, owner_id: str | None, changes: Callable[[Webhook], dict[str, Any]]) -> Webhook:
        """Change an endpoint. This also ends any pause, since the change may have fixed it."""
        with owner_transaction(self._backends, self.get(webhook_id, owner_id).owner_id) as connection:
            before = self.get(webhook_id)
            webhook = Webhook.model_validate(dict(before) | changes(before))
            row = webhook.model_dump(exclude={"id", "owner_id"}) | {"paused_until": 0, "pauses": 0}
            connection.execute(webhooks.update().where(webhooks.c.id == webhook_id), row)
        return webhook

    def _where(self, *conditions: ColumnElement[bool]) -> list[Webhook]:
        with self._backends.database.read() as connection:
            return _read(connection, *conditions)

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


def _new_secret() -> str:
    return f"whsec_{base64.b64encode(secrets.token_bytes(32)).decode()}"
