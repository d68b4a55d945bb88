"""The third stage: fingerprints a batch's pictures, once for any given bytes, and records what they show."""

import logging
import time
from collections.abc import Sequence
from dataclasses import replace

from backends.connections import Backends
from backends.jobs.ledger import Job
from backends.jobs.serialization import unpack
from backends.monitoring import metrics
from backends.redis_store.keys import digest
from backends.web.captures import Capture
from matcher.decoding import Picture, decode
from matcher.hashlists.estimates import estimate_hashes
from matcher.history import History, HistoryItem
from matcher.identifier import Identifier
from matcher.inspections import CatalogVersion, Inspection
from matcher.matches import Match
from matcher.service import ShardedSearch
from matcher.traces import Trace, Tracer, tracing
from workers.cache.rechecking import Rechecker
from workers.cache.result_cache import CachedUrl, ResultCache
from workers.cache.trace_store import TraceStore
from workers.jobs import JobResult
from workers.stages.batches import SPOOL, Batch, BatchItem, captures_of, spool, unspool
from workers.stages.recording import Recorder, outcome_of
from workers.takedowns.removals import RemovalDetector

# How long to wait for another worker that is identifying the same bytes, before repeating its work.
CLAIM_WAIT_SECONDS = 3

logger = logging.getLogger(__name__)


class IdentifyHandler:
    """The handler of `identify` jobs. It matches a batch's pictures against the catalog and records findings."""

    def __init__(self, backends: Backends) -> None:
        self._backends = backends
        search = ShardedSearch(backends, timeout_seconds=10)
        self._identifier = Identifier(backends, search)
        self._rechecker = Rechecker(backends, search)
        self._traces = TraceStore(backends)
        self._version = CatalogVersion(backends)
        self._cache = ResultCache(backends)
        self._history = History(backends)
        self._recorder = Recorder(backends, self._matches_in)
        self._removals = RemovalDetector(backends)

    def __call__(self, job: Job) -> JobResult:
        batch = unpack(Batch, job.payload)
        if job.crashes and (instead := batch.after_crashes(job.crashes)):
            self._note_set_aside(batch, instead)
            return instead
        captures = captures_of(self._backends, batch)
        version = self._version()  # Read first, so that a work registered meanwhile is checked for later.
        inspections = self._inspections(batch, captures, version)
        if (latest := self._version()) != version:
            # A work was registered meanwhile, and its look-back may have missed these pictures. Later look-backs will
            # see them, since they are now in the history.
            inspections = self._inspections(batch, captures, latest)
        done = JobResult(spent_blobs=[batch.spool] if batch.spool else [])
        ended, lacking_bytes = [], []
        for item in batch.items:
            inspection = inspections.get(item.sha256)
            if inspection and (not inspection.matches or self._record(batch, item, inspection, captures.get(item.url))):
                ended.append(item)
                done.outcomes.append(outcome_of(batch, item, inspection))
            else:
                lacking_bytes.append(replace(item, needs_bytes=True))
        if lacking_bytes:
            done.then.append(batch.job("download", lacking_bytes))
        self._note_urls(batch, ended, captures)
        self._removals.note(batch, done.outcomes)
        return done

    def inspect(self, data: bytes) -> Inspection:
        [(inspection, _)] = self._identifier.pictures([data])
        return inspection

    def _matches_in(self, data: bytes) -> list[Match]:
        return self.inspect(data).matches

    def _inspections(self, batch: Batch, captures: dict[str, Capture], version: str) -> dict[str, Inspection]:
        bodies = {item.sha256: captures[item.url].body for item in batch.items if item.url in captures}
        known = self._rechecker.inspections({item.sha256 for item in batch.items}, version, bodies)
        unknown = [sha256 for sha256 in bodies if sha256 not in known]
        mine = self._cache.claim(version, unknown, batch.lineage)
        made = set[str]()

        def inspect(sha256s: list[str]) -> None:
            known.update(self._fingerprint(batch, {sha256: bodies[sha256] for sha256 in sha256s}, version))
            made.update(sha256s)

        if mine:
            inspect([sha256 for sha256 in unknown if sha256 in mine])
        deadline = time.monotonic() + CLAIM_WAIT_SECONDS
        while awaited := [sha256 for sha256 in unknown if sha256 not in known]:
            if time.monotonic() > deadline:
                inspect(awaited)
            elif found := self._cache.inspections(awaited, version):
                known.update(found)
            else:
                time.sleep(0.05)
        self._add_to_history(batch, {sha256: [] for sha256 in known if sha256 not in made}, known)
        return known

    def _fingerprint(self, batch: Batch, bodies: dict[str, bytes], version: str) -> dict[str, Inspection]:
        with tracing(Tracer(estimate_hashes if self._backends.settings.history_days else None)) as tracer:
            found, first_probes = zip(*self._identifier.pictures(list(bodies.values())), strict=True)
        inspections = dict(zip(bodies, found, strict=True))
        traces = dict(zip(bodies, tracer.by_file(first_probes), strict=True))
        # History first: bytes with a cached result are never fingerprinted, and so never probed, again.
        self._add_to_history(batch, traces, inspections)
        self._cache.put_inspections(inspections, version, self._traces.put(traces))
        metrics.count("fingerprinted", len(bodies))
        return inspections

    def _add_to_history(self, batch: Batch, traces: dict[str, list[Trace]], inspections: dict[str, Inspection]) -> None:
        items = [item for item in batch.items if item.sha256 in traces and inspections[item.sha256].status == "ok"]
        self._history.remember([remembered(batch, item, item.sha256, traces[item.sha256]) for item in items])

    def _record(self, batch: Batch, item: BatchItem, inspection: Inspection, capture: Capture | None) -> bool:
        """Record the matches, or return False if the file's bytes, which the evidence needs, are not available.

        The bytes are spooled for the crawl's other pages that show the same file.
        """
        name = digest(item.url, item.sha256)
        if capture:
            spool(self._backends, batch.crawl_id, {item.url: capture}, name)
        elif not (capture := unspool(self._backends, f"{SPOOL}{batch.crawl_id}/{name}").get(item.url)):
            return False
        self._recorder.record(batch, item, capture, inspection.matches, shown_frames(capture, inspection))
        return True

    def _note_urls(self, batch: Batch, items: list[BatchItem], captures: dict[str, Capture]) -> None:
        items = [item for item in items if item.sighting.data is None]
        earlier = self._cache.urls(item.url for item in items if item.url not in captures)
        known = {url: replace(found, crawl_id=batch.crawl_id) for url, found in earlier.items()}
        for item in items:
            if capture := captures.get(item.url):
                validators = capture.header("ETag") or "", capture.header("Last-Modified") or ""
                known[item.url] = CachedUrl(batch.crawl_id, item.sha256, *validators)
        self._cache.put_urls(known)

    def _note_set_aside(self, batch: Batch, done: JobResult) -> None:
        """Cache the failure for other pages, but only if the picture caused it and not the recording of this page."""
        sha256s = {item.url: item.sha256 for item in batch.items}
        inspected = self._cache.inspections(sha256s.values(), self._version())
        self._cache.put_urls(
            {
                end.url: CachedUrl(batch.crawl_id, sha256s[end.url])
                if sha256s[end.url] in inspected
                else CachedUrl(batch.crawl_id, failure=end.status)
                for end in done.outcomes
            }
        )
        self._removals.note(batch, done.outcomes)


def remembered(batch: Batch, item: BatchItem, sha256: str, traces: Sequence[Trace] = ()) -> HistoryItem:
    """Return the history entry that look-back searches. `traces` is empty if the history already has these bytes."""
    return HistoryItem(sha256, None, batch.page_url, item.url, batch.seen_at, batch.rendered, traces)


def shown_frames(capture: Capture, inspection: Inspection) -> dict[str, Picture]:
    """Return the matched frame for each work id, or an empty dict if decoding fails now, as when memory is short."""
    try:
        frames = decode(capture.body).frames
        return {match.work_id: frames[match.frame] for match in inspection.matches}
    except Exception:
        logger.exception("%r could not be decoded for its preview", capture.url)
        return {}
