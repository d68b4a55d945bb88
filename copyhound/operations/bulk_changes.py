"""Edits or deletes many works at once."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from sqlalchemy import exists, select

from backends.connections import Backends
from backends.database.schema import findings, license_targets
from backends.database.statements import batches
from backends.errors import InputRefused
from copyhound.operations.signatures import cleanups
from rights.catalog.archiving import delete_work, set_archived
from rights.catalog.works import Work, Works, keywords_of
from rights.findings import Findings
from rights.findings.previews import VerdictPreview, preview
from rights.storage.transactions import owner_transaction
from rights.texts import folded

MAX_WORKS = 10_000
_DELETE_BATCH_SIZE = 50


@dataclass
class DiscardResult:
    """The works that a bulk deletion deleted, archived or kept."""

    deleted: list[Work] = field(default_factory=list)
    archived: list[Work] = field(default_factory=list)  # Those that have findings, or that a license names.
    kept: list[Work] = field(default_factory=list)  # For an undone import: works that have other files too.
    verdicts: VerdictPreview | None = None  # Set by a dry run.

    def in_words(self) -> str:
        delete, archive, keep = ("deletes", "archives", "keeps") if self.verdicts else ("deleted", "archived", "kept")
        parts = [
            self.deleted and f"{delete} {_counted(self.deleted)}",
            self.archived and f"{archive} {_counted(self.archived)} with findings or licenses",
            self.kept and f"{keep} {_counted(self.kept)} with files from elsewhere",
        ]
        said = ", and ".join(part for part in parts if isinstance(part, str))
        return f"This {said}." if said else "There is no work to delete."

    def public(self) -> dict[str, Any]:
        ids = {name: [work.id for work in getattr(self, name)] for name in ("deleted", "archived", "kept")}
        return ids | {"summary": self.in_words()} | (self.verdicts.public() if self.verdicts else {})


@dataclass(frozen=True)
class WorkEdit:
    """The changes that a bulk edit makes to each file."""

    details: Mapping[str, str]  # An empty text clears its field.
    added_keywords: Sequence[str] = ()
    removed_keywords: Sequence[str] = ()

    def applied_to(self, file: Work) -> Work:
        removed = {folded(word) for word in self.removed_keywords}
        keywords = [word for word in file.keywords if folded(word) not in removed]
        known = set(map(folded, keywords))
        keywords += [word for word in keywords_of(self.added_keywords) if folded(word) not in known]
        return file.having(**self.details, keywords=keywords)


def works_named(backends: Backends, work_ids: Sequence[str], owner_id: str | None) -> list[Work]:
    """Return the distinct works with these ids. Raises `NotFound` if any id is unknown."""
    works = Works(backends)
    found = works.works_of(work_ids)
    for unknown in (each for each in work_ids if each not in found or owner_id not in (None, found[each].owner_id)):
        works.get(unknown, owner_id)
    return list({work.id: work for work in found.values()}.values())


def edit_works(
    backends: Backends, given: Sequence[Work], edit: WorkEdit, dry_run: bool = False
) -> tuple[int, VerdictPreview | None]:
    """Change every file of each work. Returns how many works changed and, for a dry run, what verdicts would."""
    if not (edit.details or edit.added_keywords or edit.removed_keywords):
        raise InputRefused("Give at least one thing to change.")
    works, changed = Works(backends), set[str]()

    def change(owner_id: str, of_owner: list[Work]) -> None:
        with owner_transaction(backends, owner_id):
            files = [file for group in works.files_of(work.id for work in of_owner).values() for file in group]
            edited = [after for file in files if (after := edit.applied_to(file)) != file]
            works.put_many(owner_id, edited)
        changed.update(file.work_id for file in edited)
        Findings(backends).rejudge(owner_id)

    if dry_run:
        verdicts = _previewed(backends, given, change)
        return len(changed), verdicts
    for owner_id, of_owner in _by_owner(given).items():
        change(owner_id, of_owner)
    return len(changed), None


def discard_works(
    backends: Backends, given: Sequence[Work], dry_run: bool = False, remember: bool = True
) -> DiscardResult:
    """Delete works, but archive any that is in use. Without `remember`, an import may add the deleted ones again."""
    result = DiscardResult()

    def discard(owner_id: str, of_owner: list[Work]) -> None:
        for some in batches(of_owner, _DELETE_BATCH_SIZE):
            with owner_transaction(backends, owner_id):  # A finding cannot come between the check and the deleting.
                for work in Works(backends).get_many(work.id for work in some).values():
                    if is_in_use(backends, work):
                        set_archived(backends, owner_id, [work.id], True)
                        result.archived.append(work)
                    else:
                        result.deleted.append(delete_work(backends, work.id, remember=remember))

    if dry_run:
        # Only a work with a twin can bear on a finding that is not its own.
        twins = Works(backends).near_twins(work.id for work in given)
        result.verdicts = _previewed(backends, [work for work in given if twins[work.id]], discard)
        for work in (work for work in given if not twins[work.id]):
            (result.archived if is_in_use(backends, work) else result.deleted).append(work)
        return result
    for owner_id, of_owner in _by_owner(given).items():
        discard(owner_id, of_owner)
    finish_discarding(backends, _by_owner(given))
    return result


def finish_discarding(backends: Backends, owner_ids: Iterable[str]) -> None:
    """Delete the blobs and signatures of the deleted works, and recompute their owners' verdicts."""
    cleanups(backends).run(time.time())
    for owner_id in owner_ids:
        Findings(backends).rejudge(owner_id)


def is_in_use(backends: Backends, work: Work) -> bool:
    """Whether the work has a finding, or a license names it."""
    with backends.database.read() as connection:
        file_ids = [file.id for file in Works(backends).files(work.id)]
        is_named = (license_targets.c.owner_id == work.owner_id) & license_targets.c.target.in_(file_ids)
        return bool(
            connection.scalar(select(exists().where(findings.c.work_id.in_(file_ids)) | exists().where(is_named)))
        )


def _previewed(backends: Backends, given: Sequence[Work], change: Callable[[str, list[Work]], None]) -> VerdictPreview:
    total = VerdictPreview(Counter())
    for owner_id, of_owner in _by_owner(given).items():
        found = preview(backends, owner_id, partial(change, owner_id, of_owner))[1]
        total = VerdictPreview(total.flips + found.flips, total.unchecked + found.unchecked)
    return total


def _by_owner(given: Iterable[Work]) -> dict[str, list[Work]]:
    groups = defaultdict(list)
    for work in given:
        groups[work.owner_id].append(work)
    return groups


def _counted(works: Sequence[Work]) -> str:
    return f"{len(works):,} work{'s' * (len(works) != 1)}"
