"""Emails with a link that confirms an address, accepts an invitation or resets a password.

They can go to people who never asked for them, so their wording is fixed and their number is limited.
"""

import hashlib
import secrets
import time
from dataclasses import dataclass
from typing import Literal

from sqlalchemy import ColumnElement, func, select

from backends.clock import DAY
from backends.connections import Backends
from backends.database.schema import email_addresses, email_links, mails
from backends.errors import CopyhoundError, NotFound
from backends.smtp import sender
from rights.accounts.credentials import Credentials
from rights.accounts.owners import Owners
from rights.mail.addresses import Digest, EmailAddress, EmailAddresses
from rights.mail.composing import automatic_message, console_link
from rights.mail.outbox import enqueue, mailbox_key
from rights.storage.transactions import owner_transaction

Purpose = Literal["confirmation", "invitation", "reset"]
RATE_WINDOW_SECONDS = 30 * DAY  # The longest period that a limit below counts over.
MAX_FOR_OWNER_A_DAY = 20  # Of each purpose.
_REPEAT_SECONDS = 60  # A second request this soon is taken for a double click.


@dataclass(frozen=True)
class _Kind:
    path: str
    valid_seconds: float
    limits: dict[float, int]  # The most that one mailbox gets in so many seconds.
    subject: str
    text: str


_KINDS: dict[Purpose, _Kind] = {
    "confirmation": _Kind(
        "/email/confirm/",
        7 * DAY,
        {DAY: 3, RATE_WINDOW_SECONDS: 6},
        "Confirm your address for Copyhound",
        "The Copyhound account “{name}” has asked for its alerts about copied pictures to go to this address.\n\n"
        "To agree, open this link within 7 days and press Confirm:\n\n{link}\n\n"
        "If you did not expect this, ignore it. No alert is sent to an address that is not confirmed.\n",
    ),
    "invitation": _Kind(
        "/password/",
        7 * DAY,
        {DAY: 3},
        "Your invitation to Copyhound",
        "You are invited to the Copyhound account “{name}”, which finds copies of its pictures on the web.\n\n"
        "Open this link within 7 days to choose a password. The account’s alerts then come to this address.\n\n"
        "{link}\n\nIf you did not expect this, ignore it.\n",
    ),
    "reset": _Kind(
        "/password/",
        3600,
        {3600: 3, DAY: 6},
        "Reset your Copyhound password",
        "Somebody asked to reset the password of the Copyhound account “{name}”.\n\n"
        "Open this link within an hour to choose a new one:\n\n{link}\n\n"
        "If it was not you, ignore this. The password stays as it is.\n",
    ),
}


class TooManyEmails(CopyhoundError):
    """A rate limit on emails has been reached."""


def request_alerts(
    backends: Backends, owner_id: str, address: str, digest: Digest | None = None, can_reset: bool | None = None
) -> EmailAddress:
    """Add an address for an owner, and ask it to confirm unless it is active. Nothing is stored if that is refused."""
    sender(backends.settings)
    with owner_transaction(backends, owner_id):
        added = EmailAddresses(backends).add(owner_id, address, digest, confirmed=False, can_reset=can_reset)
        if added.state != "active":
            _send_link(backends, added, "confirmation")
    return added


def invite(backends: Backends, owner_id: str, address: str) -> EmailAddress:
    """For the operator: send a link with which its reader sets the owner's password and confirms the address."""
    addresses = EmailAddresses(backends)
    with owner_transaction(backends, owner_id):
        known = addresses.find(owner_id, address)
        invited = addresses.add(owner_id, address, known.digest if known else None, confirmed=False, can_reset=True)
        _send_link(backends, invited, "invitation")
    return invited


def request_reset(backends: Backends, address: str) -> None:
    """Send a link for each owner whose password this address may reset. The caller learns nothing, not even a limit."""
    may_reset = email_addresses.c.confirmed_at.is_not(None) & email_addresses.c.can_reset
    for found in EmailAddresses(backends).where(email_addresses.c.address_key == address.lower(), may_reset):
        try:
            _send_link(backends, found, "reset")
        except (TooManyEmails, NotFound):
            continue


def address_to_confirm(backends: Backends, token: str) -> EmailAddress:
    """Changes nothing, so that a mail scanner may open the link."""
    return _holder(backends, token, email_links.c.purpose == "confirmation")


def confirm(backends: Backends, token: str) -> EmailAddress:
    """Doing so twice is harmless. The link ends when the address unsubscribes."""
    with owner_transaction(backends, address_to_confirm(backends, token).owner_id):
        return EmailAddresses(backends).subscribe(address_to_confirm(backends, token).id)


def address_to_set_password(backends: Backends, token: str) -> EmailAddress:
    """Changes nothing, so that a mail scanner may open the link."""
    return _holder(backends, token, (email_links.c.purpose != "confirmation") & email_addresses.c.can_reset)


def set_password(backends: Backends, token: str, password: str) -> EmailAddress:
    """Setting a password ends every invitation and reset link of its owner. A refused password spends nothing."""
    with owner_transaction(backends, address_to_set_password(backends, token).owner_id):
        holder = address_to_set_password(backends, token)
        Credentials(backends).set_password(holder.owner_id, password)
        return holder if holder.confirmed_at else EmailAddresses(backends).subscribe(holder.id)


def _holder(backends: Backends, token: str, condition: ColumnElement[bool]) -> EmailAddress:
    is_valid = (email_links.c.sha256 == _sha256(token)) & (email_links.c.expires_at > time.time())
    link = select(email_links.c.address_id).where(is_valid, email_links.c.address_id == email_addresses.c.id, condition)
    for found in EmailAddresses(backends).where(link.exists()):
        return found
    raise NotFound("This link has expired, or has been used.")


def _send_link(backends: Backends, recipient: EmailAddress, purpose: Purpose) -> None:
    kind, now, token = _KINDS[purpose], time.time(), secrets.token_urlsafe(24)
    with owner_transaction(backends, recipient.owner_id) as connection:
        is_of_kind = (email_links.c.address_id == recipient.id) & (email_links.c.purpose == purpose)
        is_recent = email_links.c.expires_at > now + kind.valid_seconds - _REPEAT_SECONDS
        if connection.scalar(select(email_links.c.sha256).where(is_of_kind, is_recent).limit(1)):
            return
        _check_limits(backends, recipient, purpose, now)
        link = {"address_id": recipient.id, "purpose": purpose, "expires_at": now + kind.valid_seconds}
        connection.execute(email_links.insert().values(sha256=_sha256(token), **link))
        name = Owners(backends).get(recipient.owner_id).name  # Only the operator names owners.
        text = kind.text.format(name=name, link=console_link(backends, kind.path + token))
        message = automatic_message(recipient, kind.subject, text)
        enqueue(backends, recipient.owner_id, message, purpose, address_id=recipient.id)


def _check_limits(backends: Backends, recipient: EmailAddress, purpose: Purpose, now: float) -> None:
    """The outbox is what is counted, so removing an address and adding it again gains nothing."""

    def sent(seconds: float, condition: ColumnElement[bool]) -> int:
        with backends.database.read() as connection:
            recent = select(func.count()).where(mails.c.kind == purpose, mails.c.created_at > now - seconds, condition)
            return connection.execute(recent).scalar_one()

    is_mine = mails.c.owner_id == recipient.owner_id
    if sent(DAY, is_mine) >= MAX_FOR_OWNER_A_DAY:
        raise TooManyEmails(f"An owner can have at most {MAX_FOR_OWNER_A_DAY} such emails a day. Try again tomorrow.")
    to_mailbox = mails.c.mailbox_key == mailbox_key(recipient.address)
    if purpose != "confirmation":  # One person may look after several owners, and has agreed or was invited for each.
        to_mailbox &= is_mine
    if any(sent(seconds, to_mailbox) >= most for seconds, most in _KINDS[purpose].limits.items()):
        raise TooManyEmails(
            f"{recipient.address} has had as many such emails as are allowed for now. "
            "Look in its spam folder, or ask the operator to add the address."
        )


def _sha256(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()
