"""Tell what kind of document a response is, trusting its bytes before its headers, and hand it to its reader."""

import re
from collections.abc import Iterable

from w3lib.encoding import html_to_unicode

from backends.jobs.sightings import Sighting
from backends.web.captures import Capture
from backends.web.client import DEFAULT_MAX_BYTES, FetchFailed
from crawler.harvest.collector import Collector, Harvest, MediaKind
from crawler.harvest.compression import GZIP_MAGIC as GZIP_MAGIC
from crawler.harvest.compression import unpack_gzip
from crawler.harvest.css import harvest_css
from crawler.harvest.listings import ROOT_TAGS, harvest_listing
from crawler.harvest.markup import elements, repair_html
from crawler.harvest.page import MAX_TAGS, HtmlReader, forbids_following
from crawler.harvest.urls import BaseUrl, kind_by_name, kind_by_type

MAX_UNPACKED_BYTES = 50 << 20  # The sitemap protocol's own limit.

_FIRST_TAG = re.compile(
    r"(?:\s++|<\?[^>]*+>|<!--.*?-->|<!(?:[^>\[]++|\[.*?\])*+>)*+<(?:[\w.-]++:)?([\w.-]+)", re.DOTALL
)
_TEXT_TYPES = re.compile(r"text/plain|application/(?:x-)?gzip|.*octet-stream|")
_CANONICAL_HEADER = re.compile(r'<([^<>]++)>\s*+;\s*+rel="?canonical\b', re.IGNORECASE)
_CSS_CHARSET = re.compile(rb'@charset "([\w-]{1,40})";')


def harvest(capture: Capture, loaded: Iterable[Sighting] = ()) -> Harvest:
    """Extract a response's media and links. `loaded` adds the media that a browser fetched for the page.

    Raises FetchFailed for an HTML page that is over the limit on downloads.
    """
    collector = Collector(capture.url)
    collector.nofollow = any(
        name.lower() == "x-robots-tag" and forbids_following(value) for name, value in capture.headers
    )
    collector.obey_policy(capture.header("Content-Security-Policy") or "")
    _read(capture, collector)
    if not collector.canonical and (canonical := _CANONICAL_HEADER.search(capture.header("Link") or "")):
        collector.canonical = BaseUrl(collector.url, "utf-8").resolve(canonical[1]) or ""
    for sighting in loaded:
        collector.keep(sighting)
    return collector.finish()


def gunzipped(body: bytes) -> bytes | None:
    """Return the body, unpacked if it is a gzip file. None if it is damaged or unpacks to more than the limit."""
    data, fault = unpack_gzip(body, MAX_UNPACKED_BYTES)
    return None if fault else data


def _read(capture: Capture, collector: Collector) -> None:
    body, fault = unpack_gzip(capture.body, MAX_UNPACKED_BYTES)
    if fault:
        collector.skip("unreadable_gzip")
    if fault == "too_large":
        collector.skipped.name_limit(f"{MAX_UNPACKED_BYTES >> 20} MiB unpacked")
        return
    head = html_to_unicode("text/html; charset=utf-8", body[:4096])[1].lstrip()
    first_tag = _first_tag(head)
    is_untyped = _TEXT_TYPES.fullmatch(capture.media_type) is not None
    if head.startswith("%PDF-") or (capture.media_type == "application/pdf" and not first_tag):
        from crawler.harvest.pdf import harvest_pdf  # Loads pypdf and Pillow, which most crawls never need.

        harvest_pdf(body, collector)
    elif first_tag in ROOT_TAGS:
        if not harvest_listing(body, collector) and capture.media_type == "text/html":
            _read_html(capture, body, collector)
    elif kind := _media_kind(capture, first_tag):
        collector.keep(Sighting(collector.url, kind))
        if first_tag == "svg":
            _read_svg(body, collector)
    elif capture.media_type == "text/css" or (is_untyped and collector.url.partition("?")[0].endswith(".css")):
        declared = _CSS_CHARSET.match(body)
        content_type = f"text/css; charset={declared[1].decode()}" if declared else capture.header("Content-Type")
        harvest_css(html_to_unicode(content_type, body)[1], collector)
    elif "html" in capture.media_type or first_tag:
        _read_html(capture, body, collector)
    elif is_untyped and head.startswith(("http://", "https://")):
        # A sitemap may also be plain text, with one URL a line.
        lines = html_to_unicode(capture.header("Content-Type"), body)[1].replace("\r", "\n").split("\n")
        for line in lines[:-1] if fault else lines:
            if line.lstrip().startswith("http"):
                collector.follow("links", line)


def _first_tag(head: str) -> str:
    # A server's warnings may come before a listing's XML declaration.
    declared = _FIRST_TAG.match(head, max(head.find("<?xml "), 0))
    found = declared if declared and declared[1].lower() in ROOT_TAGS else _FIRST_TAG.match(head)
    return found[1].lower() if found else ""


def _read_html(capture: Capture, body: bytes, collector: Collector) -> None:
    # The crawler downloads more than this, since it cannot tell a sitemap from a page beforehand.
    if len(capture.body) > DEFAULT_MAX_BYTES:
        raise FetchFailed("too_large", f"Larger than the limit of {DEFAULT_MAX_BYTES:,} bytes for a page.")
    encoding, html = html_to_unicode(capture.header("Content-Type"), body, url=collector.url)
    collector.base = BaseUrl(collector.url, encoding)
    HtmlReader(collector).read(html if "xml" in capture.media_type else repair_html(html))


def _read_svg(body: bytes, collector: Collector) -> None:
    """Collect the external files that an SVG shows. Embedded pictures are decoded later, with the SVG itself."""
    if b"<image" in body and body.count(b"<") <= MAX_TAGS:
        for element in elements(html_to_unicode(None, body)[1]):
            names = [name for name in element.attrib if name.endswith("href")] if element.tag == "image" else []
            if names and not (reference := element.get(names[0], "")).lstrip().startswith("data:"):
                collector.add(reference)


def _media_kind(capture: Capture, first_tag: str) -> MediaKind | None:
    if first_tag:
        return "picture" if first_tag == "svg" and "html" not in capture.media_type else None
    if capture.body.startswith((b"\xff\xd8\xff", b"\x89PNG", b"GIF87a", b"GIF89a")) or capture.body[8:15] == b"WEBPVP8":
        return "picture"
    by_name = None if "html" in capture.media_type else kind_by_name(capture.url)
    return kind_by_type(capture.media_type) or (by_name if by_name in ("picture", "video") else None)
