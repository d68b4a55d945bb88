"""Tells which of a site's files show one picture, such as a thumbnail, its full size and its `og:image`.

These files are not registered yet, so the matcher cannot propose them. Their addresses and colours do, and their pixels
decide.
"""

import re
from collections.abc import Sequence
from typing import Protocol
from urllib.parse import parse_qsl, unquote, urlsplit

import cv2
import numpy as np

from backends.redis_store.keys import digest
from matcher.decoding import Picture
from matcher.rasters import Array
from matcher.twins import Likeness, PreparedPicture, likeness, sameness
from rights.catalog.imports import FoundFile

MAX_COMPARED = 5
_MIN_COLOUR_OVERLAP, _MIN_COLOUR_OVERLAP_OF_A_CROP = 0.7, 0.55
_SAME_PAGE_BONUS = 0.2
_MIN_CORRELATION, _MIN_CROP_CORRELATION = 0.98, 0.8
_CARD_SHAPES = (1.85, 2.05)  # Width over height.
_COLOUR_BINS, _LAYOUT_SIDE = 128, 12
_SIZE_NAMES = "thumbs?|thumbnails?|small|medium|large|x+large|full|fullsize|originals?|scaled|preview|og|social|square"
_SIZE_MARK = re.compile(
    rf"(?<![a-z\d])(?:\d{{2,5}}x\d{{0,5}}|\d{{3,4}}(?:w|px)|[wh]_?\d{{3,4}}|[23]x|{_SIZE_NAMES})(?![a-z\d])"
)
_ENDINGS = re.compile(r"(?:\.(?:jpe?g|png|gif|webp|avif))+$")
_RENDERING_OPTIONS = {"w", "h", "width", "height", "size", "resize", "fit", "crop", "q", "quality", "format", "fm"}
_RENDERING_OPTIONS |= {"auto", "dpr", "v", "ver", "ssl", "itok"}


class Outline(Protocol):
    @property
    def sha256(self) -> str: ...
    @property
    def address_key(self) -> str: ...
    @property
    def page_url(self) -> str: ...
    @property
    def sketch(self) -> str: ...


def address_key(url: str) -> str:
    """The same for URLs that differ only in host, size or format, such as `dune-400x300.jpg` and `thumbs/dune.webp`."""
    parts = urlsplit(url)
    path = _SIZE_MARK.sub(" ", _ENDINGS.sub("", unquote(parts.path).lower()))
    options = sorted(f"{name}={value}" for name, value in parse_qsl(parts.query) if name not in _RENDERING_OPTIONS)
    return digest(*re.findall(r"[^\W_]+", path), *options, parts.fragment)


def sketch_of(picture: Picture) -> str:
    """As hex: a histogram of the colours, which a crop changes little, and a tiny grey copy."""
    small = cv2.cvtColor(cv2.resize(picture.rgb, (96, 96), interpolation=cv2.INTER_AREA), cv2.COLOR_RGB2LAB)
    chroma = np.digitize(small[..., 1:], (118, 132, 146))
    bins = small[..., 0].astype(int) // 32 * 16 + chroma[..., 0] * 4 + chroma[..., 1]
    shares = np.bincount(bins.ravel(), minlength=_COLOUR_BINS) / bins.size
    layout = cv2.resize(small[..., 0], (_LAYOUT_SIDE, _LAYOUT_SIDE), interpolation=cv2.INTER_AREA)
    return bytes(np.round(255 * np.sqrt(shares)).astype(np.uint8)).hex() + layout.tobytes().hex()


def likeliest(file: Outline, others: Sequence[Outline]) -> list[str]:
    """The digests of the few files that are worth comparing with this one, best first."""
    if not (others := [other for other in others if other.sha256 != file.sha256]):
        return []
    scores = _colour_overlaps(file, others)
    scores += [
        (other.address_key == file.address_key) + _SAME_PAGE_BONUS * (other.page_url == file.page_url)
        for other in others
    ]
    return [others[at].sha256 for at in np.argsort(-scores)[:MAX_COMPARED] if scores[at] >= _MIN_COLOUR_OVERLAP]


def show_one_picture(first: PreparedPicture, second: PreparedPicture, share_an_address: bool) -> bool:
    """At one address, a tight crop or a line of text over the picture is still that picture."""
    if share_an_address:
        return likeness(first, second) not in (Likeness.UNRELATED, Likeness.DIFFERENT)
    if any(_CARD_SHAPES[0] <= each.size[0] / each.size[1] <= _CARD_SHAPES[1] for each in (first, second)):
        return likeness(first, second) is Likeness.SAME  # A card for social media shows a third of an upright picture.
    return sameness(first, second) == 2


def resembling(file: FoundFile, others: Sequence[FoundFile]) -> FoundFile | None:
    """One that looks like this file, or at its address like a crop. Of a deleted work there is only the sketch."""
    if not others:
        return None
    for other, overlap in zip(others, _colour_overlaps(file, others), strict=True):
        if other.address_key == file.address_key and overlap >= _MIN_COLOUR_OVERLAP_OF_A_CROP:
            if max(_fit_as_crop(file, other), _fit_as_crop(other, file)) >= _MIN_CROP_CORRELATION:
                return other
        elif overlap >= _MIN_COLOUR_OVERLAP and _correlation(_layout(file), _layout(other)) >= _MIN_CORRELATION:
            return other
    return None


def _fit_as_crop(part: FoundFile, whole: FoundFile) -> float:
    """The best correlation of `part` with a piece of `whole` that has its full width or height."""
    side, ratio = 4 * _LAYOUT_SIDE, (part.width / part.height) / (whole.width / whole.height)
    size = (side, max(2, round(side / ratio))) if ratio > 1 else (max(2, round(side * ratio)), side)
    return _correlation(cv2.resize(_layout(whole), (side, side)), cv2.resize(_layout(part), size))


def _correlation(whole: Array, part: Array) -> float:
    return float(cv2.matchTemplate(whole, part, cv2.TM_CCOEFF_NORMED).max())


def _layout(file: Outline) -> Array:
    return _sketches([file])[0, _COLOUR_BINS:].reshape(_LAYOUT_SIDE, _LAYOUT_SIDE)


def _colour_overlaps(file: Outline, others: Sequence[Outline]) -> Array:
    shares = (_sketches([file, *others])[:, :_COLOUR_BINS] / 255) ** 2
    overlaps: Array = np.minimum(shares[1:], shares[0]).sum(axis=1)
    return overlaps


def _sketches(files: Sequence[Outline]) -> Array:
    joined = bytes.fromhex("".join(file.sketch for file in files))
    return np.frombuffer(joined, np.uint8).reshape(len(files), -1).astype(np.float32)
