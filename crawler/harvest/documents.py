"""Tell what kind of document a response is, trusting its bytes before its headers, and hand it to its reader."""

import re
import zlib
from collections.abc import Iterable

from w3lib.encoding import html_to_unicode

from backends.captures import Capture
from backends.sightings import Sighting
from crawler.harvest.collector import Collector, Harvest, MediaKind
from crawler.harvest.css import harvest_css
from crawler.harvest.listings import ROOT_TAGS, harvest_listing
from crawler.harvest.page import HtmlReader, forbids_following
from crawler.harvest.urls import Base, kind_by_name, kind_by_type

GZIP_MAGIC = b"\x1f\x8b\x08"
MAX_UNPACKED_BYTES = 50 << 20  # The sitemap protocol's own limit.

_FIRST_TAG = re.compile(
    r"(?:\s++|<\?[^>]*+>|<!--.*?-->|<!(?:[^>\[]++|\[.*?\])*+>)*+<(?:[\w.-]++:)?([\w.-]+)", re.DOTALL
)
_TEXT_TYPES = re.compile(r"text/plain|application/(?:x-)?gzip|.*octet-stream|")
_CSS_CHARSET = re.compile(rb'@charset "([\w-]{1,40})";')


def harvest(capture: Capture, loaded: Iterable[Sighting] = ()) -> Harvest:
    """What the response shows and links to. `loaded` adds what a browser fetched while it showed the page."""
    collector = Collector(capture.url)
    collector.nofollow = any(
        name.lower() == "x-robots-tag" and forbids_following(value) for name, value in capture.headers
    )
    collector.obey_policy(capture.header("Content-Security-Policy") or "")
    _read(capture, collector)
    for sighting in loaded:
        collector.keep(sighting)
    return collector.finish()


def gunzipped(body: bytes) -> bytes | None:
    """The body, unpacked if it is a gzip file. None if it is damaged or unpacks to more than the limit."""
    if not body.startswith(GZIP_MAGIC):
        return body
    try:
        unpacked = zlib.decompressobj(zlib.MAX_WBITS | 16).decompress(body, MAX_UNPACKED_BYTES + 1)
    except zlib.error:
        return None
    return unpacked if len(unpacked) <= MAX_UNPACKED_BYTES else None


def _read(capture: Capture, collector: Collector) -> None:
    body = gunzipped(capture.body)
    if body is None:
        collector.skip("unreadable_gzip")
        return
    head = html_to_unicode("text/html; charset=utf-8", body[:4096])[1].lstrip()
    first_tag = found[1].lower() if (found := _FIRST_TAG.match(head)) else ""
    is_untyped = _TEXT_TYPES.fullmatch(capture.media_type) is not None
    if head.startswith("%PDF-") or (capture.media_type == "application/pdf" and not first_tag):
        from crawler.harvest.pdf import harvest_pdf  # Loads pypdf and Pillow, which most crawls never need.

        harvest_pdf(body, collector)
    elif first_tag in ROOT_TAGS:
        harvest_listing(body, collector)
    elif kind := _media_kind(capture, first_tag):
        collector.keep(Sighting(collector.url, kind))
    elif capture.media_type == "text/css" or (is_untyped and collector.url.partition("?")[0].endswith(".css")):
        declared = _CSS_CHARSET.match(body)
        content_type = f"text/css; charset={declared[1].decode()}" if declared else capture.header("Content-Type")
        harvest_css(html_to_unicode(content_type, body)[1], collector)
    elif "html" in capture.media_type or first_tag:
        encoding, html = html_to_unicode(capture.header("Content-Type"), body, url=collector.url)
        collector.base = Base(collector.url, encoding)
        HtmlReader(collector).read(html)
    elif is_untyped and head.startswith(("http://", "https://")):
        # A sitemap may also be plain text, with one URL a line.
        for line in html_to_unicode(capture.header("Content-Type"), body)[1].splitlines():
            if line.startswith("http"):
                collector.follow("links", line)


def _media_kind(capture: Capture, first_tag: str) -> MediaKind | None:
    if first_tag:
        return "picture" if first_tag == "svg" and "html" not in capture.media_type else None
    if capture.body.startswith((b"\xff\xd8\xff", b"\x89PNG", b"GIF87a", b"GIF89a")) or capture.body[8:15] == b"WEBPVP8":
        return "picture"
    by_name = None if "html" in capture.media_type else kind_by_name(capture.url)
    return kind_by_type(capture.media_type) or (by_name if by_name in ("picture", "video") else None)
