"""Find the page that a picture is a teaser for: the link around it, or the linked headline of its card or post."""

import re
from itertools import islice

from crawler.harvest.markup import Element
from crawler.harvest.urls import kind_by_name

_MAX_ANCESTORS = 8
_MAX_CARD_LINKS = 12
_PAGE_LEVEL_TAGS = frozenset({"body", "html", "main"})
_HEADINGS = ("h1", "h2", "h3", "h4", "h5")
_CARD_CLASS = re.compile("card|teaser|excerpt")


class TeaserFinder:
    """Finds the teaser links of one page. A *teaser* is a picture that previews another page."""

    def __init__(self) -> None:
        self._links: dict[Element, str | None] = {}

    def link_of(self, picture: Element) -> str:
        """Return the unresolved link to the page that the picture previews, or "" if it is not a teaser."""
        containers = [picture, *islice(picture.iterancestors(), _MAX_ANCESTORS)]
        if link := next(filter(None, map(_page_link, containers)), ""):
            return link
        for container in containers:
            if container.tag in _PAGE_LEVEL_TAGS:
                break
            if container not in self._links:
                self._links[container] = _link_of_container(container)
            if (found := self._links[container]) is not None:
                return found
        return ""


def _link_of_container(container: Element) -> str | None:
    """Return the container's teaser link, "" if it has none, or None if its parent must be checked."""
    headings = list(islice(container.iter(*_HEADINGS), _MAX_CARD_LINKS))
    headlines = [_headline_link(heading) for heading in headings]
    if headlines and headlines[0]:
        # Several linked headlines are a list, and the picture is not any one's.
        return headlines[0] if len(set(filter(None, headlines))) == 1 else ""
    if any(heading.tag == "h1" for heading in headings):
        return ""
    if container.tag in ("article", "li") or _CARD_CLASS.search(container.get("class", "")):
        links = set(filter(None, map(_page_link, islice(container.iter("a"), _MAX_CARD_LINKS))))
        if len(links) == 1:
            return links.pop()
    return "" if container.tag == "article" else None


def _headline_link(heading: Element) -> str:
    anchors = (*islice(heading.iter("a"), 2), *islice(heading.iterancestors(), 2))
    return next(filter(None, map(_page_link, anchors)), "")


def _page_link(element: Element) -> str:
    reference = element.get("href", "").strip() if element.tag == "a" else ""
    return reference if reference and not reference.startswith("#") and kind_by_name(reference) is None else ""
