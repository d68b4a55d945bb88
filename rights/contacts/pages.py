"""Reads one web page for the site's email addresses and for links to its contact pages. Pure.

The parser streams its events and builds no tree, so unclosed tags and deep nesting do not end the page early.
"""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any
from urllib.parse import urldefrag, urljoin

from lxml import etree
from w3lib.encoding import html_to_unicode

from backends.web.captures import Capture
from rights.contacts import addresses
from rights.contacts.vocabulary import COMMENTS_HEADING, THIRD_PARTY, PageKind, kind_of_page, plain_words
from rights.texts import one_line

MAX_OPEN_TAGS = 2000
MAX_TAGS = 30_000
MAX_ADDRESSES = 200
_CONTEXT_LINES = 6
_TAG_MARK = "\0"  # Stands for an inline tag in a line. The page's own NULs are dropped before parsing.
_HEADINGS = frozenset({"h1", "h2", "h3", "h4", "h5", "h6"})
_INLINE = frozenset(
    {"a", "span", "b", "i", "em", "strong", "u", "font", "small", "bdo", "wbr", "img", "code", "script"}
)
_UNREAD = frozenset({"style", "template", "textarea", "select", "svg", "title"})
_COMMENT_NAME = re.compile(
    r"(?!(?:has|no|with|category|tag|show|allow)[-_])(?:.*[-_])?(?:comment(?:s|list|body|aires?|i)?|kommentare?"
    r"|comentarios?|reacties?|disqus|guestbook|gaestebuch|reviews?|replies|recentcomments|testimonials?)"
    r"(?![-_](?:open|closed|enabled|disabled))(?:[-_].*|\d*)"
)
_FRAME_NAME = re.compile(
    r"(?:(?:site|page|main|global|sub|top|widget)[-_]*)?(?:footer|header|top-?bar|colophon|contact|kontakt|impressum)"
    r"(?:[-_]*(?:us|info|details|section|wrap|wrapper|area|inner|bottom|widgets?))?"
)
_HIDDEN = re.compile(r"display\s*:\s*none", re.IGNORECASE)
_ORGANIZATION = re.compile(r".*(?:Organization|Business|Corporation|Store|WebSite|ContactPoint)")


@dataclass(frozen=True)
class Mention:
    """An email address on a page, with the text around it."""

    address: str
    context: str  # Its line, the few before it, and the heading above them.
    is_in_frame: bool  # It is in the header, the footer or a contact box, which speak for the site on every page.

    @property
    def is_about_a_third_party(self) -> bool:
        return bool(THIRD_PARTY.search(plain_words(self.context)))


@dataclass(frozen=True)
class Link:
    """A link that may lead to one of the site's contact pages."""

    url: str
    kind: PageKind
    label: str


@dataclass
class ContactPage:
    """The email addresses and contact links that were found on one page."""

    mentions: list[Mention] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)
    has_form: bool = False  # It has a field for a message, outside the comments.
    gap: str = ""  # Why the page may show more than was read.


def read_contact_page(capture: Capture) -> ContactPage:
    markup = html_to_unicode(capture.header("Content-Type"), capture.body, url=capture.url)[1]
    reader = _Reader(capture.url)
    try:
        data = markup.replace("\0", "").encode(errors="replace") or b" "
        etree.fromstring(data, etree.HTMLParser(encoding="utf-8", huge_tree=True, target=reader))
    except _TooManyTags:
        reader.page.gap = "it has too many tags"
    if reader.loads_script and reader.characters < 50 and not (reader.page.links or reader.page.mentions):
        reader.page.gap = "scripts write its text, and they were not run"
    return reader.page


class _TooManyTags(Exception):
    pass


@dataclass(frozen=True)
class _Place:
    """What is true of the text inside an open tag."""

    tag: str = ""
    is_unread: bool = False
    is_frame: bool = False
    is_article: bool = False
    is_reversed: bool = False


class _Reader:
    def __init__(self, url: str) -> None:
        self.page = ContactPage()
        self.loads_script, self.characters = False, 0
        self._base = url
        self._tags = 0
        self._open = [_Place()]
        self._line: list[str] = []
        self._hidden_addresses: list[str] = []  # Those that the line's links and scripts hold.
        self._heading = ""
        self._earlier: list[str] = []
        self._is_after_comments = False
        self._href: str | None = None
        self._label: list[str] = []
        self._script: list[str] = []

    @property
    def _is_reading(self) -> bool:
        return not self._open[-1].is_unread and (self._open[-1].is_frame or not self._is_after_comments)

    def start(self, tag: str, attributes: Mapping[str, str]) -> None:
        if len(self._open) > MAX_OPEN_TAGS or self._tags > MAX_TAGS:
            raise _TooManyTags
        self._separate(tag)
        self._is_after_comments &= tag not in ("main", "h1")  # A sidebar may list comments above the page's own text.
        self.page.has_form |= tag == "textarea" and self._is_reading and attributes.get("name") != "comment"
        self.loads_script |= tag == "script" and "src" in attributes
        place = _place_of(tag, attributes, self._open[-1])
        if place.is_frame != self._open[-1].is_frame and tag not in _INLINE:
            self._heading, self._earlier = "", []
        self._open.append(place)
        self._tags += 1
        if not self._is_reading:
            return
        if tag == "base":
            with suppress(ValueError):
                self._base = urljoin(self._base, attributes.get("href", ""))
        elif tag in ("a", "area"):
            self._href, self._label = attributes.get("href", ""), []
        elif tag == "img":
            alt = attributes.get("alt", "").strip()
            self.data("@" if alt.lower() in ("@", "at", "[at]", "(at)") else f" {alt} " if self._href else "")
        self._hidden_addresses += filter(None, _addresses_in_attributes(attributes))

    def end(self, tag: str) -> None:
        if tag == "script":
            self._end_script()
        elif tag in ("a", "area") and self._href is not None:
            self._end_link(self._href)
        self._separate(tag)
        if len(self._open) > 1:
            self._open.pop()

    def data(self, text: str) -> None:
        if self._open[-1].tag == "script":
            self._script.append(text)
        elif self._is_reading:
            self._line.append(text[::-1] if self._open[-1].is_reversed else text)
            if self._href is not None:
                self._label.append(text)

    def close(self) -> None:
        self._end_line()

    def _separate(self, tag: str) -> None:
        if tag in _INLINE:
            self._line.append(_TAG_MARK)
        else:
            self._end_line()

    def _end_line(self) -> None:
        pieces, hidden = "".join(self._line).split(_TAG_MARK), self._hidden_addresses[:MAX_ADDRESSES]
        line = " ".join("".join(pieces).split())
        self._line, self._hidden_addresses = [], []
        if not (line or hidden):
            return
        self.characters += len(line)
        if any(place.tag in _HEADINGS for place in self._open[-3:]):
            self._heading, self._earlier = line[:200], []
            self._is_after_comments |= bool(COMMENTS_HEADING.fullmatch(plain_words(self._heading)))
        if len(self.page.mentions) < MAX_ADDRESSES:
            context = " ".join([self._heading, *self._earlier, line[:1000]])
            for address in _addresses_of_line(line, pieces, hidden):
                self.page.mentions.append(Mention(address, context, self._open[-1].is_frame))
        self._earlier = [*self._earlier[1 - _CONTEXT_LINES :], line[-200:]]

    def _end_link(self, href: str) -> None:
        label, self._href = one_line("".join(self._label), 200), None
        is_in_frame = self._open[-1].is_frame
        with suppress(ValueError):
            url = urldefrag(urljoin(self._base, href.strip())).url
            is_page = url.startswith(("http://", "https://")) and len(url) <= 2000 and "/cdn-cgi/" not in url
            if is_page and href.strip()[:1] not in ("", "#") and (kind := kind_of_page(label, url, is_in_frame)):
                self.page.links.append(Link(url, kind, label))

    def _end_script(self) -> None:
        code, self._script = "".join(self._script), []
        if not self._is_reading:
            return
        if "schema.org" in code[:300] and len(self.page.mentions) < MAX_ADDRESSES:
            with suppress(ValueError, RecursionError):
                self.page.mentions += (Mention(each, "", True) for each in _organization_addresses(json.loads(code)))
        else:
            self._hidden_addresses += addresses.addresses_in_script(code)


def _place_of(tag: str, attributes: Mapping[str, str], parent: _Place) -> _Place:
    # Readers cannot write these two, so they end a comment whose tags were never closed.
    if tag == "main" or attributes.get("role") == "contentinfo" or attributes.get("id") in ("footer", "colophon"):
        return _Place(tag, is_frame=tag != "main")
    if tag in ("html", "body") or parent.is_unread:
        return replace(parent, tag=tag)
    names = " ".join(attributes.get(name, "") for name in ("class", "id", "itemprop"))[:500].lower().split()
    style = attributes.get("style", "").lower()
    is_comment = (
        ("hentry" not in names and any(map(_COMMENT_NAME.fullmatch, names)))
        or attributes.get("itemtype", "").endswith(("/Comment", "/UserComments", "/Review"))
        or "ugc" in attributes.get("rel", "").split()
    )
    # Hidden words are put inside an address to spoil it. A hidden block is a menu or a dialog, which is read.
    is_filler = tag in _INLINE and ("hidden" in attributes or bool(_HIDDEN.search(style)))
    is_frame = tag in ("footer", "header", "nav", "address") or any(map(_FRAME_NAME.fullmatch, names))
    is_article = parent.is_article or tag in ("article", "blockquote")
    return _Place(
        tag,
        is_unread=tag in _UNREAD or is_comment or is_filler,
        is_frame=(parent.is_frame or is_frame) and not is_article,
        is_article=is_article,
        is_reversed=("bidi-override" in style and "rtl" in style) or (tag == "bdo" and attributes.get("dir") == "rtl"),
    )


def _addresses_of_line(line: str, pieces: list[str], hidden: list[str]) -> list[str]:
    """Return the email addresses in one line of a page.

    Tags may split an address, as in `info<b>@</b>…`, or join a label to it, as in `<b>Mail</b><i>info@…</i>`.
    """
    joined = addresses.addresses_in(line)
    whole = [
        each for piece in pieces[:100] if len(pieces) > 1 and "." in piece for each in addresses.addresses_in(piece)
    ]
    text = " ".join(joined)
    parts = {part for part in whole if f"{part}." in text or any(mark + part in text for mark in "._-")}
    sure = [*hidden, *(each for each in whole if each not in parts)][:MAX_ADDRESSES]
    return list(dict.fromkeys([*sure, *(one for one in joined if not any(each in one for each in sure))]))


def _addresses_in_attributes(attributes: Mapping[str, str]) -> Iterator[str]:
    if href := attributes.get("href"):
        yield addresses.address_in_link(href[:2000])
    if hidden := attributes.get("data-cfemail"):
        yield addresses.cloudflare_address(hidden)
    if token := attributes.get("data-mailto-token"):
        yield addresses.typo3_address(token)
    if (user := attributes.get("data-user") or attributes.get("data-name")) and "data-domain" in attributes:
        domain = ".".join(filter(None, (attributes["data-domain"], attributes.get("data-tld"))))
        yield addresses.usable_address(f"{user}@{domain}")


def _organization_addresses(node: Any) -> Iterator[str]:
    """Yield the publisher's addresses in JSON-LD, skipping authors, commenters and the subjects of articles."""
    if isinstance(node, list):
        for item in node[:50]:
            yield from _organization_addresses(item)
    elif isinstance(node, dict):
        if isinstance(node.get("email"), str) and _ORGANIZATION.match(str(node.get("@type"))):
            yield from addresses.addresses_in(node["email"][:300])
        for name in ("@graph", "publisher", "contactPoint"):
            yield from _organization_addresses(node.get(name))
