"""Judges findings again after the terms have changed, or a license has started or ended by its date."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from sqlalchemy import select

from backends.connections import Backends
from backends.database.schema import findings, owners, rejudge_queue
from backends.errors import NotFound
from rights.findings.arranging import arrange_findings, stored_addresses
from rights.findings.attribution import SourcedAddress
from rights.findings.judging import day_of
from rights.findings.model import Finding
from rights.findings.rows import read_findings
from rights.findings.snapshots import FindingsSnapshot, attempts
from rights.storage.ids import owner_of
from rights.storage.transactions import owner_transaction, queue_for_rejudging

_BATCH_SIZE = 200
_is_postponed = ContextVar("is_rejudging_postponed", default=False)


@contextmanager
def postponed() -> Iterator[None]:
    """Leave findings queued within this block. Judging moves files in the blob store, which no rollback would undo."""
    token = _is_postponed.set(True)
    try:
        yield
    finally:
        _is_postponed.reset(token)


def rejudge_queued(backends: Backends, owner_id: str, now: float) -> int:
    """Judge every finding in the owner's queue. Returns how many changed verdict."""
    changed = 0
    while not _is_postponed.get() and (in_batch := _rejudge_batch(backends, owner_id, now)) is not None:
        changed += in_batch
    return changed


def rejudge_expired_and_queued(backends: Backends, now: float) -> int:
    """Judge the findings whose verdict has expired, and those that a crash left in any queue."""
    has_expired = findings.c.valid_until < day_of(now)
    is_queued = select(rejudge_queue.c.finding_id).where(rejudge_queue.c.owner_id == owners.c.id).exists()
    with backends.database.read() as connection:
        with_expired = set(connection.scalars(select(findings.c.owner_id).where(has_expired)))
        with_queued = set(connection.scalars(select(owners.c.id).where(is_queued)))
    for owner_id in with_expired:
        with suppress(NotFound), owner_transaction(backends, owner_id) as connection:
            queue_for_rejudging(connection, owner_id, has_expired)
    return sum(rejudge_queued(backends, owner_id, now) for owner_id in with_expired | with_queued)


def rearrange(
    backends: Backends,
    finding_id: str,
    now: float,
    change: Callable[[Finding], Finding] | None = None,
    is_silent: bool = False,
) -> int:
    """Regroup and judge a finding and its related findings. `change` is first applied to each of its addresses.

    Returns how many changed verdict.
    """
    for _ in attempts():
        with backends.database.read() as connection:
            if not (stored := read_findings(connection, [finding_id]).get(finding_id)):
                break
            own = [change(one) if change else one for one in stored.finding.each_address]
            if not (revision := FindingsSnapshot.around(backends, owner_of(finding_id), now, own)):
                break
        addresses = [SourcedAddress(one, frozenset({finding_id})) for one in own]
        addresses += [one for one in stored_addresses(revision) if finding_id not in one.origins]
        after = arrange_findings(revision, addresses, has_page_changed=change is not None)
        if is_silent:
            revision.unalerted |= {finding.id for finding in after}
        if revision.commit(after, dequeue=[finding_id]) is not None:
            return sum((revision.before(finding.id) or finding).verdict != finding.verdict for finding in after)
    return 0


def _rejudge_batch(backends: Backends, owner_id: str, now: float) -> int | None:
    """Judge the next batch of queued findings. Returns how many changed verdict, or None if none is queued."""
    queued = select(rejudge_queue.c.finding_id, rejudge_queue.c.is_silent).where(rejudge_queue.c.owner_id == owner_id)
    for attempt in attempts():
        with backends.database.read() as connection:
            # While crawls are writing to the same findings, a smaller batch is less likely to be overtaken.
            rows = connection.execute(queued.limit(max(1, _BATCH_SIZE >> attempt)))
            is_silent = {row.finding_id: row.is_silent for row in rows}
            revision = FindingsSnapshot.of_findings(backends, owner_id, list(is_silent), now) if is_silent else None
        if not revision:
            break
        before = [stored.finding for stored in revision.stored.values()]
        if linked := [finding.id for finding in before if may_move(finding, revision)]:
            return sum(rearrange(backends, each, now, is_silent=is_silent[each]) for each in linked)
        revision.unalerted |= {each for each in is_silent if is_silent[each]}
        after = revision.commit([revision.judged(finding) for finding in before], dequeue=list(is_silent))
        if after is not None:
            return sum(old.verdict != new.verdict for old, new in zip(before, after, strict=True))
    return None


def may_move(finding: Finding, revision: FindingsSnapshot) -> bool:
    """Return whether the terms or the works, as they now are, could join it to another finding or split it."""
    file_ids = {finding.work_id, *map(finding.file_of, finding.copies)}
    work_ids = {revision.works[each].id for each in file_ids if each in revision.works}
    return bool(finding.addresses or finding.targets or work_ids != {finding.work_id})
