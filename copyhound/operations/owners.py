"""Deletes an owner's jobs, crawls, blobs and signatures along with their records."""

import time
from contextlib import suppress
from functools import partial

from backends.connections import Backends
from backends.errors import NotFound
from copyhound.operations.signatures import cleanups, remove_signature
from crawler.control.crawls import Crawls
from rights.accounts.purging import begin_purge, finish_purge, unfinished_purges
from rights.catalog.works import Works
from workers.cancellation import drop_waiting
from workers.stages.batches import SPOOL

# How long a deletion waits for workers to let go of the owner's jobs. A later clean-up gets what they leave.
_DRAIN_SECONDS = 10
_STRAGGLER_SECONDS = 3600  # A crawler that has a page in hand may still submit its pictures.


def remove_owner(backends: Backends, owner_id: str) -> None:
    """Stop an owner's imports, and delete everything of theirs. Safe to repeat after a crash."""
    begin_purge(backends, owner_id)
    crawls, had_works = Crawls(backends), Works(backends).count(owner_id)
    crawl_ids, deadline = crawls.ids_of(owner_id), time.monotonic() + _DRAIN_SECONDS
    for crawl_id in crawl_ids:
        crawls.abandon(crawl_id)
    for crawl_id in crawl_ids:
        drop_waiting(backends, crawl_id)
        while backends.ledger.pending(crawl_id) and time.monotonic() < deadline:
            time.sleep(0.1)
            drop_waiting(backends, crawl_id)
        backends.blobs.delete_under(f"{SPOOL}{crawl_id}/")
        crawls.forget(crawl_id)
        backends.ledger.cancel(crawl_id, _STRAGGLER_SECONDS)
    if had_works:  # A matcher's snapshot holds signatures too, and is only a cache.
        from matcher.service.snapshots import Snapshots

        backends.blobs.delete_under("snapshots/")
        Snapshots(backends).discard_outdated()
    finish_purge(backends, owner_id, partial(remove_signature, backends))


def finish_deletions(backends: Backends, now: float) -> None:
    """Complete the deletions that a crash cut short, and clear away what a killed registration left."""
    for owner_id in unfinished_purges(backends):
        with suppress(NotFound):  # Another process has finished it.
            remove_owner(backends, owner_id)
    cleanups(backends).run(now)
