"""Extracts the anchor text of a page's links. This second parse is done only in a focused crawl."""

from itertools import islice
from urllib.parse import unquote

from w3lib.encoding import html_to_unicode

from backends.web.captures import Capture
from crawler.focus.terms import MAX_TEXT_LENGTH
from crawler.harvest.markup import Element, elements, repair_html, text_of
from crawler.harvest.urls import BaseUrl

MAX_PARSED_BYTES = 1 << 20
_PICTURES_PER_LINK = 3


def link_texts(page: Capture) -> dict[str, str]:
    """Return each link's text, title, and thumbnails' alt texts and file names, keyed by its resolved URL."""
    if "html" not in (page.media_type or "html"):
        return {}
    encoding, html = html_to_unicode(page.header("Content-Type"), page.body[:MAX_PARSED_BYTES], url=page.url)
    linking = [each for each in elements(repair_html(html)) if each.tag in ("a", "area", "base")]
    base = BaseUrl(page.url, encoding)
    declared = next((each.get("href") for each in linking if each.tag == "base" and each.get("href")), "")
    base = BaseUrl(base.resolve(declared or "") or page.url, encoding)
    texts: dict[str, str] = {}
    for anchor in linking:
        if anchor.tag != "base" and (url := base.resolve(anchor.get("href", ""))):
            # A teaser often links to its page twice, with its thumbnail and with its headline.
            texts[url] = " ".join(f"{texts.get(url, '')} {_words_in(anchor)}".split())[:MAX_TEXT_LENGTH]
    return texts


def file_name_of(reference: str) -> str:
    return "" if reference.startswith("data:") else unquote(reference.partition("?")[0].rpartition("/")[2])


def _words_in(anchor: Element) -> str:
    words = [text_of(anchor), *(anchor.get(name, "") for name in ("title", "aria-label", "alt"))]
    for picture in islice(anchor.iter("img"), _PICTURES_PER_LINK):
        words += [picture.get("alt", ""), file_name_of(picture.get("data-src") or picture.get("src", ""))]
    return " ".join(words)
