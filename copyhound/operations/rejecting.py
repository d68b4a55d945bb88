"""Records that a finding's picture is not the owner's work ("Not my picture"), and undoes such rejections."""

import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from backends.connections import Backends
from backends.errors import InputRefused, NotFound
from backends.jobs.time_limits import note_progress
from matcher.decoding import Picture, decode
from rights.catalog.rejections import Rejection, Rejections, rejection_id
from rights.catalog.works import Works
from rights.evidence.store import COPY_PREVIEW, EvidenceStore
from rights.findings import Filters, Finding, Findings
from rights.findings.model import Copy
from rights.findings.rejecting import is_marked_by, may_apply_rejection, shown_files
from rights.findings.store import checked_note
from rights.texts import one_line
from workers.stages.rejected_pictures import RejectedPictures, sketch_of

MAX_FILES_COMPARED = 100  # Findings with further files are settled when their pages are next read.


@dataclass(frozen=True)
class RejectionResult:
    """A rejection that was added or undone, with the findings that changed as a result."""

    rejection: Rejection
    findings: list[Finding]  # Those that changed.

    def public(self) -> dict[str, Any]:
        return self.rejection.public() | {"findings": [finding.public() for finding in self.findings]}


def reject_picture(
    backends: Backends, finding_id: str, by: str, note: str = "", owner_id: str | None = None, sha256: str | None = None
) -> RejectionResult:
    """Reject the picture with this digest, by default the one that carries the verdict, wherever it was found."""
    findings, note = Findings(backends), checked_note(note)
    finding = findings.get(finding_id, owner_id)
    copies = (copy for address in (finding, *finding.addresses) for copy in address.copies)
    if not (copy := next((each for each in copies if sha256 in (None, each.media_sha256)), None)):
        raise InputRefused("The finding no longer shows that picture. Look at it again.")
    file = Works(backends).file(finding.file_of(copy))
    preview, picture = _captured(backends, finding, copy)
    rejection = Rejection(
        id=rejection_id(file.id, copy.media_sha256),
        file_id=file.id,
        sha256=copy.media_sha256,
        page_url=finding.page_url,
        image_url=copy.image_url,
        by=one_line(by, 200),
        created_at=time.time(),
        sketch=sketch_of(picture) if picture else [],
    )
    rejection = Rejections(backends).add(rejection, preview)
    recogniser, is_covered = RejectedPictures(backends), {rejection.sha256: True}

    def covered_files(other: Finding) -> set[str]:
        for each in (each for address in other.each_address for each in address.copies):
            if each.media_sha256 not in is_covered and len(is_covered) <= MAX_FILES_COMPARED:
                note_progress()
                shown = _captured(backends, other, each)[1]
                is_covered[each.media_sha256] = bool(recogniser.among([rejection], file, each.media_sha256, shown))
        return {each for each in shown_files(other) if is_covered.get(each)}

    changed = [findings.reject(finding.id, rejection, covered_files(finding), rejection.by, note)]
    for other in findings.all(Filters(owner_id=finding.owner_id, work_id=finding.work_id, states=["new"])):
        if other.id != finding.id and may_apply_rejection(rejection, other) and (files := covered_files(other)):
            changed.append(findings.reject(other.id, rejection, files))
    return RejectionResult(rejection, [each for each in changed if each])


def undo_rejection(backends: Backends, rejection_id: str, by: str, owner_id: str | None = None) -> RejectionResult:
    """Undo a rejection and reopen the findings that it dismissed. Suppressed copies are found on the next visit."""
    rejections, findings = Rejections(backends), Findings(backends)
    rejection = rejections.get(rejection_id, owner_id)
    work = Works(backends).get(rejection.file_id)
    marked = [
        finding.id
        for finding in findings.all(Filters(owner_id=work.owner_id, work_id=work.id))
        if is_marked_by(rejection, finding)
    ]
    # The findings come first, so that after a crash there is still something to take back.
    changed = [findings.restore(each, rejection, by) for each in marked]
    rejections.remove(rejection)
    return RejectionResult(rejection, [each for each in changed if each])


def _captured(backends: Backends, finding: Finding, copy: Copy) -> tuple[bytes | None, Picture | None]:
    with suppress(NotFound, InputRefused):
        if copy.evidence_id:
            preview = EvidenceStore(backends.blobs).read(finding, COPY_PREVIEW, copy.evidence_id)
            return preview, decode(preview).frames[0]
    return None, None
