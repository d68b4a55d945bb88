"""Moves and joins findings after a merge or a split has changed which files belong to which works."""

import time
from collections.abc import Iterable

from sqlalchemy import select, true

from backends.connections import Backends
from backends.database.schema import finding_keys, findings, rejudge_queue
from backends.database.statements import batches, upsert
from rights.catalog.works import Works
from rights.findings.rejudging import rejudge_queued
from rights.storage.transactions import bump_terms_revision, owner_transaction


def regroup(backends: Backends, owner_id: str, work_ids: Iterable[str]) -> None:
    """Move and join the findings of these works.

    History, evidence and review are kept, every finding's id goes on resolving, and no alert is sent.
    """
    queue_regrouping(backends, owner_id, work_ids)
    rejudge_queued(backends, owner_id, time.time())


def queue_regrouping(backends: Backends, owner_id: str, work_ids: Iterable[str]) -> None:
    """Enqueue the findings of these works for regrouping.

    Call this in the transaction that changes the works, so that the running roles finish the regrouping even after a
    crash.
    """
    with owner_transaction(backends, owner_id) as connection:
        bump_terms_revision(connection, owner_id)
        files = Works(backends).files_of(work_ids).values()
        for some in batches({file.id for group in files for file in group if file.owner_id == owner_id}):
            as_twin = select(finding_keys.c.finding_id).where(finding_keys.c.key.in_(f"twin:{each}" for each in some))
            for condition in (findings.c.work_id.in_(some), findings.c.id.in_(as_twin)):
                touched = select(findings.c.id, findings.c.owner_id, true()).where(condition)
                queue = upsert(connection, rejudge_queue).from_select(["finding_id", "owner_id", "is_silent"], touched)
                connection.execute(queue.on_conflict_do_update(index_elements=["finding_id"], set_={"is_silent": True}))
