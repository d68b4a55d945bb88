"""The email addresses that get an owner's alerts and reminders."""

import secrets
import time
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import ColumnElement, func, select

from backends.clock import DAY, iso
from backends.connections import Backends
from backends.database.schema import email_addresses, email_links, events, mails, owners
from backends.errors import Conflict, NotFound
from backends.smtp import checked_address
from rights.mail.outbox import cancel_where
from rights.storage.ids import record_id
from rights.storage.transactions import OWNER_IS_ACTIVE, owner_transaction

MAX_ADDRESSES = 20
DIGEST_HOUR = 7  # UTC.
_FIRST_MONDAY = 4 * DAY  # Unix time begins on a Thursday.
Digest = Literal["daily", "weekly"]
IS_SUBSCRIBED = email_addresses.c.confirmed_at.is_not(None) & email_addresses.c.unsubscribed_at.is_(None)


class EmailAddress(BaseModel):
    model_config = ConfigDict(frozen=True)

    id: str
    owner_id: str
    address: str
    digest: Digest | None
    can_reset: bool
    created_at: float
    confirmed_at: float | None
    unsubscribed_at: float | None
    unsubscribe_token: str = Field(repr=False)
    event_position: int
    alerts_due_at: float

    @property
    def state(self) -> Literal["unconfirmed", "active", "unsubscribed"]:
        return "unsubscribed" if self.unsubscribed_at else "active" if self.confirmed_at else "unconfirmed"

    def public(self) -> dict[str, Any]:
        shown = self.model_dump(include={"id", "owner_id", "address", "digest", "can_reset"})
        return shown | {"state": self.state, "created_at": iso(self.created_at)}


def next_digest_at(digest: Digest | None, now: float) -> float:
    """The next 07:00 UTC, on a Monday for a weekly digest. Without a digest it is now."""
    if not digest:
        return now
    period = DAY if digest == "daily" else 7 * DAY
    return now + period - (now - _FIRST_MONDAY - DIGEST_HOUR * 3600) % period


class EmailAddresses:
    """Where a method takes `owner_id`, None stands for the operator, who sees every owner's."""

    def __init__(self, backends: Backends) -> None:
        self._backends = backends

    def add(
        self,
        owner_id: str,
        address: str,
        digest: Digest | None = None,
        *,
        confirmed: bool,
        can_reset: bool | None = None,
    ) -> EmailAddress:
        """Adding a known address changes its options. `confirmed` is for the operator's word only."""
        address, now = checked_address(address), time.time()
        address_id = record_id("eml", owner_id, address.lower())
        with owner_transaction(self._backends, owner_id) as connection:
            known = [each.id for each in self.for_owner(owner_id)]
            if address_id not in known:
                if len(known) >= MAX_ADDRESSES:
                    raise Conflict(f"An owner can have at most {MAX_ADDRESSES} email addresses. Remove one first.")
                names = {"id": address_id, "owner_id": owner_id, "address": address, "address_key": address.lower()}
                start = {"created_at": now, "event_position": 0, "alerts_due_at": now, "can_reset": True}
                token = {"unsubscribe_token": secrets.token_urlsafe(24)}
                connection.execute(email_addresses.insert(), names | start | token)
            changed = self.set_options(address_id, digest, can_reset)
            return self.subscribe(address_id) if confirmed else changed

    def get(self, address_id: str, owner_id: str | None = None) -> EmailAddress:
        for found in self.where(email_addresses.c.id == address_id):
            if owner_id in (None, found.owner_id):
                return found
        raise NotFound(f"There is no email address {address_id[:80]!r}. See `copyhound emails list`.")

    def find(self, owner_id: str, address: str) -> EmailAddress | None:
        key = checked_address(address).lower()
        return next((each for each in self.for_owner(owner_id) if each.address.lower() == key), None)

    def named(self, name: str, owner_id: str | None = None) -> EmailAddress:
        """By its id, or by an address that only one owner has."""
        if "@" not in name:
            return self.get(name, owner_id)
        same = self.where(email_addresses.c.address_key == checked_address(name).lower())
        found = [each for each in same if owner_id in (None, each.owner_id)]
        if len(found) > 1:
            raise Conflict(f"{len(found)} owners have that address. Say which with --owner.")
        return found[0] if found else self.get(name)

    def by_token(self, unsubscribe_token: str) -> EmailAddress:
        is_confirmed = email_addresses.c.confirmed_at.is_not(None)
        for found in self.where(email_addresses.c.unsubscribe_token == unsubscribe_token, is_confirmed):
            return found
        raise NotFound("No address has this link.")

    def for_owner(self, owner_id: str | None) -> list[EmailAddress]:
        return self.where(*([email_addresses.c.owner_id == owner_id] if owner_id else []))

    def subscribed(self, owner_id: str) -> list[EmailAddress]:
        return self.where(email_addresses.c.owner_id == owner_id, IS_SUBSCRIBED)

    def where(self, *conditions: ColumnElement[bool]) -> list[EmailAddress]:
        query = select(email_addresses).join(owners).where(OWNER_IS_ACTIVE, *conditions)
        with self._backends.database.read() as connection:
            rows = connection.execute(query.order_by(email_addresses.c.created_at, email_addresses.c.id))
            return [EmailAddress.model_validate(row._asdict()) for row in rows]

    def set_options(self, address_id: str, digest: Digest | None, can_reset: bool | None = None) -> EmailAddress:
        found = self.get(address_id)
        due_at = found.alerts_due_at if found.digest == digest else next_digest_at(digest, time.time())
        can_reset = found.can_reset if can_reset is None else can_reset
        return self._change(found, digest=digest, alerts_due_at=due_at, can_reset=can_reset)

    def subscribe(self, address_id: str) -> EmailAddress:
        """Confirm an address, or undo its unsubscribing. It is told of what is found from now on."""
        found, now = self.get(address_id), time.time()
        if found.state == "active":
            return found
        with owner_transaction(self._backends, found.owner_id) as connection:
            latest = connection.scalar(select(func.max(events.c.position)).where(events.c.owner_id == found.owner_id))
            start = {"event_position": latest or 0, "alerts_due_at": next_digest_at(found.digest, now)}
            return self._change(found, confirmed_at=found.confirmed_at or now, unsubscribed_at=None, **start)

    def unsubscribe(self, address_id: str) -> EmailAddress:
        """Stop alerts and reminders, those in the outbox included. The address can still reset the password."""
        found = self.get(address_id)
        with owner_transaction(self._backends, found.owner_id) as connection:
            cancel_where(connection, mails.c.address_id == found.id, mails.c.kind.not_in(("reset", "invitation")))
            is_confirmation = email_links.c.purpose == "confirmation"
            connection.execute(email_links.delete().where(email_links.c.address_id == found.id, is_confirmation))
            return self._change(found, unsubscribed_at=found.unsubscribed_at or time.time())

    def remove(self, address_id: str, owner_id: str | None = None) -> EmailAddress:
        """Its unsent mail is withdrawn, and the links that were sent to it stop working."""
        found = self.get(address_id, owner_id)
        with owner_transaction(self._backends, found.owner_id) as connection:
            cancel_where(connection, mails.c.address_id == found.id)
            connection.execute(email_addresses.delete().where(email_addresses.c.id == found.id))
        return found

    def _change(self, found: EmailAddress, **values: object) -> EmailAddress:
        with owner_transaction(self._backends, found.owner_id) as connection:
            connection.execute(email_addresses.update().where(email_addresses.c.id == found.id), values)
            return self.get(found.id)
