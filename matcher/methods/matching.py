"""Finds works with one chosen method in place of the default matcher's search."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from matcher.decoding import Picture, decode, preview_jpeg
from matcher.engine import compare
from matcher.matches import Match
from matcher.methods import method_named
from matcher.methods.interface import FALSE_ALARM, HashIndex, Hit
from matcher.signature import Featureless

_PREVIEW_SIDE_PIXELS = 512


class MethodMatcher:
    """A matcher that reports what one hash method finds. Comparing pixels only decides whether a match is confirmed."""

    def __init__(
        self,
        method_name: str,
        works: Iterable[tuple[str, Picture]],
        false_alarm: float = FALSE_ALARM,
        listed: Mapping[str, HashIndex] | None = None,
    ) -> None:
        """`listed` has the works known only by a hash, by method. Those of this method are searched too."""
        method = method_named(method_name)
        hashes = []
        # A small JPEG of each work, with the work's full size, so that ten thousand fit in memory.
        self._kept: dict[str, tuple[bytes, int, int]] = {}
        for work_id, picture in works:
            hashes.append((work_id, method.hash(picture)))
            self._kept[work_id] = (preview_jpeg(picture, _PREVIEW_SIDE_PIXELS), picture.width, picture.height)
        self._indexes = [method.index(hashes, false_alarm)]
        if listed and method.name in listed:
            self._indexes.append(listed[method.name])

    def match(self, pictures: Sequence[Picture]) -> list[list[Match]]:
        return [
            [self._checked(hit, picture) for index in self._indexes for hit in index.search(picture) if hit.accepted]
            for picture in pictures
        ]

    def _checked(self, hit: Hit, picture: Picture) -> Match:
        if hit.work_id not in self._kept:
            return hit.as_match(picture)
        jpeg, width, height = self._kept[hit.work_id]
        try:
            match = compare(replace(decode(jpeg).frames[0], width=width, height=height), picture)
        except Featureless:
            match = None
        return hit.as_match(picture) if match is None else match.model_copy(update={"entry": hit.work_id})
