"""Outbound HTTP behind the address guard, with caps on bytes and on total time."""

import re
import socket
import ssl
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import quote, urljoin, urlsplit

from urllib3.util import parse_url

from backends.errors import CopyhoundError
from backends.web.address_guard import AddressGuard, AddressRefused
from backends.web.captures import REDIRECT_STATUSES, Capture, standard_reference
from backends.web.connections import CONNECT_SECONDS, Connection, ConnectionPool, Origin
from backends.web.content_encodings import UndecodableBody, decode
from backends.web.file_endings import is_complete_file
from backends.web.responses import (
    MalformedResponse,
    NoResponse,
    ResponseBody,
    ResponseHead,
    allows_reuse,
    has_body,
    read_body,
    read_head,
)

__all__ = ["CONNECT_SECONDS", "DEFAULT_MAX_BYTES", "FetchFailed", "HttpClient"]

DEFAULT_MAX_BYTES = 32 << 20
_COMPRESSION_OVERHEAD_BYTES = 64 << 10
_DEFAULT_PORTS = {"http": 80, "https": 443}
_IDEMPOTENT_METHODS = ("GET", "HEAD")
_HEADERS_FOR_ONE_ORIGIN = ("authorization", "cookie", "host")
_UNESCAPED = "!$%&'()*+,/:;=?@[]^{|}"
_LINE_BREAK = re.compile("[\r\n\0]")
_WHOLE_TAG = re.compile(rb"<[a-zA-Z][^<>]*>")


class FetchFailed(CopyhoundError):
    """No whole response arrived. `status` is a key of `backends.jobs.media_statuses.FETCH_STATUSES`."""

    def __init__(self, status: str, detail: str) -> None:
        super().__init__(status, detail)
        self.status = status
        self.detail = detail

    def __str__(self) -> str:
        return self.detail

    @property
    def is_retryable(self) -> bool:
        """Whether the failure may be temporary, so that trying again later could help."""
        return self.status in ("unknown_host", "connection_failed", "timed_out", "robots_unreachable")


@dataclass(frozen=True)
class _Request:
    method: str
    url: str
    headers: dict[str, str]
    body: bytes | None
    max_bytes: int
    truncate: bool
    deadline: float

    @property
    def origin(self) -> Origin:
        if not self.url.lower().startswith(("http://", "https://")):
            raise FetchFailed("bad_url", "Only http:// and https:// addresses are fetched.")
        parts = parse_url(self.url)
        if not (parts.scheme and parts.host) or parts.port == 0 or re.search(r"[\0- ]", parts.host):
            raise FetchFailed("bad_url", "The address has no valid host.")
        return Origin(parts.scheme, parts.host, parts.port or _DEFAULT_PORTS[parts.scheme])

    @property
    def _target(self) -> str:
        """The path and query, with no more escaped than a browser escapes."""
        parts = urlsplit(self.url)
        path = urlsplit(urljoin("http://host/", f"/.{parts.path}")).path if "/." in parts.path else parts.path
        query = f"?{parts.query}" if "?" in self.url.partition("#")[0] else ""
        return quote((path or "/") + query, safe=_UNESCAPED, errors="surrogatepass")

    def to_bytes(self, origin: Origin) -> bytes:
        port = "" if origin.port == _DEFAULT_PORTS[origin.scheme] else f":{origin.port}"
        implied = {"Host": origin.host.rstrip(".") + port}
        if self.body is not None or self.method not in _IDEMPOTENT_METHODS:
            implied["Content-Length"] = str(len(self.body or b""))
        lines = [f"{self.method} {self._target} HTTP/1.1"]
        lines += [f"{name}: {value}" for name, value in _merged(implied, self.headers).items()]
        if any(map(_LINE_BREAK.search, lines)):
            raise ValueError("A request header holds a line break.")
        return "\r\n".join([*lines, "", ""]).encode("latin-1") + (self.body or b"")


class _TruncatedResponse(Exception):
    def __init__(self, part: Capture, cause: Exception) -> None:
        self.part = part
        self.cause = cause


class HttpClient:
    """An HTTP/1.1 client behind the address guard. It is thread-safe, uses no proxy and keeps no cookies."""

    def __init__(self, guard: AddressGuard, user_agent: str, seconds: float) -> None:
        self._user_agent = user_agent
        self._seconds = seconds
        self._pool = ConnectionPool(guard)

    def request(
        self,
        url: str,
        *,
        method: str = "GET",
        headers: Mapping[str, str] | None = None,
        body: bytes | None = None,
        max_bytes: int = DEFAULT_MAX_BYTES,
        truncate: bool = False,
        seconds: float | None = None,
        redirects: int = 10,
        before_redirect: Callable[[str], None] | None = None,
    ) -> Capture:
        """Send a request and return the response, whatever its status, or raise `FetchFailed`.

        With `truncate`, a longer body is cut at `max_bytes` instead of refused. With `redirects=0`, a redirect is
        returned like any other response. `before_redirect` sees each next URL, and may raise.
        """
        sent = _merged({"User-Agent": self._user_agent, "Accept-Encoding": "gzip"}, headers or {})
        deadline = time.monotonic() + (seconds or self._seconds)
        try:
            for _ in range(redirects + 1):
                capture = self._capture(_Request(method.upper(), url, sent, body, max_bytes, truncate, deadline))
                if not (redirects and capture.header("Location") and capture.status in REDIRECT_STATUSES):
                    return capture
                if not (following := capture.redirect_target):
                    raise FetchFailed("bad_url", "It redirects to a malformed address.")
                if urlsplit(following)[:2] != urlsplit(url)[:2]:
                    sent = {name: value for name, value in sent.items() if name.lower() not in _HEADERS_FOR_ONE_ORIGIN}
                url = following
                if before_redirect:
                    before_redirect(url)
        except (AddressRefused, MalformedResponse, UndecodableBody, OSError, ValueError) as error:
            raise _as_fetch_failure(error) from error
        raise FetchFailed("too_many_redirects", f"More than {redirects} redirects.")

    def _capture(self, request: _Request) -> Capture:
        """Fetch one URL. If a page is truncated at the same byte twice, return that part, marked `is_cut_short`."""
        try:
            return self._exchange(request)
        except _TruncatedResponse as cut:
            first = cut
        # The caller of a frame or a picture, which is asked for with a Referer, needs it whole.
        is_page = request.method == "GET" and "Referer" not in request.headers and "html" in first.part.media_type
        if not (is_page and _WHOLE_TAG.search(first.part.body)) or isinstance(first.cause, TimeoutError):
            raise first.cause
        try:
            return self._exchange(request)
        except _TruncatedResponse as second:
            if len(second.part.body) != len(first.part.body):
                raise second.cause from None
            return replace(second.part, is_cut_short=True)

    def _exchange(self, request: _Request) -> Capture:
        origin = request.origin
        message = request.to_bytes(origin)
        # An idle connection can fail at any moment, so only a request that is safe to repeat may use one.
        if request.method in _IDEMPOTENT_METHODS and (idle := self._pool.take_idle(origin, request.deadline)):
            try:
                return self._exchange_on(idle, origin, message, request)
            except (NoResponse, ConnectionError, ssl.SSLError):
                pass
            except MalformedResponse:
                self._pool.distrust(origin)
        return self._exchange_on(self._pool.open(origin, request.deadline), origin, message, request)

    def _exchange_on(self, connection: Connection, origin: Origin, message: bytes, request: _Request) -> Capture:
        is_reusable = False
        try:
            # A server may answer and hang up before it has taken the whole request.
            with suppress(BrokenPipeError, ConnectionResetError):
                connection.send(message)
            head = read_head(connection)
            if connection.is_reused and head.status == 408:
                raise NoResponse("The server gave up on the idle connection before the request reached it.")
            body = _read_body(connection, head, request)
            if body.ending == "framed" and connection.unread():
                self._pool.distrust(origin)
                if connection.is_reused:
                    raise MalformedResponse("Two answers came, and the first may belong to an earlier request.")
            is_reusable = request.method in _IDEMPOTENT_METHODS and allows_reuse(request.method, head, body)
        finally:
            if is_reusable:
                self._pool.put_back(origin, connection)
            else:
                connection.close()
        return _captured(request, head, body, connection.address)


def _merged(defaults: Mapping[str, str], headers: Mapping[str, str]) -> dict[str, str]:
    given = {name.lower() for name in headers}
    return {name: value for name, value in defaults.items() if name.lower() not in given} | dict(headers)


def _is_redirect(head: ResponseHead) -> bool:
    return head.status in REDIRECT_STATUSES and any(head.values("location"))


def _too_large(request: _Request) -> FetchFailed:
    return FetchFailed("too_large", f"Larger than the limit of {request.max_bytes:,} bytes.")


def _read_body(connection: Connection, head: ResponseHead, request: _Request) -> ResponseBody:
    if not has_body(request.method, head):
        return ResponseBody(b"", "framed")
    length = head.content_length
    if _is_redirect(head) and length != 0:
        # Browsers do not wait for a redirect's body, so it may be wrongly framed or never end.
        arrived = connection.unread() or b""
        return read_body(connection, head, length) if length and len(arrived) >= length else ResponseBody(b"", "closed")
    if not request.truncate and (length or 0) > request.max_bytes:
        raise _too_large(request)
    return read_body(connection, head, request.max_bytes + _COMPRESSION_OVERHEAD_BYTES * bool(_encodings(head)))


def _encodings(head: ResponseHead) -> str:
    return ",".join(head.values("content-encoding"))


def _captured(request: _Request, head: ResponseHead, body: ResponseBody, address: str) -> Capture:
    capture = Capture(request.url, b"", head.status, head.headers, address, request_headers=[*request.headers.items()])
    if _is_redirect(head):
        with suppress(UndecodableBody):
            capture = replace(
                capture, body=decode(body.data, _encodings(head), request.max_bytes).body[: request.max_bytes]
            )
        return replace(capture, headers=_with_one_location(head.headers, request.url))
    decoded = decode(body.data, _encodings(head), request.max_bytes)
    is_over_limit = body.ending == "over_limit" or len(decoded.body) > request.max_bytes
    if is_over_limit and not request.truncate:
        raise _too_large(request)
    capture = replace(capture, body=decoded.body[: request.max_bytes])
    is_whole = body.ending != "cut" if decoded.has_ended is None else decoded.has_ended
    # A wrong length or a missing last chunk does no harm when the file itself shows that it is whole.
    if is_whole or is_over_limit or is_complete_file(capture.body):
        return capture
    raise _TruncatedResponse(capture, body.error or MalformedResponse("The answer's compressed data is cut short."))


def _with_one_location(headers: list[tuple[str, str]], url: str) -> list[tuple[str, str]]:
    """Normalise the Location header, so that a caller who follows it with `urljoin` goes where a browser would."""
    locations = {value for name, value in headers if name.lower() == "location"}
    if len(locations) > 1:
        raise MalformedResponse("The answer redirects to two different addresses.")
    with suppress(ValueError):
        location = standard_reference(locations.pop(), url)
        return [(name, location if name.lower() == "location" else value) for name, value in headers]
    return headers


def _as_fetch_failure(error: BaseException) -> FetchFailed:
    kinds: list[tuple[Any, str]] = [
        (AddressRefused, "address_refused"),
        (socket.gaierror, "unknown_host"),
        (TimeoutError, "timed_out"),
        (ssl.SSLEOFError, "connection_failed"),
        (ssl.SSLError, "tls_failed"),
        (ValueError, "bad_url"),
    ]
    status = next((status for kind, status in kinds if isinstance(error, kind)), "connection_failed")
    if status == "timed_out":
        return FetchFailed(status, "No whole answer came in the time allowed.")
    return FetchFailed(status, str(error) or type(error).__name__)
