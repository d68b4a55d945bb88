"""Stores and lists leads."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields
from typing import Any

from sqlalchemy import ColumnElement, Connection, func, select, tuple_

from backends.connections import Backends
from backends.database.derived import milliseconds, page_key
from backends.database.schema import findings, leads, works
from backends.database.statements import batches, insert_all
from backends.errors import InputRefused, NotFound
from rights.accounts.quotas import Quotas
from rights.discovery.model import LEAD_STATUSES, Lead, NewLead, Submission
from rights.storage.ids import record_id
from rights.storage.paging import MAX_LIMIT, Page, check_limit, iterate_pages, page_from_rows, parse_cursor, position
from rights.storage.transactions import owner_transaction

_LEADS = select(*(leads.c[each.name] for each in fields(Lead)))
_UNMATCHED = ("no_match", "gone", "unverified")


@dataclass
class LeadCounts:
    """One provider's leads by status, and the number of findings that it led to."""

    by_status: Counter[str] = field(default_factory=Counter)
    findings: int = 0


def lead_id(owner_id: str, lead: NewLead) -> str:
    return record_id("led", owner_id, lead.provider, lead.kind, lead.url, lead.work_id or "")


def queued_columns(now: float) -> dict[str, Any]:
    """Return the column values that put a lead in the queue, due at `now`."""
    return {"status": "queued", "reason": "", "detail": "", "due_at": now, "attempts": 0}


def new_row(identity: str, owner_id: str, lead: NewLead, now: float) -> dict[str, Any]:
    derived = {"page_key": page_key(lead.url), "created_at": now, "created_ms": milliseconds(now)}
    return vars(lead) | {"id": identity, "owner_id": owner_id, "is_charged": False} | derived | queued_columns(now)


def read_leads(connection: Connection, *conditions: ColumnElement[bool]) -> list[Lead]:
    return [Lead(*row) for row in connection.execute(_LEADS.where(*conditions))]


class Leads:
    """The store of leads. `owner_id` limits a method to that owner's leads, and None means every owner."""

    def __init__(self, backends: Backends) -> None:
        self._backends = backends
        self._read = backends.database.read

    def submit(
        self, owner_id: str, new_leads: Iterable[NewLead], *, charged: bool = False, recheck_before: float = 0
    ) -> Submission:
        """Queue the leads that the owner does not have yet. A work id that is not the owner's is dropped.

        A known lead is queued again if it ended without a match before `recheck_before`. With `charged`, each queued
        lead costs one URL of the owner's quota, and `QuotaExceeded` stores none.
        """
        unique = {lead_id(owner_id, lead): lead for lead in new_leads}
        added, now = 0, time.time()
        with owner_transaction(self._backends, owner_id) as connection:
            for ids in batches(unique):
                known = set(connection.scalars(select(leads.c.id).where(leads.c.id.in_(ids))))
                named = select(works.c.id, works.c.owner_id).where(works.c.id.in_({unique[i].work_id for i in ids}))
                owned = {row.id for row in connection.execute(named) if row.owner_id == owner_id}
                rows = [new_row(each, owner_id, unique[each], now) for each in ids if each not in known]
                for row in rows:
                    row.update(is_charged=charged, work_id=row["work_id"] if row["work_id"] in owned else None)
                insert_all(connection, leads, rows)
                is_stale = leads.c.status.in_(_UNMATCHED) & (leads.c.checked_at < recheck_before)
                again = leads.update().where(leads.c.id.in_(known), is_stale)
                added += len(rows) + connection.execute(again, queued_columns(now) | {"is_charged": charged}).rowcount
            if charged and added:
                Quotas(self._backends).spend(owner_id, added)
        return Submission(added, len(unique) - added)

    def recheck(self, lead_id: str, owner_id: str | None = None, *, charged: bool = False) -> Lead:
        """Queue a lead again, unless it is waiting or being fetched already."""
        lead = self.get(lead_id, owner_id)
        with owner_transaction(self._backends, lead.owner_id) as connection:
            again = leads.update().where(leads.c.id == lead_id, leads.c.status.not_in(("queued", "checking")))
            if connection.execute(again, queued_columns(time.time()) | {"is_charged": charged}).rowcount and charged:
                Quotas(self._backends).spend(lead.owner_id)
        return self.get(lead_id)

    def note_supplied(self, owner_id: str, page_url: str, finding_id: str) -> None:
        """Mark a page's unmatched leads as matched, because the owner supplied evidence of a work there."""
        is_open = leads.c.status.in_(_UNMATCHED) & (leads.c.kind != "site")
        on_page = leads.update().where(leads.c.owner_id == owner_id, leads.c.page_key == page_key(page_url), is_open)
        finding = select(findings.c.id).where(findings.c.id == finding_id).scalar_subquery()
        matched = {"status": "matched", "reason": "", "detail": "The owner supplied the evidence.", "due_at": None}
        with owner_transaction(self._backends, owner_id) as connection:
            connection.execute(on_page.values(finding_id=finding, **matched))

    def get(self, lead_id: str, owner_id: str | None = None) -> Lead:
        with self._read() as connection:
            for lead in read_leads(connection, leads.c.id == lead_id):
                if owner_id in (None, lead.owner_id):
                    return lead
        raise NotFound(f"There is no lead {lead_id[:80]!r}. See `copyhound leads list`.")

    def page(
        self, owner_id: str | None, status: str = "", provider: str = "", cursor: str | None = None, limit: int = 50
    ) -> Page[Lead]:
        """Return a page of leads, newest first."""
        check_limit(limit)
        if status and status not in LEAD_STATUSES:
            raise InputRefused(f"A lead has no status {status[:80]!r}. Choose one of: {', '.join(LEAD_STATUSES)}.")
        wanted = {"owner_id": owner_id, "status": status, "provider": provider}
        query = _LEADS.where(*(leads.c[name] == value for name, value in wanted.items() if value))
        if cursor:
            query = query.where(tuple_(leads.c.created_ms, leads.c.id) < parse_cursor(cursor))
        with self._read() as connection:
            rows = connection.execute(query.order_by(leads.c.created_ms.desc(), leads.c.id.desc()).limit(limit + 1))
            return page_from_rows([Lead(*row) for row in rows], limit, lambda lead: position(lead.created_at, lead.id))

    def all(self, owner_id: str | None = None, status: str = "", provider: str = "") -> Iterator[Lead]:
        return iterate_pages(lambda cursor: self.page(owner_id, status, provider, cursor, MAX_LIMIT))

    def counts(self, owner_id: str | None) -> defaultdict[str, LeadCounts]:
        """Count leads and findings by provider. A finding counts for the provider that first led to it."""
        of_leads = select(leads.c.provider, leads.c.status, func.count()).group_by(leads.c.provider, leads.c.status)
        of_findings = select(func.count()).select_from(findings)
        of_owner = {"owner_id": owner_id} if owner_id else {}
        counts = defaultdict[str, LeadCounts](LeadCounts)
        with self._read() as connection:
            for provider, status, total in connection.execute(of_leads.filter_by(**of_owner)):
                counts[provider].by_status[status] = total
            for provider, each in counts.items():
                each.findings = connection.execute(of_findings.filter_by(found_by=provider, **of_owner)).scalar_one()
        return counts

    def trim(self, before: float) -> None:
        """Delete leads with the status "no_match" or "gone" that were last checked before a Unix time."""
        is_spent = leads.c.status.in_(("no_match", "gone")) & leads.c.due_at.is_(None) & (leads.c.checked_at < before)
        some = select(leads.c.id).where(is_spent).limit(5000)
        while True:
            with self._backends.database.write() as connection:
                if not connection.execute(leads.delete().where(leads.c.id.in_(some), is_spent)).rowcount:
                    return
