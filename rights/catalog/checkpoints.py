"""Checkpoints that let an interrupted bulk registration resume."""

from collections.abc import Collection, Mapping

from sqlalchemy import bindparam, select

from backends.connections import Backends
from backends.database.schema import file_sources, ungrouped_files, works
from backends.database.statements import insert_missing, upsert
from backends.redis_store.keys import digest
from rights.storage.ids import owner_of
from rights.storage.transactions import owner_transaction

_FILE_AT = select(file_sources.c.file_id).where(
    file_sources.c.source == bindparam("source"), file_sources.c.stamp == bindparam("stamp")
)


class Checkpoints:
    """Records which of an owner's files have been read, and which have yet to be grouped into works."""

    def __init__(self, backends: Backends, owner_id: str) -> None:
        self._backends, self._owner_id = backends, owner_id

    def file_at(self, location: str, stamp: str) -> str | None:
        """Return the id of the file that was read at a location, if that still has the same stamp."""
        with self._backends.database.read() as connection:
            found: str | None = connection.scalar(_FILE_AT, {"source": self._source(location), "stamp": stamp})
        return found

    def note_sources(self, read: Mapping[str, tuple[str, str]]) -> None:
        """Store the stamp and file id of each location, skipping files that were deleted meanwhile."""
        with owner_transaction(self._backends, self._owner_id) as connection:
            file_ids = [file_id for _, file_id in read.values()]
            existing = set(connection.scalars(select(works.c.id).where(works.c.id.in_(file_ids))))
            rows = [
                {"source": self._source(location), "stamp": stamp, "file_id": file_id}
                for location, (stamp, file_id) in read.items()
                if file_id in existing
            ]
            insert = upsert(connection, file_sources)
            changes = {"stamp": insert.excluded.stamp, "file_id": insert.excluded.file_id}
            if rows:
                connection.execute(insert.on_conflict_do_update(index_elements=["source"], set_=changes), rows)

    def note_ungrouped(self, file_id: str, batch_started_at: float, position: int) -> None:
        """Record that a file has yet to be grouped. Call in the transaction that stores the file's row."""
        with owner_transaction(self._backends, self._owner_id) as connection:
            row = {"file_id": file_id, "batch_started_at": batch_started_at, "position": position}
            insert_missing(connection, ungrouped_files, [row])

    def note_grouped(self, file_ids: Collection[str]) -> None:
        with owner_transaction(self._backends, self._owner_id) as connection:
            connection.execute(ungrouped_files.delete().where(ungrouped_files.c.file_id.in_(file_ids)))

    def is_ungrouped(self, file_id: str) -> bool:
        with self._backends.database.read() as connection:
            return bool(
                connection.scalar(select(ungrouped_files.c.file_id).where(ungrouped_files.c.file_id == file_id))
            )

    def ungrouped(self) -> list[str]:
        """Return the ids of the files that have yet to be grouped, in the order in which to group them."""
        query = select(ungrouped_files.c.file_id).order_by(
            ungrouped_files.c.batch_started_at, ungrouped_files.c.position
        )
        with self._backends.database.read() as connection:
            return [file_id for file_id in connection.scalars(query) if owner_of(file_id) == self._owner_id]

    def _source(self, location: str) -> str:
        return digest(self._owner_id, location)
