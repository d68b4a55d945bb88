"""Registers the pictures that a crawl of an owner's own site downloaded."""

from dataclasses import replace
from pathlib import PurePosixPath
from urllib.parse import unquote, urlsplit

from backends.connections import Backends
from backends.errors import Conflict, InputRefused, NotFound
from backends.ledger import Job, Outcome
from backends.packing import unpack
from copyhound.operations.works import Registrar
from matcher.decoding import decode
from matcher.inspections import Inspection
from rights.owners import Owners
from workers.batches import Batch, Item, captures_of
from workers.jobs import Done
from workers.recording import outcome_of

# Logos, icons and badges are other people's pictures, and claiming them would accuse every site that shows them.
SMALLEST_SIDE = 300


def register_batch(backends: Backends, job: Job) -> Done:
    batch = unpack(Batch, job.payload)
    if instead := batch.after_crashes(job.crashes):
        return instead
    done = Done(spent_blobs=[batch.spool] if batch.spool else [])
    try:
        registrar = Registrar(backends, Owners(backends).get(batch.portfolio_of or ""), revives=False)
    except NotFound:
        return replace(done, outcomes=[batch.outcome(item, "cancelled") for item in batch.items])
    captures = captures_of(backends, batch)
    for item in batch.items:
        if capture := captures.get(item.url):
            done.outcomes.append(_register(registrar, batch, item, capture.body))
        else:
            done.then.append(batch.job("download", [replace(item, needs_bytes=True)]))
    return done


def _register(registrar: Registrar, batch: Batch, item: Item, data: bytes) -> Outcome:
    try:
        picture = decode(data).frames[0]
    except InputRefused as refusal:
        return outcome_of(batch, item, Inspection.of_refusal(refusal))
    if min(picture.width, picture.height) < SMALLEST_SIDE:
        return batch.outcome(item, "too_small")
    name = PurePosixPath(unquote(urlsplit(item.url).path)).name or "picture"
    try:
        registration = registrar.add(data, name)
    except Conflict:
        return batch.outcome(item, "deleted")
    except NotFound:  # The owner is being deleted.
        return batch.outcome(item, "cancelled")
    if registration.error:
        return batch.outcome(item, "featureless", registration.error)
    return batch.outcome(item, "registered" if registration.status == "registered" else "already_registered")
