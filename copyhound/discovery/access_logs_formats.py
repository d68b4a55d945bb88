"""The lines of an access log, and the request that each one records."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from pydantic_core import from_json

from backends.errors import InputRefused

MAX_LINE_CHARACTERS = 1 << 16
_BLOCK_BYTES = 1 << 16
_GZIP_MAGIC = b"\x1f\x8b"
_OTHER_PACKING = {
    b"PK\x03\x04": "ZIP",
    b"BZh": "bzip2",
    b"\xfd7zXZ": "xz",
    b"\x28\xb5\x2f\xfd": "Zstandard",
    b"PAR1": "Parquet",
}
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_QUOTED = r'"((?:[^"\\]++|\\.)*+)"'
_COMBINED = re.compile(rf"\]\s+{_QUOTED}\s+(\d{{3}})\s+(?:\d+|-)(?:\s+{_QUOTED}|\s*$)")
_ESCAPE = re.compile(r"\\(?:x([0-9A-Fa-f]{2})|(.))")
_CLOUDFRONT_LINE = re.compile(r"\d{4}-\d\d-\d\d\t\d\d:")
_CLOUDFRONT_FIELDS = "date time x-edge-location sc-bytes c-ip cs-method cs(host) cs-uri-stem sc-status cs(referer)"
# Each field of a request under the names that CloudFront, Cloudflare and nginx's variables give it, in lower case.
_NAMES = {
    "method": ("cs-method", "clientrequestmethod", "request_method"),
    "target": ("cs-uri-stem", "clientrequesturi", "clientrequestpath", "request_uri"),
    "status": ("sc-status", "edgeresponsestatus", "status"),
    "referrer": ("cs(referer)", "clientrequestreferer", "http_referer"),
    "host": ("x-host-header", "clientrequesthost", "http_host"),
    "media_type": ("sc-content-type", "edgeresponsecontenttype", "sent_http_content_type"),
    "client": ("c-ip", "clientip", "remote_addr"),
}
_FIELD_OF = {name: field for field, names in _NAMES.items() for name in names}


class LoggedRequest(NamedTuple):
    """The fields of one access log line that are needed to find leads."""

    method: str
    target: str
    status: int
    referrer: str | None  # None if the log's format does not record it.
    host: str = ""
    media_type: str = ""
    client: str = ""  # Text that holds the visitor's address. It serves only to keep that address out of leads.


class LogFile:
    """Iterates over a log's lines in constant memory. Of a line that is too long, only the start is given."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.is_damaged = False

    def __iter__(self) -> Iterator[str]:
        decoder, unfinished = None, ""
        for block in self._blocks():
            decoder = decoder or codecs.getincrementaldecoder(self._encoding(block))("replace")
            text = unfinished + decoder.decode(block)
            # A carriage return at the end of a block may be the first half of a line break.
            held = "\r" if text.endswith("\r") else ""
            *lines, unfinished = text.removesuffix("\r").replace("\r\n", "\n").replace("\r", "\n").split("\n")
            unfinished = unfinished.lstrip("\0")[:MAX_LINE_CHARACTERS] + held
            yield from lines
        if unfinished:
            yield unfinished

    def _blocks(self) -> Iterator[bytes]:
        try:
            with self._path.open("rb") as file:
                stream: io.BufferedReader | gzip.GzipFile = file
                for _ in range(2):  # A download of a gzipped log is sometimes gzipped again.
                    if stream.peek(2).startswith(_GZIP_MAGIC):
                        stream = gzip.GzipFile(fileobj=stream, mode="rb")
                # Unlike read, read1 hands over what it has unpacked before it meets the damage.
                while block := stream.read1(_BLOCK_BYTES):
                    yield block
        except (EOFError, gzip.BadGzipFile, zlib.error):
            self.is_damaged = True
        except OSError as error:
            raise InputRefused(f"{self._path} cannot be read: {error.strerror}.") from None

    def _encoding(self, start: bytes) -> str:
        if packing := next((name for magic, name in _OTHER_PACKING.items() if start.startswith(magic)), None):
            raise InputRefused(f"{self._path.name} is a {packing} file. Give the log as plain text or gzipped.")
        unmarked = {(False, True): "utf-16-le", (True, False): "utf-16-be"}
        fallback = unmarked.get((start[:4:2] == b"\0\0", start[1:4:2] == b"\0\0"), "utf-8")
        return next((name for mark, name in _BYTE_ORDER_MARKS.items() if start.startswith(mark)), fallback)


class LineParser:
    """Parses log lines, detecting each line's format separately, since people concatenate logs.

    Only CloudFront's header is remembered between lines.
    """

    def __init__(self) -> None:
        self._columns = _CLOUDFRONT_FIELDS.split()
        self._has_header = False

    def read_comment(self, line: str) -> None:
        if line.lower().startswith("#fields:"):
            self._columns, self._has_header = line[8:].lower().split(), True

    def parse(self, line: str) -> LoggedRequest | None:
        """Return the line's request, or None if the line is in no known format."""
        if not line.startswith("{") and (found := _COMBINED.search(line)):
            method, _, rest = found[1].partition(" ")
            referrer = found[3] and _ESCAPE.sub(_unescaped, found[3])
            return LoggedRequest(
                method, rest.partition(" HTTP/")[0], int(found[2]), referrer, client=line[: found.start()]
            )
        try:
            # Caddy's console format, like syslog, puts text before the JSON.
            if line.endswith(("}", "},")) and (start := line.find("{")) >= 0:
                return self._from_json(from_json(line[start:].removesuffix(",")))
            if self._has_header or _CLOUDFRONT_LINE.match(line):
                cells = line.split("\t") if "\t" in line else line.split()
                if len(cells) >= len(self._columns):
                    return _from_fields(dict(zip(self._columns, cells, strict=False)))
        except (ValueError, TypeError, LookupError, AttributeError, OverflowError):
            pass
        return None

    def _from_json(self, record: dict[str, Any]) -> LoggedRequest | None:
        if isinstance(record.get("request"), dict):
            return _from_caddy(record)
        if isinstance(record.get("log"), str):  # Docker wraps each line that a container prints.
            return self.parse(record["log"].strip())
        return _from_fields({name.lower(): value for name, value in record.items()})


def _unescaped(escape: re.Match[str]) -> str:
    return f"%{escape[1].upper()}" if escape[1] else escape[2]


def _from_caddy(record: dict[str, Any]) -> LoggedRequest:
    request = record["request"]
    headers = request.get("headers")
    is_for_picture = _header(headers, "sec-fetch-dest") == "image"
    return LoggedRequest(
        str(request.get("method", "GET")),
        str(request["uri"]),
        int(record["status"]),
        None if headers is None else _header(headers, "referer"),
        str(request.get("host", "")),
        _header(record.get("resp_headers"), "content-type") or ("image/*" if is_for_picture else ""),
        f"{request.get('client_ip', '')} {request.get('remote_ip', '')}",
    )


def _header(headers: Mapping[str, Any] | None, wanted: str) -> str:
    value = next((value for name, value in (headers or {}).items() if name.lower() == wanted), None) or ""
    return str(value[0] if isinstance(value, list) else value)


def _from_fields(record: Mapping[str, Any]) -> LoggedRequest:
    fields = {_FIELD_OF[name]: str(value or "") for name, value in record.items() if name in _FIELD_OF}
    target, referrer = fields["target"], fields.get("referrer")
    if referrer and "cs(referer)" in record:
        referrer = referrer.replace("%25", "%")  # CloudFront escapes the percent signs of a URL once more.
    if query := record.get("cs-uri-query"):
        target += f"?{query}"
    return LoggedRequest(
        fields.get("method", "GET"),
        target,
        int(float(fields.get("status", 200))),
        referrer,
        fields.get("host", ""),
        fields.get("media_type", ""),
        fields.get("client", ""),
    )
