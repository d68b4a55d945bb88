"""Harvest an HTML page in one walk over its elements."""

import re
from collections.abc import Callable
from itertools import islice

from crawler.harvest.attributes import is_structured, names_picture
from crawler.harvest.captions import CaptionFinder
from crawler.harvest.collector import Collector, Description
from crawler.harvest.css import harvest_css
from crawler.harvest.json_ld import harvest_json_ld
from crawler.harvest.markup import Element, clean_text, elements, text_of
from crawler.harvest.pictures import (
    LAZY_BACKGROUNDS,
    MAX_ATTRIBUTES,
    img_references,
    largest_declared_size,
    lazy_references,
    pictures_in_structures,
)
from crawler.harvest.srcset import choose_size, parse_srcset
from crawler.harvest.teasers import TeaserFinder
from crawler.harvest.urls import BaseUrl, kind_by_name, kind_by_type, same_site

MAX_TAGS = 400_000
_MAX_SRCDOC_DEPTH = 3
_IMG_TAGS = frozenset({"img", "amp-img", "amp-anim", "source"})
_PLAIN_ATTRIBUTES = frozenset({"href", "id", "src", "title", "type", "name", "rel", "target", "role", "alt"})
# Attributes of the standards, and event handlers, which no lazy loader reads.
_NOT_FOR_LOADERS = re.compile(r"aria-|xlink:|xmlns|on|(?:content|value|download|action|cite|poster|data|srcdoc)$")
_PICTURE_ELEMENT = re.compile("img|image|picture|photo")
_META_PICTURES = frozenset(
    {"og:image", "og:image:url", "og:image:secure_url", "twitter:image", "twitter:image:src"}
    | {"image", "thumbnail", "thumbnailurl"}
)
_META_VIDEOS = frozenset({"og:video", "og:video:url", "og:video:secure_url", "twitter:player:stream"})
_LISTING_TYPES = frozenset({"application/rss+xml", "application/atom+xml", "application/rdf+xml"})
_LIGHTBOX = re.compile("lightbox|fancybox|gallery|pswp|zoom|download")
_REFRESH = re.compile(r"""\s*[\d.]+\s*[;, ]\s*(?:url\s*=\s*)?["']?([^"']+)""", re.IGNORECASE)


def forbids_following(robots_directives: str) -> bool:
    return any(directive.strip() in ("nofollow", "none") for directive in robots_directives.lower().split(","))


class HtmlReader:
    """Reads one document into a collector."""

    def __init__(self, collector: Collector, depth: int = 0) -> None:
        self._collector = collector
        self._depth = depth
        self._captions = CaptionFinder()
        self._teasers = TeaserFinder()
        self._shown: list[tuple[Element, list[str]]] = []
        self._followed: set[str] = set()
        self._icons: list[tuple[int, str]] = []

    def read(self, html: str) -> None:
        if len(html) > MAX_TAGS and html.count("<") > MAX_TAGS:
            html = "<".join(html.split("<", MAX_TAGS)[:-1])
            self._collector.reach_limit(f"{MAX_TAGS:,} tags")
        everything = list(elements(html))
        outer_base = self._collector.base
        if (href := _base_href(everything)) and (url := outer_base.resolve(href)):
            self._collector.base = BaseUrl(url, outer_base.encoding)
        for element in everything:
            tag = element.tag
            if len(element.attrib) > MAX_ATTRIBUTES:
                self._collector.reach_limit(f"{MAX_ATTRIBUTES:,} attributes on a tag")
            elif attributes := element.items():
                self._read_attributes(element, attributes, tag in _IMG_TAGS)
            if handler := _HANDLERS.get(tag):
                handler(self, element)
            elif "-" in tag:
                self._custom_element(element)
        # Captions follow their pictures, so they are paired only once the whole page is known.
        for element, references in self._shown:
            description = self._captions.describe(element)._replace(link=self._teaser_link(element))
            for reference in references:
                width, scale = largest_declared_size(element, reference)
                self._collector.add(reference, description._replace(offered_width=width, offered_scale=scale))
        if self._icons:
            self._collector.add(max(self._icons)[1])
        self._collector.base = outer_base

    def _teaser_link(self, element: Element) -> str:
        reference = self._teasers.link_of(element)
        return (reference and self._collector.base.resolve(reference)) or ""

    def _read_attributes(self, element: Element, attributes: list[tuple[str, str]], is_img: bool) -> None:
        lazy, structures = [], []
        for name, value in attributes:
            if name in _PLAIN_ATTRIBUTES:
                continue
            if name == "class":
                self._captions.notice_class(element, value)
            elif name == "style":
                if "(" in value:
                    self._collector.enclosing_link = self._teaser_link(element) if "url(" in value else None
                    harvest_css(value, self._collector)
                    self._collector.enclosing_link = None
            elif ("." not in value and "/" not in value) or _NOT_FOR_LOADERS.match(name):
                continue
            elif is_structured(value):
                structures.append((name, value))
            elif "<img" in value:
                self._read_inner(value)
            elif name in LAZY_BACKGROUNDS or (not is_img and names_picture(name, value)):
                if "url(" in value:
                    harvest_css(value, self._collector)
                else:
                    lazy.append((name, value))
        if lazy:
            self._shown.append((element, list(lazy_references(lazy))))
        if structures:
            self._shown.append((element, list(pictures_in_structures(structures, is_img))))

    def _read_inner(self, html: str) -> None:
        """Read the markup that an attribute holds."""
        if self._depth < _MAX_SRCDOC_DEPTH:
            HtmlReader(self._collector, self._depth + 1).read(html)
        else:
            self._collector.reach_limit(f"{_MAX_SRCDOC_DEPTH} levels of markup inside attributes")

    def _custom_element(self, element: Element) -> None:
        """Read a site's own element, such as <lazy-image src>, which its script turns into a picture or a video."""
        kind = kind_by_name(element.get("src") or element.get("data-src", ""))
        if kind == "picture" or (kind is None and _PICTURE_ELEMENT.search(element.tag)):
            self._shown.append((element, list(img_references(element))))
        elif kind == "video" or element.get("poster"):
            self._video(element)

    def _img(self, element: Element) -> None:
        self._captions.notice_picture(element)
        self._shown.append((element, list(img_references(element))))

    def _svg_image(self, element: Element) -> None:
        # Outside SVG, browsers read <image src> as <img src>.
        reference = element.get("href") or element.get("xlink:href") or element.get("src", "")
        self._shown.append((element, [reference]))

    def _input(self, element: Element) -> None:
        if element.get("type", "").lower() == "image":
            self._shown.append((element, [element.get("src", "")]))

    def _figcaption(self, element: Element) -> None:
        self._captions.notice_note(element)

    def _video(self, element: Element) -> None:
        self._shown.append((element, [element.get("poster") or element.get("data-poster", "")]))
        files = [
            (reference, source.get("type", "").lower())
            for source in (element, *islice(element.iter("source"), 32))
            if (reference := source.get("data-src") or source.get("src"))
        ]
        # The sources are one video in several formats. A single file is the cheapest to fetch and check.
        files.sort(
            key=lambda file: ("dash" in file[1] or ".mpd" in file[0], "mpegurl" in file[1] or ".m3u8" in file[0])
        )
        if files:
            self._collector.add(files[0][0], Description(clean_text(element.get("title"))), "video")

    def _anchor(self, element: Element) -> None:
        reference = element.get("href", "")
        if reference in self._followed:
            return
        kind = kind_by_name(reference)
        if kind in ("picture", "video") and (url := self._collector.base.resolve(reference)):
            thumbnail = next(element.iter("img"), None)
            # A plain link to a picture on another site points at it without showing it, and is no use of it.
            if thumbnail is not None or same_site(url, self._collector.url) or _opens_lightbox(element):
                if kind == "picture" and thumbnail is not None:
                    self._shown.append((thumbnail, [url]))
                else:
                    self._collector.add(url, Description(text_of(element)), kind)
                return
        if kind is None:
            self._followed.add(reference)
        if kind != "other":
            self._collector.follow("links", reference)

    def _frame(self, element: Element) -> None:
        if srcdoc := element.get("srcdoc"):
            self._read_inner(srcdoc)
        for name in ("src", "data", "data-src", "data-lazy-src"):
            reference = element.get(name, "")
            kind = kind_by_type(element.get("type", "")) or kind_by_name(reference)
            if kind in ("picture", "video"):
                self._collector.add(reference, kind=kind)
            elif kind != "other":
                self._collector.follow("frames", reference)

    def _link(self, element: Element) -> None:
        relations, reference = element.get("rel", "").lower().split(), element.get("href", "")
        preloads = element.get("as", "").lower() if "preload" in relations else ""
        if "stylesheet" in relations or preloads == "style":
            self._collector.follow("stylesheets", reference)
        elif "image_src" in relations or preloads == "image" or element.get("itemprop", "").lower() in _META_PICTURES:
            self._collector.add(choose_size(parse_srcset(element.get("imagesrcset", ""))) or reference)
        elif "icon" in relations or "apple-touch-icon" in relations:
            side = re.match(r"\d{1,5}", element.get("sizes", ""))
            self._icons.append((int(side[0]) if side else 0, reference))
        elif "sitemap" in relations or element.get("type", "").lower() in _LISTING_TYPES:
            self._collector.follow("listings", reference)
        elif "canonical" in relations:
            # In the body it could come from a visitor's comment, so search engines ignore it there too.
            if not (self._depth or self._collector.canonical or next(element.iterancestors("body"), None) is not None):
                self._collector.canonical = self._collector.base.resolve(reference) or ""
        elif "next" in relations or "prev" in relations:
            self._collector.follow("links", reference)

    def _meta_tag(self, element: Element) -> None:
        content = element.get("content", "")
        names = {element.get(attribute, "").lower() for attribute in ("property", "name", "itemprop", "http-equiv")}
        if names & _META_PICTURES:
            self._collector.add(content, Description(_property_of(element, "alt")))
        elif names & _META_VIDEOS:
            # Most og:video tags name a player's page, not a file.
            is_file = "twitter:player:stream" in names or kind_by_type(_property_of(element, "type")) == "video"
            if is_file or kind_by_name(content) == "video":
                self._collector.add(content, kind="video")
            elif kind_by_name(content) is None:
                self._collector.follow("frames", content)
        elif "content-security-policy" in names:
            self._collector.obey_policy(content)
        elif "refresh" in names and (target := _REFRESH.match(content)):
            self._collector.follow("links", target[1])
        elif names & {"robots", "copyhound"} and not self._depth and forbids_following(content):
            self._collector.nofollow = True

    def _style(self, element: Element) -> None:
        harvest_css(element.text or "", self._collector)

    def _script(self, element: Element) -> None:
        if element.get("type", "").strip().lower().startswith("application/ld+json") and element.text:
            harvest_json_ld(element.text, self._collector)

    def _title(self, element: Element) -> None:
        if not self._collector.title and not self._depth and next(element.iterancestors("svg"), None) is None:
            self._collector.title = clean_text(element.text)


def _base_href(everything: list[Element]) -> str:
    tops = (everything[0], *everything[0].itersiblings()) if everything else ()
    for base in (base for top in tops for base in top.iter("base")):
        if base.get("href") is not None and next(base.iterancestors("template", "noscript"), None) is None:
            return str(base.get("href"))
    return ""


def _opens_lightbox(anchor: Element) -> bool:
    return bool(_LIGHTBOX.search(" ".join([*anchor.keys(), anchor.get("class", ""), anchor.get("rel", "")]).lower()))


def _property_of(meta: Element, suffix: str) -> str:
    """Open Graph describes a picture or video in the tags after it: og:image, then og:image:alt."""
    root = ":".join((meta.get("property") or meta.get("name", "")).lower().split(":")[:2])
    for following in islice(meta.itersiblings("meta"), 8):
        name = (following.get("property") or following.get("name", "")).lower()
        if name == root:
            break
        if name == f"{root}:{suffix}":
            return clean_text(following.get("content"))
    return ""


_HANDLERS: dict[str, Callable[[HtmlReader, Element], None]] = {
    **dict.fromkeys(("img", "amp-img", "amp-anim"), HtmlReader._img),
    **dict.fromkeys(("image", "feimage"), HtmlReader._svg_image),
    **dict.fromkeys(("video", "amp-video", "video-js"), HtmlReader._video),
    **dict.fromkeys(("a", "area"), HtmlReader._anchor),
    **dict.fromkeys(("iframe", "frame", "amp-iframe", "embed", "object"), HtmlReader._frame),
    "input": HtmlReader._input,
    "figcaption": HtmlReader._figcaption,
    "link": HtmlReader._link,
    "meta": HtmlReader._meta_tag,
    "style": HtmlReader._style,
    "script": HtmlReader._script,
    "title": HtmlReader._title,
}
