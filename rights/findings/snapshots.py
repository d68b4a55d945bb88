"""The one path by which findings are written: read, judge, and commit if neither they nor the terms have changed.

Judging and capturing evidence use the blob store, which can be slow, so they happen outside the owner's lock.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, partial

from sqlalchemy import Connection, select

from backends.connections import Backends
from backends.database.schema import early_sightings, findings, owners, rejudge_queue
from backends.database.statements import batches
from backends.errors import NotFound, Unavailable
from backends.monitoring.metrics import count
from rights.accounts.owners import Owner
from rights.cases.filing import Filing
from rights.catalog.works import Work, Works
from rights.event_log.events import Event, append_events, new_event
from rights.evidence.store import EvidenceStore
from rights.findings import lifecycle
from rights.findings.files import FindingFiles
from rights.findings.grouping import summarise_addresses
from rights.findings.judging import OwnerTerms, counts_as_use, day_of, judge_address
from rights.findings.keys import RelatedFindingsQuery
from rights.findings.model import Finding, HistoryEntry
from rights.findings.rows import StoredFinding, join_findings, read_findings, write_findings
from rights.licenses.fees import keep_fees
from rights.licenses.model import Terms
from rights.licenses.store import Licenses, queue_affected_findings
from rights.storage.transactions import OWNER_IS_ACTIVE, owner_transaction
from rights.webhooks.deliveries import enqueue
from rights.webhooks.endpoints import Webhooks

Changes = Sequence[tuple[Finding | None, Finding]]


def attempts() -> Iterator[int]:
    """Yield attempt numbers for an optimistic retry loop, and raise `Unavailable` when they run out."""
    yield from range(200)
    raise Unavailable("The record keeps changing. Try again.")


@dataclass
class FindingsSnapshot:
    """A snapshot of some findings of one owner, with everything needed to judge them and commit the result."""

    backends: Backends
    now: float
    terms: OwnerTerms
    stored: dict[str, StoredFinding]
    works: dict[str, Work]  # By the id of any of a work's files.
    search: RelatedFindingsQuery | None = None  # What found `stored`, if not their ids.
    early_id: str | None = None  # The id under which look-back records an earlier sighting of a new address.
    seen_earlier_at: float | None = None  # The Unix time of that earlier sighting.
    moved_other_pages: bool = False
    # Maps the id of each finding that is joined to another to that other's id.
    joined: dict[str, str] = field(default_factory=dict)
    unalerted: set[str] = field(default_factory=set)  # The ids of findings whose change is not sent to webhooks.
    _arranged: list[Finding] | None = None

    @classmethod
    def of_findings(
        cls, backends: Backends, owner_id: str, finding_ids: Sequence[str], now: float
    ) -> "FindingsSnapshot | None":
        """Read the findings with these ids. Returns None if the owner is gone."""
        with backends.database.read() as connection:
            stored = read_findings(connection, finding_ids)
            addresses = [address for one in stored.values() for address in one.finding.each_address]
            files = Works(backends).files_of({each for address in addresses for each in _file_ids(address)})
            return cls._read(backends, owner_id, stored, addresses, files, now)

    @classmethod
    def around(
        cls,
        backends: Backends,
        owner_id: str,
        now: float,
        addresses: Sequence[Finding],
        rival_ids: Sequence[str] = (),
        early_id: str | None = None,
    ) -> "FindingsSnapshot | None":
        """Read every finding that may share a use with these addresses, which need not be stored yet."""
        search, stored, files = RelatedFindingsQuery(), dict[str, StoredFinding](), dict[str, list[Work]]()
        every, fresh, wanted = list(addresses), list(addresses), set(rival_ids)
        with backends.database.read() as connection:
            while fresh:
                for address in fresh:
                    search.include(address)
                    wanted |= _file_ids(address)
                files |= Works(backends).files_of(wanted - files.keys())
                search.file_ids |= {file.id for group in files.values() for file in group}
                found = read_findings(connection, sorted(search.run(connection) - stored.keys()))
                stored |= found
                fresh = [address for one in found.values() for address in one.finding.each_address]
                every += fresh
            if revision := cls._read(backends, owner_id, stored, every, files, now):
                revision.search, revision.early_id = search, early_id
                revision.seen_earlier_at = _early_sighting(connection, early_id) if early_id else None
        return revision

    @classmethod
    def _read(
        cls,
        backends: Backends,
        owner_id: str,
        stored: dict[str, StoredFinding],
        addresses: Sequence[Finding],
        files: dict[str, list[Work]],
        now: float,
    ) -> "FindingsSnapshot | None":
        files = {file.id: group for group in files.values() for file in group}
        uses = [(each, "") for each in files] + [("", url) for one in addresses for url in (one.page_url, *one.targets)]
        with backends.database.read() as connection:
            if not (row := connection.execute(select(owners).where(owners.c.id == owner_id, OWNER_IS_ACTIVE)).first()):
                return None
            owner, licenses = Owner.model_validate(row._asdict()), Licenses(backends).for_uses(owner_id, uses)
        terms = OwnerTerms(row.terms_revision, owner, licenses, files=files, today=day_of(now))
        return cls(backends, now, terms, stored, {file_id: group[0] for file_id, group in files.items()})

    @cached_property
    def files(self) -> FindingFiles:
        return FindingFiles(EvidenceStore(self.backends.blobs), [one.finding for one in self.stored.values()])

    def before(self, finding_id: str) -> Finding | None:
        """Return a finding as it was read, or None if it is not in the snapshot."""
        return self.stored[finding_id].finding if finding_id in self.stored else None

    def exists(self, finding_id: str) -> bool:
        """Return whether a finding has this id, in the snapshot or in the database."""
        with self.backends.database.read() as connection:
            is_stored = connection.scalar(select(findings.c.id).where(findings.c.id == finding_id))
        return finding_id in self.stored or bool(is_stored)

    def count_against_page_limits(self, arranged: Sequence[Finding]) -> None:
        """Count these findings against limits on pages, in place of the stored findings that they were made from."""
        self._arranged = [_released(finding) for finding in arranged]

    def judged(self, finding: Finding) -> Finding:
        """Return the finding with each address judged under the snapshot's terms."""
        work, addresses = self.works[finding.work_id], finding.each_address
        articles = [one for one in addresses if not one.teaser_links]
        has_article = any(one.is_present or not finding.is_present for one in articles)
        captions = " ".join({one.caption for one in addresses if one.teaser_links and one.is_present})
        earlier_pages = cache(lambda: self._earlier_pages(finding))

        def judged_address(address: Finding) -> Finding:
            text = partial(self.files.page_text, address)
            return judge_address(address, work, self.terms, self.now, text, earlier_pages, has_article, captions)

        return _released(summarise_addresses(finding, list(map(judged_address, addresses))))

    def commit(self, judged_findings: Sequence[Finding], dequeue: Sequence[str] = ()) -> list[Finding] | None:
        """Store findings with their events and alerts. Returns them as stored, or None if another writer came first."""
        pairs = [(self.before(finding.id), finding) for finding in judged_findings]
        changes = [(old, lifecycle.with_history(old, new, self.now)) for old, new in pairs if old != new]
        if not (changes or dequeue):
            return list(judged_findings)
        ended = [self.stored[each].finding for each in self.joined]
        self.files.put_in_place([finding for _, finding in changes])
        try:
            with owner_transaction(self.backends, self.terms.owner.id) as connection:
                if not self._is_current(connection, [*(finding.id for _, finding in changes), *self.joined]):
                    return None
                filing = Filing(connection, self.terms.owner.id, self.now)
                changes = [
                    (old, _with_case_state(new, filing.decision_for(old, new), self.now)) for old, new in changes
                ]
                keep_fees(connection, (new.id for old, new in changes if old and self.terms.keeps_fee(old, new)))
                write_findings(connection, changes)
                filing.file(changes)
                filing.withdraw(self.joined)
                events, of_cases = self._events_for(changes), filing.finish()
                if ended:
                    join_findings(connection, self.joined, ended)
                for some in batches(dequeue):
                    connection.execute(rejudge_queue.delete().where(rejudge_queue.c.finding_id.in_(some)))
                self._queue_pages_that_moved(connection, [*changes, *((None, finding) for finding in ended)])
                if alerts := [event for event, is_alert in events if is_alert] + of_cases:
                    enqueue(connection, Webhooks(self.backends).for_owner(self.terms.owner.id), alerts, self.now)
                append_events(connection, [event for event, _ in events] + of_cases)
        except NotFound:  # The owner is being deleted.
            return None
        self.files.discard_left_behind([finding for _, finding in changes], list(self.joined))
        for event, _ in events:
            count("events", type=event.type, verdict=event.data["verdict"])
        written = {finding.id: finding for _, finding in changes}
        return [written.get(finding.id, finding) for finding in judged_findings]

    def _events_for(self, changes: Changes) -> list[tuple[Event, bool]]:
        """Return each event, and whether webhooks receive it. They receive no more once a finding is dismissed."""
        events = []
        for before, after in changes:
            if change := lifecycle.event_for_change(before, after):
                is_news = after.id not in self.unalerted or bool(before and not before.is_announced)
                # A finding that was split from another has been reported, under that one's id.
                kind = change[0] if is_news or before else "finding.updated"
                is_dismissed = after.state == "dismissed" and (not before or before.state == "dismissed")
                event = new_event(after.owner_id, kind, self.now, after.public(), change[1])
                events.append((event, is_news and not is_dismissed))
        return events

    def _is_current(self, connection: Connection, finding_ids: list[str]) -> bool:
        revision = connection.scalar(select(owners.c.terms_revision).where(owners.c.id == self.terms.owner.id))
        if revision != self.terms.revision or (self.search and self.search.run(connection) - self.stored.keys()):
            return False
        # Where addresses were arranged, a change to any of the findings could have led to another arrangement.
        for some in batches({*finding_ids, *(self.stored if self.search else ())}):
            rows = connection.execute(select(findings.c.id, findings.c.version).where(findings.c.id.in_(some)))
            if {row.id: row.version for row in rows} != {
                each: self.stored[each].version for each in some if each in self.stored
            }:
                return False
        return not self.early_id or _early_sighting(connection, self.early_id) == self.seen_earlier_at

    def _queue_pages_that_moved(self, connection: Connection, changes: Changes) -> None:
        """Queue a work's other findings when a use appears or goes, since their rank under a page limit changes."""
        for before, after in changes:
            if _page_limit_rank(before) != _page_limit_rank(after):
                covering = self.terms.covering(self.works[after.work_id], after.page_url)
                if limited := [license for license in covering if license.max_pages]:
                    scopes = [Terms(work_ids=(after.work_id,), sites=license.sites) for license in limited]
                    queue_affected_findings(connection, after.owner_id, scopes)
                    self.moved_other_pages = True

    def _earlier_pages(self, finding: Finding) -> list[str]:
        counted = self.terms.counted_pages
        if finding.work_id not in counted:
            uses = select(findings.c.first_seen, findings.c.id, findings.c.page_url).where(
                findings.c.work_id == finding.work_id,
                findings.c.present,
                findings.c.state != "dismissed",
                findings.c.is_certain,
                findings.c.is_announced,
            )
            with self.backends.database.read() as connection:
                counted[finding.work_id] = [(at, other, url) for at, other, url in connection.execute(uses)]
            if self._arranged is not None:
                fresh = (one for one in self._arranged if one.work_id == finding.work_id and counts_as_use(one))
                others = [use for use in counted[finding.work_id] if use[1] not in self.stored]
                counted[finding.work_id] = others + [(one.first_seen, one.id, one.page_url) for one in fresh]
        place = (finding.first_seen, finding.id)
        return [url for at, other, url in counted[finding.work_id] if (at, other) < place and other != finding.id]


def _with_case_state(finding: Finding, state: str, now: float) -> Finding:
    if not state:
        return finding
    entry = HistoryEntry(at=now, text=f"Marked as {state}, like this picture's other pages in its case")
    return finding.having(state=state, history=[*finding.history, entry])


def _released(finding: Finding) -> Finding:
    """Mark a finding as announced, unless it is new and may yet turn out to be a part of another use."""
    is_held = finding.state == "new" and any(one.links.state == "pending" for one in finding.each_address)
    return finding if finding.is_announced or is_held else finding.having(is_announced=True)


def _file_ids(address: Finding) -> set[str]:
    return {
        address.work_id,
        *(each for copy in address.copies for each in (address.file_of(copy), *copy.context.twins)),
    }


def _page_limit_rank(finding: Finding | None) -> tuple[float, str] | None:
    return (finding.first_seen, finding.work_id) if finding and counts_as_use(finding) else None


def _early_sighting(connection: Connection, finding_id: str) -> float | None:
    seen_at: float | None = connection.scalar(
        select(early_sightings.c.seen_at).where(early_sightings.c.finding_id == finding_id)
    )
    return seen_at
