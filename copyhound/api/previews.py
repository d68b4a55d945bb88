"""Dry runs of the routes whose changes can flip verdicts."""

from collections.abc import Callable
from typing import Annotated, Any

from fastapi import Query, Response
from fastapi.responses import JSONResponse
from pydantic import Field

from copyhound.api.access import Caller
from copyhound.api.conventions import Json
from copyhound.api.records import Record
from rights.findings.previews import preview
from rights.rules.verdicts import Verdict

DRY_RUN = "Change nothing, and add `verdict_changes` to the answer"
DryRun = Annotated[bool, Query(description=DRY_RUN)]


class FlipRecord(Record):
    party: str = Field(description="A site, or an account on a shared platform")
    licensee: str
    before: Verdict
    after: Verdict
    count: int


class VerdictChanges(Record):
    count: int = Field(description="Findings that would get another verdict today")
    unchecked: int = Field(description="Further findings that may change, which were too many to check")
    groups: list[FlipRecord]


class PreviewRecord(Record):
    verdict_changes: VerdictChanges


# For the decorator of a route that answers with 204 unless it is a dry run.
DELETES: dict[str, Any] = {"status_code": 204, "responses": {200: {"model": PreviewRecord, "description": "A dry run"}}}


def apply_or_preview(caller: Caller, owner_id: str, dry_run: bool, change: Callable[[], Json]) -> Json:
    """Run `change` and return its response. A dry run rolls it back and adds the verdicts that would change."""
    if not dry_run:
        return change()
    answer, found = preview(caller.services.backends, owner_id, change)
    return answer | found.public()


def deletion_preview(caller: Caller, owner_id: str, delete: Callable[[], object]) -> Response:
    """Return how a deletion would change verdicts, without keeping the deletion."""
    return JSONResponse(preview(caller.services.backends, owner_id, delete)[1].public())
