"""Deletes an owner in two steps, so that a large deletion blocks no other writer and can resume after a crash."""

import time

from sqlalchemy import select

from backends.connections import Backends
from backends.database.schema import api_keys, owners, passwords, webhooks, works
from backends.upgrade.old_data import drop_old_data_of
from rights.catalog.works import delete_work_rows
from rights.storage.cleanups import Cleanups, RemoveSignature
from rights.storage.ids import blob_folder
from rights.storage.transactions import OWNER_IS_ACTIVE, lock_owner, unknown_owner

_WORKS_PER_BATCH = 50


def begin_purge(backends: Backends, owner_id: str) -> None:
    """Mark an owner as being deleted. From then on they cannot be found, sign in, get alerts or be written to."""
    with backends.database.write() as connection:
        if not connection.execute(owners.update().where(owners.c.id == owner_id).values(folded_name=None)).rowcount:
            raise unknown_owner(owner_id)
        for table in (api_keys, passwords, webhooks):
            connection.execute(table.delete().where(table.c.owner_id == owner_id))


def finish_purge(backends: Backends, owner_id: str, remove_signature: RemoveSignature | None = None) -> None:
    """Delete an owner's remaining data.

    Safe to repeat. The owner's row goes last, so that `unfinished_purges` lists a purge until it is complete.
    """
    while True:
        with backends.database.write() as connection:
            lock_owner(connection, owner_id)
            some = connection.scalars(
                select(works.c.id).where(works.c.owner_id == owner_id).limit(_WORKS_PER_BATCH)
            ).all()
            for work_id in some:
                delete_work_rows(connection, work_id)
        if not some:
            break
    backends.blobs.delete_under(blob_folder(owner_id))
    Cleanups(backends, remove_signature).run(time.time())
    drop_old_data_of(backends, owner_id)
    with backends.database.write() as connection:
        connection.execute(owners.delete().where(owners.c.id == owner_id))


def unfinished_purges(backends: Backends) -> list[str]:
    with backends.database.read() as connection:
        return list(connection.scalars(select(owners.c.id).where(~OWNER_IS_ACTIVE)))
