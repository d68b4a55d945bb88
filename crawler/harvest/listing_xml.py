"""Parse a sitemap or feed one entry at a time, so that a fault in one entry cannot spoil the others.

An XML parser that recovers from a bare "&" or an unclosed tag goes on to misread the valid entries after it.
"""

import html
import re
from collections.abc import Iterator
from html.entities import html5

from lxml import etree

from crawler.harvest.markup import CONTROLS, Element

XML_BASE = "{http://www.w3.org/XML/1998/namespace}base"

_PREFIX = r"(?:[\w.-]{1,40}+:)?"
_ROOT = re.compile(rf"<({_PREFIX}(urlset|sitemapindex|rss|feed|rdf))(?=[\s>/])[^<>]*+>", re.IGNORECASE)
_ENTRY_NAMES = {"urlset": "url|sitemap", "sitemapindex": "url|sitemap"}
_REPAIRABLE = re.compile(
    r"<!\[CDATA\[.*?(?:\]\]>|\Z)|&(?!amp;|lt;|gt;|quot;)(#[0-9]{1,8};|#[xX][0-9a-fA-F]{1,8};|\w{1,32};)?|<(?![A-Za-z_/!?])",
    re.DOTALL,
)
_PROSE = re.compile(
    rf"(<({_PREFIX}(?:title|description|summary|encoded|caption)|content)(?:\s[^<>]*+)?(?<!/)>)(.*?)(</\2\s*>|\Z)",
    re.DOTALL,
)


class ListingXml:
    """A tolerant parser for a *listing*, which is a sitemap or a feed. `faults` counts the damaged places."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._parser = etree.XMLParser(
            encoding="utf-8", recover=True, resolve_entities=False, no_network=True, huge_tree=True
        )
        self._root = _ROOT.search(text)
        prolog = text[: self._root.start()] if self._root else ""
        # Entities that the document declares could name files, or multiply its size, so they are left out.
        self._declared = {f"{name};" for name in re.findall(r"<!ENTITY\s+(\w+)", prolog)}
        self._between: list[str] = []
        self.faults = 0  # Places where something may have been lost.

    def bases(self) -> list[str]:
        """Return the xml:base values that apply to every entry, outermost first. Call it once `entries` has yielded."""
        head = self._parsed(self._between[0])
        tops = () if head is None else (head, *head.iterchildren("{*}channel"))
        return [base for top in tops if (base := top.get(XML_BASE))]

    def entries(self) -> Iterator[Element]:
        """Yield each entry as an element that was parsed by itself."""
        if not self._root:
            return
        position, start = self._root.start(), None
        for token in self._tokens(_ENTRY_NAMES.get(self._root[2].lower(), "item|entry"), position):
            if token["closes"] and start is not None:
                yield from self._entry(self._text[start : token.end()])
                position, start = token.end(), None
            elif token["closes"]:
                self.faults += 1
            elif not token[0].endswith("/>"):
                if start is None:
                    self._between.append(self._text[position : token.start()])
                else:
                    yield from self._entry(self._text[start : token.start()], is_closed=False)
                start = token.start()
        if start is not None:
            yield from self._entry(self._text[start:], is_closed=False)
        else:
            self._between.append(self._text[position:])
            self.faults += f"</{self._root[1]}" not in self._between[-1] and not self._root[0].endswith("/>")

    def outside_entries(self) -> Element | None:
        """Return the document without its entries. Call it after `entries`."""
        return self._parsed("".join(self._between))

    def _tokens(self, names: str, position: int) -> Iterator[re.Match[str]]:
        """Return the entries' start and end tags, apart from those in comments and CDATA sections."""
        sections = []
        for opener, closer in (("<![CDATA[", "]]>"), ("<!--", "-->")):
            ends = [re.escape(closer), r"\Z"]
            if any(closer not in rest for rest in self._text.split(opener)[1:]):
                # A section that is never closed is taken to end with its entry.
                ends.append(rf"(?=</?{_PREFIX}(?:{names})[\s>])")
            sections.append(f"{re.escape(opener)}.*?(?:{'|'.join(ends)})")
        # An entry has the root's prefix or none. Extensions have tags of the same names, such as <image:url>.
        prefix = re.escape(self._root[1].removesuffix(self._root[2])) if self._root else ""
        tag = rf"<(?P<closes>/)?(?:{prefix}|atom:|rss:)?(?P<name>{names})(?:\s[^<>]*+|/)?>"
        tokens = re.compile("|".join([*sections, tag]), re.DOTALL | re.IGNORECASE).finditer(self._text, position)
        return (token for token in tokens if token["name"])

    def _entry(self, text: str, is_closed: bool = True) -> Iterator[Element]:
        # What follows the last tag of a cut entry may be half a URL.
        entry = self._parsed(text if is_closed else text[: text.rfind(">") + 1])
        if self._parser.error_log.filter_from_fatals() and is_closed:
            entry = self._parsed(_PROSE.sub(_escaped_prose, text))
        self.faults += entry is None or not is_closed or bool(self._parser.error_log.filter_from_fatals())
        if entry is not None:
            yield entry

    def _parsed(self, text: str) -> Element | None:
        try:
            return etree.fromstring(CONTROLS.sub(" ", _REPAIRABLE.sub(self._repaired, text)).encode(), self._parser)
        except etree.XMLSyntaxError:
            return None

    def _repaired(self, found: re.Match[str]) -> str:
        entity = found[1] or ""
        if entity in self._declared:
            self.faults += 1
            return ""
        if entity.startswith("#") or entity in html5:
            return html.escape(html.unescape(found[0]) or " ")
        return found[0] if found[0].startswith("<!") else html.escape(found[0])


def _escaped_prose(field: re.Match[str]) -> str:
    """Escape the markup in a text field. Feeds often hold unescaped HTML, which is not valid XML."""
    text = field[3].replace("<![CDATA[", "").replace("]]>", "")
    return field[1] + text.replace("<", "&lt;").replace(">", "&gt;") + field[4] if field[4] else field[0]
