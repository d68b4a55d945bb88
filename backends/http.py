"""Outbound HTTP behind the address guard, with caps on bytes and on total time."""

import http.client
import io
import socket
import time
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from typing import Any
from urllib.parse import urljoin, urlsplit

import certifi
import urllib3
from urllib3 import exceptions
from urllib3.connection import HTTPConnection, HTTPSConnection
from w3lib.url import safe_url_string

from backends.captures import Capture
from backends.errors import CopyhoundError
from backends.guard import AddressGuard, AddressRefused

DEFAULT_MAX_BYTES = 32 << 20
CONNECT_SECONDS = 15
_REDIRECTS = (301, 302, 303, 307, 308)
_deadline: ContextVar[float] = ContextVar("deadline")


class FetchFailed(CopyhoundError):
    """No whole response arrived. `status` is a key of `backends.statuses.FETCH_STATUSES`."""

    def __init__(self, status: str, detail: str) -> None:
        super().__init__(status, detail)
        self.status = status
        self.detail = detail

    def __str__(self) -> str:
        return self.detail

    @property
    def may_pass(self) -> bool:
        """Whether trying again later could help."""
        return self.status in ("unknown_host", "connection_failed", "timed_out", "robots_unreachable")


def _seconds_left() -> float:
    if (left := _deadline.get() - time.monotonic()) <= 0:
        raise TimeoutError("timed out")
    return left


class _DeadlineReader(io.RawIOBase):
    """A socket's timeout restarts with every byte, so a slow drip would never trip it."""

    def __init__(self, sock: socket.socket) -> None:
        self._socket = sock
        self._file = sock.makefile("rb", buffering=0)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int | None:
        self._socket.settimeout(_seconds_left())
        return self._file.readinto(buffer)

    def close(self) -> None:
        self._file.close()
        super().close()


class _DeadlineResponse(http.client.HTTPResponse):
    def __init__(self, sock: socket.socket, *args: Any, **kwargs: Any) -> None:
        super().__init__(sock, *args, **kwargs)
        plain, self.fp = self.fp, io.BufferedReader(_DeadlineReader(sock), 1 << 16)
        plain.close()


def _guarded(pool: Any, connection: Any, guard: AddressGuard) -> Any:
    class Connection(connection):  # type: ignore[misc]
        response_class = _DeadlineResponse

        def _new_conn(self) -> socket.socket:
            sock = guard.connect(self.host, self.port, min(CONNECT_SECONDS, _seconds_left()))
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.address = sock.getpeername()[0]
            return sock

    return type(pool.__name__, (pool,), {"ConnectionCls": Connection})


class HttpClient:
    """Safe to share between threads. It uses no proxy and keeps no cookies."""

    def __init__(self, guard: AddressGuard, user_agent: str, seconds: float) -> None:
        self._user_agent = user_agent
        self._seconds = seconds
        self._pools = urllib3.PoolManager(num_pools=64, maxsize=8, ca_certs=certifi.where())
        self._pools.pool_classes_by_scheme = {
            "http": _guarded(urllib3.HTTPConnectionPool, HTTPConnection, guard),
            "https": _guarded(urllib3.HTTPSConnectionPool, HTTPSConnection, guard),
        }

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
        """The response, whatever its status, or `FetchFailed`.

        With `truncate`, a longer body is cut at `max_bytes` instead of refused. With `redirects=0`, a redirect is
        returned like any other response. `before_redirect` sees each next URL, and may raise.
        """
        sent = {"User-Agent": self._user_agent, "Accept-Encoding": "gzip", **(headers or {})}
        outer = _deadline.set(time.monotonic() + (seconds or self._seconds))
        try:
            for _ in range(redirects + 1):
                capture = self._exchange(method, url, sent, body, max_bytes, truncate)
                location = capture.header("Location")
                if not (redirects and location and capture.status in _REDIRECTS):
                    return capture
                # http.client reads headers as Latin-1, and servers mean UTF-8.
                following = urljoin(url, safe_url_string(location.encode("latin-1")))
                if urlsplit(following)[:2] != urlsplit(url)[:2]:
                    sent.pop("Authorization", None)
                url = following
                if before_redirect:
                    before_redirect(url)
        except (AddressRefused, exceptions.HTTPError, http.client.HTTPException, OSError, ValueError) as error:
            raise _explained(error) from error
        finally:
            _deadline.reset(outer)
        raise FetchFailed("too_many_redirects", f"More than {redirects} redirects.")

    def _exchange(
        self, method: str, url: str, headers: dict[str, str], body: bytes | None, max_bytes: int, truncate: bool
    ) -> Capture:
        if not url.lower().startswith(("http://", "https://")):
            raise FetchFailed("bad_url", "Only http:// and https:// addresses are fetched.")
        response: Any = self._pools.urlopen(
            method,
            url,
            headers=headers,
            body=body,
            redirect=False,
            retries=False,
            preload_content=False,
            timeout=_seconds_left(),
        )
        address = response.connection.address
        try:
            announced_too_long = not truncate and (response.length_remaining or 0) > max_bytes
            content = bytearray()
            while not announced_too_long and len(content) <= max_bytes and (chunk := response.read(1 << 16)):
                content += chunk
            if announced_too_long or (len(content) > max_bytes and not truncate):
                raise FetchFailed("too_large", f"Larger than the limit of {max_bytes:,} bytes.")
        finally:
            # A body read to its end has already given its connection back, and this does nothing.
            response.close()
            response.release_conn()
        return Capture(
            url,
            bytes(memoryview(content)[:max_bytes]),
            response.status,
            list(response.headers.items()),
            address,
            request_headers=list(headers.items()),
        )


def _explained(error: BaseException) -> FetchFailed:
    if isinstance(error, exceptions.ProtocolError) and isinstance(error.args[-1], BaseException):
        error = error.args[-1]
    kinds: list[tuple[Any, str]] = [
        (AddressRefused, "address_refused"),
        (socket.gaierror, "unknown_host"),
        ((TimeoutError, exceptions.TimeoutError), "timed_out"),
        (exceptions.SSLError, "tls_failed"),
        ((ValueError, http.client.InvalidURL), "bad_url"),
    ]
    status = next((status for kind, status in kinds if isinstance(error, kind)), "connection_failed")
    if status == "timed_out":
        return FetchFailed(status, "No whole answer came in the time allowed.")
    return FetchFailed(status, str(error) or type(error).__name__)
