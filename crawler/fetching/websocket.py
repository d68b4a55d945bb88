"""Listens to a WebSocket for a while, behind the address guard, for a source that reads a live feed."""

import ssl
import time
from contextlib import suppress
from functools import cache
from urllib.parse import urlsplit

import certifi
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException
from websockets.sync.client import connect

from backends.connections import Backends
from backends.web.address_guard import AddressRefused
from backends.web.captures import Capture
from backends.web.client import CONNECT_SECONDS, FetchFailed

MAX_WINDOW_BYTES = 4 << 20


def listen(backends: Backends, url: str, seconds: float) -> Capture:
    """Read a WebSocket for `seconds`, and return its messages as the lines of a response with status 101.

    If the server refuses the connection, return that response instead.

    `url` is an http or https URL. Listening ends early at `MAX_WINDOW_BYTES`, or when the server hangs up.
    """
    parts, started_at, body = urlsplit(url), time.time(), bytearray()
    is_secure = parts.scheme == "https"
    try:
        with (
            backends.guard.connect(
                parts.hostname or "", parts.port or (443 if is_secure else 80), CONNECT_SECONDS
            ) as sock,
            connect(
                url.replace("http", "ws", 1),
                sock=sock,
                ssl=_tls() if is_secure else None,
                user_agent_header=backends.settings.user_agent,
                open_timeout=CONNECT_SECONDS,
                close_timeout=0.5,
                max_size=MAX_WINDOW_BYTES,
            ) as feed,
        ):
            deadline = time.monotonic() + seconds
            with suppress(TimeoutError):
                while len(body) < MAX_WINDOW_BYTES and (left := deadline - time.monotonic()) > 0:
                    body += feed.recv(left, decode=False).replace(b"\n", b" ").replace(b"\r", b" ") + b"\n"
    except InvalidStatus as refusal:
        return Capture(url, b"", refusal.response.status_code, list(refusal.response.headers.raw_items()))
    except AddressRefused as error:
        raise FetchFailed("address_refused", str(error)) from error
    except ssl.SSLCertVerificationError as error:
        raise FetchFailed("tls_failed", str(error)) from error
    except (WebSocketException, OSError, ValueError) as error:
        if not body:
            reason = "The feed hung up without sending anything." if isinstance(error, ConnectionClosed) else str(error)
            raise FetchFailed("connection_failed", reason) from error
    return Capture(url, bytes(body), 101, fetched_at=started_at)


@cache
def _tls() -> ssl.SSLContext:
    return ssl.create_default_context(cafile=certifi.where())
