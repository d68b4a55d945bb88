"""The one path by which a finding is written: read, judge, and commit if neither it nor the terms have changed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

from backends.connections import Backends
from backends.errors import NotFound
from backends.metrics import count
from rights.changes import Change, changes_key, note_change, revision_key
from rights.domains import site_of
from rights.events import append_event, new_event
from rights.evidence.locker import Locker
from rights.findings import lifecycle
from rights.findings.index import FindingIndex, reindex
from rights.findings.judging import OwnerTerms, counts_as_use, day_of, judged
from rights.findings.model import Finding
from rights.findings.pages import PageIndex
from rights.licenses.store import Licenses
from rights.owners import Owners
from rights.transactions import TextRedis, Transaction, attempts, owner_key, owner_of, read_records
from rights.webhooks.endpoints import Webhooks
from rights.webhooks.queues import enqueue, wake
from rights.works import Work, Works

_BATCH = 500


def _records(owner_id: str) -> str:
    return owner_key(owner_id, "findings")


def _expiring(owner_id: str) -> str:
    return owner_key(owner_id, "findings", "expiring")


def stage(transaction: Transaction, before: Finding | None, after: Finding | None) -> None:
    """Add the writes that turn one state of a finding into another, without any event."""
    owner_id = transaction.owner_id
    if before and before.valid_until:
        transaction.write("ZREM", _expiring(owner_id), before.id)
    if after and after.valid_until:
        transaction.write("ZADD", _expiring(owner_id), after.valid_until.toordinal(), after.id)
    if after:
        transaction.write("HSET", _records(owner_id), after.id, after.model_dump_json(exclude_defaults=True))
    elif before:
        transaction.write("HDEL", _records(owner_id), before.id)
    reindex(transaction, before, after)


@dataclass
class Revision:
    """One attempt at changing one finding."""

    backends: Backends
    transaction: Transaction
    before: Finding | None
    work: Work
    terms: OwnerTerms
    now: float
    judged: Callable[[Finding], Finding]
    moved_other_pages: bool = False

    def commit(self, finding: Finding) -> Finding | None:
        """The finding as stored, or None if another writer came first."""
        before, alerted = self.before, []
        if finding == before:
            return finding if self.transaction.commit() else None
        finding = lifecycle.with_history(before, finding, self.now)
        stage(self.transaction, before, finding)
        if announced := lifecycle.announcement(before, finding):
            event = new_event(finding.owner_id, announced[0], self.now, finding.public(), announced[1])
            append_event(self.transaction, event)
            # Whoever dismissed a finding does not want to hear of it again.
            if not (before and before.state == finding.state == "dismissed"):
                alerted = [hook.id for hook in Webhooks(self.backends).for_owner(finding.owner_id) if hook.wants(event)]
            for webhook_id in alerted:
                enqueue(self.transaction, webhook_id, event, self.now)
            PageIndex(self.backends).watch(finding)
        self.moved_other_pages = _place_in_line(before) != _place_in_line(finding) and any(
            license.max_pages for license in self.terms.covering(self.work, finding.page_url)
        )
        if self.moved_other_pages:
            note_change(self.transaction, Change(work_ids={finding.work_id}))
        if not self.transaction.commit():
            return None
        if announced:
            count("events", type=announced[0], verdict=finding.verdict)
        wake(self.backends, alerted)
        return finding


def _place_in_line(finding: Finding | None) -> float | None:
    return finding.first_seen if finding and counts_as_use(finding) else None


class Reviser:
    def __init__(self, backends: Backends) -> None:
        self._backends = backends
        self._redis: TextRedis = backends.redis
        self._works = Works(backends)
        self._index = FindingIndex(backends)
        self._locker = Locker(backends.blobs)
        self._terms_at = lru_cache(maxsize=256)(self._load_terms)

    def begin(self, finding_id: str, now: float, work_id: str | None = None) -> Revision | None:
        """None if the owner or the work is gone, or if there is no such finding and no `work_id` to start one."""
        owner_id = owner_of(finding_id)
        # The terms' revision is read first, so whatever is read after it is at least as new.
        terms = self._terms(owner_id)
        stored = self._redis.hget(_records(owner_id), finding_id)
        before = Finding.model_validate_json(stored) if stored else None
        work_id = before.work_id if before else work_id or ""
        work = self._works.get_many([work_id]).get(work_id)
        if not (terms and work):
            return None
        transaction = Transaction(self._backends, owner_id)
        transaction.expect(terms.revision, "GET", revision_key(owner_id))
        transaction.expect(stored, "HGET", _records(owner_id), finding_id)
        return Revision(
            self._backends, transaction, before, work, terms, now, lambda new: self._judged(new, work, terms, now)
        )

    def apply_changes(self, owner_id: str, now: float) -> int:
        noted = self._redis.hgetall(changes_key(owner_id))
        if not noted:
            return 0
        changed = self._rejudge(
            owner_id, self._touched(owner_id, list(map(Change.model_validate_json, noted.values()))), now
        )
        self._redis.hdel(changes_key(owner_id), *noted)
        return changed

    def catch_up(self, owner_id: str, now: float) -> int:
        expired = self._redis.zrangebyscore(_expiring(owner_id), "-inf", f"({day_of(now).toordinal()}")
        return self._rejudge(owner_id, expired, now) + self.apply_changes(owner_id, now)

    def _touched(self, owner_id: str, changes: list[Change]) -> list[str]:
        work_ids = set[str]().union(*(change.work_ids for change in changes))
        domains = {site.partition("/")[0] for change in changes for site in change.sites}
        if len(work_ids) + len(domains) > _BATCH or any(change.everything for change in changes):
            return list(self._redis.hkeys(_records(owner_id)))
        sites = set(map(site_of, domains))
        if domains:
            # A domain such as gov.uk spans many sites.
            sites.update(site for site in self._index.sites(owner_id) if not domains.isdisjoint(_parents(site)))
        return list({*self._index.ids(owner_id, "work", work_ids), *self._index.ids(owner_id, "site", sites)})

    def _rejudge(self, owner_id: str, finding_ids: list[str], now: float) -> int:
        changed = 0
        for start in range(0, len(finding_ids), _BATCH):
            if not (terms := self._terms(owner_id)):
                break
            findings = self._read(finding_ids[start : start + _BATCH])
            works = self._works.get_many(finding.work_id for finding in findings)
            for finding in findings:
                if finding.work_id not in works:
                    self._delete(finding)
                elif self._judged(finding, works[finding.work_id], terms, now) != finding:
                    changed += self._judge_again(finding.id, now)
        return changed

    def _judge_again(self, finding_id: str, now: float) -> bool:
        for _ in attempts():
            revision = self.begin(finding_id, now)
            if not (revision and revision.before):
                break
            if finding := revision.commit(revision.judged(revision.before)):
                return finding.verdict != revision.before.verdict
        return False

    def _delete(self, finding: Finding) -> None:
        """Remove a finding whose work is gone. The record goes last, so that a crash leaves the job to be found."""
        self._locker.discard(finding.id)
        PageIndex(self._backends).forget([finding])
        if stored := self._redis.hget(_records(finding.owner_id), finding.id):
            transaction = Transaction(self._backends, finding.owner_id)
            transaction.expect(stored, "HGET", _records(finding.owner_id), finding.id)
            stage(transaction, Finding.model_validate_json(stored), None)
            transaction.commit()

    def _judged(self, finding: Finding, work: Work, terms: OwnerTerms, now: float) -> Finding:
        def earlier_pages() -> list[str]:
            if work.id not in terms.counted_pages:
                uses = filter(counts_as_use, self._read(self._index.ids(work.owner_id, "work", [work.id])))
                terms.counted_pages[work.id] = [(use.first_seen, use.id, use.page_url) for use in uses]
            place = (finding.first_seen, finding.id)
            return [url for at, other, url in terms.counted_pages[work.id] if (at, other) < place]

        return judged(finding, work, terms, now, lambda: self._locker.page_text(finding), earlier_pages)

    def _read(self, finding_ids: list[str]) -> list[Finding]:
        return [Finding.model_validate_json(stored) for stored in read_records(self._backends, "findings", finding_ids)]

    def _terms(self, owner_id: str) -> OwnerTerms | None:
        revision = self._redis.get(revision_key(owner_id))
        try:
            return self._terms_at(owner_id, revision) if revision else None
        except NotFound:
            return None

    def _load_terms(self, owner_id: str, revision: str) -> OwnerTerms:
        return OwnerTerms(revision, Owners(self._backends).get(owner_id), Licenses(self._backends).for_owner(owner_id))


def _parents(site: str) -> list[str]:
    labels = site.split(".")
    return [".".join(labels[start:]) for start in range(1, len(labels))]
