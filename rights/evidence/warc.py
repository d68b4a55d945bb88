"""Writes and reads the WARC 1.1 file that holds a page and a picture as they were served."""

import gzip
import hashlib
import io
import json
import uuid
from dataclasses import dataclass, field
from http import HTTPStatus
from importlib.metadata import version
from string import punctuation
from typing import IO, Any
from urllib.parse import quote

from w3lib.url import safe_url_string
from warcio.archiveiterator import ArchiveIterator
from warcio.statusandheaders import StatusAndHeaders
from warcio.warcwriter import WARCWriter

from backends.clock import iso
from backends.web.captures import Capture
from rights.texts import encodable, one_line

# Bodies are kept with their transfer and content encodings undone, so these no longer describe them.
_WIRE_HEADERS = ("content-encoding", "transfer-encoding", "content-length")
_PRIVATE_HEADERS = ("authorization", "cookie", "proxy-authorization")
SOFTWARE = f"Copyhound {version('copyhound')}"
_MAX_DETAILS_BYTES = 16 << 20
_PHRASES = {status.value: status.phrase for status in HTTPStatus}


@dataclass(frozen=True)
class WarcContents:
    """The page body, media body and metadata in a capture's WARC."""

    page: bytes | None
    media: bytes
    details: dict[str, Any]


@dataclass
class WarcInspection:
    """The faults, digests and metadata found by reading an untrusted WARC."""

    faults: list[str] = field(default_factory=list)
    payloads: set[str] = field(default_factory=set)  # The SHA-256 of each record's payload.
    # The SHA-256 of the page, if there is one, and then of the copy.
    responses: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)


def write_warc(page: Capture | None, media: Capture, screenshot: bytes | None, details: dict[str, Any]) -> bytes:
    """Return a gzipped WARC of the captures. `details` describes the match, and goes last in a metadata record."""
    archive = _Archive()
    archive.add(archive.builder.create_warcinfo_record(None, {"software": SOFTWARE, "format": "WARC File Format 1.1"}))
    ids = [archive.add_exchange(capture) for capture in (page, media) if capture]
    if screenshot:
        shown = page or media
        archive.add_note("resource", f"urn:screenshot:{_uri(shown.url)}", screenshot, "image/png", shown, ids[0])
    described = json.dumps(details, indent=1).encode()
    archive.add_note("metadata", _uri(media.url), described, "application/json", media, ids[-1])
    return b"".join(archive.members)


def read_warc(data: bytes) -> WarcContents:
    bodies, details = [], {}
    for record in ArchiveIterator(io.BytesIO(data)):
        if record.rec_type == "response":
            bodies.append(record.raw_stream.read())
        elif record.rec_type == "metadata":
            details = json.load(record.raw_stream)
    return WarcContents(bodies[0] if len(bodies) > 1 else None, bodies[-1], details)


def check_warc(file: IO[bytes]) -> tuple[list[str], set[str]]:
    """Return what `warcio check` would object to, and the SHA-256 of every payload."""
    examined = examine_warc(file)
    return examined.faults, examined.payloads


def examine_warc(file: IO[bytes]) -> WarcInspection:
    """Read a WARC that anybody may have written, without holding its payloads in memory."""
    found = WarcInspection()
    try:
        for record in ArchiveIterator(file, check_digests=True):
            start = record.raw_stream.read(_MAX_DETAILS_BYTES)
            digest = hashlib.sha256(start)
            while chunk := record.raw_stream.read(1 << 20):
                digest.update(chunk)
            found.payloads.add(digest.hexdigest())
            found.faults += record.digest_checker.problems
            if record.rec_type == "response":
                found.responses.append(digest.hexdigest())
            elif record.rec_type == "metadata":
                found.details = json.loads(start)
    except Exception:  # warcio raises plain Exception for some damage.
        found.faults.append("it is not a WARC file")
    return found


class _Archive:
    def __init__(self) -> None:
        self._buffer = io.BytesIO()
        self.builder = WARCWriter(self._buffer, gzip=False, warc_version="1.1")
        self.members: list[bytes] = []

    def add(self, record: Any, compress: bool = True) -> None:
        """Append a record as its own gzip member. warcio would use the slowest level, even for pictures."""
        self.builder.write_record(record)
        self.members.append(gzip.compress(self._buffer.getvalue(), compresslevel=3 if compress else 0, mtime=0))
        self._buffer.seek(0)
        self._buffer.truncate()

    def add_exchange(self, capture: Capture) -> str:
        """Append a capture's response and request records. Returns the id of the response."""
        uri, response_id = _uri(capture.url), f"<urn:uuid:{uuid.uuid4()}>"
        fields = {"WARC-Record-ID": response_id, "WARC-Date": iso(capture.fetched_at)}
        if capture.address:
            fields["WARC-IP-Address"] = _ascii(capture.address)
        headers = [
            (f"X-Archive-Orig-{name}" if name.lower() in _WIRE_HEADERS else name, value)
            for name, value in _lines(capture.headers)
        ]
        status = f"{capture.status} {_PHRASES.get(capture.status, 'Unknown')}"
        head = StatusAndHeaders(status, _lines([*headers, ("Content-Length", str(len(capture.body)))]), "HTTP/1.1")
        response = self.builder.create_warc_record(
            uri, "response", io.BytesIO(capture.body), len(capture.body), warc_headers_dict=fields, http_headers=head
        )
        self.add(response, compress=not capture.media_type.startswith(("image/", "video/")))
        if capture.request_headers:
            sent = [(name, value) for name, value in capture.request_headers if name.lower() not in _PRIVATE_HEADERS]
            host, _, path = uri.partition("//")[2].partition("#")[0].partition("/")
            lines = _lines([("Host", host), *(line for line in sent if line[0].lower() != "host")])
            head = StatusAndHeaders(f"GET /{path} HTTP/1.1", lines, is_http_request=True)
            fields = {"WARC-Date": iso(capture.fetched_at), "WARC-Concurrent-To": response_id}
            self.add(self.builder.create_warc_record(uri, "request", warc_headers_dict=fields, http_headers=head))
        return response_id

    def add_note(self, kind: str, uri: str, body: bytes, media_type: str, about: Capture, response_id: str) -> None:
        fields = {"WARC-Date": iso(about.fetched_at), "WARC-Concurrent-To": response_id}
        self.add(self.builder.create_warc_record(uri, kind, io.BytesIO(body), len(body), media_type, fields))


def _uri(url: str) -> str:
    """Return a URL as a WARC target URI.

    A `data:` URL gets a stand-in, because WARC readers parse a response only under an HTTP address.
    """
    if not url.lower().startswith(("http://", "https://")):
        return f"http://inline.invalid/{url.partition(':')[0][:16]}"
    try:
        return safe_url_string(encodable(url))
    except ValueError:  # A port or a host name that the parser refuses.
        scheme, _, rest = encodable(url).partition(":")
        return f"{scheme.lower()}:{quote(rest, safe=punctuation)}"


def _lines(headers: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """Return headers in ASCII, without any character that could start another line."""
    return [(_ascii(name).replace(":", "") or "X-Unnamed", _ascii(value)) for name, value in headers]


def _ascii(text: str) -> str:
    return one_line(text, 65_536).encode("ascii", "backslashreplace").decode()
