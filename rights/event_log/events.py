"""The append-only record of what happened to an owner's findings and other records."""

import re
import secrets
import time
from collections.abc import Iterable, Sequence
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict
from sqlalchemy import Connection, case, select, tuple_

from backends.clock import iso
from backends.connections import Backends
from backends.database.schema import events, store
from rights.event_log.event_types import DEFAULT_TYPES, EventType, expand_event_types
from rights.storage.ids import owner_of, record_id
from rights.storage.paging import Page, check_limit, checked_cursor

__all__ = ["EVENT_TYPES", "Event", "EventType", "Events", "append_events", "new_event"]

EVENT_TYPES = DEFAULT_TYPES
_POSITIONS_PER_MILLISECOND = 1_000_000
_MAX_POSITION = 2**63 - 1
_CURSOR = re.compile(r"\d{1,15}-\d{1,15}-own_[a-z2-7]+")


class Event(BaseModel):
    """A change to a finding or another record. Its JSON is a webhook's body, and `id` is the `webhook-id`."""

    model_config = ConfigDict(frozen=True)

    id: str
    type: EventType | Literal["webhook.test"]
    timestamp: str
    data: dict[str, Any]
    previous: dict[str, str] = {}

    @property
    def finding_id(self) -> str | None:
        """The id of the finding that the event is about, if any. The event is deleted with that finding."""
        return self.data["id"] if self.type.startswith("finding.") else None


def new_event(
    owner_id: str, kind: EventType | Literal["webhook.test"], at: float, data: dict[str, Any], previous: dict[str, str]
) -> Event:
    event_id = record_id("evt", owner_id, secrets.token_hex())
    return Event(id=event_id, type=kind, timestamp=iso(at), data=data, previous=previous)


def append_events(connection: Connection, new: Sequence[Event]) -> None:
    """Append events to the log. Call this last in a transaction, because it blocks other appends until the commit.

    Positions therefore become visible in order, and a cursor never passes an event that is yet to commit.
    """
    if not new:
        return
    now, last = int(time.time() * 1000) * _POSITIONS_PER_MILLISECOND, store.c.last_event_position
    taken = store.update().values(last_event_position=case((last < now, now - 1), else_=last) + len(new))
    first = connection.execute(taken.returning(last)).scalar_one() - len(new) + 1
    rows = [
        event.model_dump() | {"position": position, "owner_id": owner_of(event.id), "finding_id": event.finding_id}
        for position, event in enumerate(new, first)
    ]
    connection.execute(events.insert(), rows)


class Events:
    """Reads and trims the event log."""

    def __init__(self, backends: Backends) -> None:
        self._database = backends.database

    def after(
        self,
        owner_id: str | None,
        cursor: str | None = None,
        limit: int = 100,
        finding_id: str | None = None,
        types: Iterable[str] = (),
    ) -> Page[tuple[str, Event]]:
        """Return the events after a cursor, oldest first, each with the cursor that follows it.

        `next_cursor` is where to continue, now or later.

        `types` are as `expand_event_types` takes them. Without any, only the default types are read.
        """
        check_limit(limit)
        query = select(events).order_by(events.c.position, events.c.owner_id).limit(limit)
        query = query.where(events.c.type.in_(expand_event_types(types) or DEFAULT_TYPES))
        if owner_id:
            query = query.where(events.c.owner_id == owner_id)
        if finding_id:
            query = query.where(events.c.finding_id == finding_id)
        if checked_cursor(cursor, _CURSOR):
            milliseconds, sequence, last_owner = str(cursor).split("-")
            last = min(int(milliseconds) * _POSITIONS_PER_MILLISECOND + int(sequence), _MAX_POSITION)
            query = query.where(
                events.c.position >= last, tuple_(events.c.position, events.c.owner_id) > (last, last_owner)
            )
        with self._database.read() as connection:
            found = [
                (
                    "{}-{}-{}".format(*divmod(row.position, _POSITIONS_PER_MILLISECOND), row.owner_id),
                    Event.model_validate(row._asdict()),
                )
                for row in connection.execute(query)
            ]
        return Page(found, found[-1][0] if found else cursor)

    def trim(self, owner_id: str, before: float) -> None:
        """Delete an owner's events from before a Unix time."""
        is_old = events.c.position < int(before * 1000) * _POSITIONS_PER_MILLISECOND
        some = select(events.c.id).where(events.c.owner_id == owner_id, is_old).limit(5000)
        while True:
            with self._database.write() as connection:
                if not connection.execute(events.delete().where(events.c.id.in_(some))).rowcount:
                    return
