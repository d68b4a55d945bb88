"""Decide which of the many URLs on an <img>, a <picture> or a lazily loaded element are worth fetching."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice

from crawler.harvest.attributes import is_structured, names_picture, pictures_in_structure
from crawler.harvest.markup import Element
from crawler.harvest.srcset import SrcsetCandidate, choose_size, parse_srcset
from crawler.harvest.urls import picture_family

DESKTOP_WIDTH = 1280
MAX_ATTRIBUTES = 500  # The time that lxml takes to list them grows with the square of their number.

_MAX_SOURCES = 32
_MAX_DENSITY = 100
# Attributes that hold a picture's URL even when it has no extension, the best first.
_LAZY_IMG = (
    "data-srcset",
    "data-lazy-srcset",
    "data-src",
    "data-lazy-src",
    "data-original",
    "data-lazy",
    "data-lazyload",
    "data-echo",
    "data-url",
    "data-image",
    "data-original-src",
    "data-cfsrc",
    "datasrc",
)
LAZY_BACKGROUNDS = frozenset(
    {"background", "data-bg", "data-bgset", "data-bg-src", "data-bg-image", "data-background", "data-background-image"}
)
_NOT_LAZY = frozenset({"src", "srcset", "alt", "title", "class", "id", "name", "style", "longdesc", "data-image-title"})
_WIDTH_CONDITION = re.compile(r"(min|max)-width\s*:\s*(\d+(?:\.\d+)?)(r?em)?")
_DENSE_SCREENS = re.compile(r"min-+(?:moz-)?(?:device-pixel-ratio|resolution)")
_SHOWN_TYPE = re.compile(r"\s*(?:$|image/(?:p?jpe?g|a?png|gif|webp|avif|svg|bmp|x-icon))", re.IGNORECASE)
_TEMPLATE = re.compile(r"\{\{|\$\{|<%")
_WIDTH_PLACEHOLDER = re.compile(r"\{(?:width|size)\}")


def img_references(img: Element) -> Iterator[str]:
    """Yield one suitable size of each picture that the element shows now, or after its lazy loader has run."""
    shown = _from_srcset(img.get("srcset", ""), img.get("src", "").strip())
    sources = sources_of(img)
    yield from _with_sources(sources, shown, "srcset")
    known = (_from_attribute(name, value) for name in _LAZY_IMG if (value := img.get(name)))
    lazy = next(filter(None, known), "")
    others = (
        _from_attribute(name, value)
        for name, value in (img.items() if len(img.attrib) <= MAX_ATTRIBUTES else ())
        if name not in _NOT_LAZY and name not in _LAZY_IMG and names_picture(name, value)
    )
    yield from _distinct([*_with_sources(sources, lazy, "data-srcset"), *others])


def largest_declared_size(img: Element, reference: str) -> tuple[int | None, float]:
    """Return the largest declared width of this picture in pixels, and its ratio to the size of `reference`."""
    if len(img.attrib) > MAX_ATTRIBUTES:
        return None, 1
    offers = [
        (holder.get("media"), list(parse_srcset(value)))
        for holder in (img, *sources_of(img))
        for name, value in (holder.items() if len(holder.attrib) <= MAX_ATTRIBUTES else ())
        if name.endswith(("srcset", "bgset"))
    ]
    if not offers:
        return None, 1
    # A source for other screens may be another picture altogether.
    family = picture_family(reference)
    own = {media for media, sizes in offers if any(picture_family(size.url) == family for size in sizes)} or {None}
    sizes = [size for media, some in offers if media in own for size in some if not size.url.startswith("data:")]
    this = next((size for size in sizes if size.url == reference), SrcsetCandidate(reference))
    if widths := [size.width for size in sizes if size.width]:
        return max(widths), max(widths) / this.width if this.width else 1
    return None, min(_MAX_DENSITY, max([1, *(size.density / this.density for size in sizes if this.density)]))


def lazy_references(attributes: Iterable[tuple[str, str]]) -> Iterator[str]:
    """Return the pictures that a script will take from these attributes of an element other than <img>."""
    return _distinct(_from_attribute(name, value) for name, value in attributes)


def pictures_in_structures(attributes: Iterable[tuple[str, str]], is_img: bool) -> Iterator[str]:
    """Return the pictures in attributes that hold JSON."""
    for name, value in attributes:
        yield from pictures_in_structure(value, name in LAZY_BACKGROUNDS or (is_img and name in _LAZY_IMG))


def _from_attribute(name: str, value: str) -> str:
    value = _WIDTH_PLACEHOLDER.sub("1024", value.strip())
    # Flags (data-lazy="true"), colours, JSON and unfilled templates also turn up in these attributes.
    if ("." not in value and "/" not in value) or is_structured(value) or _TEMPLATE.search(value):
        return ""
    return _from_srcset(value) if name.endswith("set") else value


def _from_srcset(srcset: str, src: str = "") -> str:
    if not srcset:
        return src
    # A data: URI among the sizes is a lazy loader's placeholder.
    sizes = [size for size in parse_srcset(srcset) if not (src and size.url.startswith("data:"))]
    return choose_size([*sizes, SrcsetCandidate(src)] if src else sizes) or ""


def sources_of(img: Element) -> list[Element]:
    """Return the <source> elements of the <picture> that contains this <img>."""
    # libxml2 does not know that <source> has no end tag, so it nests the <img> inside the sources.
    holder = img.getparent()
    while holder is not None and holder.tag == "source":
        holder = holder.getparent()
    if holder is None or holder.tag != "picture":
        return []
    return [inner for inner in islice(holder.iter(), _MAX_SOURCES) if inner.tag == "source"]


def _with_sources(sources: list[Element], fallback: str, attribute: str) -> Iterable[str]:
    """Return the URL that a desktop browser picks from a <picture>, then any different picture for other screens."""
    if not sources:
        return [fallback] if fallback else []
    by_media: dict[str, str] = {}
    for source in sources:
        is_usable = _SHOWN_TYPE.match(source.get("type", "")) and source.get("media", "").strip().lower() != "print"
        if is_usable and (reference := _from_srcset(source.get(attribute, ""))):
            by_media.setdefault(source.get("media", "").strip().lower(), reference)
    by_media.setdefault("", fallback)
    return _distinct(by_media[media] for media in sorted(by_media, key=lambda media: not _suits_desktop(media)))


def _suits_desktop(media: str) -> bool:
    for bound, number, em in _WIDTH_CONDITION.findall(media):
        pixels = float(number) * (16 if em else 1)
        if pixels > DESKTOP_WIDTH if bound == "min" else pixels < DESKTOP_WIDTH:
            return False
    return not _DENSE_SCREENS.search(media)


def _distinct(references: Iterable[str]) -> Iterator[str]:
    families: set[str] = set()
    for reference in filter(None, references):
        if (family := picture_family(reference)) not in families:
            families.add(family)
            yield reference
