"""Exports a case's evidence as one ZIP, or as its PDF report alone."""

import json
import time
from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from typing import IO

from backends.clock import iso
from backends.connections import Backends
from backends.errors import Conflict, TooLarge
from rights.cases.model import Case, CaseEntry
from rights.cases.store import Cases
from rights.evidence.export import dossier_of, exporting
from rights.evidence.package import CASE_RECORD, Audience
from rights.evidence.pdf_report import case_pdf
from rights.evidence.report import Dossier
from rights.findings import Finding

MAX_FINDINGS = 5000
MAX_ILLUSTRATED = 50  # Distinct copies that the reports show as pictures. The others are listed.


def write_case_export(backends: Backends, case: Case, file: IO[bytes], audience: Audience = "lawyer") -> str:
    """Write a case's evidence ZIP to `file`. Returns the SHA-256 of its manifest, which identifies the export."""
    findings, timeline = exported_findings(backends, case, audience), _timeline(backends, case, audience)
    with exporting(backends, file, findings, audience) as exporter:
        dossiers = _dossiers(findings, lambda finding: exporter.add_finding(finding, *_folders(finding)))
        for dossier in dossiers:
            if dossier.has_pictures:
                exporter.add_html_report(dossier, _folders(dossier.finding)[0])
        about = case.public() if audience == "lawyer" else {"id": case.id, "owner": case.owner, "site": case.site}
        record = {"exported_at": exporter.exported_at, "audience": audience, "case": about}
        listed = {"findings": [each.id for each in findings], "timeline": [entry.public() for entry in timeline]}
        exporter.package.add(CASE_RECORD, json.dumps(record | listed, indent=1).encode())
        return exporter.finish(f"Evidence {case.id}", case_pdf(case, dossiers, timeline, exporter.exported_at))


def case_report(backends: Backends, case: Case, audience: Audience = "lawyer") -> bytes:
    """Return the PDF that the case's ZIP holds."""
    findings = exported_findings(backends, case, audience)
    dossiers = _dossiers(findings, lambda finding: dossier_of(backends, finding, audience, *_folders(finding)))
    return case_pdf(case, dossiers, _timeline(backends, case, audience), iso(time.time()))


def exported_findings(backends: Backends, case: Case, audience: Audience) -> list[Finding]:
    """Return the findings to export.

    A lawyer gets all that were not dismissed. The other side gets only those that infringe or did.
    """
    findings = list(islice(Cases(backends).findings(case.id), MAX_FINDINGS + 1))
    if len(findings) > MAX_FINDINGS:
        raise TooLarge(f"An export holds at most {MAX_FINDINGS:,} findings. Split the case, and export its parts.")
    standing = [finding for finding in findings if finding.state != "dismissed"]
    if audience == "lawyer":
        chosen, lack = standing or findings, "This case has no findings to export."
    else:
        chosen = [finding for finding in standing if finding.verdict == "infringing"]
        lack = "No finding of this case infringes, so there is nothing to show the other side. Review the case first."
    if not chosen:
        raise Conflict(lack)
    return sorted(chosen, key=lambda finding: (finding.title, finding.file_id, finding.first_seen, finding.id))


def _dossiers(findings: list[Finding], gather: Callable[[Finding], Dossier]) -> list[Dossier]:
    """Gather a dossier for each finding. Only the first of each distinct copy keeps its pictures, to save memory."""
    dossiers, illustrated = [], set[tuple[str, str]]()
    for finding in findings:
        dossier, copy = gather(finding), (finding.file_id, finding.copies[0].media_sha256)
        if copy in illustrated or len(illustrated) >= MAX_ILLUSTRATED:
            exhibits = [replace(exhibit, pictures={}) for exhibit in dossier.exhibits]
            dossier = replace(dossier, preview=None, exhibits=exhibits)
        illustrated.add(copy)
        dossiers.append(dossier)
    return dossiers


def _folders(finding: Finding) -> tuple[str, str]:
    return f"findings/{finding.id}/", f"works/{finding.file_id}/"


def _timeline(backends: Backends, case: Case, audience: Audience) -> list[CaseEntry]:
    return Cases(backends).timeline(case.id) if audience == "lawyer" else []
