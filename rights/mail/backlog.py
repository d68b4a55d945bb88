"""What waits or has failed in the mail outbox: counting it, trying it again, and forgetting it in the end."""

import time

from sqlalchemy import ColumnElement, func, select

from backends.clock import DAY
from backends.connections import Backends
from backends.database.schema import email_alerts, email_links, mails
from rights.mail.alerts import REPEAT_AFTER_SECONDS
from rights.mail.links import RATE_WINDOW_SECONDS
from rights.mail.outbox import Mail, Status, mails_where

# Copyhound writes these by itself. Any other kind, such as a notice, keeps its delivery state while its owner exists.
ROUTINE_KINDS = ("alert", "reminder", "confirmation", "invitation", "reset")
FAILURE_SECONDS = 7 * DAY  # How long a failed message counts against the installation's health.
_IS_PENDING, _HAS_FAILED = mails.c.status == "pending", mails.c.status == "failed"
_IS_RETRYING = _IS_PENDING & (mails.c.error != "")


def counts(backends: Backends, owner_id: str | None = None) -> dict[str, int]:
    """Messages that are yet to be tried, that wait for another attempt, and that failed in the last week."""
    kinds = {
        "waiting": _IS_PENDING & ~_IS_RETRYING,
        "retrying": _IS_RETRYING,
        "failed": _HAS_FAILED & (mails.c.created_at > time.time() - FAILURE_SECONDS),
    }
    query = select(*(func.count().filter(kind) for kind in kinds.values())).where(_IS_PENDING | _HAS_FAILED)
    with backends.database.read() as connection:
        return dict(zip(kinds, connection.execute(query.where(*_of(owner_id))).one(), strict=True))


def log(backends: Backends, owner_id: str | None, status: Status | None = None, limit: int = 50) -> list[Mail]:
    """Newest first."""
    return mails_where(backends, *_of(owner_id), *([mails.c.status == status] if status else []), limit=limit)


def retry(backends: Backends, owner_id: str | None = None) -> int:
    """Make due whatever waits for another attempt, and queue failed alerts and reminders again. Returns how many.

    A failed notice or link is left alone: whoever asked for it may since have sent another.
    """
    again = mails.update().where(*_of(owner_id)).values(status="pending", next_attempt_at=time.time())
    failed = again.where(_HAS_FAILED, mails.c.kind.in_(("alert", "reminder"))).values(refused={}, deferrals=0)
    with backends.database.write() as connection:
        return connection.execute(again.where(_IS_RETRYING)).rowcount + connection.execute(failed).rowcount


def trim(backends: Backends, now: float) -> None:
    before = now - max(backends.settings.retention_days * DAY, RATE_WINDOW_SECONDS)
    is_old = ~_IS_PENDING & (mails.c.created_at < before)
    with backends.database.write() as connection:
        connection.execute(mails.delete().where(is_old, mails.c.kind.in_(ROUTINE_KINDS)))
        connection.execute(email_links.delete().where(email_links.c.expires_at < now))
        connection.execute(email_alerts.delete().where(email_alerts.c.told_at < now - REPEAT_AFTER_SECONDS))


def _of(owner_id: str | None) -> list[ColumnElement[bool]]:
    return [mails.c.owner_id == owner_id] if owner_id else []
