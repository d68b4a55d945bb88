"""A case's evidence, and what a finding's page shows of its own."""

from collections.abc import Sequence
from typing import Any

from fastapi import Response

from copyhound.api.conventions import Cursor
from copyhound.console.pages.cases import ROWS, case_for
from copyhound.console.viewing import CurrentViewer, Viewer, page_router
from copyhound.operations.rechecking import running_recheck
from rights.evidence.report import archive_date_in_words
from rights.evidence.timestamps import Timestamps
from rights.findings import Finding

router = page_router()


@router.get("/cases/{case_id}/evidence")
def case_evidence_page(viewer: CurrentViewer, case_id: str, cursor: Cursor = None) -> Response:
    case = case_for(viewer, case_id)
    page = viewer.services.cases.findings_page(case.id, (), None, cursor, ROWS)
    return viewer.page("case_evidence.html", case=case, page=page, proof=proof_of(viewer, case.id, page.items))


def proof_of(viewer: Viewer, subject_id: str, findings: Sequence[Finding]) -> dict[str, Any]:
    """Return what the macros in `evidence_parts.html` need for a case or a finding."""
    backends = viewer.services.backends
    timestamps = Timestamps(backends)
    subjects = [each for one in findings for each in (one.file_id, *(capture.warc_sha256 for capture in one.evidence))]
    return {
        "stamps": timestamps.of(subjects),
        "has_authority": timestamps.is_configured,
        "is_authority_down": timestamps.is_configured and bool(timestamps.outage()),
        "rechecks": running_recheck(backends, subject_id),
        "archive_date_in_words": archive_date_in_words,
    }
