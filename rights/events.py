"""The append-only record of what happened to an owner's findings."""

import re
import secrets
from typing import Any, Literal, get_args

from pydantic import BaseModel, ConfigDict

from backends.clock import iso
from backends.connections import Backends
from rights.owners import Owners
from rights.paging import Page, check_limit, checked_cursor
from rights.transactions import Transaction, owner_key, record_id

EventType = Literal["finding.created", "finding.updated", "finding.removed", "finding.reopened"]
EVENT_TYPES: tuple[EventType, ...] = get_args(EventType)
MAX_EVENTS = 500_000
_CURSOR = re.compile(r"\d{1,15}-\d{1,15}-own_[a-z2-7]+")


class Event(BaseModel):
    """As JSON, this is the body of a webhook, and `id` is its `webhook-id`."""

    model_config = ConfigDict(frozen=True)

    id: str
    type: EventType | Literal["webhook.test"]
    timestamp: str
    data: dict[str, Any]
    previous: dict[str, str] = {}


def new_event(
    owner_id: str, kind: EventType | Literal["webhook.test"], at: float, data: dict[str, Any], previous: dict[str, str]
) -> Event:
    event_id = record_id("evt", owner_id, secrets.token_hex())
    return Event(id=event_id, type=kind, timestamp=iso(at), data=data, previous=previous)


def append_event(transaction: Transaction, event: Event) -> None:
    transaction.write(
        "XADD", _stream(transaction.owner_id), "MAXLEN", "~", MAX_EVENTS, "*", "e", event.model_dump_json()
    )


def _stream(owner_id: str) -> str:
    return owner_key(owner_id, "events")


class Events:
    def __init__(self, backends: Backends) -> None:
        self._redis = backends.redis
        self._owners = Owners(backends)

    def after(self, owner_id: str | None, cursor: str | None = None, limit: int = 100) -> Page[tuple[str, Event]]:
        """Oldest first, each with the cursor that follows it. `next_cursor` is where to ask again, now or later.

        One owner's events are read without a gap. Several owners' are merged by their servers' clocks.
        """
        check_limit(limit)
        last_entry, _, last_owner = checked_cursor(cursor, _CURSOR).rpartition("-")
        owner_ids, pipeline = self._owners.ids(owner_id), self._redis.pipeline(transaction=False)
        for owner in owner_ids:
            start = "-" if not cursor else last_entry if owner > last_owner else f"({last_entry}"
            pipeline.xrange(_stream(owner), start, count=limit)
        found = sorted(
            (tuple(map(int, entry.split("-"))), owner, f"{entry}-{owner}", fields["e"])
            for owner, entries in zip(owner_ids, pipeline.execute(), strict=True)
            for entry, fields in entries
        )
        events = [(following, Event.model_validate_json(stored)) for _, _, following, stored in found[:limit]]
        return Page(events, events[-1][0] if events else cursor)

    def trim(self, owner_id: str, before: float) -> None:
        self._redis.xtrim(_stream(owner_id), minid=max(0, int(before * 1000)), approximate=False)
