"""Reads one HTTP/1 response from a connection as leniently as Chromium does.

Python's own reader takes an interim response for the final one, drops every header after a malformed line, and refuses
more than 100 headers.
"""

import re
from dataclasses import dataclass, field
from typing import Literal

from backends.web.connections import Connection

MAX_HEAD_BYTES = 256 << 10
MAX_INTERIM_RESPONSES = 100
_MAX_CHUNK_LINE_BYTES = 16 << 10
_MAX_BYTES_BEFORE_STATUS = 8
_STATUS_LINE = re.compile(r"HTTP(?:/(\d)\.(\d))?\S*(?:[ \t]+(\d{1,3})(?!\d))?", re.IGNORECASE | re.ASCII)
_HEADER_NAME = re.compile(r"[\w!#$%&'*+.^`|~-]+", re.ASCII)
_CHUNK_SIZE = re.compile(rb"([\da-fA-F]+)[ \t]*(?:;[^\n]*)?\r?\n")


class MalformedResponse(Exception):
    """The server's bytes are not a usable HTTP response."""


class NoResponse(MalformedResponse):
    """The connection closed before any byte came, as an idle one may at any moment."""


@dataclass(frozen=True)
class ResponseHead:
    """A response's status line and headers."""

    status: int
    headers: list[tuple[str, str]]  # In their order, repeats included, decoded as Latin-1.
    is_http_11: bool
    is_regular: bool  # False if it was malformed but readable, or followed an interim response.
    _lines_by_name: dict[str, list[str]] = field(default_factory=dict, init=False, repr=False, compare=False)

    def values(self, name: str) -> list[str]:
        """Return the items of a header that is a comma-separated list, in lower case."""
        lines = self._lines_by_name.get(name)
        return [item.strip(" \t").lower() for line in lines for item in line.split(",")] if lines else []

    def __post_init__(self) -> None:
        for name, value in self.headers:
            self._lines_by_name.setdefault(name.lower(), []).append(value)

    @property
    def is_chunked(self) -> bool:
        return self.is_http_11 and "chunked" in self.values("transfer-encoding")

    @property
    def content_length(self) -> int | None:
        """None unless a valid length frames the body."""
        lengths = set() if self.is_chunked else set(self.values("content-length"))
        if len(lengths) > 1:
            raise MalformedResponse("The answer states two different lengths.")
        return next((int(length) for length in lengths if re.fullmatch("[0-9]{1,18}", length)), None)


@dataclass(frozen=True)
class ResponseBody:
    """A response's body as it was read, and how it ended."""

    data: bytes  # Without chunking, and still compressed.
    # framed: where the headers or chunks said. closed: with the connection, for want of framing. cut: too early.
    ending: Literal["framed", "closed", "cut", "over_limit"]
    error: Exception | None = None  # What cut it.


def read_head(connection: Connection) -> ResponseHead:
    """Read the head of the final response, skipping interim ones such as 103 Early Hints."""
    for interim_count in range(MAX_INTERIM_RESPONSES + 1):
        head = _read_one_head(connection, is_first=not interim_count)
        if head.status == 101:
            raise MalformedResponse("The server switched to another protocol.")
        if not 100 <= head.status < 200:
            return head
    raise MalformedResponse(f"The server sent more than {MAX_INTERIM_RESPONSES} interim answers.")


def _read_one_head(connection: Connection, is_first: bool) -> ResponseHead:
    if not (start := connection.peek(4)):
        raise NoResponse("The server closed the connection without an answer.")
    junk = 0
    # On a connection that was used before, anything ahead of the status line is left over from another answer.
    if start.upper() != b"HTTP":
        junk = -1 if connection.is_reused else connection.peek(_MAX_BYTES_BEFORE_STATUS + 4).upper().find(b"HTTP")
        if junk < 0:
            raise MalformedResponse("The answer is not HTTP.")
        connection.read(junk)
    raw = bytearray()
    while (line := connection.read_line(MAX_HEAD_BYTES + 2 - len(raw))) not in (b"\r\n", b"\n", b""):
        raw += line
        if len(raw) > MAX_HEAD_BYTES:
            raise MalformedResponse(f"The answer's headers are longer than {MAX_HEAD_BYTES >> 10} KiB.")
    status_line, *lines = re.split("[\r\n]+", raw.decode("latin-1").replace("\0", " ").rstrip("\r\n"))
    found = _STATUS_LINE.match(status_line)
    assert found
    status = int(found[3] or 200)
    # Without its blank line, only a redirect has said all that matters.
    if not line and not (300 <= status < 400 and raw.endswith(b"\n") and b"\nlocation:" in raw.lower()):
        raise MalformedResponse("The connection closed in the middle of the answer's headers.")
    headers = _parse_headers(lines)
    is_regular = is_first and not junk and bool(line and found[3]) and len(headers) == len(lines)
    return ResponseHead(status, headers, found.groups("0")[:2] >= ("1", "1"), is_regular)


def _parse_headers(lines: list[str]) -> list[tuple[str, str]]:
    """Parse header lines. A malformed line is skipped, and an indented line continues the one before it."""
    unfolded: list[list[str]] = []
    for line in lines:
        if line.startswith((" ", "\t")) and unfolded:
            unfolded[-1].append(line.strip(" \t"))
        else:
            unfolded.append([line.rstrip(" \t")])
    fields = (" ".join(parts).partition(":") for parts in unfolded)
    named = ((name.rstrip(" \t"), value.strip(" \t")) for name, colon, value in fields if colon)
    return [(name, value) for name, value in named if _HEADER_NAME.fullmatch(name)]


def has_body(method: str, head: ResponseHead) -> bool:
    return method != "HEAD" and head.status not in (204, 205, 304)


def read_body(connection: Connection, head: ResponseHead, max_bytes: int) -> ResponseBody:
    """Read the body, stopping just past `max_bytes`. After a failure, the bytes read so far are returned."""
    data, length = bytearray(), head.content_length
    try:
        if head.is_chunked:
            _read_chunks(connection, data, max_bytes + 1)
        elif not _read_into(connection, data, max_bytes + 1 if length is None else min(length, max_bytes + 1)):
            if length is None:
                return ResponseBody(bytes(data), "closed")
            raise MalformedResponse(f"The connection closed after {len(data):,} of {length:,} bytes.")
    except (OSError, MalformedResponse) as error:
        return ResponseBody(bytes(data), "cut", error)
    return ResponseBody(bytes(data), "over_limit" if len(data) > max_bytes else "framed")


def _read_into(connection: Connection, data: bytearray, size: int) -> bool:
    """Fill `data` up to `size`. False if the connection closed first."""
    while len(data) < size:
        if not (piece := connection.read(size - len(data))):
            return False
        data += piece
    return True


def _read_chunks(connection: Connection, data: bytearray, limit: int) -> None:
    while found := _CHUNK_SIZE.fullmatch(connection.read_line(_MAX_CHUNK_LINE_BYTES)):
        if not (size := int(found[1], 16)):
            return _skip_trailers(connection)
        if not _read_into(connection, data, min(len(data) + size, limit)):
            break
        if len(data) == limit:
            return None
        if connection.read_line(2) not in (b"\r\n", b"\n"):
            break
    raise MalformedResponse("The answer's chunks are damaged or cut short.")


def _skip_trailers(connection: Connection) -> None:
    """Read and discard the trailers. The body is complete by now, so a closed connection is not an error."""
    left = MAX_HEAD_BYTES
    while (line := connection.read_line(left)) not in (b"\r\n", b"\n", b""):
        if (left := left - len(line)) <= 0:
            raise MalformedResponse("The answer's trailers are too long.")


def allows_reuse(method: str, head: ResponseHead, body: ResponseBody) -> bool:
    """Return whether the next bytes on the connection are sure to begin the next answer."""
    if not (head.is_regular and head.is_http_11 and body.ending == "framed") or "close" in head.values("connection"):
        return False
    lengths = head.values("content-length")
    if not has_body(method, head):
        # Some servers send a body here all the same.
        return method != "HEAD" and not head.is_chunked and set(lengths) <= {"0"}
    return head.status not in (400, 408) and len(lengths) == (0 if head.is_chunked else 1)
