"""An owner's works as a `Portfolio` that reads only those that are asked for."""

from collections.abc import Iterable
from typing import Any

from sqlalchemy import ColumnElement, Select, select

from backends.connections import Backends
from backends.database import derived
from backends.database.schema import license_targets, licenses, works
from backends.database.statements import batches
from backends.texts import name_key
from rights.accounts.owners import Owner
from rights.catalog.works import Works
from rights.licenses.formats.portfolio import FileNames, Portfolio

# After this many names, one pass over all the owner's works is quicker than going on one by one.
MAX_SINGLE_LOOKUPS = 100
_MAX_SUGGESTIONS_COMPARED = 2000
_NAMED = select(*(works.c[name] for name in FileNames._fields), works.c.owner_id)


class StoredPortfolio(Portfolio):
    """A `Portfolio` that loads works from the database on demand."""

    def __init__(self, backends: Backends, owner: Owner) -> None:
        super().__init__(owner.name, ())
        self._backends, self._owner_id = backends, owner.id
        self._asked: set[str] = set()
        self._is_complete = False

    def load(self, file_ids: Iterable[str]) -> None:
        """Read these files together, with the works that they are versions of."""
        if wanted := set() if self._is_complete else set(file_ids) - self._works.keys():
            for some in batches(wanted):
                self._add_where(works.c.id.in_(some))
            self.load({self._works[id].version_of or id for id in wanted if id in self._works} - wanted)

    def with_versions(self, file_ids: Iterable[str]) -> set[str]:
        """Return these ids, and those of all other files of the same works."""
        self.load(file_ids := set(file_ids))
        of_works = set(self.works_of(file_ids))
        for some in batches(() if self._is_complete else of_works):
            self._add_where(works.c.version_of.in_(some))
        return file_ids | of_works | {file.id for file in self._works.values() if file.version_of in of_works}

    @property
    def titles(self) -> list[str]:
        self._load_all()
        return super().titles

    def _look_up(self, name: str) -> None:
        if self._is_complete or name in self._asked:
            return
        self._asked.add(name)
        if len(self._asked) > MAX_SINGLE_LOOKUPS:
            self._load_all()
        else:
            self.with_versions(work.id for work in Works(self._backends).named(self._owner_id, name))

    def _is_removed_work(self, name: str) -> bool:
        is_target = (license_targets.c.owner_id == self._owner_id) & (license_targets.c.target == name)
        return name.startswith("wrk_") and bool(self._first(select(license_targets.c.target).where(is_target)))

    def _look_up_collection(self, name: str) -> None:
        if f"collection {name}" not in self._asked:
            self._asked.add(f"collection {name}")
            is_in_it = (works.c.collection_key == derived.collection_key(name)) & (works.c.owner_id == self._owner_id)
            # A collection that has since been emptied can still be named by the licenses that were granted for it.
            is_for_it = (licenses.c.owner_id == self._owner_id) & (licenses.c.collection == name)
            found = self._first(select(works.c.collection).where(is_in_it))
            self._add_collection(found or self._first(select(licenses.c.collection).where(is_for_it)) or "")

    def _titles_near(self, name: str) -> list[str]:
        start = name_key(name)[:2]
        is_near = (works.c.title_key >= start) & (works.c.title_key < f"{start}\U0010ffff")
        is_near &= works.c.owner_id + "" == self._owner_id  # The sum keeps SQLite from choosing the owner's index.
        with self._backends.database.read() as connection:
            return list(connection.scalars(select(works.c.title).where(is_near).limit(_MAX_SUGGESTIONS_COMPARED)))

    def _load_all(self) -> None:
        if not self._is_complete:
            self._add_where(works.c.owner_id == self._owner_id)
            self._is_complete = True

    def _add_where(self, condition: ColumnElement[bool]) -> None:
        with self._backends.database.read() as connection:
            rows = connection.execute(_NAMED.where(condition))
            self._add(FileNames(*row[:-1]) for row in rows if row.owner_id == self._owner_id)

    def _first(self, query: Select[Any]) -> str | None:
        with self._backends.database.read() as connection:
            found: str | None = connection.scalar(query.limit(1))
        return found
