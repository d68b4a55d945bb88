"""Downloads and identifies one video. Videos have a queue of their own, so pictures never wait behind them."""

import hashlib
import io
import random
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

from PIL import Image

from backends.connections import Backends
from backends.errors import InputRefused, NotFound, Unavailable
from backends.jobs.ledger import Job, Outcome
from backends.jobs.serialization import pack, unpack
from backends.jobs.time_limits import note_progress
from backends.monitoring import metrics
from backends.redis_store.keys import digest
from backends.web.captures import Capture
from backends.web.client import FetchFailed
from backends.web.rate_limits import MAX_HOST_WAIT_SECONDS
from matcher.decoding import Picture, decode
from matcher.decoding.formats import recognise
from matcher.history import History
from matcher.identifier import Identifier
from matcher.inspections import CatalogVersion, Inspection
from matcher.service import ShardedSearch
from matcher.traces import Tracer, tracing
from matcher.video.containers import HEAD_BYTES, PROTECTED, container_of
from matcher.video.hls import download_stream, is_playlist
from workers.cache.rechecking import Rechecker
from workers.cache.result_cache import CachedUrl, ResultCache
from workers.cache.trace_store import TraceStore
from workers.jobs import JobResult
from workers.stages.batches import SPOOL, Batch, BatchItem, spool
from workers.stages.fetching import Fetcher, MustWait
from workers.stages.identification import remembered
from workers.stages.recording import Recorder, outcome_of
from workers.takedowns.removals import RemovalDetector

MAX_DOWNLOAD_BYTES = 256 << 20
FETCH_TIMEOUT_FACTOR = 10
MAX_TRACED_FRAMES = 1000


@dataclass(frozen=True)
class _Frame:
    """A `Picture` in a form that can be packed."""

    bitmap: bytes
    width: int
    height: int

    @classmethod
    def of(cls, picture: Picture) -> "_Frame":
        Image.fromarray(picture.rgb).save(file := io.BytesIO(), "BMP")
        return cls(file.getvalue(), picture.width, picture.height)

    def picture(self) -> Picture:
        return Picture(decode(self.bitmap).frames[0].rgb, self.width, self.height)


@dataclass(frozen=True)
class _VideoResult:
    """The result for one video URL. With matches, it also holds the download and frames for the evidence."""

    version: str
    inspection: Inspection
    capture: Capture | None = None
    frames: dict[str, _Frame] | None = None
    sha256: str = ""


class VideoHandler:
    """The handler of `video` jobs. It downloads one video, matches it and records findings."""

    def __init__(self, backends: Backends) -> None:
        self._backends = backends
        self._timeout_seconds = backends.settings.fetch_seconds * FETCH_TIMEOUT_FACTOR
        self._fetcher = Fetcher(backends, slot_timeout_seconds=5)
        search = ShardedSearch(backends)
        self._identifier = Identifier(backends, search)
        self._rechecker = Rechecker(backends, search, has_hashes=False)
        self._traces = TraceStore(backends)
        self._history = History(backends)
        self._version = CatalogVersion(backends)
        self._cache = ResultCache(backends)
        self._recorder = Recorder(backends)
        self._removals = RemovalDetector(backends)

    def __call__(self, job: Job) -> JobResult:
        batch = unpack(Batch, job.payload)
        (item,) = batch.items
        if instead := batch.after_crashes(job.crashes):
            return instead
        if examined := self._earlier_result(batch, item):
            return self._ended(batch, item, self._recorded(batch, item, examined))
        try:
            capture = self._download(batch, item)
        except MustWait as wait:
            wait.seconds += random.uniform(0, 2)
            return JobResult(then=[wait.job(batch, "video", [wait.resuming(item)])])
        except FetchFailed as failure:
            if back_off := self._fetcher.postpone(failure, item, batch):
                return JobResult(then=[back_off.job(batch, "video", [item.after_failure(failure.detail)])])
            if failure.status != "too_large":
                return self._ended(batch, item, batch.outcome(item, failure.status, failure.detail))
            examined = _VideoResult(self._version(), Inspection("too_large", error=failure.detail))
        except InputRefused as refusal:
            examined = _VideoResult(self._version(), Inspection.of_refusal(refusal))
        else:
            sha256 = hashlib.sha256(capture.body).hexdigest()
            if recognise(capture.body):  # A picture, whatever its page calls it.
                blob = spool(self._backends, batch.crawl_id, {item.url: capture})
                return JobResult(then=[batch.job("identify", [BatchItem(item.sighting, sha256=sha256)], spool=blob)])
            examined = self._examine(batch, item, capture, sha256)
            if examined.version != self._version():
                # A work was registered meanwhile, and its look-back may have missed this video. Later look-backs will
                # see it.
                examined = self._examine(batch, item, capture, sha256)
        # A video in a site's template is on every page, and is fetched and decoded for the first only.
        self._backends.blobs.put(_result_blob(batch, item), pack(examined), durable=False)
        return self._ended(batch, item, self._recorded(batch, item, examined))

    def _earlier_result(self, batch: Batch, item: BatchItem) -> _VideoResult | None:
        """The result from another page of this crawl, if it still holds."""
        try:
            examined = unpack(_VideoResult, self._backends.blobs.get(_result_blob(batch, item)))
        except (NotFound, ValueError):  # A power cut can leave such a blob short.
            return None
        if examined.sha256 and examined.inspection.status == "ok":
            # Add it to the history before reading the version, so that the look-back of any newer work will see it.
            self._history.remember([remembered(batch, item, examined.sha256)])
        version = self._version()
        if examined.version == version:
            return examined
        cached = self._cached(examined.sha256, version)
        return examined if cached == examined.inspection else None

    def _cached(self, sha256: str, version: str) -> Inspection | None:
        return self._rechecker.inspections([name := _cache_name(sha256)], version).get(name)

    def _download(self, batch: Batch, item: BatchItem) -> Capture:
        if item.sighting.data is not None:
            capture = Capture(item.url, item.sighting.data, fetched_at=batch.seen_at)
        else:
            capture = self._fetcher.fetch(
                item.next_url,
                batch,
                MAX_DOWNLOAD_BYTES,
                None,
                self._timeout_seconds,
                item.redirects,
                archive=item.sighting.archive,
            )
        if item.sighting.archive and is_playlist(capture.body[:HEAD_BYTES]):
            raise InputRefused("A stream is not read from an archive, since its playlist names the live site.")
        return self._joined_stream(batch, capture) if is_playlist(capture.body[:HEAD_BYTES]) else capture

    def _joined_stream(self, batch: Batch, playlist: Capture) -> Capture:
        """Download an HLS playlist's segments and join them into one capture, with a header that says so.

        The segments are the evidence, because a playlist proves nothing once they are gone.
        """
        allowance, joined = MAX_DOWNLOAD_BYTES, io.BytesIO()

        def fetch_part(url: str) -> bytes:
            nonlocal allowance
            note_progress(self._timeout_seconds + MAX_HOST_WAIT_SECONDS)
            try:
                body = self._fetcher.fetch(
                    url, batch, allowance, None, self._timeout_seconds, slot_timeout_seconds=MAX_HOST_WAIT_SECONDS
                ).body
            except MustWait as wait:
                wait.redirects = 0  # A stream is taken up from its playlist, not from a segment's redirect.
                raise
            allowance -= len(body)
            return body

        download_stream(playlist.url, playlist.body, fetch_part, joined, MAX_DOWNLOAD_BYTES)
        body = joined.getvalue()
        container = container_of(body[:HEAD_BYTES])
        headers = [
            ("Content-Type", container.media_type if container else "application/octet-stream"),
            ("X-Copyhound-Note", "Not one response: the segments that this HLS playlist listed, joined in order"),
        ]
        return Capture(f"{playlist.url}#joined-segments", body, headers=headers, address=playlist.address)

    def _examine(self, batch: Batch, item: BatchItem, capture: Capture, sha256: str) -> _VideoResult:
        version = self._version()  # Read first, so that a work registered meanwhile is checked for later.
        # The evidence of a match needs frames, which are not cached.
        if (cached := self._cached(sha256, version)) and not cached.matches:
            self._history.remember([remembered(batch, item, sha256)] if cached.status == "ok" else [])
            return _VideoResult(version, cached, sha256=sha256)
        with tempfile.NamedTemporaryFile(prefix="copyhound-") as file:
            try:
                Path(file.name).write_bytes(capture.body)
            except OSError as error:  # A full disk is not the video's fault, so the job waits.
                raise Unavailable(f"Cannot write to {tempfile.gettempdir()}: {error.strerror}.") from error
            with tracing(Tracer(max_frames=MAX_TRACED_FRAMES)) as tracer:
                inspection, frames = self._identifier.video(Path(file.name))
        self._history.remember([remembered(batch, item, sha256, tracer.traces)] if inspection.status == "ok" else [])
        name = _cache_name(sha256)
        traces_blob = self._traces.put({name: tracer.traces}) if tracer.is_complete else ""
        self._cache.put_inspections({name: inspection}, version, traces_blob)
        metrics.count("fingerprinted")
        examined = _VideoResult(version, inspection, sha256=sha256)
        if inspection.matches:
            return replace(examined, capture=capture, frames={work: _Frame.of(each) for work, each in frames.items()})
        return examined

    def _recorded(self, batch: Batch, item: BatchItem, examined: _VideoResult) -> Outcome:
        if examined.capture and examined.frames:
            shown = {work: frame.picture() for work, frame in examined.frames.items()}
            self._recorder.record(batch, item, examined.capture, examined.inspection.matches, shown)
        if examined.inspection.error == PROTECTED:
            return batch.outcome(item, "protected", PROTECTED)
        return outcome_of(batch, item, examined.inspection)

    def _ended(self, batch: Batch, item: BatchItem, outcome: Outcome) -> JobResult:
        # Jobs that saw this URL as a picture wait for a cache entry. An empty one makes them treat it as a video too.
        self._cache.put_urls({item.url: CachedUrl(batch.crawl_id)})
        self._removals.note(batch, [outcome])
        return JobResult([outcome])


def _cache_name(sha256: str) -> str:
    """Return a video's cache key, which differs from the key of the same bytes read as a picture."""
    return f"video {sha256}"


def _result_blob(batch: Batch, item: BatchItem) -> str:
    return f"{SPOOL}{batch.crawl_id}/video-{digest(item.url)}"
