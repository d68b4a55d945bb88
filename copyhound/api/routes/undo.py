"""Undoing reviews."""

from pydantic import Field

from copyhound.api.access import CurrentCaller
from copyhound.api.conventions import Body, Json, Text, api_router
from copyhound.api.records import FindingRecord, Results
from rights.findings import State
from rights.findings.undoing import require_state
from rights.storage.paging import MAX_LIMIT

router = api_router("findings")


class Undo(Body):
    ids: list[Text] = Field(min_length=1, max_length=MAX_LIMIT)
    if_state: State | None = Field(None, description="Answer 409 unless each finding has this state")


@router.post("/findings/undo", response_model=Results[FindingRecord])
def undo_reviews(caller: CurrentCaller, undo: Undo) -> Json:
    """Takes back each finding's latest review, with what that did to its verdict. If any cannot be, none is."""
    findings = caller.services.findings
    chosen = {finding.id: finding for finding in (findings.get(each, caller.owner_id) for each in undo.ids)}
    for finding in chosen.values():
        require_state(finding, undo.if_state)
        findings.check_undo(finding)
    return {"items": [findings.undo_review(each, caller.principal.name).public() for each in chosen]}
