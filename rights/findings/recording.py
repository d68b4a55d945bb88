"""Stores an observation in the finding of the use that it belongs to."""

from collections.abc import Callable
from dataclasses import replace

from backends.connections import Backends
from rights.discovery.origins import origin_of
from rights.evidence.model import Evidence
from rights.evidence.store import TEXTS, EvidenceStore
from rights.findings import grouping, lifecycle
from rights.findings.arranging import arrange_findings, stored_addresses
from rights.findings.attribution import SourcedAddress, by_work, reassign_copy
from rights.findings.model import Copy, Finding, Observation, finding_id
from rights.findings.rejecting import reopen_if_new_copy
from rights.findings.rejudging import rejudge_queued
from rights.findings.snapshots import FindingsSnapshot, attempts
from rights.storage.ids import owner_of


def record(backends: Backends, observation: Observation, clock: Callable[[], float]) -> Finding | None:
    """Store an observation with its evidence, and return its finding.

    Returns None if the work is gone, or is archived and this would be a new finding.
    """
    found_by = observation.found_by or origin_of(backends, owner_of(observation.work_id), observation.crawl_id)
    found_by = "supplied" if observation.provenance == "supplied" else found_by
    observation = replace(observation, found_by=found_by)
    locker, copy = EvidenceStore(backends.blobs), lifecycle.copy_from_observation(observation)
    alone = lifecycle.apply_observation(None, observation, copy)
    early_id = finding_id(observation.work_id, observation.page_url)
    captured: dict[str, Evidence] = {}  # By the id of the finding that it was stored for.
    written: set[str] = set()
    result = None
    for _ in attempts():
        revision = FindingsSnapshot.around(backends, alone.owner_id, clock(), [alone], observation.outfitted, early_id)
        if not revision or observation.work_id not in revision.works:
            for each in written:
                locker.discard(each)
            return None
        addresses, work_id = _with_observation(revision, observation, copy, alone.page_url)
        findings = arrange_findings(revision, addresses, has_page_changed=True)
        finding = _showing(findings, alone.page_url, work_id, copy)
        if revision.works[finding.work_id].archived_at is not None and not revision.before(finding.id):
            break
        place = findings.index(finding)
        findings[place] = finding = reopen_if_new_copy(revision.before(finding.id), finding, revision.now)
        written.add(finding.id)
        address = finding.at(alone.page_url) or finding
        if lifecycle.lacks_evidence(address, copy):
            if finding.id not in captured:
                captured[finding.id] = locker.capture(address, observation, copy)
            evidence = captured[finding.id].model_copy(update={"verdict": address.verdict})
            findings[place] = _with_evidence(finding, address.page_url, evidence)
        if stored := revision.commit(findings):
            result = next(one for one in stored if one.id == finding.id)
            if revision.moved_other_pages:
                rejudge_queued(backends, finding.owner_id, clock())
            break
    # Discard captures that another worker's capture has made unnecessary.
    for home, evidence in captured.items():
        if not (result and result.id == home and any(each.id == evidence.id for each in result.evidence)):
            locker.discard(home, evidence.id)
    # Discard page texts of findings that were never stored, because another worker stored the use first.
    for each in written:
        if revision and not (result and result.id == each) and not revision.exists(each):
            locker.discard(each, TEXTS)
    return result


def _with_observation(
    revision: FindingsSnapshot, observation: Observation, copy: Copy, page_url: str
) -> tuple[list[SourcedAddress], str]:
    """Return the revision's addresses with the observation in them, and the id of the work that it counts for."""
    works, stored = revision.works, by_work(stored_addresses(revision), revision.works)
    tied = {works[each].id: each for each in (*observation.twins, observation.work_id) if each in works}
    rivals = tied.keys() | {works[each].id for each in observation.outfitted if each in works}
    work_id = works[observation.work_id].id
    holders = [one.work_id for one, _ in stored if one.page_url == page_url and _is_among(copy, one.copies)]
    # A tie is no reason to move a finding.
    if work_id not in holders and (holder := min(tied.keys() & holders, default=None)):
        work_id, copy = holder, reassign_copy(copy, tied[holder], observation.work_id)

    def corrected(address: Finding) -> Finding:
        if address.page_url != page_url or address.work_id not in rivals - {work_id}:
            return address
        context = {"file_id": copy.context.file_id, "twins": copy.context.twins}
        copies = [
            known.having(evidence_id="", context=known.context.having(**context)) if _is_among(copy, [known]) else known
            for known in address.copies
        ]
        return address.having(copies=copies)

    addresses = by_work((SourcedAddress(corrected(address), origins) for address, origins in stored), works)
    known = next((one for one in addresses if (one.address.work_id, one.address.page_url) == (work_id, page_url)), None)
    address = lifecycle.apply_observation(known.address if known else None, observation, copy).having(work_id=work_id)
    if revision.seen_earlier_at is not None:
        address = address.having(first_seen=min(address.first_seen, revision.seen_earlier_at))
    revision.files.offer_text(page_url, observation.text)
    others = [one for one in addresses if one is not known]
    return [*others, SourcedAddress(address, known.origins if known else frozenset())], work_id


def _is_among(copy: Copy, copies: list[Copy]) -> bool:
    return any(
        known.media_sha256 == copy.media_sha256 or (known.image_url == copy.image_url and not known.context.is_compared)
        for known in copies
    )


def _showing(findings: list[Finding], page_url: str, work_id: str, copy: Copy) -> Finding:
    """Return the finding that got the copy. A tie may have been settled for a twin of the work."""

    def fit(finding: Finding) -> tuple[bool, bool, bool]:
        address = finding.at(page_url)
        has_copy = address is not None and any(known.image_url == copy.image_url for known in address.copies)
        return address is not None, has_copy, finding.work_id == work_id

    return max(findings, key=fit)


def _with_evidence(finding: Finding, page_url: str, evidence: Evidence) -> Finding:
    return grouping.change_addresses(finding, lambda address: lifecycle.with_evidence(address, evidence), page_url)
