"""What all reports share."""

from dataclasses import dataclass, field
from typing import Any, Literal

from backends.connections import Backends
from rights.accounts.owners import Owner, Owners
from rights.tables.writing import csv_chunks
from rights.texts import folded

Grouping = Literal["work", "site", "month", "licensee", "creator", "collection"]


@dataclass(frozen=True)
class Report:
    """A report as a table.

    A row whose fees are in several currencies is repeated for each, with the uses that it counts.
    """

    columns: tuple[str, ...]
    rows: list[dict[str, Any]]
    notes: list[str] = field(default_factory=list)  # What a reader must know in order not to misread the rows.

    def csv(self) -> bytes:
        return b"".join(csv_chunks(self.columns, self.rows))


class Spellings(dict[str, str]):
    """Maps each name to the first spelling that was looked up, ignoring case and spacing."""

    def __init__(self) -> None:
        self._first: dict[str, str] = {}

    def __missing__(self, name: str) -> str:
        self[name] = self._first.setdefault(folded(name), name)
        return self[name]


def owners_in(backends: Backends, owner_id: str | None) -> list[Owner]:
    """Return the one owner with this id, or with None all owners."""
    return [Owners(backends).get(owner_id)] if owner_id else Owners(backends).all()
