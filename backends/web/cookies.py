"""The cookies of one visit to a page, scoped by domain, path, expiry and `Secure` as RFC 6265 describes.

`SameSite` is not applied. It protects a signed-in user, and a visit starts with no cookies.
"""

import re
import time
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from http.cookiejar import http2time  # type: ignore[attr-defined]
from ipaddress import ip_address
from urllib.parse import urlsplit

from w3lib.url import safe_url_string

from backends.domains.public_suffixes import suffix_list
from backends.web.captures import Capture

MAX_COOKIE_BYTES, MAX_JAR_BYTES, MAX_COOKIES = 4096, 32 << 10, 180
_UNSENDABLE = re.compile("[^\t\x20-\x7e\x80-\xff]")
_COOKIE_HEADERS = ("cookie", "set-cookie", "set-cookie2")


@dataclass(frozen=True)
class Cookie:
    """One stored cookie. `expires_at` is a Unix time, or None for a session cookie."""

    name: str
    value: str = field(repr=False)
    domain: str
    path: str = "/"
    host_only: bool = True
    secure: bool = False
    expires_at: float | None = None

    @property
    def pair(self) -> str:
        return f"{self.name}={self.value}" if self.name else self.value

    @property
    def has_expired(self) -> bool:
        return self.expires_at is not None and self.expires_at <= time.time()

    def as_header(self) -> str:
        """Return a Set-Cookie value that gives a browser this cookie."""
        domain = "" if self.host_only else f"; Domain={self.domain}"
        return f"{self.pair}; Path={self.path}{domain}{'; Secure' if self.secure else ''}"


@dataclass(frozen=True)
class _Target:
    host: str
    path: str
    is_secure: bool


@dataclass
class CookieJar:
    """The cookies of one visit. When it is over its size limits, the oldest cookies are dropped."""

    cookies: list[Cookie] = field(default_factory=list)  # Oldest first.

    def __bool__(self) -> bool:
        return bool(self.cookies)

    def store(self, capture: Capture) -> None:
        """Add the cookies from a response's Set-Cookie headers, ignoring any that a browser would reject."""
        lines = [value for name, value in capture.headers if name.lower() == "set-cookie"]
        if lines and (origin := _target(capture.url)):
            self.add(filter(None, (_parse(line, origin) for line in lines)))

    def add(self, cookies: Iterable[Cookie]) -> None:
        merged = {(each.name, each.domain, each.host_only, each.path): each for each in (*self.cookies, *cookies)}
        kept = [cookie for cookie in merged.values() if not cookie.has_expired][-MAX_COOKIES:]
        while sum(len(cookie.pair) + len(cookie.path) for cookie in kept) > MAX_JAR_BYTES:
            del kept[0]
        self.cookies = kept

    def matching(self, url: str) -> list[Cookie]:
        """Return the cookies to send to a URL, longest path first."""
        if not self.cookies or not (target := _target(url)):
            return []
        return sorted((each for each in self.cookies if _applies(each, target)), key=lambda each: -len(each.path))

    def headers(self, url: str) -> dict[str, str]:
        """Return the Cookie header for a request to the URL, or {} if no cookie matches."""
        cookies = self.matching(url)
        return {"Cookie": "; ".join(cookie.pair for cookie in cookies)} if cookies else {}


def without_cookies(capture: Capture) -> Capture:
    """Return the capture without its Cookie and Set-Cookie headers, which must not be stored."""

    def cleaned(headers: list[tuple[str, str]]) -> list[tuple[str, str]]:
        return [(name, value) for name, value in headers if name.lower() not in _COOKIE_HEADERS]

    return replace(capture, headers=cleaned(capture.headers), request_headers=cleaned(capture.request_headers))


def _target(url: str) -> _Target | None:
    try:
        parts = urlsplit(safe_url_string(url))
    except ValueError:
        return None
    if not (host := parts.hostname):
        return None
    # Browsers trust loopback as they trust TLS.
    is_loopback = ip_address(host).is_loopback if _is_address(host) else f".{host}".endswith(".localhost")
    return _Target(host, parts.path or "/", parts.scheme == "https" or is_loopback)


def _parse(line: str, origin: _Target) -> Cookie | None:
    pair, *rest = line.split(";")
    name, value = (part.strip(" \t") for part in (pair.split("=", 1) if "=" in pair else ("", pair)))
    if _UNSENDABLE.search(line) or not 0 < len(name) + len(value) <= MAX_COOKIE_BYTES:
        return None
    attributes = {key.strip().lower(): text.strip() for key, _, text in (part.partition("=") for part in rest)}
    domain = attributes.get("domain", "").lower().removeprefix(".")
    if domain and not _is_within(origin.host, domain):
        return None
    if domain and (_is_address(domain) or _is_public_suffix(domain)):
        if domain != origin.host:
            return None
        domain = ""
    path = attributes.get("path", "")
    if not path.startswith("/"):
        path = origin.path.rpartition("/")[0] or "/"
    secure = "secure" in attributes
    if (secure and not origin.is_secure) or (name.lower().startswith(("__secure-", "__host-")) and not secure):
        return None
    if name.lower().startswith("__host-") and (domain or attributes.get("path") != "/"):
        return None
    return Cookie(name, value, domain or origin.host, path, not domain, secure, _expiry(attributes))


def _expiry(attributes: dict[str, str]) -> float | None:
    if re.fullmatch(r"-?[0-9]{1,18}", attributes.get("max-age", "")):
        return time.time() + int(attributes["max-age"])
    text = attributes.get("expires", "")[:100]
    if re.search(r"\b1[6-9]\d\d\b", text):
        return 0  # The parser below refuses years before 1970, which sites use to delete a cookie.
    try:
        moment = http2time(text)
    except (ValueError, OverflowError):
        return None
    return None if moment is None else float(moment)


def _applies(cookie: Cookie, target: _Target) -> bool:
    on_host = target.host == cookie.domain if cookie.host_only else _is_within(target.host, cookie.domain)
    on_path = target.path == cookie.path or target.path.startswith(cookie.path.removesuffix("/") + "/")
    return on_host and on_path and (target.is_secure or not cookie.secure) and not cookie.has_expired


def _is_within(host: str, domain: str) -> bool:
    return host == domain or (host.endswith(f".{domain}") and not _is_address(host))


def _is_address(host: str) -> bool:
    try:
        ip_address(host)
    except ValueError:
        return False
    return True


def _is_public_suffix(domain: str) -> bool:
    return "." not in domain or not suffix_list()(domain).domain
