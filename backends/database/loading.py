"""Fills empty tables in bulk, and proves that they read back as they were written."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from sqlalchemy import JSON, Column, Connection, Float, Table, select

from backends.database.types import Text, storable
from backends.errors import Conflict

_BATCH = 2000


def stored_columns(table: Table) -> list[Column[Any]]:
    """Return all of a table's columns except `row_number`, which each database assigns by itself."""
    return [column for column in table.columns if column.name != "row_number"]


class BulkLoader:
    """Inserts rows in batches and checksums them. Add rows in foreign-key order, then call `verify`."""

    def __init__(self, connection: Connection, tables: Mapping[str, Table]) -> None:
        self._connection = connection
        self._tables = tables
        self._waiting: dict[str, list[dict[str, Any]]] = {name: [] for name in tables}
        self._names = {name: [column.name for column in stored_columns(table)] for name, table in tables.items()}
        self._digest_of = {name: _row_digest(table) for name, table in tables.items()}
        self._checksums: defaultdict[str, int] = defaultdict(int)
        self.counts: defaultdict[str, int] = defaultdict(int)

    def add(self, table: str, fields: Mapping[str, Any]) -> None:
        """Queue a row for insertion. `fields` must have every column, and may have more."""
        row = {name: fields[name] for name in self._names[table]}
        self._waiting[table].append(row)
        self._checksums[table] += self._digest_of[table](row.values())
        self.counts[table] += 1
        if len(self._waiting[table]) >= _BATCH:
            self.flush()

    def flush(self) -> None:
        for name, rows in self._waiting.items():
            if rows:
                self._connection.execute(self._tables[name].insert(), rows)
                rows.clear()

    def verify(self) -> None:
        """Insert the queued rows, read every table back, and raise `Conflict` if a checksum differs."""
        self.flush()
        for name, table in self._tables.items():
            rows = self._connection.execute(select(*stored_columns(table)).execution_options(yield_per=_BATCH))
            if sum(map(self._digest_of[name], rows)) != self._checksums[name]:
                raise Conflict(f"The table {name} does not read back as it was written, so nothing was changed.")


def _row_digest(table: Table) -> Callable[[Iterable[Any]], int]:
    """Return a function that hashes a row's values as the database returns them, valid in this process only."""

    def normaliser(column: Column[Any]) -> Callable[[Any], Any]:
        if isinstance(column.type, JSON):
            return repr
        if isinstance(column.type, Float):
            return float
        return storable if isinstance(column.type, Text) else str

    normalisers = list(map(normaliser, stored_columns(table)))
    return lambda values: hash(
        tuple(None if value is None else normalise(value) for normalise, value in zip(normalisers, values, strict=True))
    )
