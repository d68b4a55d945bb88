"""Decides which work each place in a picture counts for, when several of one owner's files were matched there."""

import logging
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

from backends.connections import OUTAGES, Backends
from matcher import twin_fit
from matcher.decoding import Picture, preview_jpeg
from matcher.matches import Match, best_first
from rights.catalog.works import Work, Works
from workers.stages.previews import read_preview

MAX_UNMATCHED_TWINS = 12
MAX_SEARCHES = 8  # For further frames in a collage.
_MIN_OVERLAP_SHARE = 0.7  # The share of the smaller of two regions that lies in the other, if they are one place.
_MIN_SAME_SIZE_RATIO = 0.6
_MIN_UNMATCHED_SHARE = 0.2  # The share of a picture that must be left for another frame to be looked for.
_MAX_CACHED_RESULTS = 256

SearchAgain = Callable[[bytes], Sequence[Match]]
logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Attributed:
    """The match to record for one region. `twins` are files that fit as well, and `outfitted` those that fit worse."""

    match: Match
    twins: tuple[str, ...] = ()
    outfitted: tuple[str, ...] = ()


class Attribution:
    """Chooses the best-fitting work for each matched region of a picture, among an owner's near-identical files."""

    def __init__(self, backends: Backends, search_again: SearchAgain | None = None) -> None:
        self._backends, self._works, self._search_again = backends, Works(backends), search_again
        self._cache: dict[str, list[Attributed]] = {}  # A picture in a sidebar is on every page of its site.

    def of(self, sha256: str, matches: Sequence[Match], shown: Mapping[str, Picture]) -> list[Attributed]:
        """Return at most one match for each work, skipping matches of files that are no longer registered."""
        works = self._works.works_of(match.work_id for match in matches)
        attributed, rivals = [], defaultdict(list)
        for match in sorted((match for match in matches if match.work_id in works), key=best_first):
            if match.transform is None or match.times:
                attributed.append(Attributed(match))
            else:
                rivals[works[match.work_id].owner_id, match.frame].append(match)
        for some in rivals.values():
            near = set[str]().union(*self._works.near_twins(match.work_id for match in some).values())
            attributed += self._of_one_owner(sha256, some, sorted(near), shown.get(some[0].work_id))
        by_work: dict[str, Attributed] = {}
        works |= self._works.works_of({each.match.work_id for each in attributed} - works.keys())
        for each in sorted(attributed, key=lambda each: best_first(each.match)):
            if each.match.work_id in works:
                by_work.setdefault(works[each.match.work_id].id, each)
        return list(by_work.values())

    def _of_one_owner(
        self, sha256: str, matches: list[Match], near: list[str], copy: Picture | None
    ) -> list[Attributed]:
        if len(matches) == 1 and not near:
            return [Attributed(matches[0])]
        works = self._works.works_of([*(match.work_id for match in matches), *near])
        name = repr((sha256, matches, [(each, work.id, work.archived_at) for each, work in works.items()], bool(copy)))
        if known := self._cache.get(name):
            return known
        rival_works = _RivalWorks(works, cache(self._preview), copy)
        try:
            found = rival_works.places(matches)
            for _ in range(MAX_SEARCHES if copy and len({work.id for work in works.values()}) > 1 else 0):
                if not (further := self._search_unmatched_area(rival_works, found)):
                    break
                found += rival_works.places(further)
        except OUTAGES:
            raise
        except Exception:
            logger.exception("The fit of near twins to %s could not be compared, so they count as tied", sha256)
            return _RivalWorks(works, self._preview, None).places(matches)
        winners = {works[each.match.work_id].id for each in found}
        found = [
            replace(each, outfitted=tuple(file for file in each.outfitted if works[file].id not in winners))
            for each in found
        ]
        if len(self._cache) >= _MAX_CACHED_RESULTS:
            self._cache = {}
        self._cache[name] = found
        return found

    def _search_unmatched_area(self, rival_works: "_RivalWorks", found: list[Attributed]) -> list[Match]:
        """Search the picture again with the matched regions painted out, and return any further matches.

        The matcher locates each work once, so similar frames in a collage may all have been located on one tile.
        """
        copy, taken = rival_works.copy, [each.match for each in found]
        if not (copy and self._search_again):
            return []
        if sum(map(twin_fit.area_of, taken)) > (1 - _MIN_UNMATCHED_SHARE) * copy.width * copy.height:
            return []
        rest = twin_fit.painted_out(copy, taken)
        again = self._search_again(preview_jpeg(rest, max(rest.width, rest.height)))
        placed = (
            twin_fit.enlarged(match, copy.width / rest.width).model_copy(update={"frame": taken[0].frame})
            for match in again
            if match.work_id in rival_works.works and match.transform
        )
        return [match for match in placed if not any(_is_same_place(match, other) for other in taken)]

    def _preview(self, file_id: str) -> Picture:
        return read_preview(self._backends.blobs, self._works.get_many([file_id])[file_id].preview_blob)


@dataclass(frozen=True)
class _RivalWorks:
    works: Mapping[str, Work]  # By the id of each file that competes.
    preview: Callable[[str], Picture]
    copy: Picture | None  # Without it no fit can be compared, and all that were matched in one place are tied.

    def places(self, matches: Sequence[Match]) -> list[Attributed]:
        """Group the matches by region of the picture, and return the best-fitting match for each region."""
        left, found = sorted(matches, key=twin_fit.area_of, reverse=True), []
        while left:
            here = [left[0], *(match for match in left[1:] if _is_same_place(match, left[0]))]
            winner = self._winner(here)
            # A much larger match that lost is a work with another laid over it, and is a use as well.
            under = [
                match
                for match in here
                if match.work_id in winner.outfitted
                and twin_fit.area_of(winner.match) < _MIN_SAME_SIZE_RATIO * twin_fit.area_of(match)
            ]
            left = [match for match in left if match not in here or match in under]
            found.append(winner)
        return found

    def _winner(self, here: list[Match]) -> Attributed:
        rivals = [*here, *self._unmatched_twins(here)]
        fitting = rivals
        if self.copy and len(rivals) > 1:
            pictures = {match.work_id: self.preview(match.work_id) for match in rivals}
            fitting = twin_fit.best_fitting(self.copy, rivals, pictures)

        def preference(match: Match) -> tuple[bool, bool, bool, bool, float, str]:
            is_small = twin_fit.area_of(match) < _MIN_SAME_SIZE_RATIO * twin_fit.area_of(here[0])
            is_archived = self.works[match.work_id].archived_at is not None
            return is_archived, match not in here, best_first(match)[0], is_small, -match.score, match.work_id

        best = min(fitting, key=preference)
        tied = {match.work_id for match in fitting} - {best.work_id}
        beaten = {match.work_id for match in rivals} - tied - {best.work_id}
        return Attributed(best, tuple(sorted(tied)), tuple(sorted(beaten)))

    def _unmatched_twins(self, here: list[Match]) -> list[Match]:
        """Locate the near twins that the matcher did not match in this region.

        The matcher verifies only its best few candidates, which need not include the right frame of a long burst.
        """
        matched = {self.works[match.work_id].id for match in here}
        others = {
            work.id: each for each, work in self.works.items() if work.id not in matched and work.kind == "picture"
        }
        if not (self.copy and others):
            return []
        anchor = min(here, key=best_first)
        located = (
            twin_fit.located_like(anchor, self.preview(anchor.work_id), file_id, self.preview(file_id))
            for file_id in list(others.values())[:MAX_UNMATCHED_TWINS]
        )
        return [match for match in located if match]


def _is_same_place(one: Match, other: Match) -> bool:
    return twin_fit.shared_area(one, other) >= _MIN_OVERLAP_SHARE * min(twin_fit.area_of(one), twin_fit.area_of(other))
