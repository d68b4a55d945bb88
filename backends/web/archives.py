"""Builds URLs for the Wayback Machine and Common Crawl and parses their responses, for crawlers and workers."""

import io
import json
import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Literal
from urllib.parse import parse_qsl, urlencode, urlsplit

from backends.settings import Settings
from backends.web.captures import Capture
from backends.web.client import FetchFailed
from backends.web.retries import TemporaryFailure

Archive = Literal["wayback", "commoncrawl"]
# Seconds between requests. The Wayback Machine allows 600 captures a minute.
DELAYS: dict[Archive, float] = {"wayback": 0.2, "commoncrawl": 1.0}
_REPLAY = re.compile(r"/web/(\d{14})(?:[a-z]{2}_)?/(https?):/+(.*)")
_WARC_NAME = re.compile(r"\w[\w./-]*")


def wayback_base(settings: Settings) -> str:
    return (settings.wayback_url or "https://web.archive.org").rstrip("/")


def commoncrawl_base(settings: Settings, service: Literal["index", "data"]) -> str:
    return (settings.commoncrawl_url or f"https://{service}.commoncrawl.org").rstrip("/")


def format_timestamp(seconds: float) -> str:
    """Format a Unix time as archives do: 14 digits, in UTC."""
    return f"{datetime.fromtimestamp(seconds, UTC):%Y%m%d%H%M%S}"


def parse_timestamp(timestamp: str) -> float:
    """Parse an archive's 14-digit timestamp as a Unix time."""
    return datetime.strptime(timestamp, "%Y%m%d%H%M%S").replace(tzinfo=UTC).timestamp()


def replay_url(settings: Settings, timestamp: str, url: str) -> str:
    """Return the Wayback Machine URL that serves the unmodified bytes of the capture nearest to `timestamp`."""
    return f"{wayback_base(settings)}/web/{timestamp}id_/{url}"


def unwrap_wayback_capture(answer: Capture) -> Capture | None:
    """Return a Wayback Machine response with the original URL and capture date, or None if it is not a capture."""
    if not (found := _REPLAY.search(answer.url)):
        return None
    try:
        dated = answer.header("Memento-Datetime")
        captured_at = parsedate_to_datetime(dated).timestamp() if dated else parse_timestamp(found[1])
    except ValueError:
        return None
    return replace(answer, url=f"{found[2]}://{found[3]}", fetched_at=captured_at, address="", request_headers=[])


@dataclass(frozen=True)
class IndexEntry:
    """A successful response that Common Crawl's index lists."""

    url: str
    timestamp: str
    media_type: str
    location: str  # The WARC file's URL, with the record's byte range as its fragment.


def index_entries(settings: Settings, body: bytes) -> list[IndexEntry]:
    """Parse a response of Common Crawl's index. Raises `ValueError` if any line is invalid, as after truncation."""
    entries = []
    try:
        for line in map(json.loads, filter(bytes.strip, body.splitlines())):
            if str(line.get("status", 200)) != "200":
                continue
            first, length = int(line["offset"]), int(line["length"])
            if first < 0 or length < 1 or not _WARC_NAME.fullmatch(line["filename"]):
                raise ValueError("no place in a WARC file")
            parse_timestamp(line["timestamp"])
            location = f"{commoncrawl_base(settings, 'data')}/{line['filename']}#bytes={first}-{first + length - 1}"
            media_type = str(line.get("mime-detected") or line.get("mime", ""))
            entries.append(IndexEntry(str(line["url"]), line["timestamp"], media_type, location))
    except (LookupError, TypeError, AttributeError, RecursionError, OverflowError) as error:
        raise ValueError("not an index entry") from error
    return entries


def lookup_url(index_url: str, timestamp: str, url: str) -> str:
    """Return the URL that queries one crawl's index for a URL's captures, nearest to `timestamp` first."""
    return f"{index_url}?{urlencode({'url': url, 'output': 'json', 'closest': timestamp, 'limit': 20})}"


def range_headers(location: str) -> dict[str, str]:
    """Return the headers that request the byte range in the location's fragment, or {} if it has none."""
    byte_range = re.search(r"#(bytes=\d+-\d+)", location)
    return {"Accept-Encoding": "identity", "Range": byte_range[1]} if byte_range else {}


def record_bytes(location: str, answer: Capture) -> bytes:
    """Return the requested byte range, even if the server ignored the Range header and sent the whole file."""
    first, last = map(int, range_headers(location)["Range"].removeprefix("bytes=").split("-"))
    return answer.body if answer.status == 206 else answer.body[first : last + 1]


def follow(settings: Settings, archive: Archive, url: str, answer: Capture, max_bytes: int) -> Capture | str:
    """Handle one successful response while fetching an archived picture.

    Return the picture, or the next URL to request.
    """
    if archive == "wayback":
        if not (capture := unwrap_wayback_capture(answer)):
            raise FetchFailed("not_found", "The archive answered with something other than a capture.")
        return replace(capture, url=answer.url)
    if range_headers(url):
        return _response_in(record_bytes(url, answer), url, max_bytes)
    try:
        entries = index_entries(settings, answer.body)
    except ValueError:
        raise TemporaryFailure("http_error", "The archive's index sent an answer that cannot be read.") from None
    if not entries:
        raise FetchFailed("not_found", "The archive does not hold this picture.")
    wanted = parse_timestamp(dict(parse_qsl(urlsplit(url).query)).get("closest", entries[0].timestamp))
    return min(entries, key=lambda entry: abs(parse_timestamp(entry.timestamp) - wanted)).location


def _response_in(record: bytes, location: str, max_bytes: int) -> Capture:
    from warcio.archiveiterator import WARCIterator  # Slow to import, and most crawls never need it.

    try:
        parsed = next(iter(WARCIterator(io.BytesIO(record))))
        body = parsed.content_stream().read(max_bytes + 1)
        captured_at = datetime.fromisoformat(parsed.rec_headers.get_header("WARC-Date")).timestamp()
        headers = list(parsed.http_headers.headers)
        parsed.raw_stream.read(max_bytes)  # A chunked body ends before its record does.
    except Exception:  # warcio raises plain Exception for some damage.
        raise TemporaryFailure("http_error", "The archive sent a damaged record.") from None
    if len(body) > max_bytes:
        raise FetchFailed("too_large", f"Larger than the limit of {max_bytes:,} bytes.")
    if parsed.raw_stream.limit:
        raise TemporaryFailure("http_error", "The archive sent a record that was cut short.")
    return Capture(location, body, headers=headers, fetched_at=captured_at)
