"""Dry runs: finds which verdicts a change would alter, by making it in a transaction that is rolled back."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from sqlalchemy import Connection, func, select

from backends.connections import Backends
from backends.database.schema import findings, rejudge_queue
from backends.database.statements import batches
from backends.domains.parties import party_of
from rights.findings.arranging import arrange_findings, stored_addresses
from rights.findings.model import Finding
from rights.findings.rejudging import may_move, postponed
from rights.findings.snapshots import FindingsSnapshot
from rights.licenses.store import Licenses
from rights.rules.verdicts import SEVERITY, Verdict
from rights.storage.transactions import owner_transaction

Result = TypeVar("Result")

# The owner's records are locked while the findings are read, so a preview stops at either limit and says so.
MAX_FINDINGS = 10_000
MAX_READING_SECONDS = 10
_MAX_LISTED_GROUPS = 10


class VerdictChange(NamedTuple):
    """A change of verdict for one party. `licensee` holds the license that the old or the new verdict rests on."""

    party: str
    licensee: str
    before: Verdict
    after: Verdict

    def in_words(self, count: int) -> str:
        whose = f"{self.licensee} ({self.party})" if self.licensee not in ("", self.party) else self.party
        return f"{whose}: {count:,} from {self.before.replace('_', ' ')} to {self.after.replace('_', ' ')}"


@dataclass(frozen=True)
class VerdictPreview:
    """How many findings a change would give another verdict today, and whose they are."""

    flips: Counter[VerdictChange]
    unchecked: int = 0  # Findings that the change touches, and that were not judged because of a limit.

    @property
    def count(self) -> int:
        return self.flips.total()

    @property
    def groups(self) -> list[tuple[VerdictChange, int]]:
        """Each kind of change with its count: the most serious new verdict first, and then the largest count."""
        return sorted(self.flips.items(), key=lambda group: (-SEVERITY.index(group[0].after), -group[1], group[0]))

    def in_words(self) -> str:
        lines = [f"{self.count:,} finding{'s' * (self.count != 1)} would change verdict{':' if self.count else '.'}"]
        lines += [f"  {flip.in_words(count)}" for flip, count in self.groups[:_MAX_LISTED_GROUPS]]
        if others := self.groups[_MAX_LISTED_GROUPS:]:
            lines.append(f"  and {sum(count for _, count in others):,} more")
        if self.unchecked:
            lines.append(f"Another {self.unchecked:,} were not checked, and may change too.")
        return "\n".join(lines)

    def public(self) -> dict[str, Any]:
        """Return the fields that a dry run adds to an answer."""
        groups = [flip._asdict() | {"count": count} for flip, count in self.groups]
        changes = {"count": self.count, "unchecked": self.unchecked, "groups": groups}
        return {"dry_run": True, "verdict_changes": changes}


class _RollBack(Exception):
    pass


def preview(backends: Backends, owner_id: str, change: Callable[[], Result]) -> tuple[Result, VerdictPreview]:
    """Call `change` and undo it. Returns what it returned, and what it would do to the owner's verdicts.

    `change` may call any operation that writes only to the database, and `Findings.rejudge`, which then does nothing.
    It must not write to Redis or the blob store, and this must not be called inside another transaction.
    """
    with suppress(_RollBack), owner_transaction(backends, owner_id) as connection, postponed():
        connection.execute(rejudge_queue.delete().where(rejudge_queue.c.owner_id == owner_id))
        result = change()
        revisions, unchecked = _read_queued(backends, connection, owner_id)
        raise _RollBack
    licensees = {license.id: license.licensee for revision, _ in revisions for license in revision.terms.licenses}
    pairs = {new.id: (old, new) for revision, ids in revisions for old, new in _judged(revision, ids)}
    flipped = [(old, new) for old, new in pairs.values() if old.verdict != new.verdict]
    # Deleting a license has cleared its id in the findings that were read, and the rollback has brought it back.
    held = _license_ids(backends, (old.id for old, _ in flipped))
    licensees |= {license.id: license.licensee for license in Licenses(backends).get_many(set(held.values())).values()}

    def flip(old: Finding, new: Finding) -> VerdictChange:
        licensee = licensees.get(new.license_id or "") or licensees.get(held.get(old.id, ""), "")
        return VerdictChange(party_of(new.page_url).key, licensee, old.verdict, new.verdict)

    return result, VerdictPreview(Counter(flip(old, new) for old, new in flipped), unchecked)


def _read_queued(
    backends: Backends, connection: Connection, owner_id: str
) -> tuple[list[tuple[FindingsSnapshot, Sequence[str]]], int]:
    """Read the queued findings. Returns each revision with its findings' ids, and the number left unread."""
    is_queued, now = rejudge_queue.c.owner_id == owner_id, time.time()
    total = connection.execute(select(func.count()).where(is_queued)).scalar_one()
    # Past the limit, the uses that are allowed now matter most: those are the ones that could be accused.
    queued = select(findings.c.id).join_from(rejudge_queue, findings).where(is_queued)
    ids = connection.scalars(queued.order_by(findings.c.verdict == "infringing").limit(MAX_FINDINGS)).all()
    revisions, deadline = list[tuple[FindingsSnapshot, Sequence[str]]](), time.monotonic() + MAX_READING_SECONDS
    for revision, of_revision in _revisions(backends, owner_id, ids, now):
        revisions.append((revision, of_revision))
        if time.monotonic() > deadline:
            break
    return revisions, total - sum(len(of_revision) for _, of_revision in revisions)


def _revisions(
    backends: Backends, owner_id: str, finding_ids: Sequence[str], now: float
) -> Iterator[tuple[FindingsSnapshot, Sequence[str]]]:
    for some in batches(finding_ids, 200):
        if revision := FindingsSnapshot.of_findings(backends, owner_id, some, now):
            moving = {id: one.finding for id, one in revision.stored.items() if may_move(one.finding, revision)}
            yield revision, [id for id in revision.stored if id not in moving]
            for finding in moving.values():
                if with_kin := FindingsSnapshot.around(backends, owner_id, now, finding.each_address):
                    yield with_kin, [finding.id]


def _judged(revision: FindingsSnapshot, finding_ids: Sequence[str]) -> Iterator[tuple[Finding, Finding]]:
    """Yield each finding before and after judging. One that is split off is paired with the finding that it left."""
    before = [revision.stored[id].finding for id in finding_ids if id in revision.stored]
    if not revision.search:
        yield from ((finding, revision.judged(finding)) for finding in before)
        return
    for after in arrange_findings(revision, stored_addresses(revision)):
        if old := revision.before(after.id) or next((one for one in before if one.at(after.page_url)), None):
            yield old, after


def _license_ids(backends: Backends, finding_ids: Iterable[str]) -> dict[str, str]:
    query = select(findings.c.id, findings.c.license_id).where(findings.c.license_id.is_not(None))
    with backends.database.read() as connection:
        results = (connection.execute(query.where(findings.c.id.in_(some))) for some in batches(finding_ids))
        return {row.id: row.license_id for rows in results for row in rows}
