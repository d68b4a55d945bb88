"""Harvest sitemaps (with their image and video extensions) and RSS and Atom feeds."""

import io
from collections.abc import Iterator
from itertools import islice

from lxml import etree

from crawler.harvest.collector import Collector, Description
from crawler.harvest.markup import Element, plain_text, tidy
from crawler.harvest.page import HtmlReader
from crawler.harvest.urls import Base, kind_by_name, kind_by_type, same_site

ROOT_TAGS = frozenset({"urlset", "sitemapindex", "rss", "feed", "rdf"})

_ENTRY_TAGS = ("{*}url", "{*}sitemap", "{*}item", "{*}entry")
_HTML_FIELDS = frozenset({"description", "encoded", "content", "summary"})
_FIELDS_SEARCHED = 100
_XML_BASE = "{http://www.w3.org/XML/1998/namespace}base"


def harvest_listing(body: bytes, collector: Collector) -> None:
    for entry in _entries(body, collector):
        name = _name(entry)
        if name == "sitemap":
            collector.follow("listings", _field(entry, "loc"))
        elif name == "url":
            _read_sitemap_entry(entry, collector)
        else:
            _read_feed_entry(entry, collector)


def _entries(body: bytes, collector: Collector) -> Iterator[Element]:
    """Each entry in turn. Only one is in memory, as a sitemap may hold 50,000."""
    parser = etree.iterparse(
        io.BytesIO(body.lstrip()), tag=_ENTRY_TAGS, recover=True, resolve_entities=False, no_network=True
    )
    try:
        for _, entry in parser:
            if (parent := entry.getparent()) is not None and _name(parent) in {*ROOT_TAGS, "channel"}:
                yield entry
                entry.clear()
                parent.remove(entry)
    except etree.XMLSyntaxError:
        collector.skip("broken_listing")
    if parser.root is not None:
        for link in parser.root.iter("{*}link"):
            if link.get("rel") in ("next", "prev-archive"):
                collector.follow("listings", link.get("href", ""))


def _read_sitemap_entry(entry: Element, listing: Collector) -> None:
    page = _collector_for(entry.findtext("{*}loc") or "", listing)
    for child in entry.iterchildren(etree.Element):
        if _name(child) == "image":
            page.add(_field(child, "loc"), Description(tidy(_field(child, "title")), tidy(_field(child, "caption"))))
        elif _name(child) == "video":
            description = Description(*(tidy(_field(child, name)) for name in ("title", "description", "uploader")))
            page.add(_field(child, "thumbnail_loc"), description)
            page.add(_field(child, "content_loc"), description, "video")
    _hand_over(page, listing)


def _read_feed_entry(entry: Element, listing: Collector) -> None:
    page = _collector_for(_entry_link(entry), listing)
    for above in (*reversed(list(entry.iterancestors())), entry):
        if (declared := above.get(_XML_BASE)) and (url := page.base.resolve(declared)):
            page.base = Base(url)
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
    _hand_over(page, listing)


def _entry_link(entry: Element) -> str:
    for link in entry.iterchildren("{*}link"):
        if link.get("rel", "alternate") == "alternate" and (reference := link.get("href") or link.text):
            return str(reference)
    guid = _field(entry, "guid")
    return guid if guid.startswith(("http://", "https://")) else ""


def _media_description(media: Element) -> Description:
    credit = _field(media, "credit") or _field(media, "copyright") or _field(media.getparent(), "credit")
    alt = _field(media, "title") or media.get("alt")
    return Description(tidy(alt), plain_text(_field(media, "description")), tidy(credit))


def _collector_for(reference: str, listing: Collector) -> Collector:
    """Where an entry's media go. A listing cannot speak for another site's pages: those media stay its own."""
    listing.follow("links", reference)
    url = listing.base.resolve(reference) or listing.url
    page = Collector(url if same_site(url, listing.url) else listing.url)
    page.base = Base(url)
    return page


def _hand_over(page: Collector, listing: Collector) -> None:
    found = page.finish()
    listing.skipped.update(found.skipped)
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
    return next(((child.text or "").strip() for child in children if _name(child) == name), "")
