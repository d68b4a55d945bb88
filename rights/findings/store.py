"""Reads and changes findings. Every change is one transaction with its event and its alerts."""

import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import date
from functools import partial

from sqlalchemy import case

from backends.clock import DAY
from backends.connections import Backends
from backends.database.schema import early_sightings
from backends.database.statements import upsert
from backends.errors import InputRefused, NotFound
from rights.catalog.rejections import Rejection, Rejections
from rights.catalog.works import Works
from rights.findings import grouping, lifecycle, queries, recording, rejecting, rejudging, undoing, url_checks
from rights.findings.filters import Filters
from rights.findings.model import ArchiveDate, Finding, Observation, State, UrlCheck, finding_id
from rights.findings.queries import Dimension, Group, Order, Totals
from rights.findings.revisits import take_due_pages
from rights.findings.rows import current_ids, read_findings, read_on_page
from rights.findings.snapshots import FindingsSnapshot, attempts
from rights.storage.ids import owner_of
from rights.storage.paging import MAX_LIMIT, Page, iterate_pages
from rights.storage.transactions import owner_transaction
from rights.texts import one_line, printable

MAX_NOTE_LENGTH = 2000
EARLY_SIGHTING_DAYS = 30
_EVERYTHING = Filters()


def checked_note(note: str) -> str:
    """Return a note without control characters, or raise `InputRefused` if it is too long."""
    if len(note := printable(note).strip()) > MAX_NOTE_LENGTH:
        raise InputRefused(f"A note can be at most {MAX_NOTE_LENGTH:,} characters long. Shorten it.")
    return note


class Findings:
    """The store of findings. It is safe to share between threads.

    Where a method takes `owner_id`, another owner's finding is NotFound, exactly like one that does not exist.
    """

    def __init__(self, backends: Backends, clock: Callable[[], float] = time.time) -> None:
        self._backends = backends
        self._read = backends.database.read
        self._clock = clock

    def record(self, observation: Observation) -> Finding | None:
        """Store a sighting of a work, with its evidence. Repeating it changes nothing.

        None if the work is gone, or is archived and has no finding there.
        """
        return recording.record(self._backends, observation, self._clock)

    def note_first_seen(self, work_id: str, page_url: str, at: float) -> None:
        """Backdate a finding that exists, or one that is recorded within a month."""
        identity, owner_id = finding_id(work_id, page_url), owner_of(work_id)
        with suppress(NotFound), owner_transaction(self._backends, owner_id) as connection:
            expires_at, known = self._clock() + EARLY_SIGHTING_DAYS * DAY, early_sightings.c.seen_at
            new = upsert(connection, early_sightings).values(
                finding_id=identity, owner_id=owner_id, seen_at=at, expires_at=expires_at
            )
            earliest = {"seen_at": case((known < at, known), else_=at), "expires_at": expires_at}
            connection.execute(new.on_conflict_do_update(index_elements=["finding_id"], set_=earliest))
        work = Works(self._backends).works_of([work_id]).get(work_id)

        def backdated(address: Finding) -> Finding:
            return address.having(first_seen=min(at, address.first_seen))

        for finding in self.on_page(page_url):
            if work and finding.work_id == work.id:
                self._change(finding.id, lambda old: grouping.change_addresses(old, backdated, page_url))

    def mark_removed(
        self, finding_id: str, at: float, image_urls: Collection[str] | None = None, page_url: str | None = None
    ) -> Finding | None:
        """Record that the page, read completely at `at`, no longer shows these copies (by default, any copy).

        Do not call this for a failed fetch.

        `page_url` is one of the finding's addresses, by default each. The use is gone once it is gone from all.
        """
        removed = partial(lifecycle.apply_removal, at=at, image_urls=image_urls)
        return self._change(finding_id, lambda finding: grouping.change_addresses(finding, removed, page_url))

    def note_checks(self, finding_id: str, page_url: str, checks: Sequence[UrlCheck], answering: str = "") -> None:
        """Store what an address's page or files answered. `answering` is a URL that is no longer blocked."""

        def checked(address: Finding) -> Finding:
            return url_checks.checked(url_checks.without_checks(address, answering), checks)

        self._change(finding_id, lambda finding: grouping.change_addresses(finding, checked, page_url))

    def note_archive_date(self, finding_id: str, page_url: str, answer: ArchiveDate) -> None:
        def dated(address: Finding) -> Finding:
            others = [each for each in address.archive_dates if each.url != answer.url]
            return address.having(archive_dates=[*others[-lifecycle.MAX_EVIDENCE :], answer])

        self._change(finding_id, lambda finding: grouping.change_addresses(finding, dated, page_url))

    def review(
        self,
        finding_id: str,
        state: State | None = None,
        note: str = "",
        by: str = "",
        owner_id: str | None = None,
        if_state: State | None = None,
    ) -> Finding:
        """Set the review state, add a note, or both. Confirming a possible match lets it be judged infringing.

        With `if_state`, a finding that has any other state is a Conflict.
        """
        note, by, at = checked_note(note), one_line(by, 200), self._clock()
        self.get(finding_id, owner_id)

        def reviewed(old: Finding) -> Finding:
            undoing.require_state(old, if_state)
            return undoing.undoable(old, lifecycle.apply_review(old, state, note, by, at), by, at)

        return self._change(finding_id, reviewed) or self.get(finding_id)

    def undo_review(self, finding_id: str, by: str = "", owner_id: str | None = None) -> Finding:
        """Undo the latest review that is still in effect, and its effect on the verdict. Its note stays."""
        self.get(finding_id, owner_id)
        return self._change(finding_id, lambda old: self._undone(old, one_line(by, 200))) or self.get(finding_id)

    def check_undo(self, finding: Finding) -> None:
        """Raise the Conflict that `undo_review` would."""
        self._undone(finding, "")

    def reject(
        self, finding_id: str, rejection: Rejection, files: Collection[str], by: str = "", note: str = ""
    ) -> Finding | None:
        """Apply "not my picture" to the finding's copies that have these SHA-256 digests."""

        def rejected(old: Finding) -> Finding:
            new = rejecting.rejected(old, rejection, files, by, note, at := self._clock())
            return undoing.undoable(old, new, by, at, rejection.id) if new.is_rejected else new

        return self._change(finding_id, rejected)

    def restore(self, finding_id: str, rejection: Rejection, by: str = "") -> Finding | None:
        """Take back a rejection on one finding."""

        def restored(old: Finding) -> Finding:
            new = rejecting.restored(old, rejection, one_line(by, 200), self._clock())
            return undoing.as_before_rejection(old, new, rejection.id)

        return self._change(finding_id, restored)

    def rejudge(self, owner_id: str) -> int:
        """Apply the owner's changed licenses, domains and works to the findings. Returns how many changed verdict."""
        return rejudging.rejudge_queued(self._backends, owner_id, self._clock())

    def rejudge_due(self, now: float) -> int:
        """Judge again where a license has started or ended by date, or a crash left a change unapplied."""
        return rejudging.rejudge_expired_and_queued(self._backends, now)

    def take_due_revisits(self, now: float, limit: int) -> list[str]:
        return take_due_pages(self._backends, now, limit)

    def on_page(self, page_url: str) -> list[Finding]:
        """Return the findings of every owner on a page."""
        with self._read() as connection:
            return read_on_page(connection, page_url)

    def get(self, finding_id: str, owner_id: str | None = None) -> Finding:
        for finding in self.get_many([finding_id]):
            if owner_id in (None, finding.owner_id):
                return finding
        raise NotFound(f"There is no finding {finding_id[:80]!r}. See `copyhound findings list`.")

    def get_many(self, finding_ids: Iterable[str]) -> list[Finding]:
        """Return the findings that exist. The id of a finding that was joined to another gives that one."""
        with self._read() as connection:
            found = read_findings(connection, current_ids(connection, list(finding_ids)))
        return [stored.finding for stored in found.values()]

    def page(
        self, filters: Filters = _EVERYTHING, cursor: str | None = None, limit: int = 50, order: Order = "date"
    ) -> Page[Finding]:
        """Return a page of findings, by default newest first sighting first.

        The order `score` is best match first, and `site` is alphabetical.
        """
        with self._read() as connection:
            ids = queries.page_of_ids(connection, filters, cursor, limit, order)
            return Page(self.get_many(ids.items), ids.next_cursor)

    def all(self, filters: Filters = _EVERYTHING, order: Order = "date") -> Iterator[Finding]:
        return iterate_pages(lambda cursor: self.page(filters, cursor, MAX_LIMIT, order))

    def totals(self, filters: Filters = _EVERYTHING) -> Totals:
        with self._read() as connection:
            return queries.totals(connection, filters)

    def statuses(self, filters: Filters = _EVERYTHING) -> Counter[tuple[str, str]]:
        """Return how many findings have each state and verdict."""
        with self._read() as connection:
            return queries.statuses(connection, filters)

    def groups(
        self, by: Dimension, filters: Filters = _EVERYTHING, cursor: str | None = None, limit: int = 50
    ) -> Page[Group]:
        """Return a page of sites or works with their counts, largest first."""
        with self._read() as connection:
            return queries.groups(connection, by, filters, cursor, limit)

    def by_day(self, owner_id: str | None, first: date, last: date) -> dict[date, dict[str, int]]:
        with self._read() as connection:
            return queries.by_day(connection, owner_id, first, last)

    def _undone(self, finding: Finding, by: str) -> Finding:
        def is_rejection(rejection_id: str) -> bool:
            with suppress(NotFound):
                return bool(Rejections(self._backends).get(rejection_id))
            return False

        return undoing.undone(finding, by, self._clock(), is_rejection)

    def _change(self, finding_id: str, change: Callable[[Finding], Finding]) -> Finding | None:
        for _ in attempts():
            with self._read() as connection:
                [finding_id] = current_ids(connection, [finding_id])
                revision = FindingsSnapshot.of_findings(
                    self._backends, owner_of(finding_id), [finding_id], self._clock()
                )
            if not (revision and (before := revision.before(finding_id))):
                break
            if finding := self._commit(revision, revision.judged(change(before))):
                return finding
        return None

    def _commit(self, revision: FindingsSnapshot, finding: Finding) -> Finding | None:
        stored = revision.commit([finding])
        if stored and revision.moved_other_pages:
            self.rejudge(finding.owner_id)
        return stored[0] if stored else None
