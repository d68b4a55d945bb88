"""URLs of the services that Copyhound signs in to, such as Redis, S3 and PostgreSQL.

Operators paste generated passwords into these without percent-encoding them. A standard parser then ends the host at
the password's first `/`, `?` or `#`, and its error message quotes part of the password.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from urllib.parse import quote, unquote, unquote_plus, urlencode

from backends.errors import InputRefused

REDIS_SCHEMES = ("redis", "rediss", "unix")
_SOCKET_SCHEMES = ("unix", "redis+socket")
# Masking a shorter secret would blank out ordinary words and numbers.
MIN_SCRUBBED_LENGTH = 4

_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+]*)://(.*)", re.DOTALL)
_CREDENTIALS = re.compile(r"(?P<username>[^:/?#]*)(?::(?P<password>.*))?", re.DOTALL)
_HOST = r"(?:[\w.%-]+|\[[0-9A-Fa-f:.]+(?:%\w+)?\])?(?::\d{0,5})?"
_LOCATION = re.compile(
    rf"(?P<address>{_HOST}(?:,{_HOST})*)(?P<path>/[^?#]*)?(?:\?(?P<query>(?:[a-z][a-z_]+=.*)?))?", re.DOTALL
)
_NEXT_OPTION = re.compile(r"&(?=[a-z][a-z_]+=)")
_ESCAPE = re.compile(r"%[0-9A-Fa-f]{2}")
_NEVER_IN_ENCODED_TEXT = re.compile(r"[/?#]|%(?![0-9A-Fa-f]{2})")
_HOW_TO_ENCODE = "Percent-encode the password: write @ as %40, / as %2F, & as %26 and % as %25."


@dataclass(frozen=True, repr=False)
class ServiceUrl:
    """A parsed URL. `str()` is safe to show, and `encoded` is for the client library."""

    scheme: str
    username: str | None
    password: str | None
    address: str  # The host, with its port if one was given.
    path: str
    options: Mapping[str, str] = field(default_factory=dict)
    is_ambiguous: bool = False  # A later @ could also end the password, so the address may be a part of it.
    has_escapes: bool = False  # A password held %XX, which may or may not have been meant as an escape.

    @property
    def encoded(self) -> str:
        """The whole URL, secrets included, in the form that every standard parser reads alike."""
        credentials = quote(self.username or "", safe="", errors="surrogateescape")
        if self.password is not None:
            credentials += ":" + quote(self.password, safe="", errors="surrogateescape")
        query = urlencode(self.options, safe="/", errors="surrogateescape", quote_via=quote)
        return f"{self.scheme}://{credentials and credentials + '@'}{self.address}{self.path}{query and '?' + query}"

    def __str__(self) -> str:
        return f"{self.scheme}://***" if self.is_ambiguous else f"{self.scheme}://{self.address}{self.path}"

    def __repr__(self) -> str:
        return f"ServiceUrl({str(self)!r})"

    def explain(self, error: BaseException) -> str:
        """Describe a client library's error without secrets, with advice if the password may have been misread."""
        if self.is_ambiguous:
            return f"{type(error).__name__}. It is not clear which @ in the URL ends the password. {_HOW_TO_ENCODE}"
        text = re.sub(r"(?<=://)\S*@", "", str(error))
        for secret in (self.password, *(value for name, value in self.options.items() if _is_secret(name))):
            if secret and len(secret) >= MIN_SCRUBBED_LENGTH:
                text = text.replace(secret, "***").replace(quote(secret, safe="", errors="surrogateescape"), "***")
        text = text.strip().rstrip(".") + "."
        return (
            f"{text} The password holds a %, which may have been misread. {_HOW_TO_ENCODE}"
            if self.has_escapes
            else text
        )


def parse_service_url(url: str, setting: str, schemes: Collection[str]) -> ServiceUrl:
    """Read a URL whose password is either percent-encoded or pasted as it is.

    The password ends at the first @ that a well-formed address follows. A refusal names `setting`, and never quotes
    the URL.
    """
    found = _SCHEME.fullmatch(url.strip())
    if not found or found[1].lower() not in schemes:
        raise InputRefused(f"{setting} must begin with {' or '.join(f'{scheme}://' for scheme in schemes)}.")
    scheme, rest = found[1].lower(), found[2]
    splits = [("", rest), *((rest[:at], rest[at + 1 :]) for at, character in enumerate(rest) if character == "@")]
    parses = [
        (credentials, location)
        for before, after in splits
        if (credentials := _CREDENTIALS.fullmatch(before))
        and (location := _LOCATION.fullmatch(after))
        and _fits_scheme(scheme, location)
    ]
    if not parses:
        shape = "[:PASSWORD@]/PATH" if scheme in _SOCKET_SCHEMES else "[USER:PASSWORD@]HOST[:PORT][/PATH]"
        shape = "[KEY:SECRET@]BUCKET[/PREFIX]" if scheme == "s3" else shape
        raise InputRefused(f"{setting} does not have the form {scheme}://{shape}[?NAME=VALUE]. {_HOW_TO_ENCODE}")
    credentials, location = parses[0]
    pairs = [option.partition("=") for option in _NEXT_OPTION.split(location["query"] or "") if option]
    written_secrets = [credentials["password"] or "", *(value for name, _, value in pairs if _is_secret(name))]
    return ServiceUrl(
        scheme,
        unquote(credentials["username"]) or None,
        _decode_secret(credentials["password"] or "") or None,
        location["address"],
        location["path"] or "",
        {name: _decode_option(name, value) for name, _, value in pairs if value},
        is_ambiguous=len(parses) > 1,
        has_escapes=any(map(_ESCAPE.search, written_secrets)),
    )


def _fits_scheme(scheme: str, location: re.Match[str]) -> bool:
    address, path = location["address"], location["path"] or ""
    if any(int(port) > 65535 for port in re.findall(r":(\d+)(?=,|$)", address)):
        return False
    if scheme in _SOCKET_SCHEMES:
        return bool(path) and ":" not in address
    if scheme == "s3":
        return bool(address) and ":" not in address
    if scheme in ("redis", "rediss", "sentinel"):
        return bool(re.fullmatch(r"/?\d*/?", path))
    # An @ in a database's name is far rarer than one in a password, and can be written as %40.
    return "@" not in path


def _is_secret(option: str) -> bool:
    return option.endswith("password")


def _decode_option(name: str, value: str) -> str:
    return _decode_secret(value) if _is_secret(name) else unquote_plus(value.rstrip("&"))


def _decode_secret(written: str) -> str:
    """Undo percent-encoding, unless the text shows that it was never encoded."""
    if _NEVER_IN_ENCODED_TEXT.search(written):
        return written
    try:
        return unquote(written, errors="strict")
    except UnicodeDecodeError:
        return written
