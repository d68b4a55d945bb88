"""Downloads and identifies one video. Videos have a queue of their own, so pictures never wait behind them."""

import hashlib
import random
import tempfile
from dataclasses import replace
from pathlib import Path

from backends.captures import Capture
from backends.connections import Backends
from backends.errors import InputRefused
from backends.http import FetchFailed
from backends.ledger import Job, Outcome
from backends.packing import unpack
from backends.politeness import LONGEST_WAIT_SECONDS
from matcher.identifier import Identifier
from matcher.inspections import CatalogVersion, Inspection
from matcher.service import ShardedSearch
from matcher.video.hls import ProtectedStream, download_stream, is_playlist
from workers.batches import Batch, Item
from workers.fetching import Fetcher, MustWait, retry_seconds
from workers.jobs import Done
from workers.memory import KnownUrl, Memory
from workers.recording import Recorder, outcome_of
from workers.removals import Removals

MAX_DOWNLOAD_BYTES = 256 << 20
SLOWER_THAN_A_PICTURE = 10


class Videos:
    def __init__(self, backends: Backends) -> None:
        self._backends = backends
        self._seconds = backends.settings.fetch_seconds * SLOWER_THAN_A_PICTURE
        self._fetcher = Fetcher(backends, patience=5)
        self._segment_fetcher = Fetcher(backends, patience=LONGEST_WAIT_SECONDS)
        self._identifier = Identifier(backends, ShardedSearch(backends))
        self._version = CatalogVersion(backends)
        self._memory = Memory(backends)
        self._recorder = Recorder(backends)
        self._removals = Removals(backends)

    def __call__(self, job: Job) -> Done:
        batch = unpack(Batch, job.payload)
        (item,) = batch.items
        if self._backends.ledger.is_cancelled(batch.crawl_id):
            return Done([batch.outcome(item, "cancelled")])
        if instead := batch.after_crashes(job.crashes):
            return instead
        try:
            outcome = self._outcome(batch, item)
        except MustWait as wait:
            return Done(then=[batch.job("video", [item], wait.seconds + random.uniform(0, 2))])
        except FetchFailed as failure:
            if seconds := retry_seconds(failure, item.failures + 1):
                return Done(then=[batch.job("video", [replace(item, failures=item.failures + 1)], seconds)])
            outcome = batch.outcome(item, failure.status, failure.detail)
        except ProtectedStream as refusal:
            outcome = batch.outcome(item, "protected", str(refusal))
        except InputRefused as refusal:
            outcome = outcome_of(batch, item, Inspection.of_refusal(refusal))
        # Pages that name this URL as a picture wait for such a note. With no inspection it sends them here too.
        self._memory.note_urls({item.url: self._memory.urls([item.url]).get(item.url) or KnownUrl(batch.crawl_id)})
        self._removals.note(batch, [outcome])
        return Done([outcome])

    def _outcome(self, batch: Batch, item: Item) -> Outcome:
        version = self._version()
        earlier = self._memory.urls([item.url]).get(item.url)
        if earlier and earlier.crawl_id == batch.crawl_id and (known := self._cleared(earlier.sha256, version)):
            return outcome_of(batch, item, known)
        with tempfile.NamedTemporaryFile(prefix="copyhound-") as file:
            path = Path(file.name)
            capture = self._download(batch, item, path)
            sha256 = hashlib.sha256(capture.body).hexdigest()
            if not (inspection := self._cleared(sha256, version)):
                inspection, frames = self._identifier.video(path)
                if inspection.matches:
                    self._recorder.record(batch, item, capture, inspection.matches, frames)
                else:
                    self._memory.note_inspections({sha256: inspection}, version)
        self._memory.note_urls({item.url: KnownUrl(batch.crawl_id, sha256)})
        return outcome_of(batch, item, inspection)

    def _cleared(self, sha256: str, version: str) -> Inspection | None:
        """An earlier result with no match. One with a match is made again, since evidence needs its frames."""
        known = self._memory.inspections([sha256], version).get(sha256)
        return known if known and not known.matches else None

    def _download(self, batch: Batch, item: Item, path: Path) -> Capture:
        if item.sighting.data is not None:
            capture = Capture(item.url, item.sighting.data)
        else:
            capture = self._fetcher.fetch(item.url, batch, MAX_DOWNLOAD_BYTES, seconds=self._seconds)
        if not is_playlist(capture.body[:1024]):
            path.write_bytes(capture.body)
            return capture
        allowance = MAX_DOWNLOAD_BYTES

        def fetch_part(url: str) -> bytes:
            nonlocal allowance
            body = self._segment_fetcher.fetch(url, batch, allowance, seconds=self._seconds).body
            allowance -= len(body)
            return body

        with path.open("wb") as out:
            download_stream(capture.url, capture.body, fetch_part, out)
        # A playlist proves nothing once its segments are gone, so the evidence is the segments, joined.
        return replace(capture, body=path.read_bytes(), headers=[("Content-Type", "application/octet-stream")])
