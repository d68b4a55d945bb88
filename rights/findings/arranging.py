"""Builds findings from addresses, deciding which stored findings continue and which are joined or split."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import count

from rights.findings import attribution
from rights.findings import grouping as folding
from rights.findings.attribution import SourcedAddress
from rights.findings.model import Finding, HistoryEntry, State, finding_id
from rights.findings.snapshots import FindingsSnapshot

# When findings are joined, the earliest state in this list wins. Dismissing a duplicate does not dismiss the use.
_PRECEDENCE: tuple[State, ...] = ("notice_sent", "confirmed", "new", "resolved", "dismissed")


def stored_addresses(revision: FindingsSnapshot) -> list[SourcedAddress]:
    """Return every address of the revision's stored findings, each with the id of its finding."""
    findings = (stored.finding for stored in revision.stored.values())
    return [SourcedAddress(address, frozenset({one.id})) for one in findings for address in one.each_address]


def arrange_findings(
    revision: FindingsSnapshot, addresses: Iterable[SourcedAddress], has_page_changed: bool = False
) -> list[Finding]:
    """Group addresses into findings and judge them. Joined and unalerted findings are noted on `revision`.

    With `has_page_changed`, an address that leaves its use does so by the site's doing, and is a new use to review.
    """
    sourced = attribution.resolve_twin_ties(attribution.by_work(addresses, revision.works), revision.works)
    origins = {(address.work_id, address.page_url): ids for address, ids in sourced}
    uses = folding.group_by_use([address for address, _ in sourced], revision.terms.in_one_scope)
    sources = [sorted({each for one in use for each in origins[one.work_id, one.page_url]}) for use in uses]
    claims = defaultdict(list)
    for number, ids in enumerate(sources):
        for each in ids:
            claims[each].append(number)
    continued = defaultdict(list)
    for each, numbers in claims.items():
        before = revision.stored[each].finding
        strengths = [_id_priority(before, uses[number]) for number in numbers]
        continued[numbers[strengths.index(max(strengths))]].append(before)

    drafts: list[Finding] = []
    told = []  # For each draft, the verdicts that its addresses have been alerted with.
    for number, use in enumerate(uses):
        parents = [revision.stored[each].finding for each in sources[number]]
        is_news = not continued[number] and has_page_changed and not any(one.is_announced for one in use)
        if continued[number]:
            finding = _continued_finding(revision, continued[number], use)
        else:
            finding = _new_finding(revision, parents, use, is_news, {draft.id for draft in drafts})
        drafts.append(folding.summarise_addresses(finding, use))
        told.append(set() if is_news else {parent.verdict for parent in parents if parent.is_announced})
    revision.count_against_page_limits(drafts)
    findings = list(map(revision.judged, drafts))
    for finding, verdicts in zip(findings, told, strict=True):
        before_now = revision.before(finding.id)
        is_same_presence = not before_now or before_now.standing == finding.standing
        if finding.verdict in verdicts and is_same_presence:
            revision.unalerted.add(finding.id)
    return findings


def _id_priority(before: Finding, use: Sequence[Finding]) -> tuple[bool, bool, bool]:
    """Return a sort key that is highest for the use that should keep the id of a finding that is split."""
    named = {finding_id(one.file_of(copy), one.page_url) for one in use for copy in one.copies}
    return before.id in named, use[0].work_id == before.work_id, any(one.page_url == before.page_url for one in use)


def _continued_finding(revision: FindingsSnapshot, findings: list[Finding], use: Sequence[Finding]) -> Finding:
    kept, *joined = sorted(findings, key=lambda one: (not one.is_announced, one.first_seen, one.id))
    state = min((one.state for one in findings if one.is_announced), key=_PRECEDENCE.index, default=kept.state)
    if state == "resolved" and any(one.is_present for one in use) and not any(one.is_present for one in findings):
        state = "new"
    history = kept.history
    if known := [one for one in joined if one.is_announced]:
        history = sorted([*history, *(entry for one in known for entry in one.history)], key=lambda entry: entry.at)
        history += [HistoryEntry(at=revision.now, text=f"Joined with {one.id}, which is the same use") for one in known]
    if use[0].work_id != kept.work_id:
        text = f"Now counted for the work “{revision.works[use[0].work_id].title}”"
        history = [*history, HistoryEntry(at=revision.now, text=text)]
    revision.joined |= {one.id: kept.id for one in joined}
    return kept.having(state=state, history=history)


def _new_finding(
    revision: FindingsSnapshot, parents: list[Finding], use: Sequence[Finding], is_news: bool, taken: set[str]
) -> Finding:
    first = use[0]
    # The usual id can be taken, by a finding that began at this address and went on without it.
    ids = (finding_id(first.work_id, first.page_url + f"\n{number}" * bool(number)) for number in count())
    identity = next(each for each in ids if each not in taken and not revision.exists(each))
    finding = first.having(id=identity, state="new", history=[], is_announced=False)
    if is_news or not parents or not parents[0].is_announced:
        return finding
    entry = HistoryEntry(at=revision.now, text=f"Split from {parents[0].id}, which is another use")
    return finding.having(state=parents[0].state, history=[*parents[0].history, entry])
