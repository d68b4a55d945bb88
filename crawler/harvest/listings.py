"""Harvest sitemaps (with their image and video extensions) and RSS and Atom feeds."""

from itertools import islice

from lxml import etree
from w3lib.encoding import html_to_unicode

from crawler.harvest.collector import Collector, Description
from crawler.harvest.listing_xml import XML_BASE, ListingXml
from crawler.harvest.markup import Element, clean_text, plain_text
from crawler.harvest.page import HtmlReader
from crawler.harvest.urls import BaseUrl, kind_by_name, kind_by_type, same_site

ROOT_TAGS = frozenset({"urlset", "sitemapindex", "rss", "feed", "rdf"})

_HTML_FIELDS = frozenset({"description", "encoded", "content", "summary"})
_FIELDS_SEARCHED = 100


def harvest_listing(body: bytes, collector: Collector) -> int:
    """Read a sitemap or feed into the collector, and return the number of entries."""
    document = ListingXml(html_to_unicode(None, body, url=collector.url)[1])
    count, bases = 0, None
    for entry in document.entries():
        count += 1
        name = _name(entry)
        if name == "sitemap":
            collector.follow("listings", _field(entry, "loc"))
        elif name == "url":
            _read_sitemap_entry(entry, collector)
        else:
            bases = document.bases() if bases is None else bases
            _read_feed_entry(entry, bases, collector)
    if (rest := document.outside_entries()) is not None:
        for link in rest.iter(etree.Element):
            if _name(link) == "link" and link.get("rel") in ("next", "prev-archive"):
                collector.follow("listings", link.get("href", ""))
    if document.faults:
        collector.skipped.add("broken_listing", document.faults)
    return count


def _read_sitemap_entry(entry: Element, listing: Collector) -> None:
    page = _collector_for(_field(entry, "loc"), listing)
    for child in entry.iterchildren(etree.Element):
        if _name(child) == "image":
            page.add(
                _field(child, "loc"),
                Description(clean_text(_field(child, "title")), clean_text(_field(child, "caption"))),
            )
        elif _name(child) == "video":
            title, caption, uploader = (
                clean_text(_field(child, name)) for name in ("title", "description", "uploader")
            )
            description = Description(title, caption, uploader)
            page.add(_field(child, "thumbnail_loc"), description)
            page.add(_field(child, "content_loc"), description, "video")
    _merge_into_listing(page, listing)


def _read_feed_entry(entry: Element, bases: list[str], listing: Collector) -> None:
    page = _collector_for(_entry_link(entry), listing)
    for declared in (*bases, entry.get(XML_BASE, "")):
        if url := page.base.resolve(declared):
            page.base = BaseUrl(url)
    for element in entry.iterdescendants(etree.Element):
        name = _name(element)
        reference = element.get("url") or element.get("href") or element.get("src")
        if not reference:
            if name in _HTML_FIELDS and "<" in (element.text or ""):
                HtmlReader(page).read(element.text)
        elif name in ("thumbnail", "image", "img"):
            page.add(reference, _media_description(element))
        elif name in ("content", "enclosure") or element.get("rel") == "enclosure":
            declared = element.get("type") or f"{element.get('medium')}/"
            kind = kind_by_type(declared) or kind_by_name(reference)
            if kind in ("picture", "video"):
                page.add(reference, _media_description(element), kind)
    _merge_into_listing(page, listing)


def _entry_link(entry: Element) -> str:
    for link in (child for child in entry.iterchildren(etree.Element) if _name(child) == "link"):
        if link.get("rel", "alternate") == "alternate" and (reference := link.get("href") or link.text):
            return str(reference)
    guid = _field(entry, "guid")
    return guid if guid.startswith(("http://", "https://")) else ""


def _media_description(media: Element) -> Description:
    credit = _field(media, "credit") or _field(media, "copyright") or _field(media.getparent(), "credit")
    alt = _field(media, "title") or media.get("alt")
    return Description(clean_text(alt), plain_text(_field(media, "description")), clean_text(credit))


def _collector_for(reference: str, listing: Collector) -> Collector:
    """Return the collector for an entry's media.

    If the entry's page is on another site, the media are attributed to the listing itself, which is not trusted to say
    what other sites show.
    """
    listing.follow("links", reference)
    url = listing.base.resolve(reference) or listing.url
    page = Collector(url if same_site(url, listing.url) else listing.url)
    page.base = BaseUrl(url)
    return page


def _merge_into_listing(page: Collector, listing: Collector) -> None:
    found = page.finish()
    listing.skipped.merge(page.skipped)
    for sighting in found.sightings:
        if page.url == listing.url:
            listing.keep(sighting)
        else:
            listing.elsewhere.setdefault(page.url, []).append(sighting)


def _name(element: Element) -> str:
    # A prefix that was never declared stays in the tag.
    return str(element.tag).rpartition("}")[2].rpartition(":")[2].lower()


def _field(parent: Element, name: str) -> str:
    children = islice(parent.iterchildren(etree.Element), _FIELDS_SEARCHED)
    return next(("".join(child.itertext()).strip() for child in children if _name(child) == name), "")
