"""Sends what is due in the mail outbox. Any number of processes may do so at once."""

import logging
import time
from collections.abc import Mapping
from typing import Any

from sqlalchemy import ColumnElement, select

from backends.connections import Backends
from backends.database.schema import mails, owners
from backends.monitoring.metrics import count
from backends.smtp import MailConnection, MailServerUnavailable, Refusal, connect_smtp, is_configured
from rights.mail.outbox import MAIL_COLUMNS, Mail, mails_where
from rights.storage.transactions import OWNER_IS_ACTIVE

_MINUTE, _HOUR = 60, 3600
# After the server has asked to try one message later. They add up to the five days that RFC 5321 suggests.
DEFERRAL_GAPS = (_MINUTE, 5 * _MINUTE, 30 * _MINUTE, 2 * _HOUR, 6 * _HOUR, *[12 * _HOUR] * 9)
# While the server itself fails. The last gap repeats, and nothing is given up.
OUTAGE_GAPS = (5, 10, 20, 40, _MINUTE)
LEASE_SECONDS = 5 * _MINUTE  # A message whose sender died is tried again after this long.
SERVER_DOWN = "The mail server cannot be used at the moment. The message is kept, and will be sent when it is back."
_MAILS_A_CONNECTION = 50

logger = logging.getLogger(__name__)


def send_due(backends: Backends, now: float) -> int:
    """Returns the number of messages that the server answered for."""
    if not is_configured(backends.settings) or not (due := _due_ids(backends, now)):
        return 0
    started, answered, claimed = time.monotonic(), 0, ""
    try:
        with connect_smtp(backends.settings) as server:
            for claimed in due:
                answered += _send(backends, server, claimed, now + time.monotonic() - started)
    except MailServerUnavailable as error:
        logger.warning("Email will be tried again: %s", error)
        count("mail_attempts", outcome="server_unavailable")
        _postpone(backends, now + time.monotonic() - started, claimed)
    return answered


def end_outage_pause(backends: Backends, now: float) -> None:
    """Make the messages due that wait only because the server was failing."""
    is_paused = (mails.c.status == "pending") & (mails.c.error == SERVER_DOWN)
    with backends.database.write() as connection:
        connection.execute(mails.update().where(is_paused).values(next_attempt_at=now))


def _is_due(now: float) -> ColumnElement[bool]:
    return mails.c.next_attempt_at <= now


def _due_ids(backends: Backends, now: float) -> list[str]:
    query = select(mails.c.id).join(owners).where(_is_due(now), OWNER_IS_ACTIVE)
    with backends.database.read() as connection:
        ordered = query.order_by(mails.c.next_attempt_at, mails.c.created_at)
        return list(connection.scalars(ordered.limit(_MAILS_A_CONNECTION)))


def _send(backends: Backends, server: MailConnection, mail_id: str, now: float) -> bool:
    is_this = mails.c.id == mail_id
    claim = mails.update().where(is_this, _is_due(now)).values(next_attempt_at=now + LEASE_SECONDS, error="")
    with backends.database.write() as connection:
        row = connection.execute(claim.returning(*MAIL_COLUMNS, mails.c.content)).first()
    if not row:
        return False
    mail = Mail.model_validate(row._asdict())
    waiting = [each for each in mail.recipients if each not in mail.delivered_to and each not in mail.refused]
    changes = _outcome(mail, waiting, server.send(row.content.encode("latin-1"), waiting), now)
    count("mail_attempts", outcome="deferred" if changes["status"] == "pending" else changes["status"])
    # If it was cancelled meanwhile, only the fact that it has gone out overrides that.
    still_wanted = [] if changes["status"] == "sent" else [mails.c.status == "pending"]
    with backends.database.write() as connection:
        connection.execute(mails.update().where(is_this, *still_wanted), changes)
    return True


def _outcome(mail: Mail, tried: list[str], refusals: Mapping[str, Refusal], now: float) -> dict[str, Any]:
    is_last_try = mail.deferrals >= len(DEFERRAL_GAPS)
    given_up = {each: str(refusal) for each, refusal in refusals.items() if refusal.is_permanent or is_last_try}
    refused = mail.refused | given_up
    changes = {
        "attempts": mail.attempts + 1,
        "delivered_to": mail.delivered_to + [each for each in tried if each not in refusals],
        "refused": refused,
        "error": "; ".join(f"{each}: {reply}" for each, reply in {**refused, **refusals}.items()),
        "next_attempt_at": None,
    }
    if len(given_up) < len(refusals):
        later = now + DEFERRAL_GAPS[mail.deferrals]
        return changes | {"status": "pending", "deferrals": mail.deferrals + 1, "next_attempt_at": later}
    return changes | ({"status": "failed"} if refused else {"status": "sent", "sent_at": now, "content": ""})


def _postpone(backends: Backends, now: float, claimed_id: str) -> None:
    """Everything that is due waits. A message at which the connection broke goes last, so that it blocks no other."""
    is_waiting = _is_due(now) | ((mails.c.id == claimed_id) & (mails.c.status == "pending"))
    with backends.database.write() as connection:
        attempts = min((mail.attempts for mail in mails_where(backends, is_waiting)), default=0)
        later = now + OUTAGE_GAPS[min(attempts, len(OUTAGE_GAPS) - 1)]
        postponed = mails.update().values(attempts=mails.c.attempts + 1, error=SERVER_DOWN)
        connection.execute(postponed.where(is_waiting, mails.c.id != claimed_id).values(next_attempt_at=later))
        connection.execute(postponed.where(is_waiting, mails.c.id == claimed_id).values(next_attempt_at=later + 1))
