"""How a finding changes when one of its pictures is said not to be the work, and when that is taken back. Pure."""

from collections.abc import Collection

from rights.catalog.rejections import Rejection
from rights.findings.grouping import summarise_addresses
from rights.findings.model import Copy, Finding, HistoryEntry


def shown_files(finding: Finding) -> set[str]:
    """Return the SHA-256 digests of all of a finding's copies."""
    return {copy.media_sha256 for address in finding.each_address for copy in address.copies}


def is_marked_by(rejection: Rejection, finding: Finding) -> bool:
    """Return whether any of a finding's copies has been rejected by this rejection."""
    return any(copy.context.rejection_id == rejection.id for one in finding.each_address for copy in one.copies)


def may_apply_rejection(rejection: Rejection, finding: Finding) -> bool:
    """Return whether a rejection made on another finding may apply to this one. It never overrides a review."""
    was_reviewed = any(each.at > rejection.created_at and each.text.startswith("Marked as") for each in finding.history)
    return finding.state == "new" and not was_reviewed


def rejected(finding: Finding, rejection: Rejection, files: Collection[str], by: str, note: str, at: float) -> Finding:
    """Return the finding with a rejection applied to the copies whose SHA-256 digests are in `files`.

    It is dismissed, unless it has another copy, whose verdict then applies.
    """

    def without(address: Finding) -> Finding:
        others = [copy for copy in address.copies if copy.media_sha256 not in files]
        return address.having(copies=others or [_marked(copy, rejection.id) for copy in address.copies])

    after = summarise_addresses(finding, list(map(without, finding.each_address)))
    after = after.having(state="dismissed") if after.is_rejected else after
    if after == finding:
        return finding
    text = "Not the owner's picture" if after.is_rejected else "One of its pictures is not the owner's, and is left out"
    return after.having(history=[*after.history, HistoryEntry(at=at, text=text, by=by, note=note)])


def restored(finding: Finding, rejection: Rejection, by: str, at: float) -> Finding:
    """Return the finding with a rejection taken back."""
    if not is_marked_by(rejection, finding):
        return finding
    entry = HistoryEntry(at=at, text="“Not my picture” was taken back", by=by)
    state = "new" if finding.is_rejected and finding.state == "dismissed" else finding.state
    return clear_rejections(finding, rejection.id).having(state=state, history=[*finding.history, entry])


def reopen_if_new_copy(before: Finding | None, finding: Finding, at: float) -> Finding:
    """Reopen a finding that was dismissed by a rejection, if it now has a copy that is not rejected."""
    if not (before and before.is_rejected and before.state == "dismissed") or finding.is_rejected:
        return finding
    entry = HistoryEntry(at=at, text="Reopened, because another picture on the page matches the work")
    return finding.having(state="new", history=[*finding.history, entry])


def clear_rejections(finding: Finding, rejection_id: str | None = None) -> Finding:
    """Return the finding with one rejection cleared from its copies, or with every rejection cleared."""

    def cleared(copy: Copy) -> Copy:
        return _marked(copy, "") if rejection_id in (None, copy.context.rejection_id) else copy

    return summarise_addresses(
        finding, [one.having(copies=list(map(cleared, one.copies))) for one in finding.each_address]
    )


def _marked(copy: Copy, rejection_id: str) -> Copy:
    return copy.having(confirmed_by_person=False, context=copy.context.having(rejection_id=rejection_id))
