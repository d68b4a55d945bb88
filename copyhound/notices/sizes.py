"""Finds the other sizes in which a page offers a copy, in the page as it was captured."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress

from w3lib.encoding import html_to_unicode

from backends.connections import Backends
from backends.errors import NotFound
from crawler.harvest.markup import Element, elements, repair_html
from crawler.harvest.pictures import MAX_ATTRIBUTES, sources_of
from crawler.harvest.srcset import parse_srcset
from crawler.harvest.urls import BaseUrl, picture_family
from rights.evidence.store import WARC, EvidenceStore
from rights.evidence.warc import read_warc
from rights.findings.model import Copy, Finding

MAX_SIZES = 50
_PAGES_READ_FOR_ONE_FILE = 3  # A picture in a sidebar has the same sizes on every page.
_PLACEHOLDER = re.compile(r"blank|placeholder|spacer|lazy|loading|pixel|transparent|1x1|\.(?:gif|svg)\b", re.IGNORECASE)


class CapturedSizes:
    """An `OtherSizes` that reads each capture once. Make one for each request."""

    def __init__(self, backends: Backends) -> None:
        self._locker = EvidenceStore(backends.blobs)
        self._found: dict[tuple[str, str], list[str]] = {}
        self._pages_read = Counter[str]()

    def __call__(self, address: Finding, copy: Copy) -> Sequence[str]:
        key = (copy.evidence_id, copy.image_url)
        if key not in self._found and self._pages_read[copy.image_url] < _PAGES_READ_FOR_ONE_FILE:
            self._pages_read[copy.image_url] += 1
            self._found[key] = []
            with suppress(NotFound):
                if page := read_warc(self._locker.read(address, WARC, copy.evidence_id)).page:
                    self._found[key] = other_sizes(page, address.page_url, copy.image_url)
        return self._found.get(key, [])


def other_sizes(page: bytes, page_url: str, image_url: str) -> list[str]:
    """A `<source>` for other screens and a lazy loader's placeholder may be other pictures, and are left out."""
    encoding, markup = html_to_unicode(None, page)
    if "srcset" not in markup.lower():
        return []
    everything, base = list(elements(repair_html(markup))), BaseUrl(page_url, encoding)
    if href := next((each.get("href") for each in everything if each.tag == "base" and each.get("href")), None):
        base = BaseUrl(base.resolve(href) or page_url, encoding)
    found: dict[str, None] = {}
    for img in (each for each in everything if each.tag in ("img", "amp-img")):
        sets = _sets_of_sizes(img, base)
        if own := [url for urls in sets for url in urls if image_url in urls]:
            names = {picture_family(url) for url in own}
            found |= dict.fromkeys(url for urls in sets for url in urls if url in own or picture_family(url) in names)
    return [url for url in found if url != image_url][:MAX_SIZES]


def _sets_of_sizes(img: Element, base: BaseUrl) -> list[list[str]]:
    """Addresses that stand for one picture: those for the same screens, with or without a lazy loader's prefix."""
    sets = defaultdict[tuple[str, str], list[str]](list)
    for holder in (img, *sources_of(img)):
        for prefix, reference in _references(holder):
            if url := base.resolve(reference):
                sets[prefix, holder.get("media", "").strip()].append(url)
    return list(sets.values())


def _references(holder: Element) -> Iterator[tuple[str, str]]:
    for name, value in holder.items() if len(holder.attrib) <= MAX_ATTRIBUTES else ():
        if name.endswith("srcset"):
            yield from ((name.removesuffix("srcset"), size.url) for size in parse_srcset(value))
        elif name.endswith("src") and not _PLACEHOLDER.search(value.rpartition("/")[2]):
            yield name.removesuffix("src"), value
