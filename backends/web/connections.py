"""Connections behind the address guard, each read against a deadline, and a pool of the idle ones."""

import socket
import ssl
import threading
import time
from collections import OrderedDict
from functools import cached_property
from typing import NamedTuple

import certifi

from backends.web.address_guard import AddressGuard

CONNECT_SECONDS = 15
MAX_IDLE_SECONDS = 60
_MAX_IDLE_CONNECTIONS, _MAX_IDLE_FOR_ORIGIN, _MAX_DISTRUSTED_ORIGINS = 256, 8, 10_000
_READ_BYTES = 1 << 16


class Origin(NamedTuple):
    """The scheme, host and port by which connections are pooled."""

    scheme: str
    host: str
    port: int


def _seconds_until(deadline: float) -> float:
    if (left := deadline - time.monotonic()) <= 0:
        raise TimeoutError("timed out")
    return left


class Connection:
    """A buffered socket whose reads and writes all end by one monotonic `deadline`.

    A socket's own timeout restarts with every byte, so a server that sends slowly would never reach it.
    """

    def __init__(self, sock: socket.socket, address: str, deadline: float) -> None:
        self._socket = sock
        self._buffer = bytearray()
        self.address = address
        self.deadline = deadline
        self.is_reused = False

    def __del__(self) -> None:
        self.close()

    def close(self) -> None:
        self._socket.close()

    def send(self, data: bytes) -> None:
        self._socket.settimeout(_seconds_until(self.deadline))
        self._socket.sendall(data)

    def read(self, most: int) -> bytes:
        """Return up to `most` bytes, or b"" once the server has closed the connection."""
        if not self._buffer:
            self._receive()
        return self._take(most)

    def peek(self, count: int) -> bytes:
        """Return the next `count` bytes without consuming them, or fewer if the connection closes."""
        while len(self._buffer) < count and self._receive():
            pass
        return bytes(self._buffer[:count])

    def read_line(self, most: int) -> bytes:
        """Read one line of up to `most` bytes. It lacks its newline if it is longer, or if the connection closed."""
        searched = 0
        while (end := self._buffer.find(b"\n", searched, most)) < 0:
            searched = len(self._buffer)
            if searched >= most or not self._receive():
                return self._take(most)
        return self._take(end + 1)

    def unread(self) -> bytes | None:
        """Return the bytes that have arrived but were not read, without waiting.

        None means the connection is closed.
        """
        try:
            self._socket.settimeout(0)
            self._buffer += (data := self._socket.recv(_READ_BYTES))
        except (BlockingIOError, ssl.SSLWantReadError):
            return bytes(self._buffer)
        except OSError:
            data = b""
        return bytes(self._buffer) if data or self._buffer else None

    def _receive(self) -> bool:
        self._socket.settimeout(_seconds_until(self.deadline))
        self._buffer += (data := self._socket.recv(_READ_BYTES))
        return bool(data)

    def _take(self, count: int) -> bytes:
        taken = bytes(self._buffer[:count])
        del self._buffer[:count]
        return taken


class ConnectionPool:
    """A thread-safe pool of keep-alive connections.

    HTTP/1.1 pairs answers with requests only by their order, so one stray answer would shift all that follow. An origin
    that has once sent bytes that nobody asked for is distrusted: it gets a new connection for every request.
    """

    def __init__(self, guard: AddressGuard) -> None:
        self._guard = guard
        self._idle: list[tuple[Origin, Connection, float]] = []  # Oldest first, with the time when each fell idle.
        self._distrusted: OrderedDict[Origin, None] = OrderedDict()
        self._lock = threading.Lock()

    def open(self, origin: Origin, deadline: float) -> Connection:
        sock = self._guard.connect(origin.host, origin.port, min(CONNECT_SECONDS, _seconds_until(deadline)))
        try:
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            address = sock.getpeername()[0]
            if origin.scheme == "https":
                sock.settimeout(_seconds_until(deadline))
                sock = self._tls.wrap_socket(sock, server_hostname=origin.host.strip("[]").rstrip("."))
        except BaseException:
            sock.close()
            raise
        return Connection(sock, address, deadline)

    def take_idle(self, origin: Origin, deadline: float) -> Connection | None:
        """Return a reusable idle connection to the origin, or None."""
        while True:
            with self._lock:
                if not (mine := [idle for idle in self._idle if idle[0] == origin]):
                    return None
                self._idle.remove(mine[-1])
            _, connection, idle_since = mine[-1]
            unread = connection.unread()
            if unread == b"" and origin not in self._distrusted and time.monotonic() - idle_since < MAX_IDLE_SECONDS:
                connection.deadline, connection.is_reused = deadline, True
                return connection
            if unread:
                self.distrust(origin)
            connection.close()

    def put_back(self, origin: Origin, connection: Connection) -> None:
        with self._lock:
            if origin in self._distrusted or sum(idle[0] == origin for idle in self._idle) >= _MAX_IDLE_FOR_ORIGIN:
                connection.close()
                return
            self._idle.append((origin, connection, now := time.monotonic()))
            while len(self._idle) > _MAX_IDLE_CONNECTIONS or now - self._idle[0][2] > MAX_IDLE_SECONDS:
                self._idle.pop(0)[1].close()

    def distrust(self, origin: Origin) -> None:
        """Stop reusing connections to this origin."""
        with self._lock:
            self._distrusted[origin] = None
            if len(self._distrusted) > _MAX_DISTRUSTED_ORIGINS:
                self._distrusted.popitem(last=False)

    @cached_property
    def _tls(self) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(certifi.where())
        context.set_alpn_protocols(["http/1.1"])
        return context
