"""Keeps the running counts of a case and its pictures, at a cost that does not grow with the case."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from sqlalchemy import Connection, bindparam, select

from backends.database.derived_cases import CASE_COUNTS
from backends.database.schema import case_pictures
from backends.database.statements import batches, insert_all
from rights.cases.model import Case

IS_PICTURE = (case_pictures.c.case_id == bindparam("of_case")) & (case_pictures.c.picture_id == bindparam("of"))
_OF_WORKS = select(case_pictures).where(
    case_pictures.c.case_id == bindparam("of_case"), case_pictures.c.work_id.in_(bindparam("ids", expanding=True))
)


def add_to_counts(connection: Connection, case: Case, changes: Mapping[str, Counter[str]]) -> tuple[Case, list[str]]:
    """Store changes to the counts of some pictures, by id. Returns the case recounted, and its new pictures."""
    work_of = {picture_id: picture_id.partition(".")[0] for picture_id in changes}
    queries = ({"of_case": case.id, "ids": some} for some in batches(set(work_of.values())))
    before = {row.picture_id: row._asdict() for query in queries for row in connection.execute(_OF_WORKS, query)}
    after, added, updated, emptied = dict(before), [], [], []
    for picture_id, change in changes.items():
        blank = {"case_id": case.id, "picture_id": picture_id, "work_id": work_of[picture_id], "decision": ""}
        old, key = before.get(picture_id, blank), {"of_case": case.id, "of": picture_id}
        counts = {name: old.get(name, 0) + change[name] for name in CASE_COUNTS}
        after[picture_id] = old | counts
        if old is blank:
            added.append(after[picture_id])
        elif counts["findings"]:
            updated.append(key | counts)
        else:
            emptied.append(key)
    insert_all(connection, case_pictures, added)
    for statement, rows in ((case_pictures.update(), updated), (case_pictures.delete(), emptied)):
        if rows:
            connection.execute(statement.where(IS_PICTURE), rows)
    totals = {name: getattr(case, name) + sum(change[name] for change in changes.values()) for name in CASE_COUNTS}
    for total, name in (("works", "findings"), ("infringed_works", "infringing")):
        totals[total] = getattr(case, total) + _works_with(name, after.values()) - _works_with(name, before.values())
    return case.having(**totals), [row["picture_id"] for row in added]


def _works_with(count: str, pictures: Iterable[Mapping[str, Any]]) -> int:
    return len({picture["work_id"] for picture in pictures if picture[count]})
