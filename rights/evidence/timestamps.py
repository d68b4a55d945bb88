"""Gets the queued timestamps from the authority, and reads the stored ones.

A subject is a registered file's id, or the SHA-256 of a capture's WARC.
"""

import base64
import logging
import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Row, func, select

from backends.clock import DAY
from backends.connections import Backends
from backends.database.schema import timestamps
from backends.database.statements import batches
from backends.monitoring.metrics import count
from backends.redis_store.keys import key

logger = logging.getLogger(__name__)

MAX_PAUSE_SECONDS = 600
_BATCH_SECONDS, _LOCK_SECONDS, _FLUSH_SECONDS = 5, 20, 30
_LOCK, _PAUSE, _OUTAGE = (key("timestamps", name) for name in ("lock", "pause", "outage"))
_IS_WAITING = timestamps.c.stamped_at.is_(None)
_WAITING = select(timestamps.c.subject, timestamps.c.sha256).where(_IS_WAITING)


@dataclass(frozen=True)
class StoredTimestamp:
    """An RFC 3161 token, with the Unix time and the authority that it names."""

    token: bytes
    stamped_at: float
    authority: str


class Timestamps:
    """Requests timestamps for the queued subjects, and reads the stored ones."""

    def __init__(self, backends: Backends) -> None:
        self._backends = backends
        self._database = backends.database
        self._redis = backends.redis
        self.is_configured = bool(backends.settings.timestamp_url)

    def of(self, subjects: Iterable[str]) -> dict[str, StoredTimestamp]:
        """Return the stamps that exist, by subject."""
        queries = (select(timestamps).where(timestamps.c.subject.in_(some), ~_IS_WAITING) for some in batches(subjects))
        with self._database.read() as connection:
            return {
                row.subject: StoredTimestamp(base64.b64decode(row.token), row.stamped_at, row.authority)
                for query in queries
                for row in connection.execute(query)
            }

    def waiting(self) -> int:
        """Return the number of subjects that have no timestamp yet."""
        with self._database.read() as connection:
            return connection.scalar(select(func.count()).select_from(timestamps).where(_IS_WAITING)) or 0

    def outage(self) -> str | None:
        """Return why the latest request failed, or None if it did not."""
        reason = self._redis.hget(_OUTAGE, "reason")
        return str(reason) if reason else None

    def stamp_due(self) -> None:
        """Work on the queue for a few seconds, unless a request failed recently or another process has the lock."""
        if self.is_configured and not self._redis.exists(_PAUSE):
            self._stamp_batch()

    def flush(self) -> None:
        """Work on the queue until it is empty or a request fails, and for half a minute at most."""
        deadline = time.monotonic() + _FLUSH_SECONDS
        while self.is_configured and time.monotonic() < deadline and self._newest_waiting(1):
            if (has_worked := self._stamp_batch()) is None:
                time.sleep(0.1)
            elif not has_worked:
                return

    def stamp_now(self, subjects: Iterable[str]) -> bool:
        """Timestamp these subjects ahead of the queue, for up to 30 seconds. Returns False if a request failed."""
        with self._database.read() as connection:
            queries = (_WAITING.where(timestamps.c.subject.in_(some)) for some in batches(subjects))
            rows = [row for query in queries for row in connection.execute(query)] if self.is_configured else []
        return self._stamp(rows, _FLUSH_SECONDS)

    def request(self, sha256: str) -> StoredTimestamp | None:
        """Request a timestamp for a digest without storing it. Returns None if the request fails."""
        from rights.evidence.tokens import TimestampFailed, request_token  # Slow to import, and often never needed.

        try:
            token = request_token(self._backends, sha256)
        except TimestampFailed as failure:
            self._note_failure(str(failure))
            return None
        self._redis.delete(_OUTAGE, _PAUSE)
        count("timestamps", result="stamped")
        return StoredTimestamp(token.data, token.stamped_at, token.authority)

    def _stamp_batch(self) -> bool | None:
        """Timestamp one batch. Returns False if a request failed, and None if another process holds the lock."""
        if not self._redis.set(_LOCK, 1, nx=True, ex=_LOCK_SECONDS):
            return None
        try:
            return self._stamp(self._newest_waiting(200), _BATCH_SECONDS)
        finally:
            self._redis.delete(_LOCK)

    def _newest_waiting(self, limit: int) -> list[Row[Any, Any]]:
        """Return the newest queued subjects, so that a backlog does not delay the timestamps of new evidence."""
        with self._database.read() as connection:
            return list(connection.execute(_WAITING.order_by(timestamps.c.queued_at.desc()).limit(limit)))

    def _stamp(self, rows: Iterable[Row[Any, Any]], max_seconds: float) -> bool:
        deadline = time.monotonic() + max_seconds
        for row in rows:
            if time.monotonic() > deadline:
                break
            if not (stamp := self.request(row.sha256)):
                return False
            token = base64.b64encode(stamp.token).decode()
            values = {"token": token, "stamped_at": stamp.stamped_at, "authority": stamp.authority}
            with self._database.write() as connection:
                connection.execute(timestamps.update().where(timestamps.c.subject == row.subject, _IS_WAITING), values)
        return True

    def _note_failure(self, reason: str) -> None:
        pause = min(2 ** min(int(self._redis.hincrby(_OUTAGE, "failures")), 20), MAX_PAUSE_SECONDS)
        self._redis.hset(_OUTAGE, "reason", reason.encode(errors="replace"))
        self._redis.expire(_OUTAGE, DAY)
        self._redis.set(_PAUSE, 1, ex=pause)
        count("timestamps", result="failed")
        logger.warning("No timestamp was given, and it will be asked for again: %s", reason)
