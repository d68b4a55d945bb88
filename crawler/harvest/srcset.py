"""Parse srcset attributes as the HTML standard says, and choose the one size worth fetching."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

# Matching gains nothing from more pixels than this, and every larger size costs bandwidth and decoding.
GOOD_WIDTH = 1024
GOOD_DENSITY = 2.0

_URL = re.compile(r"[ \t\n\r\f,]*+([^ \t\n\r\f]+)")
_DESCRIPTORS = re.compile(r"(?:[^,(]++|\([^)]*+\)?)*+")
_DESCRIPTOR = re.compile(
    r"(?P<pixels>[0-9]{1,9})(?P<unit>[wh])|(?P<density>(?:[0-9]+|[0-9]*\.[0-9]+)(?:[eE][+-]?[0-9]+)?)x"
)


class SrcsetCandidate(NamedTuple):
    """One size of a picture, known by its width in pixels or else by its pixel density."""

    url: str
    width: int | None = None
    density: float = 1.0


def parse_srcset(text: str) -> Iterator[SrcsetCandidate]:
    """Yield the valid sizes. A URL may contain commas, so the attribute cannot simply be split on them."""
    position = 0
    while found := _URL.match(text, position):
        url, position = found[1], found.end()
        if url.endswith(","):
            yield SrcsetCandidate(url.rstrip(","))
        elif descriptors := _DESCRIPTORS.match(text, position):
            position = descriptors.end()
            if size := _described(url, descriptors[0].split()):
                yield size


def _described(url: str, descriptors: list[str]) -> SrcsetCandidate | None:
    values: dict[str, float] = {}
    for descriptor in descriptors:
        found = _DESCRIPTOR.fullmatch(descriptor)
        if not found or (unit := found["unit"] or "x") in values:
            return None
        values[unit] = float(found["pixels"] or found["density"])
    if values.keys() <= {"x"}:
        return SrcsetCandidate(url, density=values.get("x", 1.0))
    if "w" in values and "x" not in values and all(values.values()):
        return SrcsetCandidate(url, width=int(values["w"]))
    return None


def choose_size(sizes: Iterable[SrcsetCandidate]) -> str | None:
    """Return the URL of the smallest size that is large enough for matching, or else of the largest size."""

    def shortfall_then_excess(size: SrcsetCandidate) -> tuple[bool, float, float]:
        share = size.width / GOOD_WIDTH if size.width else size.density / GOOD_DENSITY
        return size.width is None, max(1 - share, 0), share

    best = min(sizes, key=shortfall_then_excess, default=None)
    return best.url if best else None
