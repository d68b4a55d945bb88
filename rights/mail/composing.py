"""Builds the messages that Copyhound sends to an owner's own addresses."""

from email import policy
from email.message import EmailMessage

from backends.connections import Backends
from backends.redis_store.keys import key
from backends.smtp import is_configured
from rights.mail.addresses import EmailAddress, EmailAddresses
from rights.mail.outbox import enqueue
from rights.storage.transactions import owner_transaction
from rights.texts import one_line, printable

DEFAULT_CONSOLE_URL = "http://127.0.0.1:8000"
_LISTENING_AT = key("console_url")


def note_console_address(backends: Backends, url: str) -> None:
    """Where the console listens. Links lead there while there is no `COPYHOUND_PUBLIC_URL`."""
    backends.redis.set(_LISTENING_AT, url)


def console_link(backends: Backends, path: str) -> str:
    """A page's address for use in mail. It never comes from a request, whose Host header the sender chooses."""
    base = backends.settings.public_url or backends.redis.get(_LISTENING_AT) or DEFAULT_CONSOLE_URL
    return str(base).rstrip("/") + path


def unsubscribe_link(backends: Backends, recipient: EmailAddress) -> str:
    return console_link(backends, f"/email/unsubscribe/{recipient.unsubscribe_token}")


def header_text(text: str, limit: int = 200) -> str:
    """Text for a header. Python decodes anything that looks like an encoded word, line breaks included."""
    return one_line(text, limit).replace("=?", "= ?")


def automatic_message(recipient: EmailAddress, subject: str, text: str) -> EmailMessage:
    message = EmailMessage(policy.default.clone(cte_type="7bit"))
    message["To"] = recipient.address
    message["Subject"] = header_text(subject)
    message["Auto-Submitted"] = "auto-generated"
    message.set_content(printable(text))
    return message


def subscription_message(backends: Backends, recipient: EmailAddress, subject: str, text: str) -> EmailMessage:
    """A message with a link to unsubscribe, in its text and in the one-click headers of RFC 8058."""
    link = unsubscribe_link(backends, recipient)
    message = automatic_message(recipient, subject, f"{text.rstrip()}\n\n-- \nTo stop these emails: {link}\n")
    message["List-Unsubscribe"] = f"<{link}>"
    message["List-Unsubscribe-Post"] = "List-Unsubscribe=One-Click"
    return message


def mail_owner(backends: Backends, owner_id: str, subject: str, text: str, kind: str = "reminder") -> list[str]:
    """Queue a plain message for each of an owner's confirmed, subscribed addresses, within the caller's transaction.

    Returns the ids in the outbox. There are none if the owner has no such address or the server has no mail set up.
    """
    if not is_configured(backends.settings):
        return []
    with owner_transaction(backends, owner_id):
        return [
            enqueue(backends, owner_id, subscription_message(backends, each, subject, text), kind, address_id=each.id)
            for each in EmailAddresses(backends).subscribed(owner_id)
        ]
