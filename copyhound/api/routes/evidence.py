"""Evidence of findings and cases: exports, reports, archive dates, and checking a case again."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated

from fastapi import Query, Response
from pydantic import Field

from copyhound.api.access import Caller, CurrentCaller
from copyhound.api.conventions import Json, api_router
from copyhound.api.downloads import download, evidence_download, file_route_options
from copyhound.api.records import Record, Results
from copyhound.operations.rechecking import start_recheck
from rights.evidence.case_export import case_report, exported_findings, write_case_export
from rights.evidence.export import finding_report
from rights.evidence.package import Audience
from rights.evidence.wayback import look_up_archive_dates
from rights.findings import Finding

router = api_router("evidence")
AudienceQuery = Annotated[Audience, Query(description="`other_side` gets no private note and no original")]
_PDF = "application/pdf"


class ArchiveDateRecord(Record):
    url: str
    archived_at: str | None = Field(description="Null if the archive has no capture")
    is_same_file: bool = Field(description="Whether the archived bytes are those of the copy")
    archive_url: str


class ArchiveDates(Results[ArchiveDateRecord]):
    remaining: int = Field(description="Files that were never looked up. Ask again for the next ones")


@router.get("/cases/{case_id}/evidence", **file_route_options("application/zip"))
def download_case_evidence(caller: CurrentCaller, case_id: str, audience: AudienceQuery = "lawyer") -> Response:
    """Every finding's captures with their timestamps, a PDF report, a WACZ and a manifest."""
    case = caller.services.cases.get(case_id, caller.owner_id)
    write = partial(write_case_export, caller.services.backends, case, audience=audience)
    return evidence_download(write, case.id, audience)


@router.get("/cases/{case_id}/report", **file_route_options(_PDF))
def download_case_report(caller: CurrentCaller, case_id: str, audience: AudienceQuery = "lawyer") -> Response:
    """The PDF that the case's evidence holds."""
    case = caller.services.cases.get(case_id, caller.owner_id)
    return download(case_report(caller.services.backends, case, audience), f"{case.id}.pdf", _PDF)


@router.get("/findings/{finding_id}/report", **file_route_options(_PDF))
def download_finding_report(caller: CurrentCaller, finding_id: str, audience: AudienceQuery = "lawyer") -> Response:
    """The PDF that the finding's evidence holds."""
    finding = caller.services.findings.get(finding_id, caller.owner_id)
    return download(finding_report(caller.services.backends, finding, audience), f"{finding.id}.pdf", _PDF)


@router.post("/cases/{case_id}/recheck", status_code=202)
def recheck_case(caller: CurrentCaller, case_id: str) -> dict[str, list[str]]:
    """Fetches the case's pages and files again. While one check runs, asking again gives the same crawls."""
    cases = caller.services.cases
    case = cases.get(case_id, caller.owner_id)
    return {"crawl_ids": start_recheck(caller.services.backends, case.id, list(cases.findings(case.id)))}


@router.post("/cases/{case_id}/wayback", response_model=ArchiveDates)
def date_case(caller: CurrentCaller, case_id: str) -> Json:
    """Asks the Wayback Machine since when it has seen the files, 20 at a time. 503 if it does not answer."""
    case = caller.services.cases.get(case_id, caller.owner_id)
    return _dated(caller, exported_findings(caller.services.backends, case, "lawyer"))


@router.post("/findings/{finding_id}/wayback", response_model=ArchiveDates)
def date_finding(caller: CurrentCaller, finding_id: str) -> Json:
    """Asks the Wayback Machine since when it has seen the finding's files. 503 if it does not answer."""
    return _dated(caller, [caller.services.findings.get(finding_id, caller.owner_id)])


def _dated(caller: Caller, findings: Sequence[Finding]) -> Json:
    remaining = look_up_archive_dates(caller.services.backends, findings)
    dated = caller.services.findings.get_many(finding.id for finding in findings)
    answers = {answer.url: answer.public() for finding in dated for answer in finding.dated_files}
    return {"items": list(answers.values()), "remaining": remaining}
