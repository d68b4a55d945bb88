"""Parse HTML into a tree that holds everything a browser would show, and read text out of it."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import islice
from typing import TypeAlias

from lxml import etree

Element: TypeAlias = etree._Element

MAX_TEXT_LENGTH = 500
_MAX_DEPTH = 512
_MAX_OPEN_TAGS = 10_000
_MAX_TEXT_ELEMENTS = 200
CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_INVISIBLE_TAGS = frozenset({"script", "style", "noscript", "template", "button", "svg"})
_BLOCKS = frozenset({"br", "p", "div", "li", "figcaption", "cite", "small", "h1", "h2", "h3", "h4", "td"})
_END_TAG = re.compile(rb"</(?!script|style|title|textarea|iframe|xmp|noembed|noframes)[a-z][^<>]*+>", re.IGNORECASE)
_MISREAD = re.compile(
    r"""<(?: script\s[^<>]*?\bsrc[^<>]*+(?<=["'\s]/)>
          | (?P<unclosed>title|style)\b[^<>]*+(?<!/)>[^<]*+(?=</svg\b)
          | (?:html|body)(?P<attributes>\s[^<>]*+)>)""",
    re.IGNORECASE | re.VERBOSE,
)


def repair_html(html: str) -> str:
    """Rewrite the few constructs that libxml2 reads differently from a browser. Not for XHTML."""

    def rewritten(found: re.Match[str]) -> str:
        if found["unclosed"]:  # In SVG these hold no raw text, so </svg> closes them.
            return f"{found[0]}</{found['unclosed']}>"
        if attributes := found["attributes"]:  # A repeated <body> adds its attributes to the first.
            is_whole = attributes.count('"') % 2 == attributes.count("'") % 2 == 0
            return f"{found[0]}<meta{attributes}>" if is_whole and "background" in attributes.lower() else found[0]
        return found[0].removesuffix("/>") + ">"  # A script cannot close itself.

    return _MISREAD.sub(rewritten, html)


def elements(html: str) -> Iterator[Element]:
    """Parse the HTML and yield every element in document order."""
    data = html.encode("utf-8", "replace")
    parser = etree.HTMLParser(
        encoding="utf-8", huge_tree=True, remove_comments=True, remove_pis=True, collect_ids=False
    )
    root = etree.fromstring(data, parser) if data else None
    if parser.error_log.filter_types([etree.ErrorTypes.ERR_RESOURCE_LIMIT]):
        try:
            root = _ShallowTree(_MAX_OPEN_TAGS).parse(data)
        except _TooManyOpenTags:
            # libxml2 searches all open tags for each end tag, which would take minutes.
            root = _ShallowTree(len(data)).parse(_END_TAG.sub(b"", data))
    if root is not None:
        # Whatever follows </html> is parsed into siblings of the root.
        for top in (root, *root.itersiblings(etree.Element)):
            yield from top.iter(etree.Element)


class _TooManyOpenTags(Exception):
    pass


class _ShallowTree:
    """Builds the tree of a page with so many unclosed tags that libxml2 gives up. Like browsers, it stops nesting."""

    def __init__(self, max_open_tags: int) -> None:
        self._max_open_tags = max_open_tags
        self._open = [etree.Element("html")]
        self._text_goes_after: Element | None = None

    def parse(self, data: bytes) -> Element:
        return etree.fromstring(data, etree.HTMLParser(encoding="utf-8", huge_tree=True, target=self))

    def start(self, tag: str, attributes: Mapping[str, str]) -> None:
        if len(self._open) > self._max_open_tags:
            raise _TooManyOpenTags
        parent = self._open[min(len(self._open) - 1, _MAX_DEPTH)]
        element = etree.SubElement(parent, tag if re.fullmatch("[a-z][a-z0-9-]*", tag) else "span")
        for name, value in attributes.items():
            with suppress(ValueError):
                element.set(name.removeprefix("xlink:"), CONTROLS.sub(" ", value.replace("\r", "")))
        self._open.append(element)
        self._text_goes_after = None

    def end(self, tag: str) -> None:
        self._text_goes_after = self._open.pop()

    def data(self, text: str) -> None:
        text = CONTROLS.sub(" ", text)
        if self._text_goes_after is None:
            self._open[-1].text = (self._open[-1].text or "") + text
        else:
            self._text_goes_after.tail = (self._text_goes_after.tail or "") + text

    def close(self) -> Element:
        return self._open[0]


def clean_text(text: str | None) -> str:
    """Return the text as one line of at most `MAX_TEXT_LENGTH` characters, without control characters."""
    return " ".join(CONTROLS.sub(" ", text[: 8 * MAX_TEXT_LENGTH]).split())[:MAX_TEXT_LENGTH] if text else ""


def text_of(element: Element) -> str:
    """Return the start of the text that a visitor reads in an element."""
    pieces: list[str] = []
    pending: list[Element | str] = [element]
    for _ in range(_MAX_TEXT_ELEMENTS):
        if not pending:
            break
        item = pending.pop()
        if isinstance(item, str):
            pieces.append(item)
        elif item.tag not in _INVISIBLE_TAGS:
            gap = " " if item.tag in _BLOCKS else ""
            pieces.append(gap + (item.text or ""))
            pending.append(gap)
            for child in reversed(list(islice(item, 20))):
                pending += (child.tail or "", child)
    return clean_text("".join(pieces))


def plain_text(html: str) -> str:
    """Return the text of a fragment of HTML, as APIs and feeds give their captions."""
    root = next(elements(html), None)
    return "" if root is None else text_of(root)
