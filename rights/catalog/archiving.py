"""The two ways to stop watching a work: archiving keeps everything, and removing keeps nothing."""

import time
from collections.abc import Iterable
from dataclasses import asdict, dataclass

from sqlalchemy import func, select

from backends.connections import Backends
from backends.database.schema import evidence, findings, license_targets
from backends.database.statements import batches
from rights.catalog.works import Work, Works
from rights.event_log.emitting import emit_events
from rights.storage.transactions import bump_terms_revision, owner_transaction


@dataclass(frozen=True)
class RemovalImpact:
    """What removing a work deletes. Its licenses stay, but no longer cover it."""

    files: int
    findings: int
    captures: int
    licenses: int

    def in_words(self) -> str:
        """Return the warning that is shown before a work is removed."""
        counts = {"file": self.files, "finding": self.findings, "evidence capture": self.captures}
        *others, last = [f"{count:,} {name}{'s' * (count != 1)}" for name, count in counts.items() if count]
        deleted = f"This deletes {', '.join(others)}{' and ' * bool(others)}{last} for good."
        if not self.licenses:
            return deleted
        return f"{deleted} {self.licenses:,} license{'s name' if self.licenses > 1 else ' names'} this work."


def removal_impact(backends: Backends, work: Work) -> RemovalImpact:
    """Count the files, findings, captures and licenses that removing a work would affect."""
    of_work = findings.c.work_id == work.id
    with backends.database.read() as connection:
        file_ids = [file.id for file in Works(backends).files(work.id)]
        queries = (
            select(func.count()).where(of_work),
            select(func.count()).select_from(evidence.join(findings)).where(of_work),
            select(func.count(license_targets.c.license_id.distinct())).where(
                license_targets.c.owner_id == work.owner_id, license_targets.c.target.in_(file_ids)
            ),
        )
        return RemovalImpact(len(file_ids), *(connection.execute(query).scalar_one() for query in queries))


def set_archived(backends: Backends, owner_id: str, work_ids: Iterable[str], archived: bool) -> list[Work]:
    """Archive works, or restore them. Returns those that this changed."""
    works, done = Works(backends), []
    for some in batches(work_ids):
        with owner_transaction(backends, owner_id) as connection:
            change = {"archived_at": time.time() if archived else None}
            found = {work.id: work for work in works.works_of(some).values()}.values()
            if changed := [work.having(**change) for work in found if (work.archived_at is not None) != archived]:
                works.put_many(owner_id, changed)
                bump_terms_revision(connection, owner_id)  # A finding that is being recorded just now starts over.
                emit_events(
                    backends, owner_id, "work.archived" if archived else "work.restored", works.described(changed)
                )
        done += changed
    return done


def delete_work(backends: Backends, work_id: str, owner_id: str | None = None, remember: bool = True) -> Work:
    """Delete a work's rows and emit `work.removed`. The caller then runs the clean-ups."""
    works = Works(backends)
    with owner_transaction(backends, works.get(work_id, owner_id).owner_id):
        work = works.get(work_id)
        record = works.described([work])[0] | {"lost": asdict(removal_impact(backends, work))}
        works.delete_rows(work, remember)
        emit_events(backends, work.owner_id, "work.removed", [record])
    return work
