"""Finds and removes orphans: blobs and Redis data whose record is not in the database."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, field

from sqlalchemy import Column, ColumnElement, select

from backends.connections import Backends
from backends.database import schema
from backends.database.statements import batches
from backends.monitoring.heartbeats import live_processes
from backends.redis_store.keys import PREFIX
from copyhound.operations.owners import finish_deletions
from copyhound.operations.signatures import cleanups, signed_work_ids
from crawler.control.crawls import Crawls
from rights.accounts.purging import unfinished_purges
from rights.catalog.works import Works

_RUNNING_JOB_SECONDS = 30


@dataclass
class Orphans:
    """The data that has no record in the database, and the works that have a record but no file."""

    work_ids: set[str] = field(default_factory=set)  # Works with no row, but a signature or files.
    evidence_blobs: list[str] = field(default_factory=list)  # Of findings or captures with no row.
    crawl_ids: set[str] = field(default_factory=set)  # Crawls with no row, but keys in Redis.
    owner_ids: list[str] = field(default_factory=list)  # Owners whose deletion was cut short.
    # The reverse, which nothing can remove or mend: works whose original is not in the blob store.
    works_without_files: set[str] = field(default_factory=set)

    def in_words(self) -> str:
        kinds = {
            "works that left a signature or files behind": self.work_ids,
            "evidence files of no finding": self.evidence_blobs,
            "crawls that left keys in Redis": self.crawl_ids,
            "owners who are partly deleted": self.owner_ids,
        }
        return "; ".join(f"{kind}: {len(found):,}" for kind, found in kinds.items() if found)


def find_orphans(backends: Backends) -> Orphans:
    """Return the orphans. Redis and the blobs are read first, since each is written before the row that names it."""
    with_files = {work_id for work_id, kind in Works(backends).kinds().items() if kind != "hash"}
    work_ids, evidence_blobs = signed_work_ids(backends), []
    work_ids.update(name.split("/")[2] for name in backends.blobs.names("references/") if name.count("/") > 2)
    for name in backends.blobs.names("owners/"):
        match name.split("/"):
            case [_, _, "works", work_id, file]:
                work_ids.add(work_id)
                with_files.discard(work_id if file == "original" else "")
            case [_, _, "findings", _, _, *_]:
                evidence_blobs.append(name)
    keys = backends.redis.scan_iter(f"{PREFIX}{{c:crw_*", count=5000)
    crawl_ids = {name.removeprefix(f"{PREFIX}{{c:").partition("}")[0] for name in keys}
    may_judge_evidence = _wait_for_running_jobs(backends)
    with backends.database.read():
        being_written = _existing(
            backends, schema.cleanups.c.record_id, work_ids, schema.cleanups.c.due_at > time.time()
        )
        return Orphans(
            work_ids - _existing(backends, schema.works.c.id, work_ids) - being_written,
            _unreferenced_blobs(backends, evidence_blobs) if may_judge_evidence else [],
            crawl_ids - _existing(backends, schema.crawls.c.id, crawl_ids),
            unfinished_purges(backends),
            _existing(backends, schema.works.c.id, with_files),
        )


def remove_orphans(backends: Backends, orphans: Orphans) -> None:
    cleanups(backends).queue("work", orphans.work_ids)  # The clean-up looks again, under the owner's lock.
    finish_deletions(backends, time.time())
    for name in orphans.evidence_blobs:
        backends.blobs.delete(name)
    for crawl_id in orphans.crawl_ids:
        Crawls(backends).forget(crawl_id)


def _wait_for_running_jobs(backends: Backends) -> bool:
    """Wait for the running jobs, which may have stored evidence of an uncommitted finding. Return False on timeout."""
    running, deadline = backends.ledger.running(), time.monotonic() + _RUNNING_JOB_SECONDS
    while running and live_processes(backends):
        if time.monotonic() > deadline:
            return False
        time.sleep(0.2)
        running &= backends.ledger.running()
    return True


def _unreferenced_blobs(backends: Backends, evidence_blobs: list[str]) -> list[str]:
    unnamed = []
    for names in batches(evidence_blobs):
        finding_ids = _existing(backends, schema.findings.c.id, {name.split("/")[3] for name in names})
        captures = select(schema.evidence.c.finding_id, schema.evidence.c.id)
        with backends.database.read() as connection:
            named = {
                tuple(row) for row in connection.execute(captures.where(schema.evidence.c.finding_id.in_(finding_ids)))
            }
        named |= {(finding_id, name) for finding_id in finding_ids for name in ("text", "texts")}
        unnamed += [name for name in names if tuple(name.split("/")[3:5]) not in named]
    return unnamed


def _existing(
    backends: Backends, column: Column[str], values: Iterable[str], *conditions: ColumnElement[bool]
) -> set[str]:
    with backends.database.read() as connection:
        queries = (select(column).where(column.in_(some), *conditions) for some in batches(values))
        return {value for query in queries for value in connection.scalars(query)}
