"""Find the whole records in a slice of a WARC file, which may begin and end in the middle of one."""

import io
import re
import zlib
from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

from warcio.archiveiterator import WARCIterator

from backends.web.captures import Capture
from crawler.harvest.compression import GZIP_MAGIC
from crawler.harvest.urls import web_url
from crawler.sources.files import MAX_READ_BYTES

_PLAIN_START = re.compile(rb"WARC/[01]\.\d{1,2}\r\n")
_START = re.compile(re.escape(GZIP_MAGIC) + b"|" + _PLAIN_START.pattern)
_LENGTH = re.compile(rb"\r\ncontent-length:[ \t]*(\d{1,18})[ \t]*\r\n", re.IGNORECASE)
_BLOCK_BYTES = 1 << 16
_GZIP = zlib.MAX_WBITS | 16


class Span(NamedTuple):
    """The byte range of a record or gzip member within a slice, with its unpacked bytes."""

    start: int
    end: int | None  # None when the slice ends before the record does.
    record: bytes | None = None  # Unpacked, and may be several. None when it is damaged or too large.


def spans(data: bytes) -> Iterator[Span]:
    """Yield the records in order, skipping anything between them, such as the tail of an earlier record."""
    position = 0
    while found := _START.search(data, position):
        span = (_gzip_span if found[0] == GZIP_MAGIC else _plain_span)(data, found.start())
        if span is None:
            position = found.end()
            continue
        yield span
        if span.end is None:
            return
        position = span.end


def whole_records(unpacked: bytes) -> tuple[list[bytes], bool]:
    """Return the records in a span, and whether they cover all of it. One gzip member may hold a whole archive."""
    if re.match(rb"WARC/[\d.]+\n", unpacked):  # With bare line feeds, which only warcio can split.
        return [unpacked], True
    records, position, is_whole = [], 0, True
    while found := _PLAIN_START.search(unpacked, position):
        span = _plain_span(unpacked, found.start())
        is_whole &= not unpacked[position : found.start()].strip() and bool(span and span.record)
        records += [span.record] if span and span.record else []
        position = span.end if span and span.end else found.end()
    return records, is_whole and not unpacked[position:].strip()


def _first_bytes(data: bytes, start: int) -> bytes | None:
    """Return up to five bytes of the gzip member that starts here, or None if there is none."""
    try:
        return zlib.decompressobj(_GZIP).decompress(data[start : start + 4096], 5)
    except zlib.error:
        return None


def _gzip_span(data: bytes, start: int) -> Span | None:
    """Read the gzip member at `start`, and the following members if a record is split across them."""
    if (head := _first_bytes(data, start)) is None or not b"WARC/".startswith(head):
        return None
    unpacker, record, position = zlib.decompressobj(_GZIP), bytearray(), start
    unreadable = Span(start, start + 1)
    while block := data[position : position + _BLOCK_BYTES]:
        try:
            record += unpacker.decompress(block, MAX_READ_BYTES + 1 - len(record))
        except zlib.error:
            return unreadable
        if len(record) > MAX_READ_BYTES:
            return unreadable
        position += len(block) - len(unpacker.unused_data)
        if unpacker.eof:
            if position == len(data):
                return Span(start, position if whole_records(bytes(record))[1] else None, bytes(record))
            goes_on = GZIP_MAGIC.startswith(data[position : position + len(GZIP_MAGIC)])
            is_new = _first_bytes(data, position) == b"WARC/"
            if is_new or not goes_on or _is_done(record):
                return Span(start, position, bytes(record))
            unpacker = zlib.decompressobj(_GZIP)
    return Span(start, None, bytes(record))


def _is_done(record: bytearray) -> bool:
    """Return whether the bytes end with a whole record and the blank lines that close it."""
    return record.endswith(b"\r\n\r\n") and whole_records(bytes(record[:-4]))[1]


def _plain_span(data: bytes, start: int) -> Span | None:
    head_end = data.find(b"\r\n\r\n", start, start + _BLOCK_BYTES)
    if head_end < 0:
        return Span(start, None) if start + _BLOCK_BYTES > len(data) else None
    length = _LENGTH.search(data, start, head_end + 2)
    if length is None:
        return None
    end = head_end + 4 + int(length[1])
    if end <= len(data) and not data.startswith(b"\r\n\r\n", end):
        following = _PLAIN_START.search(data, start + 1, end + 12)
        if following and following.start() < end:
            return None  # It is shorter than it says, and its length runs into the next record.
    return Span(start, end, data[start:end]) if end <= len(data) else Span(start, None)


def captures_in(record: bytes) -> list[Capture] | None:
    """Return the successful responses in an unpacked span, or None if it cannot be read."""
    try:
        return [capture for parsed in WARCIterator(io.BytesIO(record)) if (capture := _capture(parsed))]
    except Exception:  # warcio raises plain Exception for some damage.
        return None


def _capture(record: Any) -> Capture | None:
    url = web_url(record.rec_headers.get_header("WARC-Target-URI", "").strip("<>"))
    http = record.http_headers
    if not url or record.rec_type not in ("response", "resource") or (http and http.get_statuscode() != "200"):
        return None
    body = record.content_stream().read(MAX_READ_BYTES + 1)
    if len(body) > MAX_READ_BYTES:
        raise ValueError("the response unpacks to more than the limit")
    headers = list(http.headers) if http else [("Content-Type", record.content_type or "")]
    # Archives cut long responses, and Common Crawl then corrects their Content-Length.
    if reason := record.rec_headers.get_header("WARC-Truncated"):
        headers.append(("WARC-Truncated", reason))
    return Capture(
        url,
        body,
        headers=headers,
        address=record.rec_headers.get_header("WARC-IP-Address", ""),
        fetched_at=datetime.fromisoformat(record.rec_headers.get_header("WARC-Date")).timestamp(),
    )
