"""When a case closes, opens again or moves on by itself. Pure."""

from collections.abc import Collection

from rights.cases.model import Case, CaseState, Outcome

_CLOSED_BECAUSE = {
    "removed": "Closed, because the copies are gone from their pages",
    "resolved": "Closed, because its findings are resolved",
    "allowed": "Closed, because the uses are allowed",
    "dismissed": "Dismissed, because all its findings are",
    "empty": "Closed, because it has no findings left",
    "paid": "Settled",
}


def in_state(case: Case, state: CaseState, now: float, outcome: Outcome = "") -> Case:
    """`outcome` is for the state `closed`. Without one, the case's findings say why it is over."""
    if state == case.state:
        return case
    case = case.having(state=state)
    if case.is_open:
        # Taking back a person's word or a payment resumes the offence that it had ended.
        is_resumed = case.outcome in ("resolved", "paid") and case.offences > 0
        return case.having(outcome="", closed_at=None, is_offending=case.is_offending or is_resumed)
    outcome = "paid" if state == "settled" else "dismissed" if state == "dismissed" else outcome or _outcome(case)
    # A use that turned out to be licensed, or a match that was wrong, was no offence.
    is_cleared = case.is_offending and outcome in ("allowed", "dismissed", "empty")
    offences = max(case.offences - is_cleared, int(state == "settled"))
    return case.having(outcome=outcome, closed_at=now, due_on=None, offences=offences, is_offending=False)


def following_findings(case: Case, gained: Collection[str], now: float) -> Case:
    """The case after its counts have changed.

    `gained` has "open" if a finding newly needs attention, "infringing" if one newly infringes, "reinstated" if one
    that infringes is no longer marked as resolved, and "notice_sent" if one was newly marked so.
    """
    if not case.is_open and "open" in gained and _is_unfinished(case):
        case = case.having(state="new", outcome="", closed_at=None)
    if not case.is_open:
        return case
    if "infringing" in gained and not case.is_offending:
        case = case.having(offences=case.offences + 1, is_offending=True)
    elif "reinstated" in gained:
        case = case.having(offences=max(case.offences, 1), is_offending=True)
    if not (_is_unfinished(case) or case.money_outstanding):
        return in_state(case, "dismissed" if _outcome(case) == "dismissed" else "closed", now)
    if case.state in ("new", "confirmed") and case.open_findings:
        is_decided = case.open_findings > case.unreviewed
        return in_state(case, "notice_sent" if "notice_sent" in gained else "confirmed" if is_decided else "new", now)
    return case


def describe_change(before: Case, after: Case) -> list[tuple[str, str]]:
    """The kind and the text of each timeline entry for a change that no person made."""
    entries = []
    if before.is_open and not after.is_open:
        entries.append(("closed", _CLOSED_BECAUSE[after.outcome]))
    elif after.is_open and not before.is_open:
        entries.append(("reopened", "Opened again, because a copy needs attention"))
    elif after.state != before.state:
        entries.append(("state", f"Now {after.state.replace('_', ' ')}, as its findings are"))
    if after.still_served and not before.still_served:
        entries.append(("still_served", "A page has dropped its copy, but the file can still be downloaded"))
    if after.offences > max(before.offences, 1):
        entries.append(("repeat", "The site has infringed again"))
    return entries


def _is_unfinished(case: Case) -> bool:
    """An archive never shows a removal, so an archived copy keeps open only a case in which no removal was seen."""
    return bool(case.infringing or case.doubtful or (case.archived and not case.gone))


def _outcome(case: Case) -> Outcome:
    if case.gone:
        return "removed"
    return "resolved" if case.resolved else "allowed" if case.allowed else "dismissed" if case.dismissed else "empty"
