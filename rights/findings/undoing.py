"""Undoing what a person decided about a finding. Pure.

A verdict follows from more than the review state: it matters which copies a person has confirmed, and which they have
said are another picture. So the history entry of a decision keeps all three as they were, in its `undo` field. An entry
that undoes another has that one's position in the history there.
"""

from collections.abc import Callable
from typing import Any, Self

from pydantic import BaseModel

from backends.errors import Conflict
from backends.redis_store.keys import digest
from rights.findings.grouping import change_addresses
from rights.findings.model import Copy, Finding, HistoryEntry, State


class Decisions(BaseModel):
    """What people have decided about a finding. Copies are named by `_copy_key`."""

    state: State
    confirmed: set[str] = set()
    rejected: dict[str, str] = {}  # The id of each rejected copy's rejection.

    @classmethod
    def of(cls, finding: Finding) -> Self:
        copies = [(_copy_key(address, copy), copy) for address in finding.each_address for copy in address.copies]
        return cls(
            state=finding.state,
            confirmed={key for key, copy in copies if copy.confirmed_by_person},
            rejected={key: copy.context.rejection_id for key, copy in copies if copy.context.rejection_id},
        )


def in_words(state: State) -> str:
    return state.replace("_", " ")


def require_state(finding: Finding, expected: State | None) -> None:
    """Refuse a decision that was made on an out-of-date view of the finding."""
    if expected not in (None, finding.state):
        raise Conflict(
            f"The finding on {finding.site} has been marked as {in_words(finding.state)} meanwhile, so it was not "
            "changed. Look at it again."
        )


def undoable(before: Finding, after: Finding, by: str, at: float, rejection_id: str = "") -> Finding:
    """Return `after`, with the decisions that it replaced saved in the change's history entry."""
    if (replaced := Decisions.of(before)) == Decisions.of(after):
        return after
    has_entry = len(after.history) > len(before.history)
    entry = after.history[-1] if has_entry else HistoryEntry(at=at, text="Changed which picture is confirmed", by=by)
    undo = {"before": replaced.model_dump(mode="json"), "state": after.state, "rejection_id": rejection_id}
    return after.having(history=[*before.history, entry.having(undo=undo)])


def undone(finding: Finding, by: str, at: float, is_rejection: Callable[[str], bool]) -> Finding:
    """Return the finding with its latest review undone. `is_rejection` says whether a rejection's id still exists."""
    if not (latest := _latest_decision(finding)):
        raise Conflict(f"The finding on {finding.site} has no review to undo.")
    position, undo = latest
    if undo["rejection_id"]:
        raise Conflict("The last decision was “Not my picture”, which also binds other pages. Take that back instead.")
    require_state(finding, undo["state"])
    before = Decisions.model_validate(undo["before"])
    before.rejected = {key: each for key, each in before.rejected.items() if is_rejection(each)}
    entry = HistoryEntry(at=at, text=f"Undone, and {in_words(before.state)} again", by=by, undo={"undoes": position})
    return _apply_decisions(finding, before).having(history=[*finding.history, entry])


def as_before_rejection(before: Finding, restored: Finding, rejection_id: str) -> Finding:
    """Give a finding back the review that a rejection had replaced. `restored` is `before` without the rejection."""
    latest = _latest_decision(before)
    if restored == before or not latest or latest[1]["rejection_id"] != rejection_id:
        return restored
    position, undo = latest
    decisions = Decisions.model_validate(undo["before"])
    decisions.rejected = Decisions.of(restored).rejected
    history = [*restored.history[:-1], restored.history[-1].having(undo={"undoes": position})]
    return (_apply_decisions(restored, decisions) if before.state == undo["state"] else restored).having(
        history=history
    )


def with_earlier_confirmations(finding: Finding) -> Finding:
    """Confirm again the copies that were confirmed when the finding last had its current state."""
    for entry in reversed(finding.history):
        if entry.undo and entry.undo.get("before", {}).get("state") == finding.state:
            return _apply_decisions(
                finding, Decisions(state=finding.state, confirmed=entry.undo["before"]["confirmed"])
            )
    return finding


def _latest_decision(finding: Finding) -> tuple[int, dict[str, Any]] | None:
    taken_back = set()
    for position, entry in reversed(list(enumerate(finding.history))):
        if entry.text.startswith("Joined with"):
            break  # The entries before it are of several findings, and have moved.
        if entry.text.startswith("Marked as") and not entry.undo:
            break  # An earlier release wrote it, and kept nothing to undo it with.
        if entry.undo and "undoes" in entry.undo:
            taken_back.add(entry.undo["undoes"])
        elif entry.undo and position not in taken_back:
            return position, entry.undo
    return None


def _apply_decisions(finding: Finding, decisions: Decisions) -> Finding:
    def decided(address: Finding, copy: Copy) -> Copy:
        key = _copy_key(address, copy)
        # A rejection that has come since still stands.
        rejection_id = copy.context.rejection_id or decisions.rejected.get(key, "")
        context = copy.context.having(rejection_id=rejection_id)
        return copy.having(confirmed_by_person=key in decisions.confirmed and not rejection_id, context=context)

    def with_decisions(address: Finding) -> Finding:
        return address.having(copies=[decided(address, copy) for copy in address.copies])

    return change_addresses(finding, with_decisions).having(state=decisions.state)


def _copy_key(address: Finding, copy: Copy) -> str:
    return digest(address.page_url, copy.media_sha256)
