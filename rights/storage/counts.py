"""Keeps the running counts of findings, which let lists show their totals without reading every row."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from sqlalchemy import Connection, bindparam, select

from backends.database.derived import COUNT_KEY, count_keys
from backends.database.schema import finding_counts, findings, works
from backends.database.statements import upsert

_COUNTED = ("owner_id", "work_id", "state", "verdict", "confidence", "present", "first_seen_ms", "site")
Rows = Iterable[Mapping[Any, Any]]


def recount(connection: Connection, removed: Rows, added: Rows) -> None:
    """Update the running counts for rows removed from and added to `findings`.

    Call this in the same transaction, with the owner's lock held.
    """
    changes, of_works = Counter[tuple[Any, ...]](), Counter[str]()
    for rows, change in ((removed, -1), (added, 1)):
        for row in rows:
            of_works[row["work_id"]] += change
            for count_key in count_keys(row):
                changes[count_key] += change
    counts = [dict(zip(COUNT_KEY, key, strict=True), count=change) for key, change in changes.items() if change]
    if counts:
        new = upsert(connection, finding_counts)
        added_up = {"count": finding_counts.c["count"] + new.excluded["count"]}
        connection.execute(new.on_conflict_do_update(index_elements=COUNT_KEY, set_=added_up), counts)
    if lowered := [{f"of_{name}": row[name] for name in COUNT_KEY} for row in counts if row["count"] < 0]:
        is_this = (finding_counts.c[name] == bindparam(f"of_{name}") for name in COUNT_KEY)
        connection.execute(finding_counts.delete().where(*is_this, finding_counts.c["count"] == 0), lowered)
    if totals := [{"work_id": work_id, "change": change} for work_id, change in of_works.items() if change]:
        total = works.c.finding_count + bindparam("change")
        connection.execute(works.update().where(works.c.id == bindparam("work_id")).values(finding_count=total), totals)


def subtract_findings_of(connection: Connection, work_id: str) -> None:
    """Subtract a work's findings from the running counts. Call this before they are deleted."""
    counted = select(*(findings.c[name] for name in _COUNTED)).where(findings.c.work_id == work_id)
    recount(connection, connection.execute(counted).mappings().all(), ())
