"""Handles the pictures from a crawl of an owner's own site, which are either registered or offered for review."""

from dataclasses import replace

from backends.connections import Backends
from backends.errors import InputRefused, NotFound
from backends.jobs.ledger import Job, Outcome
from backends.jobs.serialization import unpack
from backends.jobs.time_limits import note_progress
from copyhound.imports.control import import_of
from copyhound.imports.intake import Intake
from crawler.control.crawls import Crawls
from matcher.decoding import decode
from matcher.inspections import Inspection
from workers.jobs import JobResult
from workers.stages.batches import Batch, BatchItem, captures_of
from workers.stages.recording import outcome_of

# Logos, icons and badges are other people's pictures, and claiming them would accuse every site that shows them.
MIN_SIDE_PIXELS = 300
_MEDIA_STATUSES = {"added": "registered", "known": "already_registered", "refused": "featureless", "expired": "found"}


def register_batch(backends: Backends, job: Job) -> JobResult:
    """Handle a `register` job: pass each downloaded picture of a portfolio crawl to its import."""
    batch = unpack(Batch, job.payload)
    if instead := batch.after_crashes(job.crashes):
        return instead
    done = JobResult(spent_blobs=[batch.spool] if batch.spool else [])
    try:
        crawl = Crawls(backends).get(batch.crawl_id)
        intake = Intake(backends, import_of(backends, crawl), crawl.spec.preview)
    except NotFound:
        return replace(done, outcomes=[batch.outcome(item, "cancelled") for item in batch.items])
    captures = captures_of(backends, batch)
    # The largest file first, so that it is the one that stands for its work.
    for item in sorted(batch.items, key=lambda item: -len(captures[item.url].body) if item.url in captures else 0):
        note_progress()
        if capture := captures.get(item.url):
            done.outcomes.append(_take(intake, batch, item, capture.body))
        else:
            done.then.append(batch.job("download", [replace(item, needs_bytes=True)]))
    return done


def _take(intake: Intake, batch: Batch, item: BatchItem, data: bytes) -> Outcome:
    try:
        picture = decode(data).frames[0]
    except InputRefused as refusal:
        return outcome_of(batch, item, Inspection.of_refusal(refusal))
    if min(picture.width, picture.height) < MIN_SIDE_PIXELS:
        return batch.outcome(item, "too_small")
    try:
        file = intake.take(item.sighting, batch.page_url, data, picture)
    except NotFound:  # The import was undone, or its owner is being deleted.
        return batch.outcome(item, "cancelled")
    status = "known" if file.status == "added" and file.url != item.url else file.status
    return batch.outcome(
        item, _MEDIA_STATUSES.get(status, status), file.detail if status in ("added", "refused") else ""
    )
