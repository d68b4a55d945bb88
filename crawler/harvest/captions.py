"""Find the caption and the credit that belong to a picture on a page."""

import re
from collections import Counter
from itertools import islice

from crawler.harvest.collector import Description
from crawler.harvest.markup import Element, clean_text, text_of

_MAX_PICTURE_ANCESTORS = 6
_MAX_NOTE_ANCESTORS = 3
_NOTE_CLASS = re.compile("caption|credit|copyright|attribution|photographer")
_CREDIT = re.compile(
    r"(?:©|\bcopyright\b|\b(?:photo(?:graph)?s?|images?|pictures?|illustration|foto|bild|cr[eé]dits?|source|quelle)"
    r"(?: credits?)?(?: ?:| by\b| courtesy\b)|\bcourtesy of\b).{2,150}",
    re.IGNORECASE,
)
_PAGE_LEVEL_TAGS = frozenset({"body", "html", "main"})


class CaptionFinder:
    """Pairs each picture with the *notes* (captions and credits) in its container.

    Call the `notice_` methods for the whole page first, then `describe`.
    """

    def __init__(self) -> None:
        self._captions: dict[Element, Element] = {}
        self._credits: dict[Element, Element] = {}
        self._pictures_within: Counter[Element] = Counter()
        self._other_classes: set[str] = set()

    def notice_class(self, element: Element, names: str) -> None:
        """Record the element as a caption or credit if its class names say that it is one."""
        if names in self._other_classes:
            return
        if words := _NOTE_CLASS.findall(names.lower()):
            self.notice_note(element, is_credit=set(words) != {"caption"})
        else:
            self._other_classes.add(names)

    def notice_note(self, element: Element, is_credit: bool = False) -> None:
        """Record the element as the caption or credit of its nearest ancestors."""
        # A wrapper such as <div class="wp-caption"> holds the picture; its note is an element inside it.
        if element.tag == "img" or (element.tag != "figcaption" and _holds_picture(element)):
            return
        notes = self._credits if is_credit else self._captions
        for container in islice(element.iterancestors(), _MAX_NOTE_ANCESTORS):
            notes.setdefault(container, element)

    def notice_picture(self, element: Element) -> None:
        """Count the picture in each of its nearest ancestors."""
        containers = list(islice(element.iterancestors(), _MAX_PICTURE_ANCESTORS))
        # The picture in <noscript> repeats the lazily loaded one beside it.
        if not containers or containers[0].tag != "noscript":
            self._pictures_within.update(containers)

    def describe(self, element: Element) -> Description:
        """Return the picture's alt text, caption and credit."""
        caption = credit = ""
        outermost = element
        for container in islice(element.iterancestors(), _MAX_PICTURE_ANCESTORS):
            if container.tag in _PAGE_LEVEL_TAGS or (
                self._pictures_within[container] > 1 and container.tag != "figure"
            ):
                break
            outermost = container
            if not caption and container in self._captions:
                caption = text_of(self._captions[container])
            if not credit and container in self._credits:
                credit = text_of(self._credits[container])
            if container.tag == "figure":
                break
        caption = caption or clean_text(element.get("data-caption") or element.get("title"))
        credit = credit or clean_text(element.get("data-credit")) or _credit_in(caption) or _credit_after(element)
        if not credit and outermost is not element and outermost.tag in ("a", "p", "picture", "figure"):
            credit = _credit_after(outermost)
        return Description(clean_text(element.get("alt") or element.get("aria-label")), caption, credit)


def _holds_picture(element: Element) -> bool:
    return any(inner.tag == "img" for inner in islice(element.iterdescendants(), 20))


def _credit_in(text: str) -> str:
    found = _CREDIT.search(text)
    return found[0].strip() if found else ""


def _credit_after(element: Element) -> str:
    """Return an unmarked credit line, such as "Photo: Jane Doe", that directly follows the picture."""
    following = element.getnext()
    text = clean_text(element.tail)
    if not text and following is not None:
        if following.tag == "br":
            text = clean_text(following.tail)
        elif following.tag != "footer" and len(following) <= 2 and not _holds_picture(following):
            text = text_of(following)
    return _credit_in(text) if _CREDIT.match(text.lstrip("([")) else ""
