"""The change history of licenses, and aliases, which map a license's earlier terms to its id."""

import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, func, select

from backends.clock import iso
from backends.connections import Backends
from backends.database.schema import license_aliases, license_history
from backends.database.statements import batches, insert_all, upsert
from rights.licenses.model import License
from rights.texts import one_line


def record_changes(connection: Connection, pairs: Sequence[tuple[License, License]], by: str, note: str) -> None:
    """Add an entry for each pair of a license before and after, if the two differ."""
    for some in batches(pair for pair in pairs if pair[0] != pair[1]):
        counted = select(license_history.c.license_id, func.count()).group_by(license_history.c.license_id)
        found = connection.execute(counted.where(license_history.c.license_id.in_([old.id for old, _ in some])))
        ranks = {license_id: count for license_id, count in found}  # noqa: C416 (dict() would take it for a mapping)
        entry = {"at": time.time(), "by": one_line(by, 200), "note": one_line(note, 2000)}
        rows = [
            entry | {"license_id": old.id, "rank": ranks.get(old.id, 0), "changes": changes_between(old, new)}
            for old, new in some
        ]
        insert_all(connection, license_history, rows)


def changes_between(old: License, new: License) -> dict[str, list[Any]]:
    """Return the old and the new value of each field that differs."""
    before, after = old.model_dump(mode="json"), new.model_dump(mode="json")
    return {name: [before[name], after[name]] for name in before if before[name] != after[name]}


def history_of(backends: Backends, license_id: str) -> list[dict[str, Any]]:
    """Return a license's changes, oldest first."""
    query = select(license_history).where(license_history.c.license_id == license_id).order_by(license_history.c.rank)
    with backends.database.read() as connection:
        rows = connection.execute(query)
        return [{"at": iso(row.at), "by": row.by, "note": row.note, "changes": row.changes} for row in rows]


def add_aliases(connection: Connection, aliases: Mapping[str, str]) -> None:
    """Store aliases, each with the id of the license that it now stands for."""
    if aliases:
        new = upsert(connection, license_aliases)
        replacing = new.on_conflict_do_update(index_elements=["alias"], set_={"license_id": new.excluded.license_id})
        connection.execute(replacing, [{"alias": alias, "license_id": id} for alias, id in aliases.items()])


def find_aliases(backends: Backends, aliases: Iterable[str]) -> dict[str, str]:
    """Return the id of the license that each known alias stands for."""
    with backends.database.read() as connection:
        queries = (select(license_aliases).where(license_aliases.c.alias.in_(some)) for some in batches(aliases, 2000))
        return {row.alias: row.license_id for query in queries for row in connection.execute(query)}
