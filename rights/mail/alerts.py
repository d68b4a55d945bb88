"""Turns an owner's events into alerts in the mail outbox, at once or as a digest.

Each address has a position in the event log, which moves in the transaction that queues its message. An address hears
once that a party shows a work, however many pages and crawls follow.
"""

import logging
from contextlib import suppress
from typing import Any

from sqlalchemy import ColumnElement, Connection, Select, func, select

from backends.clock import DAY
from backends.connections import OUTAGES, Backends
from backends.database.schema import crawls, email_addresses, email_alerts, events, findings
from backends.database.statements import upsert
from backends.domains.parties import party_of
from backends.errors import NotFound
from backends.smtp import is_configured
from rights.catalog.works import Works
from rights.mail.addresses import IS_SUBSCRIBED, EmailAddress, EmailAddresses, next_digest_at
from rights.mail.alert_messages import News, Severity, alert_message
from rights.mail.outbox import enqueue
from rights.storage.transactions import owner_transaction

QUIET_SECONDS = 3  # An alert waits until no finding has come for this long,
MAX_HOLD_SECONDS = 300  # and until the crawls that made its findings have ended, but no longer than this.
REPEAT_AFTER_SECONDS = 30 * DAY  # After this long, further pages of a party are news again.
_POSITIONS_A_SECOND = 10**9
_OPEN_VERDICTS = ("infringing", "needs_review")

logger = logging.getLogger(__name__)


def queue_due_alerts(backends: Backends, now: float, quiet_seconds: float = QUIET_SECONDS) -> int:
    """Returns the number of messages that were queued."""
    if not is_configured(backends.settings):
        return 0
    unread = select(events.c.id).where(
        events.c.owner_id == email_addresses.c.owner_id, events.c.position > email_addresses.c.event_position
    )
    # A digest without news still moves on to its next date.
    is_due = (email_addresses.c.alerts_due_at <= now) & (email_addresses.c.digest.is_not(None) | unread.exists())
    queued = 0
    for recipient in EmailAddresses(backends).where(IS_SUBSCRIBED, is_due):
        try:
            with suppress(NotFound):  # The address or its owner has just been removed.
                queued += _alert(backends, recipient, now, quiet_seconds)
        except OUTAGES:
            raise
        except Exception:  # One address must not keep the others from their alerts.
            logger.exception("The alert for %s could not be written", recipient.id)
    return queued


def _alert(backends: Backends, recipient: EmailAddress, now: float, quiet_seconds: float) -> bool:
    with backends.database.read() as connection:
        if not recipient.digest and _is_held(connection, recipient, now, quiet_seconds):
            return False
        latest = connection.scalar(select(func.max(events.c.position)).where(events.c.owner_id == recipient.owner_id))
        news = _untold(connection, recipient, now)
    message = alert_message(backends, recipient, news) if news else None
    with owner_transaction(backends, recipient.owner_id) as connection:
        if EmailAddresses(backends).get(recipient.id) != recipient:  # Another process was faster.
            return False
        if len(Works(backends).get_many(each.work_id for each in news)) < len({each.work_id for each in news}):
            return False
        position = max(latest or 0, recipient.event_position)
        moved = {"event_position": position, "alerts_due_at": next_digest_at(recipient.digest, now)}
        connection.execute(email_addresses.update().where(email_addresses.c.id == recipient.id), moved)
        if message:
            _note_as_told(connection, recipient, news, now)
            enqueue(backends, recipient.owner_id, message, "alert", address_id=recipient.id)
    return message is not None


def _unread(recipient: EmailAddress, *columns: ColumnElement[Any]) -> Select[*tuple[Any, ...]]:
    """The unread events of findings that still need attention. What was licensed or dismissed since is left out."""
    is_open = (
        findings.c.verdict.in_(_OPEN_VERDICTS)
        & (findings.c.state != "dismissed")
        & (findings.c.provenance != "supplied")
        & (findings.c.present | (findings.c.provenance == "archive"))
    )
    is_unread = (events.c.owner_id == recipient.owner_id) & (events.c.position > recipient.event_position)
    joined = events.join(findings, findings.c.id == events.c.finding_id)
    return select(*columns).select_from(joined).where(is_unread, is_open)


def _is_held(connection: Connection, recipient: EmailAddress, now: float, quiet_seconds: float) -> bool:
    first, last = connection.execute(_unread(recipient, func.min(events.c.position), func.max(events.c.position))).one()
    if first is None or first / _POSITIONS_A_SECOND < now - MAX_HOLD_SECONDS:
        return False
    if quiet_seconds and last / _POSITIONS_A_SECOND > now - quiet_seconds:
        return True
    running = select(crawls.c.id).where(crawls.c.totals.is_(None), crawls.c.state.in_(("starting", "running")))
    return bool(connection.scalar(_unread(recipient, findings.c.id).where(findings.c.crawl_id.in_(running)).limit(1)))


def _untold(connection: Connection, recipient: EmailAddress, now: float) -> list[News]:
    names = ("id", "work_id", "page_url", "verdict", "state", "is_certain")
    columns = (events.c.type, events.c.previous, *(findings.c[name] for name in names))
    found: dict[tuple[str, str], News] = {}
    for row in connection.execute(_unread(recipient, *columns).order_by(events.c.position)):
        # Once a person has reviewed a finding, only its return is news to them.
        has_changed = row.state == "new" and row.previous.keys() & {"verdict", "provenance"}
        if row.type in ("finding.created", "finding.reopened") or has_changed:
            party = party_of(row.page_url).key
            found.setdefault((row.work_id, party), News(row.work_id, party)).add(row.id, _severity(row))
    is_recent = (email_alerts.c.address_id == recipient.id) & (email_alerts.c.told_at > now - REPEAT_AFTER_SECONDS)
    rows = connection.execute(select(email_alerts).where(is_recent)) if found else ()
    told = {(row.work_id, row.party): row.severity for row in rows}
    return [news for topic, news in found.items() if news.severity > told.get(topic, 0)]


def _severity(row: Any) -> Severity:
    if not row.is_certain:
        return Severity.POSSIBLE
    if row.verdict != "infringing":
        return Severity.TO_REVIEW
    return Severity.RETURNED if row.type == "finding.reopened" else Severity.UNLICENSED


def _note_as_told(connection: Connection, recipient: EmailAddress, news: list[News], now: float) -> None:
    statement = upsert(connection, email_alerts)
    newer = {"severity": statement.excluded.severity, "told_at": statement.excluded.told_at}
    shared = {"address_id": recipient.id, "told_at": now}
    rows = [shared | {"work_id": each.work_id, "party": each.party, "severity": int(each.severity)} for each in news]
    connection.execute(statement.on_conflict_do_update(index_elements=email_alerts.primary_key, set_=newer), rows)
