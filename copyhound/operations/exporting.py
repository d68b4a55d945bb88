"""Findings as CSV."""

from collections.abc import Iterable, Iterator
from typing import Any

from backends.connections import Backends
from backends.database.statements import batches
from rights.catalog.works import Works
from rights.findings import Finding
from rights.licenses import Licenses
from rights.tables.writing import csv_chunks

FINDING_COLUMNS = (
    *("id", "owner", "title", "external_id", "creator", "collection", "site", "page_url", "page_title", "image_url"),
    *("verdict", "reason", "confidence", "state", "first_seen", "last_seen", "removed_at", "edits", "reference"),
    *("licensee", "license_id", "work_id", "provenance", "found_by"),
)


def findings_as_csv(backends: Backends, findings: Iterable[Finding]) -> Iterator[bytes]:
    """Yield the findings as chunks of CSV, in constant memory."""
    return csv_chunks(FINDING_COLUMNS, (row for some in batches(findings) for row in _rows(backends, some)))


def _rows(backends: Backends, findings: list[Finding]) -> Iterator[dict[str, Any]]:
    works = Works(backends).get_many(finding.work_id for finding in findings)
    licenses = Licenses(backends).get_many({finding.license_id for finding in findings if finding.license_id})
    for finding in findings:
        row = finding.public() | {"page_title": finding.page_title}
        if work := works.get(finding.work_id):
            row |= {"external_id": work.external_id, "creator": work.creator, "collection": work.collection}
        if license := licenses.get(finding.license_id or ""):
            row |= {"reference": license.reference, "licensee": license.licensee}
        yield row
