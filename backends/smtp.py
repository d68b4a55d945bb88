"""Sends messages through the operator's SMTP server, and distinguishes an outage from a rejected message."""

import base64
import re
import smtplib
import ssl
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from email.headerregistry import Address
from email.utils import parseaddr
from ipaddress import ip_address
from urllib.parse import urlsplit

import idna

from backends.errors import Conflict, InputRefused, Unavailable
from backends.service_urls import ServiceUrl, parse_service_url
from backends.settings import Settings
from backends.texts import printable

TIMEOUT_SECONDS = 30
_SETTING = "COPYHOUND_SMTP_URL"
_ATOM = r"[A-Za-z0-9!#$%&'*+/=?^_`{|}~-]+"
_LOCAL_PART = re.compile(rf"{_ATOM}(\.{_ATOM})*")
# These replies are about the connection or the login, whichever command they answer.
_SERVER_FAULTS = (421, 530, 535, 538)


class MailServerUnavailable(Unavailable):
    """The server is down, or refuses the login or the sender. No message is at fault, so all of them can wait."""


@dataclass(frozen=True)
class Refusal:
    """The server's reason for not taking a message for one recipient."""

    code: int
    text: str

    @property
    def is_permanent(self) -> bool:
        return self.code >= 500

    def __str__(self) -> str:
        return f"{self.code} {self.text}"


def checked_address(text: str) -> str:
    """Validate one address and return it bare, with its domain in lowercase ASCII.

    `Name <address>` and `mailto:address` are accepted.
    """
    bare = text.strip()
    if len(bare) <= 500 and (named := re.fullmatch(r"[^<>@\r\n]*<([^<>]*)>", bare)):
        bare = named[1].strip()
    local_part, _, domain = bare.removeprefix("mailto:").rpartition("@")
    with suppress(UnicodeError):
        # Header parsers decode "=?", which could turn the address into another.
        if len(local_part) <= 64 and _LOCAL_PART.fullmatch(local_part) and "=?" not in local_part:
            address = f"{local_part}@{idna.encode(domain, uts46=True).decode().removesuffix('.')}"
            if len(address) <= 254:
                return address
    hint = " The part before the @ must be ASCII." if not local_part.isascii() else ""
    raise InputRefused(f"{text[:80]!r} is not one email address, such as name@example.org.{hint}")


def is_configured(settings: Settings) -> bool:
    return bool(settings.smtp_url and settings.mail_from)


def sender(settings: Settings) -> Address:
    """Return the From address. Raises `Conflict` if mail is not set up."""
    if not is_configured(settings):
        raise Conflict(f"This server cannot send email. Its operator must set {_SETTING} and COPYHOUND_MAIL_FROM.")
    written = str(settings.mail_from)
    try:
        address = checked_address(written)
    except InputRefused as error:
        raise Conflict(f"COPYHOUND_MAIL_FROM: {error}") from None
    return Address(parseaddr(written)[0] or "Copyhound", addr_spec=address)


class MailConnection:
    """An open SMTP connection, as `connect_smtp` yields it."""

    def __init__(self, client: smtplib.SMTP, url: ServiceUrl, sender_address: str) -> None:
        self._client = client
        self._url = url
        self._sender = sender_address

    def send(self, content: bytes, recipients: Sequence[str]) -> dict[str, Refusal]:
        """Send one message. Returns the recipients for whom it was not taken."""
        refused: Mapping[str, tuple[int, bytes | str]]
        try:
            refused = self._client.sendmail(self._sender, list(recipients), content)
        except smtplib.SMTPRecipientsRefused as error:
            refused = error.recipients
        except smtplib.SMTPResponseException as error:
            is_too_large = error.smtp_code == 552
            if isinstance(error, smtplib.SMTPSenderRefused) and not is_too_large:
                raise _unavailable(self._url, error, "refuses COPYHOUND_MAIL_FROM") from None
            refused = dict.fromkeys(recipients, (error.smtp_code, error.args[1]))
        except OSError as error:
            raise _unavailable(self._url, error) from None
        refusals = {recipient: Refusal(code, _reply_text(text)) for recipient, (code, text) in refused.items()}
        for refusal in refusals.values():
            if refusal.code in _SERVER_FAULTS:
                raise _unavailable(self._url, OSError(str(refusal)))
        return refusals


@contextmanager
def connect_smtp(settings: Settings, timeout: float = TIMEOUT_SECONDS) -> Iterator[MailConnection]:
    """Connect and log in to the SMTP server. Every failure, bad settings included, is `MailServerUnavailable`."""
    try:
        from_address, url = sender(settings), _parsed(settings.smtp_url or "")
    except (Conflict, InputRefused) as error:
        raise MailServerUnavailable(str(error)) from None
    location = urlsplit(f"//{url.address}")
    client: smtplib.SMTP | None = None
    host, port = location.hostname or "", location.port or _default_port(url)
    try:
        try:
            # The name is given because smtplib would otherwise look up this machine's, which can take many seconds.
            if url.scheme == "smtps":
                client = smtplib.SMTP_SSL(host, port, from_address.domain, timeout=timeout, context=_tls_context(url))
            else:
                client = smtplib.SMTP(host, port, from_address.domain, timeout=timeout)
            is_private = url.scheme == "smtps" or _start_tls(client, url) or _is_loopback(host)
            if url.username:
                if not is_private and url.options.get("starttls") != "off":
                    raise OSError("It offers no STARTTLS, so the password was not sent. Try smtps://")
                _log_in(client, url.username, url.password or "")
        except smtplib.SMTPAuthenticationError as error:
            raise _unavailable(url, error, "refuses the user name or password") from None
        except (OSError, UnicodeError) as error:
            raise _unavailable(url, error) from None
        yield MailConnection(client, url, from_address.addr_spec)
        with suppress(OSError):
            client.quit()
    finally:
        if client:
            client.close()


def _parsed(text: str) -> ServiceUrl:
    url = parse_service_url(text, _SETTING, ("smtp", "smtps"))
    if not url.address or url.address.startswith(":") or "," in url.address:
        raise InputRefused(f"{_SETTING} must name one host, as in smtp://USER:PASSWORD@HOST:587.")
    if set(url.options) - {"starttls", "ca_file"} or url.options.get("starttls", "off") not in ("required", "off"):
        raise InputRefused(f"{_SETTING} takes only the options starttls=required, starttls=off and ca_file=PATH.")
    return url


def _default_port(url: ServiceUrl) -> int:
    return 465 if url.scheme == "smtps" else 587 if url.username else 25


def _tls_context(url: ServiceUrl) -> ssl.SSLContext:
    return ssl.create_default_context(cafile=url.options.get("ca_file"))


def _start_tls(client: smtplib.SMTP, url: ServiceUrl) -> bool:
    client.ehlo_or_helo_if_needed()
    choice = url.options.get("starttls")
    if choice == "off" or not (choice == "required" or client.has_extn("starttls")):
        return False
    client.starttls(context=_tls_context(url))
    client.ehlo()
    return True


def _log_in(client: smtplib.SMTP, username: str, password: str) -> None:
    if (username + password).isascii():
        client.login(username, password)
        return
    client.ehlo_or_helo_if_needed()  # smtplib signs in with ASCII only, and AUTH PLAIN allows UTF-8.
    code, reply = client.docmd("AUTH", "PLAIN " + base64.b64encode(f"\0{username}\0{password}".encode()).decode())
    if code != 235:
        raise smtplib.SMTPAuthenticationError(code, reply)


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _reply_text(reply: bytes | str) -> str:
    text = reply.decode(errors="replace") if isinstance(reply, bytes) else reply
    return printable(" ".join(text.split()))[:300]


def _unavailable(url: ServiceUrl, error: Exception, what: str = "cannot be used") -> MailServerUnavailable:
    if isinstance(error, smtplib.SMTPResponseException):
        error = OSError(f"{error.smtp_code} {_reply_text(error.smtp_error)}")
    return MailServerUnavailable(f"The mail server {url} {what}: {url.explain(error)}")
