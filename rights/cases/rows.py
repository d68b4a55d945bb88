"""Reads cases from their tables, and writes them back with their timeline entries and events."""

from collections.abc import Iterable, Sequence
from typing import Any

from sqlalchemy import Connection, bindparam, select

from backends.database.derived_cases import priority_of
from backends.database.schema import case_entries, cases, owners
from backends.database.statements import batches, insert_all
from rights.cases.model import Case, CaseEntry
from rights.event_log.event_types import CaseType
from rights.event_log.events import Event, append_events, new_event
from rights.webhooks.deliveries import enqueue
from rights.webhooks.endpoints import webhooks_of

CASES = select(cases, owners.c.name.label("owner")).join_from(cases, owners)
_BY_IDS = CASES.where(cases.c.id.in_(bindparam("ids", expanding=True)))
_UPDATE = cases.update().where(cases.c.id == bindparam("of"))
_REPORTED = ("state", "due_on", "repeat_offender", "money_outstanding", "works", "still_served")


def read_cases(connection: Connection, case_ids: Iterable[str]) -> dict[str, Case]:
    rows = (row for some in batches(case_ids) for row in connection.execute(_BY_IDS, {"ids": some}))
    return {row.id: Case.model_validate(row._asdict()) for row in rows}


def insert_case(connection: Connection, case: Case) -> None:
    connection.execute(cases.insert(), _row(case, case.updated_at))


def update_case(connection: Connection, case: Case, now: float) -> None:
    row = _row(case, now)
    connection.execute(_UPDATE, {"of": row.pop("id")} | {name: row[name] for name in row if name != "owner_id"})


def add_entries(connection: Connection, case_id: str, entries: Iterable[CaseEntry]) -> None:
    insert_all(connection, case_entries, [entry.model_dump() | {"case_id": case_id} for entry in entries])


def event_for(before: Case | None, after: Case, now: float) -> list[Event]:
    """The event that a change emits, if any. One more page with a known picture is no news."""
    data = after.public()
    if not before:
        return [new_event(after.owner_id, "case.opened", now, data, {})]
    earlier = before.public()
    previous = {name: _as_text(earlier[name]) for name in _REPORTED if earlier[name] != data[name]}
    kind: CaseType = "case.updated"
    if before.is_open != after.is_open:
        kind = "case.reopened" if after.is_open else "case.closed"
    return [new_event(after.owner_id, kind, now, data, previous)] if previous else []


def publish(connection: Connection, owner_id: str, events: Sequence[Event], now: float) -> None:
    """Store events, and queue them for the webhooks that asked for them."""
    if events:
        enqueue(connection, webhooks_of(connection, owner_id), events, now)
        append_events(connection, events)


def _as_text(value: object) -> str:
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def _row(case: Case, now: float) -> dict[str, Any]:
    row = case.model_dump(exclude={"owner"}) | {"is_overdue": case.is_overdue_at(now)}
    return row | {"priority": priority_of(row)}
