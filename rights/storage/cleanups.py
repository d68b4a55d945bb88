"""Keeps blobs and signatures in step with the rows that they belong to, whatever crashes or is deleted meanwhile.

No transaction spans the database, Redis and the blob store. So before anything is written for a work, and together
with any deletion, a row in `cleanups` says: "unless this record exists, delete what belongs to it".
"""

import secrets
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from itertools import groupby
from typing import Any

from sqlalchemy import Connection, Row, exists, literal, select

from backends.connections import OUTAGES, Backends
from backends.database.schema import cleanups, findings, works
from backends.database.statements import insert_all
from backends.errors import Conflict
from rights.storage.ids import blob_folder, owner_of
from rights.storage.transactions import lock_owner, owner_transaction

WRITE_TIMEOUT_SECONDS = 3600  # The longest that storing one work's files may take.
_LOCK_SECONDS = 0.2  # After this long, cleaning up lets other writers in.
RemoveSignature = Callable[[str], None]


def queue_deleted_work(connection: Connection, work_id: str) -> None:
    """Enqueue the clean-up of a work and its findings, and make any registration of it in progress fail.

    Call this before deleting the work's row.
    """
    of_findings = select(literal("finding"), findings.c.id, literal(0)).where(findings.c.work_id == work_id)
    connection.execute(cleanups.insert().from_select(["kind", "record_id", "due_at"], of_findings))
    connection.execute(cleanups.update().where(cleanups.c.record_id == work_id).values(writer=None))
    connection.execute(cleanups.insert().values(kind="work", record_id=work_id, due_at=0))


class Cleanups:
    """Deletes the blobs and signatures of records that no longer exist.

    Without `remove_signature`, only blobs are deleted, and a work stays queued for a caller that can remove signatures.
    """

    def __init__(self, backends: Backends, remove_signature: RemoveSignature | None = None) -> None:
        self._backends = backends
        self._remove_signature = remove_signature

    @contextmanager
    def guard_writes(self, work_id: str) -> Iterator[Callable[[], AbstractContextManager[Connection]]]:
        """Guard the writing of a work's blobs and signature. Yields a function that opens the transaction for its row.

        If the block fails, or the work or its owner is deleted meanwhile, what was written is deleted again.
        """
        writer, owner_id = secrets.token_hex(8), owner_of(work_id)
        with owner_transaction(self._backends, owner_id) as connection:
            row = {
                "kind": "work",
                "record_id": work_id,
                "due_at": time.time() + WRITE_TIMEOUT_SECONDS,
                "writer": writer,
            }
            number = connection.execute(cleanups.insert().returning(cleanups.c.row_number), row).scalar_one()
        is_mine = (cleanups.c.row_number == number) & (cleanups.c.record_id == work_id)

        @contextmanager
        def finishing() -> Iterator[Connection]:
            with owner_transaction(self._backends, owner_id) as connection:
                if not connection.execute(cleanups.delete().where(is_mine, cleanups.c.writer == writer)).rowcount:
                    raise Conflict("The work was deleted while it was being stored.")
                yield connection

        try:
            yield finishing
        except Exception:
            with suppress(*OUTAGES):  # The first row then comes due by itself.
                with self._backends.database.write() as connection:
                    connection.execute(cleanups.delete().where(is_mine))
                    connection.execute(cleanups.insert().values(kind="work", record_id=work_id, due_at=0))
                self.run(time.time())
            raise

    def queue(self, kind: str, record_ids: Iterable[str]) -> None:
        """Enqueue clean-ups, due at once, for records of one kind: "work" or "finding"."""
        with self._backends.database.write() as connection:
            insert_all(connection, cleanups, [{"kind": kind, "record_id": each, "due_at": 0} for each in record_ids])

    def run(self, now: float) -> None:
        """Carry out every clean-up that is due at `now`."""
        is_due, after = cleanups.c.due_at <= now, 0
        while True:
            with self._backends.database.read() as connection:
                later = select(cleanups).where(is_due, cleanups.c.row_number > after).order_by(cleanups.c.row_number)
                due = connection.execute(later.limit(200)).all()
            if not due:
                return
            for owner_id, rows in groupby(due, lambda row: owner_of(row.record_id)):
                self._clean_up(owner_id, list(rows), now)
            after = due[-1].row_number

    def _clean_up(self, owner_id: str, rows: list[Row[Any]], now: float) -> None:
        """Carry out one owner's clean-ups under their lock, so that no registration starts between check and delete."""
        started = time.monotonic()
        with self._backends.database.write() as connection:
            lock_owner(connection, owner_id)
            while rows and time.monotonic() < started + _LOCK_SECONDS:
                row = rows.pop()
                if not _is_in_use(connection, row.kind, row.record_id, now):
                    self._backends.blobs.delete_under(blob_folder(owner_id, f"{row.kind}s", row.record_id))
                    if row.kind == "work":
                        if not self._remove_signature:
                            continue
                        self._remove_signature(row.record_id)
                is_this = (cleanups.c.row_number == row.row_number) & (cleanups.c.record_id == row.record_id)
                connection.execute(cleanups.delete().where(is_this, cleanups.c.due_at <= now))
        if rows:
            self._clean_up(owner_id, rows, now)


def _is_in_use(connection: Connection, kind: str, record_id: str, now: float) -> bool:
    table = works if kind == "work" else findings
    is_being_written = (cleanups.c.record_id == record_id) & cleanups.c.writer.is_not(None) & (cleanups.c.due_at > now)
    return bool(connection.scalar(select(exists().where(table.c.id == record_id) | exists().where(is_being_written))))
