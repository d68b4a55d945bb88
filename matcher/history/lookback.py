"""Searches the remembered pictures for newly registered works."""

import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from backends.connections import Backends
from backends.errors import InputRefused
from backends.jobs.time_limits import note_progress
from backends.monitoring.metrics import count
from matcher.catalog import Catalog
from matcher.hashlists import HashLists
from matcher.hashlists.estimates import is_estimates
from matcher.history.hash_search import HashEstimateSearch
from matcher.history.prefilter import ProbePrefilter
from matcher.history.segments import unpack_sightings
from matcher.history.store import History
from matcher.index import Candidate, Index
from matcher.matches import work_of
from matcher.signature import Probe, Signature

PICTURES_PER_BATCH = 2000
MIN_LEAD_STRENGTH, SURE_LEAD_STRENGTH = 3.0, 20.0
MIN_LEAD_SPREAD = (
    0.04  # The standard deviation of its features across their line, in shares of the work's longest side.
)


@dataclass(frozen=True)
class LookBackLead:
    """A place where a work may have been seen. Only fetching and verifying it again makes a finding."""

    work_id: str
    page_url: str
    image_url: str
    first_seen: float
    rendered: bool = False  # A browser saw it there, so the page's markup alone may not show it.


def look_back(backends: Backends, work_ids: Sequence[str]) -> Iterator[LookBackLead]:
    """Yield a lead for each work, page and picture URL. Each call reads the whole history, so pass many works."""
    records = Catalog(backends).records(work_ids)
    signatures = {entry: signature for record in records for entry, signature in record.signatures.items()}
    lists = HashLists(backends)
    hashes = lists.hashes_of(work_ids)
    searches: list[_SignatureSearch | HashEstimateSearch] = [_SignatureSearch(signatures)] if signatures else []
    searches += [HashEstimateSearch(hashes, lists.indexes())] if hashes else []
    if not searches:
        return
    leads: dict[tuple[str, str, str], LookBackLead] = {}
    # A picture's sightings may come before its probe does, so they wait on disk until every probe has been searched.
    with tempfile.TemporaryFile() as waiting:
        lengths = []
        for segment in History(backends).segments():
            note_progress()
            for suspects in searches:
                suspects.consider(segment.probes)
            lengths.append(waiting.write(segment.packed_sightings))
        works_in: dict[bytes, set[str]] = {}
        for suspects in searches:
            for digest, found in suspects.works_by_digest().items():
                works_in.setdefault(digest, set()).update(found)
        waiting.seek(0)
        for length in lengths if works_in else ():
            note_progress()
            for seen in unpack_sightings(waiting.read(length)):
                for work_id in works_in.get(seen.digest, ()):
                    place = work_id, seen.page_url, seen.image_url
                    known = leads.get(place) or LookBackLead(*place, seen.at)
                    leads[place] = LookBackLead(*place, min(seen.at, known.first_seen), seen.rendered or known.rendered)
    count("lookback_leads", len(leads))
    yield from (leads[place] for place in sorted(leads))


def _is_worth_fetching(candidate: Candidate) -> bool:
    """Return whether a candidate is strong enough to justify fetching someone's page.

    A few features along one line are a shared caption, not a copy.
    """
    if candidate.strength < MIN_LEAD_STRENGTH:
        return False
    if candidate.strength >= SURE_LEAD_STRENGTH or candidate.turn is not None:
        return True
    in_work = np.frombuffer(candidate.pairs, np.float32).reshape(-1, 4)[:, :2]
    return bool(np.linalg.eigvalsh(np.cov(in_work.T))[0] >= MIN_LEAD_SPREAD**2)


class _SignatureSearch:
    """Collects the pictures in which the index finds one of the works."""

    def __init__(self, signatures: dict[str, bytes]) -> None:
        self._sieve = ProbePrefilter([Signature.from_bytes(signature) for signature in signatures.values()])
        self._index = Index()
        self._index.add_many(signatures.items())
        self._queued: list[tuple[bytes, Probe]] = []
        self._works: defaultdict[bytes, set[str]] = defaultdict(set)

    def consider(self, probes: list[tuple[bytes, bytes]]) -> None:
        for digest, data in probes:
            if is_estimates(data):
                continue
            try:
                self._queued.append((digest, Probe.from_bytes(data)))
            except InputRefused:
                count("lookback_pictures", outcome="other_version")
            if len(self._queued) == PICTURES_PER_BATCH:
                self._search_queued()

    def works_by_digest(self) -> dict[bytes, set[str]]:
        if self._queued:
            self._search_queued()
        return self._works

    def _search_queued(self) -> None:
        note_progress()
        passes = self._sieve.passes([probe for _, probe in self._queued])
        passed = [picture for picture, passing in zip(self._queued, passes, strict=True) if passing]
        for (digest, _), candidates in zip(passed, self._index.search([probe for _, probe in passed]), strict=True):
            for candidate in candidates:
                if _is_worth_fetching(candidate):
                    self._works[digest].add(work_of(candidate.entry))
        count("lookback_pictures", len(passed), outcome="searched")
        count("lookback_pictures", len(self._queued) - len(passed), outcome="ruled_out")
        self._queued = []
