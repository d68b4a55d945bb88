"""Reads cases, and changes what is the case's own: its state, due date and timeline."""

import re
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from datetime import UTC, date, datetime

from sqlalchemy import ColumnElement, func, or_, select, tuple_

from backends.connections import Backends
from backends.database.derived_cases import party_key
from backends.database.schema import case_aliases, case_entries, case_findings, case_pictures, case_routes, cases, works
from backends.database.statements import batches
from backends.domains.hosts import host_of, split_url
from backends.domains.parties import party_of
from backends.errors import Conflict, NotFound
from rights.cases import lifecycle
from rights.cases.model import CASE_STATES, Case, CaseEntry, CaseState, Outcome, Picture, Standing
from rights.cases.rows import CASES, add_entries, event_for, publish, read_cases, update_case
from rights.findings import Finding, Findings
from rights.findings.store import checked_note
from rights.storage.ids import owner_of
from rights.storage.paging import MAX_LIMIT, Page, check_limit, checked_cursor, iterate_pages, page_from_rows
from rights.storage.transactions import owner_transaction
from rights.texts import encodable, one_line

_AFTER_PRIORITY = re.compile(r"\d{1,14}~cas_[a-z2-7]{20}")
_AFTER_FINDING = re.compile(r"wrk_[a-z2-7]{20}(\.[0-9a-f]{1,16})?~fnd_[a-z2-7]{20}")
_RANK = re.compile(r"\d{1,9}")


class Cases:
    """Safe to share between threads. Every change joins the transaction that its caller has open, if any.

    Where a method takes `owner_id`, another owner's case is NotFound, exactly like one that does not exist.
    """

    def __init__(self, backends: Backends, clock: Callable[[], float] = time.time) -> None:
        self._backends = backends
        self._read = backends.database.read
        self._clock = clock

    def get(self, case_id: str, owner_id: str | None = None) -> Case:
        """The id of a case that was merged into another gives that one."""
        with self._read() as connection:
            current = connection.scalar(select(case_aliases.c.case_id).where(case_aliases.c.id == case_id)) or case_id
            case = read_cases(connection, [current]).get(current)
        if not case or owner_id not in (None, case.owner_id):
            raise NotFound(f"There is no case {case_id[:80]!r}. See `copyhound cases list`.")
        return case

    def of_findings(self, finding_ids: Iterable[str]) -> dict[str, Case]:
        """By finding id. A use that has only ever been allowed is in no case."""
        with self._read() as connection:
            queries = (select(case_findings).where(case_findings.c.finding_id.in_(ids)) for ids in batches(finding_ids))
            case_ids = {row.finding_id: row.case_id for query in queries for row in connection.execute(query)}
            found = read_cases(connection, set(case_ids.values()))
        return {finding_id: found[case_id] for finding_id, case_id in case_ids.items()}

    def page(
        self,
        owner_id: str | None = None,
        states: Collection[CaseState] = (),
        search: str = "",
        cursor: str | None = None,
        limit: int = 50,
    ) -> Page[Case]:
        """Those that most deserve attention first. `search` is a part of a party's name, or an address on it."""
        check_limit(limit)
        key = (cases.c.priority, cases.c.id)
        query = select(*key).where(*_conditions(owner_id, states, search)).order_by(*(part.desc() for part in key))
        if checked_cursor(cursor, _AFTER_PRIORITY):
            priority, _, case_id = str(cursor).partition("~")
            query = query.where(tuple_(*key) < (int(priority), case_id))
        with self._read() as connection:
            page = page_from_rows(
                list(connection.execute(query.limit(limit + 1))), limit, lambda row: f"{row[0]}~{row[1]}"
            )
            found = read_cases(connection, (row.id for row in page.items))
        return Page([found[row.id] for row in page.items], page.next_cursor)

    def all(self, owner_id: str | None = None, states: Collection[CaseState] = (), search: str = "") -> Iterator[Case]:
        return iterate_pages(lambda cursor: self.page(owner_id, states, search, cursor, MAX_LIMIT))

    def totals(self, owner_id: str | None = None, search: str = "") -> dict[CaseState, int]:
        query = select(cases.c.state, func.count()).where(*_conditions(owner_id, (), search)).group_by(cases.c.state)
        with self._read() as connection:
            return dict.fromkeys(CASE_STATES, 0) | {row[0]: row[1] for row in connection.execute(query)}

    def parties(self, case_id: str) -> list[str]:
        """The parties that the case has findings of. There are several after a merge."""
        with self._read() as connection:
            case = self.get(case_id)
            routed = connection.scalars(select(case_routes.c.party).where(case_routes.c.case_id == case.id)).all()
        return [case.site, *sorted(party for party in set(routed) if not case.site.startswith(party))]

    def pictures(self, case_id: str, cursor: str | None = None, limit: int = 50) -> Page[Picture]:
        """The case's findings, folded. The picture with most pages to review comes first, then the most infringed."""
        check_limit(limit)
        start, own = int(checked_cursor(cursor, _RANK) or 0), case_pictures.c
        order = (own.unreviewed.desc(), own.infringing.desc(), own.picture_id.desc())
        query = select(case_pictures).where(own.case_id == case_id).order_by(*order).offset(start).limit(limit + 1)
        some = query.subquery().c
        members = case_findings.c
        first = select(func.min(members.finding_id)).where(
            members.case_id == case_id, members.picture_id == some.picture_id
        )
        title = select(works.c.title).where(works.c.id == some.work_id)
        shown = select(*some, first.scalar_subquery().label("finding_id"), title.scalar_subquery().label("title"))
        with self._read() as connection:
            found = [Picture.model_validate(row._asdict()) for row in connection.execute(shown)]
        found.sort(key=lambda one: (one.unreviewed, one.infringing, one.picture_id), reverse=True)
        return page_from_rows(found, limit, lambda _: str(start + limit))

    def findings_page(
        self,
        case_id: str,
        standings: Collection[Standing] = (),
        picture_id: str | None = None,
        cursor: str | None = None,
        limit: int = 50,
    ) -> Page[Finding]:
        """Picture by picture."""
        check_limit(limit)
        key = (case_findings.c.picture_id, case_findings.c.finding_id)
        query = select(*key).where(case_findings.c.case_id == case_id).order_by(*key).limit(limit + 1)
        if standings:
            query = query.where(case_findings.c.standing.in_(list(standings)))
        if picture_id:
            query = query.where(case_findings.c.picture_id == picture_id)
        if checked_cursor(cursor, _AFTER_FINDING):
            query = query.where(tuple_(*key) > tuple(str(cursor).split("~")))
        with self._read() as connection:
            page = page_from_rows(list(connection.execute(query)), limit, "~".join)
            return Page(Findings(self._backends).get_many(row.finding_id for row in page.items), page.next_cursor)

    def findings(self, case_id: str, standings: Collection[Standing] = ()) -> Iterator[Finding]:
        """With the standing `infringing`: those that infringe, are still up, and are neither dismissed nor resolved."""
        return iterate_pages(lambda cursor: self.findings_page(case_id, standings, None, cursor, MAX_LIMIT))

    def timeline(self, case_id: str, limit: int | None = None) -> list[CaseEntry]:
        """Oldest first. With a limit, the latest entries."""
        newest_first = (case_entries.c.at.desc(), case_entries.c.row_number.desc())
        query = select(case_entries).where(case_entries.c.case_id == case_id).order_by(*newest_first).limit(limit)
        with self._read() as connection:
            return [CaseEntry.model_validate(row._asdict()) for row in connection.execute(query)][::-1]

    def add_entry(self, case_id: str, kind: str, text: str, by: str = "", note: str = "") -> Case:
        """`kind` is one word for programs, such as "note" or "payment". `text` is for people, and `note` is private."""
        return self._change(case_id, lambda case: case, kind, text, by, note)

    def set_state(
        self, case_id: str, state: CaseState, text: str = "", by: str = "", note: str = "", outcome: Outcome = ""
    ) -> Case:
        """Change the case alone. `rights.cases.decisions.decide` changes its findings too."""
        text = text or f"Marked as {state.replace('_', ' ')}"
        with owner_transaction(self._backends, owner_of(case_id)):
            if (case := self.get(case_id)).state == state:
                return self.add_entry(case.id, "note", "Added a note", by, note) if note.strip() else case
            now = self._clock()
            return self._change(
                case.id, lambda old: lifecycle.in_state(old, state, now, outcome), state, text, by, note
            )

    def set_due(self, case_id: str, due_on: date | None, by: str = "") -> Case:
        with owner_transaction(self._backends, owner_of(case_id)):
            if (case := self.get(case_id)).due_on == due_on:
                return case
            if due_on and not case.is_open:
                raise Conflict(f"This case is {case.state}, so nothing is due. Open it again first.")
            text = f"Due on {due_on}" if due_on else "Removed the due date"
            return self._change(case.id, lambda old: old.having(due_on=due_on), "due", text, by)

    def set_money_outstanding(self, case_id: str, is_outstanding: bool) -> Case:
        """While money is outstanding, a case does not close by itself. Set `settled` before clearing this."""
        with owner_transaction(self._backends, owner_of(case_id)) as connection:
            before, now = self.get(case_id), self._clock()
            after = before.having(money_outstanding=is_outstanding)
            if before.money_outstanding and not is_outstanding:
                after = lifecycle.following_findings(after, (), now)
            entries = lifecycle.describe_change(before, after)
            add_entries(connection, before.id, (CaseEntry(at=now, kind=kind, text=text) for kind, text in entries))
            return self._change(before.id, lambda _: after)

    def overdue(self, now: float) -> list[Case]:
        """Every owner's open cases whose due date has passed."""
        with self._read() as connection:
            rows = connection.execute(CASES.where(_is_past_due(now)).order_by(cases.c.due_on, cases.c.id))
            return [Case.model_validate(row._asdict()) for row in rows]

    def rank_overdue(self, now: float) -> None:
        """Move the cases that have become overdue to the top of their lists."""
        with self._read() as connection:
            case_ids = connection.scalars(select(cases.c.id).where(_is_past_due(now), ~cases.c.is_overdue)).all()
        for case_id in case_ids:
            with suppress(NotFound), owner_transaction(self._backends, owner_of(case_id)) as connection:
                update_case(connection, self.get(case_id), now)

    def _change(
        self, case_id: str, change: Callable[[Case], Case], kind: str = "", text: str = "", by: str = "", note: str = ""
    ) -> Case:
        note, now = checked_note(note), self._clock()
        with owner_transaction(self._backends, self.get(case_id).owner_id) as connection:
            before = self.get(case_id)
            after = change(before).having(updated_at=now)
            if text:
                entry = CaseEntry(at=now, kind=kind, text=one_line(text, 1000), by=one_line(by, 200), note=note)
                add_entries(connection, after.id, [entry])
            update_case(connection, after, now)
            publish(connection, after.owner_id, event_for(before, after, now), now)
        return after


def _is_past_due(now: float) -> ColumnElement[bool]:
    return cases.c.due_on < datetime.fromtimestamp(now, UTC).date()


def _conditions(owner_id: str | None, states: Collection[CaseState], search: str) -> list[ColumnElement[bool]]:
    conditions = [cases.c.owner_id == owner_id] if owner_id else []
    if states:
        conditions.append(cases.c.state.in_(list(states)))
    if typed := encodable(search).strip().lower():
        with suppress(ValueError):
            typed = host_of(typed).removeprefix("www.") + split_url(typed).path.rstrip("/") or typed
        spellings = {typed, party_key(party_of(typed))} if "." in typed else {typed}
        is_named = or_(*(case_routes.c.party.contains(each, autoescape=True) for each in spellings))
        own = [case_routes.c.owner_id == owner_id] if owner_id else []
        conditions.append(cases.c.id.in_(select(case_routes.c.case_id).where(*own, is_named)))
    return conditions
