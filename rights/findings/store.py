"""Reads and changes findings. Every change is one transaction with its index entries, its event and its alerts."""

import time
from collections.abc import Callable, Collection, Iterable, Iterator
from datetime import date

from backends.clock import DAY
from backends.connections import Backends
from backends.errors import InputRefused, NotFound
from rights.evidence.locker import Locker
from rights.evidence.model import Evidence
from rights.findings import lifecycle
from rights.findings.index import Dimension, Filters, FindingIndex, Group, Totals
from rights.findings.model import Finding, Observation, State, finding_id
from rights.findings.pages import PageIndex
from rights.findings.revisions import Reviser, Revision
from rights.owners import Owners
from rights.paging import MAX_LIMIT, Page, every_item
from rights.texts import one_line, printable
from rights.transactions import TextRedis, attempts, owner_key, owner_of, read_records

MAX_NOTE = 2000
_EVERYTHING = Filters()


class Findings:
    """Safe to share between threads, and worth keeping: it caches each owner's licenses.

    Where a method takes `owner_id`, another owner's finding is NotFound, exactly like one that does not exist.
    """

    def __init__(self, backends: Backends, clock: Callable[[], float] = time.time) -> None:
        self._backends = backends
        self._redis: TextRedis = backends.redis
        self._clock = clock
        self._index = FindingIndex(backends)
        self._pages = PageIndex(backends)
        self._locker = Locker(backends.blobs)
        self._reviser = Reviser(backends)

    def record(self, observation: Observation) -> Finding | None:
        """Store a sighting of a work, with its evidence. None if the work is gone. Repeating it changes nothing."""
        copy, captured = lifecycle.copy_in(observation), None
        identity = finding_id(observation.work_id, observation.page_url)
        for attempt in attempts():
            revision = self._reviser.begin(identity, self._clock(), observation.work_id)
            if not revision:
                if attempt:
                    self._locker.discard(identity)
                break
            finding = self._backdated(revision, lifecycle.seen(revision.before, observation, copy))
            if finding.page_text_digest != (revision.before.page_text_digest if revision.before else ""):
                self._locker.put_page_text(finding, observation.text)
            finding = revision.judged(finding)
            if lifecycle.lacks_evidence(finding, copy):
                captured = captured or self._locker.capture(finding, observation, copy)
                finding = lifecycle.with_evidence(finding, captured.model_copy(update={"verdict": finding.verdict}))
            if stored := revision.commit(finding):
                self._discard_unused(stored, [*(revision.before.evidence if revision.before else ()), captured])
                self._settle(revision)
                return stored
        return None

    def note_first_seen(self, work_id: str, page_url: str, at: float) -> None:
        """Backdate a finding that exists, or one that is recorded within a month."""
        identity = finding_id(work_id, page_url)
        for _ in attempts():
            revision = self._reviser.begin(identity, self._clock(), work_id)
            if not revision:
                return
            if revision.before:
                self._change(identity, lambda finding: finding.having(first_seen=min(at, finding.first_seen)))
                return
            noted = self._redis.get(_noted_key(identity))
            revision.transaction.expect(noted, "GET", _noted_key(identity))
            revision.transaction.write("SET", _noted_key(identity), min(at, float(noted or at)), "EX", 30 * DAY)
            if revision.transaction.commit():
                return

    def mark_removed(self, finding_id: str, at: float, image_urls: Collection[str] | None = None) -> Finding | None:
        """The page, read whole at `at`, no longer shows these copies, or any. A failed fetch is not that."""
        return self._change(finding_id, lambda finding: lifecycle.removed(finding, at, image_urls))

    def review(
        self, finding_id: str, state: State | None = None, note: str = "", by: str = "", owner_id: str | None = None
    ) -> Finding:
        """Set the review state, add a note, or both. Confirming a possible match lets it be judged infringing."""
        note, at = printable(note).strip(), self._clock()
        if len(note) > MAX_NOTE:
            raise InputRefused(f"A note can be at most {MAX_NOTE:,} characters long. Shorten it.")
        self.get(finding_id, owner_id)
        reviewed = self._change(finding_id, lambda old: lifecycle.reviewed(old, state, note, one_line(by, 200), at))
        return reviewed or self.get(finding_id)

    def rejudge(self, owner_id: str) -> int:
        """Apply the owner's changed licenses, domains and works to the findings. Returns how many changed verdict."""
        return self._reviser.apply_changes(owner_id, self._clock())

    def rejudge_due(self, now: float) -> int:
        """Judge again where a license has started or ended by date, or a crash left a change unapplied."""
        return sum(self._reviser.catch_up(owner_id, now) for owner_id in Owners(self._backends).ids())

    def take_due_revisits(self, now: float, limit: int) -> list[str]:
        return self._pages.take_due(now, limit)

    def on_page(self, page_url: str) -> list[Finding]:
        """Every owner's findings there. One round trip when there are none."""
        return self._pages.findings(page_url)

    def get(self, finding_id: str, owner_id: str | None = None) -> Finding:
        for finding in self.get_many([finding_id]):
            if owner_id in (None, finding.owner_id):
                return finding
        raise NotFound(f"There is no finding {finding_id[:80]!r}. See `copyhound findings list`.")

    def get_many(self, finding_ids: Iterable[str]) -> list[Finding]:
        return [Finding.model_validate_json(stored) for stored in read_records(self._backends, "findings", finding_ids)]

    def page(self, filters: Filters = _EVERYTHING, cursor: str | None = None, limit: int = 50) -> Page[Finding]:
        """Newest first, by first sighting."""
        ids = self._index.page(filters, cursor, limit)
        return Page(self.get_many(ids.items), ids.next_cursor)

    def all(self, filters: Filters = _EVERYTHING) -> Iterator[Finding]:
        return every_item(lambda cursor: self.page(filters, cursor, MAX_LIMIT))

    def totals(self, filters: Filters = _EVERYTHING) -> Totals:
        return self._index.totals(filters)

    def groups(
        self, by: Dimension, filters: Filters = _EVERYTHING, cursor: str | None = None, limit: int = 50
    ) -> Page[Group]:
        """Sites or works with their counts, largest first."""
        return self._index.groups(by, filters, cursor, limit)

    def by_day(self, owner_id: str | None, first: date, last: date) -> dict[date, dict[str, int]]:
        return self._index.by_day(owner_id, first, last)

    def _change(self, finding_id: str, change: Callable[[Finding], Finding]) -> Finding | None:
        for _ in attempts():
            revision = self._reviser.begin(finding_id, self._clock())
            if not (revision and revision.before):
                break
            if finding := revision.commit(revision.judged(change(revision.before))):
                self._settle(revision)
                return finding
        return None

    def _backdated(self, revision: Revision, finding: Finding) -> Finding:
        if revision.before:
            return finding
        noted = self._redis.get(_noted_key(finding.id))
        revision.transaction.expect(noted, "GET", _noted_key(finding.id))
        revision.transaction.write("DEL", _noted_key(finding.id))
        return finding.having(first_seen=min(finding.first_seen, float(noted or "inf")))

    def _settle(self, revision: Revision) -> None:
        if revision.moved_other_pages:
            self.rejudge(revision.transaction.owner_id)

    def _discard_unused(self, finding: Finding, captures: list[Evidence | None]) -> None:
        """Delete a capture that another worker's made needless, or that fell past the limit."""
        kept = {evidence.id for evidence in finding.evidence}
        for evidence in captures:
            if evidence and evidence.id not in kept:
                self._locker.discard(finding.id, evidence.id)


def _noted_key(finding_id: str) -> str:
    return owner_key(owner_of(finding_id), "first_seen", finding_id)
