"""The mail outbox. A message is stored with the change that causes it, and `delivery.py` sends it at least once."""

import copy
import secrets
import time
from email import policy
from email.message import EmailMessage
from email.utils import formatdate
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict
from sqlalchemy import ColumnElement, Connection, select

from backends.clock import iso
from backends.connections import Backends
from backends.database.schema import mails
from backends.errors import InputRefused, NotFound, TooLarge
from backends.smtp import checked_address, sender
from rights.storage.ids import owner_of, record_id
from rights.storage.transactions import owner_transaction
from rights.texts import one_line

MAX_BYTES = 20 << 20
MAX_RECIPIENTS = 20
Status = Literal["pending", "sent", "failed", "cancelled"]


class _WirePolicy(policy.EmailPolicy):
    def fold_binary(self, name: str, value: Any) -> bytes:
        # Python folds a long link into encoded words, which mail programs do not decode in these headers.
        if name.lower() in ("list-unsubscribe", "message-id", "in-reply-to") and str(value).isascii():
            return f"{name}: {' '.join(str(value).split())}\r\n".encode()
        return super().fold_binary(name, value)


_WIRE_POLICY = _WirePolicy(linesep="\r\n", cte_type="7bit")  # Seven bits pass every server unchanged.


class Mail(BaseModel):
    """A message's delivery state. It is `sent` once the server has taken it for every recipient."""

    model_config = ConfigDict(frozen=True)

    id: str
    owner_id: str
    kind: str  # Why it was written, such as "alert" or "notice".
    message_id: str
    subject: str
    recipients: list[str]
    delivered_to: list[str] = []
    refused: dict[str, str] = {}  # The recipients that were given up, each with the server's reply.
    status: Status = "pending"
    created_at: float
    next_attempt_at: float | None = None
    sent_at: float | None = None
    attempts: int = 0
    deferrals: int = 0  # The attempts at which the server was up and asked to try this message later.
    error: str = ""  # Why the last attempt failed, in words that an owner may read.

    def public(self) -> dict[str, Any]:
        times = {name: getattr(self, name) for name in ("created_at", "next_attempt_at", "sent_at")}
        return self.model_dump(exclude={"deferrals"}) | {name: at and iso(at) for name, at in times.items()}


MAIL_COLUMNS = [mails.c[name] for name in Mail.model_fields]


def enqueue(
    backends: Backends, owner_id: str, message: EmailMessage, kind: str = "other", *, address_id: str | None = None
) -> str:
    """Queue a message for the addresses in its To, Cc and Bcc, and return its id for `get_mail`.

    Inside a write transaction of this thread, it is stored with that transaction or not at all. From, Date and
    Message-ID are added if they are missing. Raises `Conflict` if the server has no mail set up. Limiting who may send
    what is up to the caller.
    """
    from_address, now, message = sender(backends.settings), time.time(), copy.deepcopy(message)
    recipients = _recipients(message)
    del message["Bcc"]
    defaults = {
        "From": from_address,
        "Date": formatdate(now, usegmt=True),
        "Message-ID": f"<{secrets.token_hex(16)}@{from_address.domain}>",
    }
    for name in (name for name in defaults if name not in message):
        message[name] = defaults[name]
    content = message.as_bytes(policy=_WIRE_POLICY)
    if len(content) > MAX_BYTES:
        raise TooLarge(f"An email can hold at most {MAX_BYTES >> 20} MB, attachments included.")
    mail = Mail(
        id=record_id("mai", owner_id, secrets.token_hex()),
        owner_id=owner_id,
        kind=kind,
        message_id=str(message["Message-ID"]),
        subject=one_line(str(message.get("Subject", "")), 300),
        recipients=recipients,
        created_at=now,
        next_attempt_at=now,
    )
    stored = {"address_id": address_id, "mailbox_key": mailbox_key(recipients[0]), "content": content.decode("latin-1")}
    with owner_transaction(backends, owner_id) as connection:
        connection.execute(mails.insert(), mail.model_dump() | stored)
    return mail.id


def get_mail(backends: Backends, mail_id: str, owner_id: str | None = None) -> Mail:
    if owner_id in (None, owner_of(mail_id)):
        for mail in mails_where(backends, mails.c.id == mail_id):
            return mail
    raise NotFound(f"There is no email {mail_id[:80]!r}.")


def mails_where(backends: Backends, *conditions: ColumnElement[bool], limit: int = 100) -> list[Mail]:
    """Newest first."""
    query = select(*MAIL_COLUMNS).where(*conditions).order_by(mails.c.created_at.desc()).limit(limit)
    with backends.database.read() as connection:
        return [Mail.model_validate(row._asdict()) for row in connection.execute(query)]


def cancel(backends: Backends, mail_id: str) -> bool:
    """Withdraw a message that is unsent, and say whether it was. One that is being handed over may still arrive."""
    with owner_transaction(backends, owner_of(mail_id)) as connection:
        return bool(cancel_where(connection, mails.c.id == mail_id))


def cancel_where(connection: Connection, *conditions: ColumnElement[bool]) -> int:
    unsent = mails.update().where(mails.c.status.in_(("pending", "failed")), *conditions)
    return connection.execute(unsent.values(status="cancelled", next_attempt_at=None, content="")).rowcount


def mailbox_key(address: str) -> str:
    """The same for the spellings that usually reach one mailbox: any case, any dots, and any `+tag`."""
    local_part, _, domain = address.lower().rpartition("@")
    return f"{local_part.partition('+')[0].replace('.', '')}@{domain}"


def _recipients(message: EmailMessage) -> list[str]:
    headers = [header for name in ("To", "Cc", "Bcc") for header in message.get_all(name, [])]
    found = list(dict.fromkeys(checked_address(each.addr_spec) for header in headers for each in header.addresses))
    if not 1 <= len(found) <= MAX_RECIPIENTS:
        raise InputRefused(f"An email needs from 1 to {MAX_RECIPIENTS} recipients.")
    return found
