"""One decision for a whole case, or for one of its pictures."""

import time
from collections.abc import Callable
from typing import Any, Literal

from sqlalchemy import ColumnElement, bindparam, select

from backends.connections import Backends
from backends.database.derived_cases import OPEN_STANDINGS
from backends.database.schema import case_findings, case_pictures, findings, works
from backends.errors import Conflict, InputRefused, NotFound
from rights.cases.model import Case
from rights.cases.store import Cases
from rights.findings import Findings, State, lifecycle, undoing
from rights.findings.snapshots import FindingsSnapshot, attempts
from rights.findings.store import checked_note
from rights.storage.transactions import owner_transaction
from rights.texts import one_line

# "new" takes back the decisions that were made on the case. "resolved" is the findings' word for "closed".
Decision = Literal["new", "confirmed", "dismissed", "notice_sent", "disputed", "closed", "resolved"]

_BATCH = 200
_MEMBER = case_findings.c
_FINDING_STATES: dict[str, State] = {
    "confirmed": "confirmed",
    "dismissed": "dismissed",
    "notice_sent": "notice_sent",
    "closed": "resolved",
}
_NOTHING_TO_DECIDE = {
    "confirmed": "This case has no confirmed match to decide on. Confirm each possible match by its picture.",
    "notice_sent": "Nothing in this case is both infringing and still up, so no notice can have been sent for it.",
}


def decide(
    backends: Backends,
    case_id: str,
    decision: Decision,
    note: str = "",
    by: str = "",
    owner_id: str | None = None,
    picture_id: str | None = None,
    clock: Callable[[], float] = time.time,
) -> Case:
    """Apply a decision to a case and its findings. It is safe to repeat, which also finishes one that was cut short.

    A possible match is confirmed only by naming its picture, since a person must have looked at it.
    """
    cases, note, by = Cases(backends, clock), checked_note(note), one_line(by, 200)
    state = "closed" if decision == "resolved" else decision
    if picture_id and state not in ("new", "confirmed", "dismissed"):
        raise InputRefused(
            "A single picture can be confirmed, dismissed or set to new. The rest is for the whole case."
        )
    with owner_transaction(backends, cases.get(case_id, owner_id).owner_id) as connection:
        case = cases.get(case_id)
        covered = [_MEMBER.case_id == case.id, *([_MEMBER.picture_id == picture_id] if picture_id else [])]
        covered += _covered_by(state, is_one_picture=bool(picture_id))
        if case.money_outstanding and state in ("closed", "dismissed") and not picture_id:
            raise Conflict("Money is outstanding in this case. Record the payment, or withdraw the offer or invoice.")
        covers_any = connection.scalar(select(_MEMBER.finding_id).where(*covered).limit(1))
        if state in _NOTHING_TO_DECIDE and not (covers_any or picture_id):
            raise Conflict(_NOTHING_TO_DECIDE[state])
        if case.state == "settled" and not picture_id:
            raise Conflict("This case is settled. To open it again, undo its payment.")
        pending = [*covered, _is_pending(state)]
        has_effect = bool(connection.scalar(select(_MEMBER.finding_id).where(*pending).limit(1)))
        if picture_id:
            title = _title_of(backends, case, picture_id)
            if has_effect or note:
                cases.add_entry(case.id, "picture", f"Marked “{title}” as {state}", by, note)
        elif state == "new" and case.money_outstanding:
            cases.add_entry(case.id, "new", "Took back the decisions on its findings", by, note)
        elif state == "confirmed" and case.state in ("notice_sent", "offered"):  # Later pages leave it where it stands.
            if has_effect or note:
                cases.add_entry(case.id, "confirmed", "Confirmed the findings that were new", by, note)
        else:
            text = "Opened again" if state == "new" and not case.is_open else ""
            cases.set_state(case.id, state, text, by, note, "resolved" if case.open_findings else "")
        _set_what_is_inherited(backends, case, state, picture_id)
    if state != "disputed":
        while _apply_to_some(backends, case.owner_id, pending, _FINDING_STATES.get(state), by, clock):
            pass
    return cases.get(case.id)


def _covered_by(state: str, is_one_picture: bool) -> list[ColumnElement[bool]]:
    """Which findings a decision is about. A finding that a person dismissed or resolved by itself stays so."""
    follows_the_case = _MEMBER.state.in_(["new", "confirmed", "notice_sent"]) | (_MEMBER.state == _MEMBER.decided_as)

    def finding_is(*conditions: ColumnElement[bool]) -> ColumnElement[bool]:
        return select(findings.c.id).where(findings.c.id == _MEMBER.finding_id, *conditions).exists()

    is_at_issue = findings.c.verdict.in_(["infringing", "needs_review"])
    if state == "confirmed":
        is_certain = ~_MEMBER.picture_id.contains(".") | finding_is(findings.c.verdict == "infringing")
        return [follows_the_case, finding_is(is_at_issue), *([] if is_one_picture else [is_certain])]
    if state == "notice_sent":
        return [_MEMBER.standing == "infringing"]
    if state == "closed":
        return [_MEMBER.standing.in_(OPEN_STANDINGS)]
    return [follows_the_case, finding_is(is_at_issue)] if state == "dismissed" else []


def _is_pending(state: str) -> ColumnElement[bool]:
    """Whether a finding that the decision covers has yet to be changed."""
    if state == "new":
        return _MEMBER.state == _MEMBER.decided_as
    is_further = ["notice_sent"] if state == "confirmed" else []
    return _MEMBER.state.not_in([_FINDING_STATES.get(state, state), *is_further])


def _title_of(backends: Backends, case: Case, picture_id: str) -> str:
    query = select(works.c.title).join_from(case_pictures, works, works.c.id == case_pictures.c.work_id)
    with backends.database.read() as connection:
        title = connection.scalar(
            query.where(case_pictures.c.case_id == case.id, case_pictures.c.picture_id == picture_id)
        )
    if title is None:
        raise NotFound(f"This case has no picture {picture_id[:80]!r}. See `copyhound cases show`.")
    return str(title)


def _set_what_is_inherited(backends: Backends, case: Case, state: str, picture_id: str | None) -> None:
    """A page that appears after a case was closed is a new matter, so it inherits nothing."""
    inherited = {
        "confirmed": "confirmed",
        "notice_sent": "confirmed",
        "dismissed": "dismissed",
        "new": "",
        "closed": "",
    }
    own = case_pictures.c
    chosen = [own.case_id == case.id, own.picture_id == own.work_id]
    if picture_id:
        chosen.append(own.picture_id == picture_id)
    elif state != "new" and state != "dismissed":  # A picture that was dismissed by itself keeps that decision.
        chosen.append((own.decision != "dismissed") | (case.state == "dismissed"))
    if state in inherited:
        with backends.database.write() as connection:
            connection.execute(case_pictures.update().where(*chosen).values(decision=inherited[state]))


def _apply_to_some(
    backends: Backends,
    owner_id: str,
    pending: list[ColumnElement[bool]],
    state: State | None,
    by: str,
    clock: Callable[[], float],
) -> bool:
    """Review a batch of findings. With no state, each gets back the one it had. Returns False if none was left."""
    query = select(case_findings).where(*pending)
    for attempt in attempts():
        with backends.database.read() as connection:
            members = connection.execute(query.limit(max(1, _BATCH >> attempt))).all()
            revision = members and FindingsSnapshot.of_findings(
                backends, owner_id, [one.finding_id for one in members], clock()
            )
        if not revision:
            return False
        reviewed, marks = [], list[dict[str, Any]]()
        for member in members:
            finding = revision.stored[member.finding_id].finding
            origin = member.decided_from if member.state == member.decided_as else member.state
            if finding.is_rejected and finding.state == "dismissed":  # Only `findings unreject` takes that back.
                marks.append({"of": finding.id, "decided_as": None, "decided_from": None})
                continue
            decided = lifecycle.apply_review(finding, state or origin, "", by, revision.now)
            decided = decided if state else undoing.with_earlier_confirmations(decided)
            reviewed.append(revision.judged(undoing.undoable(finding, decided, by, revision.now)))
            marks.append({"of": finding.id, "decided_as": state, "decided_from": state and origin})
        with owner_transaction(backends, owner_id) as connection:
            if revision.commit(reviewed) is None:
                continue
            connection.execute(case_findings.update().where(_MEMBER.finding_id == bindparam("of")), marks)
        if revision.moved_other_pages:
            Findings(backends, clock).rejudge(owner_id)
        return True
    return False
