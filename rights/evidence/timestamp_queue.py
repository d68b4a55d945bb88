"""Queues each capture and each registered file for a timestamp, in the transaction that stores it.

They are queued even while no authority is set, so that setting one later stamps all that is already there.
"""

import time
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from sqlalchemy import Connection

from backends.database.schema import timestamps
from backends.database.statements import batches, insert_missing, upsert

if TYPE_CHECKING:
    from rights.findings.model import Finding


def queue_registrations(connection: Connection, sha256s: Mapping[str, str]) -> None:
    """Enqueue new files for a timestamp. `sha256s` has the digest of each, by its id."""
    rows = [
        {"subject": file_id, "file_id": file_id, "sha256": sha256, "queued_at": time.time()}
        for file_id, sha256 in sha256s.items()
        if sha256
    ]
    insert_missing(connection, timestamps, rows)


def queue_captures(connection: Connection, changes: Sequence[tuple["Finding | None", "Finding"]]) -> None:
    """Enqueue new captures for a timestamp.

    A capture that moves to another finding keeps its token, and one that is discarded loses it.
    """
    before = {each.warc_sha256: old.id for old, _ in changes if old for each in old.evidence}
    after = {each.warc_sha256: new.id for _, new in changes for each in new.evidence}
    rows = [
        {"subject": sha256, "finding_id": finding_id, "sha256": sha256, "queued_at": time.time()}
        for sha256, finding_id in after.items()
        if before.get(sha256) != finding_id
    ]
    if rows:
        new = upsert(connection, timestamps)
        moved = {"finding_id": new.excluded.finding_id}
        connection.execute(new.on_conflict_do_update(index_elements=["subject"], set_=moved), rows)
    for some in batches(before.keys() - after.keys()):
        connection.execute(timestamps.delete().where(timestamps.c.subject.in_(some)))
