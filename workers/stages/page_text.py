"""Reads the words of a fetched page, and says when they may not be all that a visitor sees.

The parser streams its events and builds no tree, so neither deep nesting nor a huge script ends the text early.
"""

import html
import re
from collections.abc import Mapping
from typing import Literal

from lxml import etree
from w3lib.encoding import html_to_unicode

from backends.jobs.sightings import PageVisit
from backends.web.captures import Capture
from rights.rules.page_texts import PageText

# The parser searches all open tags for each stray end tag, so its time grows with the square of the depth.
MAX_OPEN_TAGS = 10_000
# A page that loads a script and has less text than this is taken to be an application that writes its own text.
MIN_STATIC_CHARACTERS = 200

_HTML_TYPES = ("text/html", "application/xhtml+xml", "")
_FRAMES = frozenset({"iframe", "frame", "object", "embed", "amp-iframe"})
_CODE = frozenset({"script", "style", "template"})
# An address such as //annlee.example/a.jpg is no credit, though it reads like one once spacing is ignored.
_WORDLESS_ATTRIBUTES = frozenset({"src", "srcset", "href", "class", "id", "d", "points"})
_HIDING_STYLE = re.compile(r"display\s*:\s*none|visibility\s*:\s*hidden", re.IGNORECASE)
_COMMENT_LINE = re.compile(r"^[ \t]*+//.*", re.MULTILINE)
_ESCAPE = re.compile(r"\\+(?:u([0-9a-fA-F]{4})|x([0-9a-fA-F]{2})|(00[0-9a-fA-F]{2}|a9)|[nrt]|(?=.))")
_INLINE_TAG = re.compile(r"</?(?:a|b|i|em|strong|span|small|cite|br)\b[^<>]{0,500}>", re.IGNORECASE)
_JOINED_STRINGS = re.compile(r"""["']\s*+\+\s*+["']""")
_OPENED = re.compile(r"<(?:html|body)\b", re.IGNORECASE)
_CLOSED = re.compile(r"</(?:html|body)\b", re.IGNORECASE)
_WITHIN_WORDS = frozenset({"b", "i", "em", "strong", "u", "font", "mark", "wbr"})
_CAPTION = re.compile(r"(?:[\w-]+[-_])?caption(?:[-_]text)?")
# Whole names only: "has-comments" and "category-comment" are put on the article itself.
_COMMENTS = re.compile(
    r"(?:(?:user|reader|post|blog|article|product|customer|wp-block|js|c|li|div)[-_]*)?"
    r"(?:comments?|kommentare?|commentaires?|comentarios?|commenti|reacties|reviews|replies|disqus|guestbook)"
    r"(?:[-_]*(?:list|area|body|content|text|section|thread|item|block|box|wrap|wrapper|container|template|\d+))*"
)

_Region = Literal["page", "caption", "comment", "code"]


def read_page_text(visit: PageVisit) -> PageText:
    """Return the page's text, split into body, captions and comments, with the reason if it may be incomplete."""
    page = visit.page
    if not page:
        return PageText()
    encoding, markup = html_to_unicode(page.header("Content-Type"), page.body, url=page.url)
    is_markup = page.media_type == "text/html" or markup.lstrip().startswith("<")
    if page.media_type not in _HTML_TYPES or not is_markup or page.body.startswith((b"\x1f\x8b", b"%PDF-")):
        return PageText(gap="the page's text was not read, as it is not served as HTML")
    words = _TextCollector.of(markup)
    # On a page with one picture, a caption cannot be another's.
    shown = _spaced(words.shown if words.pictures > 1 else words.without_comments)
    captions = "\n".join(filter(None, map(_spaced, words.captions))) if words.pictures > 1 else ""
    others = [_unescaped(code) for code in words.code]
    # A server often names the wrong encoding, and a licensee's accented credit must not be missed for that.
    if not page.body.isascii():
        guessed = html_to_unicode("text/html", page.body.replace(b"charset", b""), url=page.url)[0]
        for other in sorted({"utf-8", "cp1252", guessed} - {encoding}):
            if other != "cp1252" or "\ufffd" in shown or encoding != "utf-8":
                others.append("".join(_TextCollector.of(page.body.decode(other, "replace")).without_comments))
    comments = _spaced(words.comments)
    gap = _incomplete_reason(visit, page, markup, words, len(shown) + len(captions) + len(comments))
    return PageText(shown, "\n".join(others), gap, comments, captions)


def _spaced(pieces: list[str]) -> str:
    return " ".join("".join(pieces).split())


def _incomplete_reason(visit: PageVisit, page: Capture, markup: str, words: "_TextCollector", characters: int) -> str:
    if words.is_too_deep:
        return f"the page's text was read only up to {MAX_OPEN_TAGS:,} unclosed tags"
    if _is_cut_off(page, markup):
        return "the page was cut off"
    if words.has_frame:
        return "the page has a frame, whose text was not read"
    if words.loads_script and not visit.screenshot and characters < MIN_STATIC_CHARACTERS:
        return "the page's scripts may write its text, and they were not run"
    # A page out of an archive has no request, and its visit is never complete.
    if page.request_headers and not visit.complete:
        return "the crawl could read only part of the page"
    return ""


def _is_cut_off(page: Capture, markup: str) -> bool:
    if page.status == 206 or page.header("WARC-Truncated") or not markup.strip():
        return True
    length = (page.header("Content-Length") or "").strip()
    if re.fullmatch("[0-9]{1,15}", length):
        return not page.header("Content-Encoding") and int(length) > len(page.body)
    # With neither a length nor chunks, a dropped connection looks like the end of the page.
    return not page.header("Transfer-Encoding") and bool(_OPENED.search(markup)) and not _CLOSED.search(markup)


def _unescaped(code: str) -> str:
    """Script, style or attribute text as it would read once a script had put it on the page."""
    code = _JOINED_STRINGS.sub("", _COMMENT_LINE.sub("", code))
    code = _ESCAPE.sub(lambda found: chr(int(found[found.lastindex], 16)) if found.lastindex else "", code)
    # JSON writes a character beyond the first 65,536 as two escapes.
    code = code.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return _INLINE_TAG.sub("", html.unescape(re.sub(r"&#\d{9,}", "", code)))


class _TextCollector:
    """A parser target that sorts a page's text into its own words, captions, readers' comments and code."""

    def __init__(self) -> None:
        self.shown: list[str] = []
        self.without_comments: list[str] = []  # `shown` with the captions in their places.
        self.captions: list[list[str]] = []
        self.comments: list[str] = []
        self.pictures = 0
        self._code: list[str] = []
        self._attributes: dict[str, None] = {}
        self.has_frame = self.loads_script = self.is_too_deep = False
        self._open: list[tuple[_Region, bool]] = []  # For each open tag: its region, and whether it is in <noscript>.

    @classmethod
    def of(cls, markup: str) -> "_TextCollector":
        words = cls()
        parser = etree.HTMLParser(encoding="utf-8", huge_tree=True, target=words)
        # Browsers drop NUL from text, where this parser would put a replacement character.
        data = markup.replace("\0", "").encode(errors="replace")
        try:
            etree.fromstring(data or b" ", parser)
        except _TooDeep:
            words.is_too_deep = True
        return words

    @property
    def code(self) -> list[str]:
        return ["".join(self._code), "\n".join(self._attributes)]

    def start(self, tag: str, attributes: Mapping[str, str]) -> None:
        if len(self._open) >= MAX_OPEN_TAGS:
            raise _TooDeep
        region, in_noscript = self._open[-1] if self._open else ("page", False)
        if tag in _CODE and "shadowrootmode" not in attributes:
            region = "code"
            self._code.append("\n")
        elif region == "page" and (region := _region_of(tag, attributes)) == "caption":
            self.captions.append([])
        self._open.append((region, in_noscript or tag == "noscript"))
        self.pictures += tag == "img" and not in_noscript
        self._separate(tag)
        self.loads_script |= tag == "script" and "src" in attributes
        self.has_frame |= tag in _FRAMES and not in_noscript and _may_show_text(attributes)
        for name, value in attributes.items():
            if value and name not in _WORDLESS_ATTRIBUTES and not value.startswith(("data:", "http", "/")):
                self._attributes[value] = None

    def end(self, tag: str) -> None:
        self._separate(tag)
        del self._open[-1:]

    def data(self, text: str) -> None:
        region = self._open[-1][0] if self._open else "page"
        if region in ("page", "caption"):
            self.without_comments.append(text)
            (self.shown if region == "page" else self.captions[-1]).append(text)
        else:
            (self._code if region == "code" else self.comments).append(text)

    def _separate(self, tag: str) -> None:
        if tag not in _WITHIN_WORDS and self._open and self._open[-1][0] != "code":
            self.data(" ")

    def close(self) -> None:
        """Nothing is left to do, but a parser target must have this method."""


class _TooDeep(Exception):
    pass


def _region_of(tag: str, attributes: Mapping[str, str]) -> _Region:
    names = " ".join(attributes.get(name, "") for name in ("class", "id", "itemprop")).lower().split()
    if tag in ("html", "body", "main"):
        return "page"
    if any(map(_COMMENTS.fullmatch, names)) or attributes.get("itemtype", "").endswith(("/Comment", "/UserComments")):
        return "comment"
    return "caption" if tag == "figcaption" or any(map(_CAPTION.fullmatch, names)) else "page"


def _may_show_text(frame: Mapping[str, str]) -> bool:
    """False for the invisible frames of trackers, and for a picture in <object> or <embed>."""
    is_tiny = frame.get("width") in ("0", "1") or frame.get("height") in ("0", "1")
    is_hidden = is_tiny or "hidden" in frame or _HIDING_STYLE.search(frame.get("style", ""))
    return not is_hidden and frame.get("type", "") not in ("image/jpeg", "image/png", "image/gif", "image/webp")
