"""What a provider has been asked about an owner's works, and which works are next."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, case, func, select

from backends.connections import Backends
from backends.database.schema import findings, leads, private_collections, text_queries, work_queries, works
from backends.database.statements import upsert
from backends.redis_store.keys import digest
from rights.storage.transactions import owner_transaction

# A work whose query was sent and never reported on, as after a crash, is asked about again after this long.
INTERRUPTED_SECONDS = 300
_ASKED = work_queries.c


@dataclass(frozen=True)
class DueWork:
    """A work that is due for a query, with the Unix time of its last one and its count of failures."""

    id: str
    asked_at: float | None
    failures: int | None


class QueryHistory:
    """Tracks which of one owner's works were sent to one provider. `needs_picture` leaves out hash-only works."""

    def __init__(self, backends: Backends, owner_id: str, provider: str, needs_picture: bool) -> None:
        self._backends = backends
        self._read = backends.database.read
        self._owner_id = owner_id
        self._provider = provider
        self._joined = works.outerjoin(work_queries, (_ASKED.work_id == works.c.id) & (_ASKED.provider == provider))
        self._may_be_sent = _may_be_sent(owner_id, needs_picture)

    def due_works(self, asked_before: float, now: float, limit: int | None = None) -> list[DueWork]:
        """Return the works that are due for a query.

        Works with no answer yet come first, then those whose leads yielded a finding, then those asked about longest
        ago.
        """
        yielded = select(findings.c.work_id).join_from(leads, findings, leads.c.finding_id == findings.c.id)
        yielded = yielded.where(leads.c.status == "matched", leads.c.owner_id == self._owner_id)
        yielded = yielded.where(findings.c.verdict != "own_site", findings.c.state != "dismissed")
        rank = case((_ASKED.was_answered.is_not(True), 0), (works.c.id.in_(yielded), 1), else_=2)
        is_due = _ASKED.asked_at.is_(None) | (_ASKED.asked_at < asked_before) | (_ASKED.retry_at <= now)
        query = self._select(works.c.id, _ASKED.asked_at, _ASKED.failures).where(is_due)
        query = query.order_by(rank, func.coalesce(_ASKED.asked_at, 0), works.c.registered_ms, works.c.id)
        with self._read() as connection:
            return [DueWork(*row) for row in connection.execute(query.limit(limit))]

    def next_due(self, every: float) -> float | None:
        """Return the Unix time at which the next work is due, given the query interval in seconds."""
        with self._read() as connection:
            due = func.coalesce(_ASKED.retry_at, _ASKED.asked_at + every, 0)
            earliest: float | None = connection.scalar(self._select(func.min(due)))
        return earliest

    def statuses(self) -> dict[str, int]:
        """Count the works that may be sent, by the status of their last query, or as "unasked"."""
        with self._read() as connection:
            rows = connection.execute(self._select(_ASKED.status, func.count()).group_by(_ASKED.status))
            return {status or "unasked": count for status, count in rows}

    def newest_work_ms(self) -> int:
        query = select(func.max(works.c.registered_ms)).where(works.c.owner_id == self._owner_id)
        with self._read() as connection:
            return connection.scalar(query) or 0

    def claim(self, work_id: str, last_asked_at: float | None, now: float) -> bool:
        """Record that a query is being sent. Returns False if the work may not be sent, or another process has it."""
        with owner_transaction(self._backends, self._owner_id) as connection:
            current = connection.execute(self._select(_ASKED.asked_at).where(works.c.id == work_id)).first()
            if not current or current.asked_at != last_asked_at:
                return False
            changes = {"asked_at": now, "status": "asking", "retry_at": now + INTERRUPTED_SECONDS}
            key = {"work_id": work_id, "provider": self._provider}
            first = {"owner_id": self._owner_id, "was_answered": False, "failures": 0}
            new = upsert(connection, work_queries).values(key | first | changes)
            connection.execute(new.on_conflict_do_update(index_elements=list(key), set_=changes))
        return True

    def finish(self, work_id: str, status: str, retry_at: float | None = None, failures: int = 0) -> None:
        """Record how a query ended. Without `retry_at`, the work is next due after the regular interval."""
        changes: dict[str, Any] = {"status": status, "retry_at": retry_at, "failures": failures}
        changes |= {"was_answered": True} if retry_at is None else {}
        with owner_transaction(self._backends, self._owner_id) as connection:
            connection.execute(work_queries.update().filter_by(work_id=work_id, provider=self._provider), changes)

    def was_text_answered(self, text: str, since: float) -> bool:
        with self._read() as connection:
            answered_at = connection.scalar(select(text_queries.c.answered_at).filter_by(**self._text_key(text)))
        return answered_at is not None and bool(answered_at >= since)

    def note_text_answered(self, text: str, asked_at: float) -> None:
        key = self._text_key(text)
        with owner_transaction(self._backends, self._owner_id) as connection:
            new = upsert(connection, text_queries).values(**key, answered_at=asked_at)
            connection.execute(new.on_conflict_do_update(index_elements=list(key), set_={"answered_at": asked_at}))

    def _text_key(self, text: str) -> dict[str, str]:
        return {"owner_id": self._owner_id, "provider": self._provider, "digest": digest(text)}

    def _select(self, *columns: Any) -> Any:
        return select(*columns).select_from(self._joined).where(self._may_be_sent)


def _may_be_sent(owner_id: str, needs_picture: bool) -> ColumnElement[bool]:
    """Return the SQL condition for works that a provider may see.

    A work stays private if any of its versions is in a collection that has opted out.
    """
    private = select(private_collections.c.collection_key).where(private_collections.c.owner_id == owner_id)
    versions = works.alias("versions")
    has_private_version = select(versions.c.id).where(
        versions.c.version_of == works.c.id, versions.c.collection_key.in_(private)
    )
    is_watched = (works.c.owner_id == owner_id) & works.c.version_of.is_(None) & works.c.archived_at.is_(None)
    is_shared = works.c.collection_key.not_in(private) & ~has_private_version.exists()
    return is_watched & is_shared & (works.c.kind != "hash") if needs_picture else is_watched & is_shared
