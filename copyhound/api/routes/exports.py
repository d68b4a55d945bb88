"""Findings for spreadsheets."""

from pathlib import Path

from fastapi import Response

from copyhound.api.access import CurrentCaller
from copyhound.api.conventions import api_router
from copyhound.api.downloads import file_route_options, large_download
from copyhound.api.routes.findings import Filtered
from copyhound.operations.exporting import findings_as_csv
from rights.findings import Order

router = api_router("findings")


@router.get("/findings/export", **file_route_options("text/csv"))
def export_findings(caller: CurrentCaller, filters: Filtered, order: Order = "date") -> Response:
    """Every finding that meets the filters, as CSV."""

    def write(path: Path) -> None:
        with path.open("wb") as file:
            file.writelines(findings_as_csv(caller.services.backends, caller.services.findings.all(filters, order)))

    return large_download(write, "findings.csv", "text/csv")
