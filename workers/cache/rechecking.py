"""Finds out whether a cached result still holds after works were added, changed or removed, without fingerprinting.

A result holds if none of the works that were considered for it has changed, no changed work is in the picture, and the
hash lists give the same answer as before. Any other picture is identified afresh, so a result is never patched.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache

from backends.connections import Backends
from backends.errors import InputRefused
from backends.jobs.time_limits import note_progress
from backends.monitoring import metrics
from matcher.catalog import Catalog
from matcher.change_log import ChangeLog, position_of
from matcher.decoding import decode
from matcher.engine import Search
from matcher.hashlists import HashLists
from matcher.index import Candidate
from matcher.inspections import Inspection, VersionParts
from matcher.matches import work_of
from matcher.signature import Probe
from matcher.traces import Trace
from matcher.video.stills import may_show_any
from workers.cache.recent_works import RecentWorks
from workers.cache.result_cache import CachedResult, ResultCache
from workers.cache.trace_store import TraceStore

_PROBES_PER_SEARCH = 64


class Rechecker:
    """Revalidates cached match results after the catalog or the hash lists have changed."""

    def __init__(self, backends: Backends, search: Search, has_hashes: bool = True) -> None:
        """`has_hashes` is False for videos, which are not compared with hash lists."""
        self._search = search
        self._cache, self._traces = ResultCache(backends), TraceStore(backends)
        self._catalog, self._log, self._recent = Catalog(backends), ChangeLog(backends), RecentWorks(backends)
        self._hash_lists = HashLists(backends) if has_hashes else None

    def inspections(
        self, sha256s: Iterable[str], version: str, bodies: Mapping[str, bytes] | None = None
    ) -> dict[str, Inspection]:
        """Return the cached results that are still valid at `version`, by file hash.

        `bodies` are the files' bytes, where available. They are used to rule out chance candidates.
        """
        results = self._cache.results(sha256s)
        by_version: defaultdict[str, dict[str, CachedResult]] = defaultdict(dict)
        for sha256, result in results.items():
            if result.version != version and result.may_hold_at(version):
                by_version[result.version][sha256] = result
        for earlier, some in by_version.items():
            holding = self._still_valid(some, VersionParts.of(earlier), VersionParts.of(version), bodies or {})
            self._cache.update_results(updated := {each: replace(some[each], version=version) for each in holding})
            results |= updated
            metrics.count("rechecked", len(holding), outcome="kept")
            metrics.count("rechecked", len(some) - len(holding), outcome="in_doubt")
        return {sha256: result.inspection for sha256, result in results.items() if result.version == version}

    def _still_valid(
        self, results: Mapping[str, CachedResult], then: VersionParts, now: VersionParts, bodies: Mapping[str, bytes]
    ) -> list[str]:
        # What is unreadable or featureless stays so, whatever is registered.
        unsearched = [sha256 for sha256, result in results.items() if result.inspection.status != "ok"]
        read = cache(self._traces.get)
        traces = {
            sha256: found
            for sha256, result in results.items()
            if result.inspection.status == "ok" and (found := read(result.traces_blob).get(sha256))
        }
        if traces and then.hash_lists != now.hash_lists:
            traces = self._with_same_hash_matches(traces, results)
        if traces and then.catalog != now.catalog:
            traces = self._untouched_by_changes(traces, then.catalog, now.catalog, bodies)
        return [*unsearched, *traces]

    def _with_same_hash_matches(
        self, traces: dict[str, list[Trace]], results: Mapping[str, CachedResult]
    ) -> dict[str, list[Trace]]:
        """Keep the files whose hash matches are unchanged. Whole lists are searched, as a threshold depends on list
        size.
        """
        if self._hash_lists is None:
            return traces
        from matcher.hashlists.queries import accepted_hits  # Slow to import, and most installations have no list.

        indexes, kept = self._hash_lists.indexes(), {}
        for sha256, frames in traces.items():
            if all(indexes.keys() <= frame.hash_queries.keys() for frame in frames):
                now = {hit.work_id for frame in frames for hit in accepted_hits(frame.hash_queries, indexes)}
                if now == {match.work_id for match in results[sha256].inspection.matches if match.basis == "hash"}:
                    kept[sha256] = frames
        return kept

    def _untouched_by_changes(
        self, traces: dict[str, list[Trace]], then: str, now: str, bodies: Mapping[str, bytes]
    ) -> dict[str, list[Trace]]:
        if not self._log.covers(then, now):
            return {}
        # Candidates that did not match count too: they may have crowded out one that would.
        considered = {
            sha256: {work for each in frames for work in each.candidates} for sha256, frames in traces.items()
        }
        changed = self._log.changed_among(set[str]().union(*considered.values()), position_of(then))
        traces = {sha256: frames for sha256, frames in traces.items() if not considered[sha256] & changed}
        proposed = self._changed_candidates(traces, position_of(then), now)
        return {
            sha256: frames
            for sha256, frames in traces.items()
            if sha256 not in proposed or self._is_cleared(bodies.get(sha256), proposed[sha256])
        }

    def _changed_candidates(
        self, traces: Mapping[str, list[Trace]], after: int, version: str
    ) -> dict[str, list[Candidate]]:
        """The changed works among the candidates that a fresh search would give, for the files that have any."""
        frames = [(sha256, frame) for sha256, of_file in traces.items() for frame in of_file]
        proposed: defaultdict[str, list[Candidate]] = defaultdict(list)
        for start in range(0, len(frames), _PROBES_PER_SEARCH):
            note_progress()
            some = {
                Probe.from_bytes(frame.probe): sha256 for sha256, frame in frames[start : start + _PROBES_PER_SEARCH]
            }
            passes = self._recent.may_be_in(list(some), after, version)
            # A small index cannot tell which features are common, and proposes more than the whole catalog's does.
            asked = [probe for probe, passing in zip(some, passes, strict=True) if passing]
            answers = self._search(asked) if asked else []
            changed = self._log.changed_among({work_of(each.entry) for found in answers for each in found}, after)
            for probe, candidates in zip(asked, answers, strict=True):
                for candidate in (each for each in candidates if work_of(each.entry) in changed):
                    proposed[some[probe]].append(candidate)
        return proposed

    def _is_cleared(self, body: bytes | None, candidates: list[Candidate]) -> bool:
        try:
            frames = decode(body).frames if body else []
        except InputRefused:
            return False
        return len(frames) == 1 and not may_show_any(frames[0], candidates, self._catalog.reference)
