"""The per-owner write lock, and the queue of findings whose verdicts a change may have made stale."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from sqlalchemy import ColumnElement, Connection, bindparam, literal, select

from backends.connections import Backends
from backends.database.derived import reversed_host
from backends.database.schema import finding_keys, findings, owners, rejudge_queue
from backends.database.statements import upsert
from backends.errors import NotFound

OWNER_IS_ACTIVE = owners.c.folded_name.is_not(None)  # False for an owner who is being deleted.
_LOCK = select(owners.c.id).where(owners.c.id == bindparam("id"), OWNER_IS_ACTIVE).with_for_update(key_share=True)


@contextmanager
def owner_transaction(backends: Backends, owner_id: str) -> Iterator[Connection]:
    """Open a transaction that holds the owner's lock. Raises `NotFound` once the owner's deletion has begun."""
    with backends.database.write() as connection:
        if not connection.scalar(_LOCK, {"id": owner_id}):
            raise unknown_owner(owner_id)
        yield connection


def lock_owner(connection: Connection, owner_id: str) -> None:
    """Take the lock of `owner_transaction` for housekeeping, which goes on while the owner is being deleted."""
    connection.execute(select(owners.c.id).where(owners.c.id == owner_id).with_for_update(key_share=True))


def unknown_owner(name: str) -> NotFound:
    return NotFound(f"There is no owner {name[:80]!r}. See `copyhound owners list`.")


def bump_terms_revision(connection: Connection, owner_id: str) -> None:
    """Increment the owner's terms revision, so that verdicts computed earlier can no longer be committed.

    An owner's terms are everything that a verdict depends on: licenses, own domains and works.
    """
    connection.execute(
        owners.update().where(owners.c.id == owner_id).values(terms_revision=owners.c.terms_revision + 1)
    )


def queue_for_rejudging(
    connection: Connection,
    owner_id: str,
    *conditions: ColumnElement[bool],
    for_each: Sequence[Mapping[str, Any]] = ({},),
) -> None:
    """Queue the owner's findings that meet the conditions, with each set of values for their bound parameters."""
    touched = select(findings.c.id, findings.c.owner_id).where(findings.c.owner_id == owner_id, *conditions)
    statement = upsert(connection, rejudge_queue).from_select(["finding_id", "owner_id"], touched)
    if for_each:
        connection.execute(statement.on_conflict_do_nothing(), for_each)


def queue_twins_of(connection: Connection, owner_id: str, file_ids: Sequence[str]) -> None:
    """Queue the findings of other works whose copies may show these files instead."""
    as_twin = select(finding_keys.c.finding_id, literal(owner_id)).where(finding_keys.c.key == bindparam("twin"))
    statement = upsert(connection, rejudge_queue).from_select(["finding_id", "owner_id"], as_twin)
    if file_ids:
        connection.execute(statement.on_conflict_do_nothing(), [{"twin": f"twin:{each}"} for each in file_ids])


def on_domain() -> ColumnElement[bool]:
    """Return the SQL condition for findings on a domain or its subdomains. Bind it with `domain_parameters`."""
    return (findings.c.reversed_host >= bindparam("low")) & (findings.c.reversed_host < bindparam("high"))


def domain_parameters(site: str) -> dict[str, str]:
    """Return the range of reversed host names that `on_domain` needs for a site."""
    low = reversed_host(site.partition("/")[0])
    return {"low": low, "high": f"{low[:-1]}/"}  # "/" is the character after ".".
