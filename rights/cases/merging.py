"""Merges cases, and splits one. Findings that come later follow those that were moved."""

import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any

from sqlalchemy import Connection, bindparam, select
from sqlalchemy.exc import IntegrityError

from backends.connections import Backends
from backends.database.derived_cases import party_key
from backends.database.schema import case_aliases, case_findings, case_pictures, cases, findings
from backends.domains.parties import party_of
from backends.errors import Conflict, InputRefused
from rights.cases.filing import Filing, case_references
from rights.cases.model import Case, CaseEntry
from rights.cases.rows import add_entries, publish, update_case
from rights.cases.store import Cases
from rights.event_log.events import new_event
from rights.findings.rows import current_ids
from rights.rules.domains import covers, normalise_site
from rights.storage.transactions import owner_transaction
from rights.texts import one_line

# The merged case is as far along as the furthest of its parts.
_PROGRESS = ("dismissed", "closed", "settled", "new", "confirmed", "notice_sent", "offered", "disputed")
_MEMBERS = select(case_findings, findings.c.page_url, findings.c.work_id).join_from(case_findings, findings)


def merge_cases(
    backends: Backends, case_id: str, other_ids: Sequence[str], by: str = "", owner_id: str | None = None
) -> Case:
    """Move everything of the other cases into the first. Their ids then lead to it."""
    store, now = Cases(backends), time.time()
    with owner_transaction(backends, store.get(case_id, owner_id).owner_id) as connection:
        kept = store.get(case_id)
        others = {other.id: other for other in (store.get(each, owner_id) for each in other_ids) if other.id != kept.id}
        if not others and set(other_ids) <= {case_id}:
            raise InputRefused("Name another case to merge into this one.")
        if any(other.owner_id != kept.owner_id for other in others.values()):
            raise InputRefused("Cases of different owners cannot be merged.")
        if sum(each.money_outstanding for each in (kept, *others.values())) > 1:
            raise Conflict("Money is outstanding in more than one of these cases. Settle or withdraw all but one.")
        for other in others.values():
            filing = Filing(connection, kept.owner_id, now)
            decisions = _common_decisions(connection, kept.id, other.id)
            for member in connection.execute(select(case_findings).filter_by(case_id=other.id)).mappings():
                filing.move(member, kept.id)
            connection.execute(case_pictures.delete().filter_by(case_id=other.id))
            _hand_over(connection, other.id, kept.id)
            connection.execute(cases.delete().filter_by(id=other.id))
            connection.execute(case_aliases.insert().values(id=other.id, case_id=kept.id))
            update_case(connection, _combined(store.get(kept.id), other), now)
            entry = CaseEntry(
                at=now, kind="merged", text=f"Took in the case against {other.site}", by=one_line(by, 200)
            )
            add_entries(connection, kept.id, [entry])
            events = filing.finish()
            _set_decisions(connection, kept.id, decisions)
            merged = new_event(kept.owner_id, "case.merged", now, store.get(kept.id).public(), {"id": other.id})
            publish(connection, kept.owner_id, [merged, *events], now)
        return store.get(kept.id)


def split_case(
    backends: Backends,
    case_id: str,
    finding_ids: Collection[str] = (),
    work_ids: Collection[str] = (),
    site: str = "",
    by: str = "",
    owner_id: str | None = None,
) -> Case:
    """Move the named findings, those of the named works, and those on a site or URL prefix to a new case."""
    store, now, prefix = Cases(backends), time.time(), normalise_site(site) if site.strip() else ""
    with owner_transaction(backends, store.get(case_id, owner_id).owner_id) as connection:
        case, named = store.get(case_id), set(current_ids(connection, list(finding_ids)))
        if case.money_outstanding:
            raise Conflict("Money is outstanding in this case. Settle or withdraw it before splitting the case.")
        members = connection.execute(_MEMBERS.where(case_findings.c.case_id == case.id)).mappings().all()
        known = {member[name] for member in members for name in ("finding_id", "work_id")}
        if unknown := sorted({*named, *work_ids} - known):
            raise InputRefused(f"{unknown[0][:80]!r} is not in this case.")
        moved, left = list[Any](), list[Any]()
        for member in members:
            is_named = member["finding_id"] in named or member["work_id"] in work_ids
            (moved if is_named or (prefix and covers(prefix, member["page_url"])) else left).append(member)
        if not (moved and left):
            raise InputRefused(f"That is {'all' if moved else 'none'} of the case's findings. Choose a part of them.")
        filing, party = Filing(connection, case.owner_id, now), party_of(moved[0]["page_url"])
        new = filing.open_case(party_key(prefix or party), party.platform)
        was_resolved = case.is_repeat_offender and any(member["standing"] == "infringing" for member in moved)
        carried = {"state": case.state, "due_on": case.due_on} if case.state in ("notice_sent", "disputed") else {}
        update_case(connection, new.having(offences=(case.offences - 1) * was_resolved, **carried), now)
        decisions = _decisions(connection, case.id)
        for member in moved:
            filing.count(member, {**member, "case_id": new.id})
        rehomed = case_findings.update().where(case_findings.c.finding_id == bindparam("of")).values(case_id=new.id)
        connection.execute(rehomed, [{"of": member["finding_id"]} for member in moved])
        _reroute(filing, case.id, new.id, moved, left, prefix)
        count = f"{len(moved):,} finding{'s' * (len(moved) != 1)}"
        texts = {case.id: f"Moved {count} to case {new.id}", new.id: f"Split from case {case.id}, against {case.site}"}
        events = filing.finish()
        for each, text in texts.items():
            add_entries(connection, each, [CaseEntry(at=now, kind="split", text=text, by=one_line(by, 200))])
        _set_decisions(connection, new.id, decisions)
        split = new_event(case.owner_id, "case.split", now, store.get(new.id).public(), {"id": case.id})
        publish(connection, case.owner_id, [*events, split], now)
        return store.get(new.id)


def _combined(kept: Case, other: Case) -> Case:
    furthest = max(kept, other, key=lambda case: _PROGRESS.index(case.state))
    is_offending = kept.is_offending or other.is_offending
    # Offences that run at the same time are one.
    past = max(case.offences - case.is_offending for case in (kept, other))
    return kept.having(
        state=furthest.state,
        outcome=furthest.outcome,
        closed_at=furthest.closed_at,
        opened_at=min(kept.opened_at, other.opened_at),
        due_on=min(filter(None, (kept.due_on, other.due_on)), default=None),
        money_outstanding=kept.money_outstanding or other.money_outstanding,
        offences=past + is_offending,
        is_offending=is_offending,
    )


def _hand_over(connection: Connection, gone: str, kept: str) -> None:
    """Where a table allows a case one row of a kind and both have it, the kept case keeps its own."""
    for column in case_references():
        table, moved = column.table, {column.name: kept}
        try:
            with connection.begin_nested():
                connection.execute(table.update().where(column == gone).values(moved))
        except IntegrityError:
            for key in connection.execute(select(*table.primary_key).where(column == gone)).mappings().all():
                with suppress(IntegrityError), connection.begin_nested():
                    connection.execute(table.update().filter_by(**key).values(moved))


def _reroute(filing: Filing, old_id: str, new_id: str, moved: list[Any], left: list[Any], prefix: str) -> None:
    """Later findings go to the new case if it got all of their party, their prefix, or their work at that party."""

    def places(members: list[Any]) -> set[tuple[str, str]]:
        return {(party_key(party_of(member["page_url"])), member["work_id"]) for member in members}

    staying = places(left)
    staying_parties = {party for party, _ in staying}
    under_prefix = [member for member in moved if prefix and covers(prefix, member["page_url"])]
    others = [member for member in moved if not (prefix and covers(prefix, member["page_url"]))]
    for party in {party for party, _ in places(moved)} - staying_parties:
        for selector, routed in list(filing.router.routes_of(party).items()):
            if routed == old_id:
                filing.router.route(party, selector, new_id)
    for party in {party for party, _ in places(under_prefix)} & staying_parties:
        filing.router.route(party, party_key(prefix), new_id)
    for party, work_id in places(others) - staying:
        if party in staying_parties:
            filing.router.route(party, work_id, new_id)


def _decisions(connection: Connection, case_id: str) -> dict[str, str]:
    rows = connection.execute(select(case_pictures.c.picture_id, case_pictures.c.decision).filter_by(case_id=case_id))
    return {row.picture_id: row.decision for row in rows}


def _common_decisions(connection: Connection, one_id: str, other_id: str) -> dict[str, str]:
    """Where the two cases differ on a picture, its later pages inherit nothing."""
    ours, theirs = _decisions(connection, one_id), _decisions(connection, other_id)
    return {
        picture: theirs[picture] if ours.get(picture, theirs[picture]) == theirs[picture] else "" for picture in theirs
    }


def _set_decisions(connection: Connection, case_id: str, decisions: dict[str, str]) -> None:
    statement = case_pictures.update().filter_by(case_id=case_id).where(case_pictures.c.picture_id == bindparam("of"))
    if decisions:
        connection.execute(statement, [{"of": picture, "decision": decisions[picture]} for picture in decisions])
