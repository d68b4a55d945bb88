"""Keeps cases in step with their findings, inside the transaction that writes the findings."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from sqlalchemy import Connection, bindparam, select

from backends.database import derived_cases as derived
from backends.database.schema import case_findings, case_pictures, cases, findings, metadata
from backends.database.statements import batches, insert_all
from backends.domains.parties import party_of
from rights.cases import lifecycle
from rights.cases.counts import IS_PICTURE, add_to_counts
from rights.cases.model import Case, CaseEntry
from rights.cases.routing import Router, new_case_id
from rights.cases.rows import add_entries, event_for, insert_case, publish, read_cases, update_case
from rights.event_log.events import Event
from rights.storage.ids import owner_of

if TYPE_CHECKING:
    from rights.findings.model import Finding

Member = dict[str, Any]  # A row of `case_findings`.

_MEMBERS = select(case_findings).where(case_findings.c.finding_id.in_(bindparam("ids", expanding=True)))
_UPDATE_MEMBER = case_findings.update().where(case_findings.c.finding_id == bindparam("of"))
_DECISION = select(case_pictures.c.decision).where(IS_PICTURE)
_OWN_TABLES = ("case_routes", "case_aliases", "case_findings", "case_pictures")


class Filing:
    """Collects changes to one owner's cases, which `finish` stores. The caller holds the owner's lock."""

    def __init__(self, connection: Connection, owner_id: str, now: float) -> None:
        self._connection = connection
        self._owner_id = owner_id
        self._now = now
        self.router = Router(connection, owner_id)
        self._opened: set[str] = set()
        self._inherited: dict[str, str] = {}
        self._changes = defaultdict[str, defaultdict[str, Counter[str]]](lambda: defaultdict(Counter))
        self._gained = defaultdict[str, set[str]](set)
        self._titles: dict[str, str] = {}

    def decision_for(self, before: "Finding | None", finding: "Finding") -> str:
        """The review state that a confirmed match inherits when it is new in its case. Empty if there is none."""
        if not _may_inherit(finding) or (before and (before.state != "new" or _may_inherit(before))):
            return ""
        case_id = self.router.case_for(finding.page_url, finding.work_id)
        if case_id and (decision := self._connection.scalar(_DECISION, {"of_case": case_id, "of": finding.work_id})):
            self._inherited[finding.id] = decision
        return self._inherited.get(finding.id, "")

    def file(self, changes: Sequence[tuple["Finding | None", "Finding"]]) -> None:
        """Call this after the findings are written."""
        changes = [(before, after) for before, after in changes if not before or _place(before) != _place(after)]
        members = self._members(after.id for before, after in changes if before)
        added, updated = [], []
        for _, finding in changes:
            old, place = members.get(finding.id), _place(finding)
            if not (place.pop("joins") or old):
                continue
            new = (old or self._new_member(finding)) | place
            if finding.id in self._inherited:
                new |= {"decided_as": self._inherited[finding.id], "decided_from": "new"}
            self._titles[new["picture_id"]] = finding.title
            self.count(old, new)
            if old:
                updated.append({"of": new.pop("finding_id"), **new})
            else:
                added.append(new)
        insert_all(self._connection, case_findings, added)
        if updated:
            self._connection.execute(_UPDATE_MEMBER, updated)

    def withdraw(self, finding_ids: Iterable[str]) -> None:
        """Call this before the findings are deleted."""
        for member in self._members(finding_ids).values():
            self.count(member, None)

    def count(self, old: Mapping[str, Any] | None, new: Mapping[str, Any] | None) -> None:
        """Note that one row of `case_findings` takes the place of another."""
        for member, change in ((old, -1), (new, 1)):
            if member:
                names = _counts_of(member)
                self._changes[member["case_id"]][member["picture_id"]].update(dict.fromkeys(names, change))
        if new and new["standing"] in derived.OPEN_STANDINGS:
            was = old if old and old["case_id"] == new["case_id"] else {"standing": "", "state": ""}
            gains = {
                "open": was["standing"] not in derived.OPEN_STANDINGS,
                "infringing": new["standing"] == "infringing" and was["standing"] not in ("infringing", "resolved"),
                "reinstated": new["standing"] == "infringing" and was["standing"] == "resolved",
                "notice_sent": new["state"] == "notice_sent" != was["state"],
            }
            self._gained[new["case_id"]] |= {name for name in gains if gains[name]}

    def move(self, member: Mapping[Any, Any], case_id: str) -> None:
        """Count a finding of a case that is being merged away in the case that takes it in. It is no news there."""
        self._changes[case_id][member["picture_id"]].update(_counts_of(member))

    def open_case(self, site: str, platform: str) -> Case:
        times = {"opened_at": self._now, "updated_at": self._now}
        case = Case(id=new_case_id(self._owner_id), owner_id=self._owner_id, site=site, platform=platform, **times)
        insert_case(self._connection, case)
        self._opened.add(case.id)
        return case

    def finish(self) -> list[Event]:
        """Store the counts, states and timelines. The caller stores the events, and queues them for webhooks."""
        events = []
        for before in read_cases(self._connection, self._changes).values():
            after, found = add_to_counts(self._connection, before, self._changes[before.id])
            after = after.having(updated_at=self._now)
            after = lifecycle.following_findings(after, self._gained[before.id], self._now)
            is_new = before.id in self._opened
            entries = [("found", _found_text(self._titles[each], each)) for each in found if each in self._titles]
            entries = [("opened", "Opened"), *entries] if is_new else entries
            entries += lifecycle.describe_change(before, after)
            add_entries(self._connection, after.id, (CaseEntry(at=self._now, kind=k, text=t) for k, t in entries))
            update_case(self._connection, after, self._now)
            events += event_for(None if is_new else before, after, self._now)
            if not (after.findings or self._has_records(after.id)):
                self._connection.execute(cases.delete().where(cases.c.id == after.id))
        return events

    def _members(self, finding_ids: Iterable[str]) -> dict[str, Member]:
        rows = (row for some in batches(finding_ids) for row in self._connection.execute(_MEMBERS, {"ids": some}))
        return {row.finding_id: row._asdict() for row in rows}

    def _new_member(self, finding: "Finding") -> Member:
        if not (case_id := self.router.case_for(finding.page_url, finding.work_id)):
            party = party_of(finding.page_url)
            case_id = self.open_case(derived.party_key(party), party.platform).id
            self.router.route(derived.party_key(party), "", case_id)
        return {"finding_id": finding.id, "case_id": case_id, "decided_as": None, "decided_from": None}

    def _has_records(self, case_id: str) -> bool:
        """Whether a person wrote in the timeline, or anything else, such as an invoice, refers to the case."""
        for column in case_references():
            if column.table.name not in _OWN_TABLES:
                by_person = [column.table.c.by != ""] if column.table.name == "case_entries" else []
                if self._connection.scalar(select(column).where(column == case_id, *by_person).limit(1)):
                    return True
        return False


def case_references() -> list[Any]:
    """Every column that holds a case's id."""
    return [key.parent for table in metadata.sorted_tables for key in table.foreign_keys if key.column is cases.c.id]


def withdraw_findings_of(connection: Connection, work_id: str, now: float) -> None:
    """Take a work's findings out of their cases, before the work is deleted."""
    filing = Filing(connection, owner_of(work_id), now)
    filing.withdraw(connection.scalars(select(findings.c.id).where(findings.c.work_id == work_id)).all())
    publish(connection, owner_of(work_id), filing.finish(), now)


def _place(finding: "Finding") -> dict[str, Any]:
    fields = vars(finding)
    return {
        "joins": derived.joins_a_case(fields),
        "picture_id": derived.picture_id(finding.work_id, vars(finding.copies[0])),
        "standing": derived.standing_of(fields),
        "state": finding.state,
        "is_still_served": bool(finding.still_served),
    }


def _counts_of(member: Mapping[Any, Any]) -> tuple[str, ...]:
    return derived.counted_in(member["standing"], member["state"], member["is_still_served"])


def _may_inherit(finding: "Finding") -> bool:
    place = _place(finding)
    return bool(place["joins"] and finding.state == "new" and place["picture_id"] == finding.work_id)


def _found_text(title: str, picture_id: str) -> str:
    return f"Found {'a possible' if '.' in picture_id else 'a'} copy of “{title}”"
