"""Cases: lists, decisions, notes, due dates, merging and splitting."""

from datetime import date
from typing import Annotated, Any

from fastapi import Query
from pydantic import Field

from backends.errors import Conflict, InputRefused
from copyhound.api.access import CurrentCaller
from copyhound.api.conventions import Body, Cursor, Json, Limit, Listing, OwnerQuery, Text, api_router, listing
from copyhound.api.records import FindingRecord, Record
from copyhound.operations.cases import KEEP, details_of, review_case
from rights.cases.decisions import Decision
from rights.cases.merging import merge_cases, split_case
from rights.cases.model import Case, CaseState, Outcome, Picture, Standing
from rights.findings import Finding
from rights.storage.paging import MAX_LIMIT

router = api_router("cases")
Search = Annotated[str, Query(max_length=500, description="A part of the site's or the account's name")]


class CaseRecord(Record):
    id: str
    owner: str
    site: str = Field(description="A site, or one account on a shared platform")
    state: CaseState
    outcome: Outcome | None = Field(description="Why it is over. Null while it is open")
    findings: int
    works: int
    infringing: int = Field(description="Findings that infringe and are still up")
    unreviewed: int
    repeat_offender: bool
    due_on: date | None


class PictureRecord(Record):
    id: str
    work_id: str
    title: str
    findings: int


class CaseDetails(CaseRecord):
    parties: list[str]
    pictures: list[PictureRecord] = Field(description="The first 200")
    timeline: list[dict[str, Any]] = Field(description="The latest 500 entries, oldest first")


class CaseReview(Body):
    state: Decision | None = Field(None, description="`new` takes back the decisions that were made on the case")
    note: Text = Field("", description="Kept in the timeline. The other side never sees it")
    picture_id: Text | None = Field(None, description="Decide on this picture alone. A possible match needs that")
    due_on: date | None = Field(None, description="Null removes the due date")
    if_state: CaseState | None = Field(None, description="Answer 409, and change nothing, unless this is the state now")


class Merging(Body):
    ids: list[Text] = Field(min_length=1, max_length=100, description="The cases to take in")


class Splitting(Body):
    finding_ids: list[Text] = Field([], max_length=MAX_LIMIT)
    work_ids: list[Text] = Field([], max_length=MAX_LIMIT)
    site: Text = Field("", description="A domain or a URL prefix, such as example.org/shop/anna")


@router.get("/cases", response_model=Listing[CaseRecord])
def list_cases(
    caller: CurrentCaller,
    state: Annotated[list[CaseState] | None, Query(description="Repeatable")] = None,
    search: Search = "",
    owner: OwnerQuery = None,
    cursor: Cursor = None,
    limit: Limit = 50,
) -> Json:
    """Lists cases, with those that most deserve attention first."""
    return listing(caller.services.cases.page(caller.scope(owner), state or (), search, cursor, limit), Case.public)


@router.get("/cases/{case_id}", response_model=CaseDetails)
def get_case(caller: CurrentCaller, case_id: str) -> Json:
    return details_of(caller.services.backends, case_id, caller.owner_id)


@router.get("/cases/{case_id}/pictures", response_model=Listing[PictureRecord])
def list_case_pictures(caller: CurrentCaller, case_id: str, cursor: Cursor = None, limit: Limit = 50) -> Json:
    """The case's findings, with a picture that repeats across pages folded into one record."""
    cases = caller.services.cases
    return listing(cases.pictures(cases.get(case_id, caller.owner_id).id, cursor, limit), Picture.public)


@router.get("/cases/{case_id}/findings", response_model=Listing[FindingRecord])
def list_case_findings(
    caller: CurrentCaller,
    case_id: str,
    standing: Annotated[list[Standing] | None, Query(description="Repeatable")] = None,
    picture_id: Annotated[str | None, Query(max_length=80)] = None,
    cursor: Cursor = None,
    limit: Limit = 50,
) -> Json:
    cases = caller.services.cases
    case = cases.get(case_id, caller.owner_id)
    return listing(cases.findings_page(case.id, standing or (), picture_id, cursor, limit), Finding.public)


@router.patch("/cases/{case_id}", response_model=CaseDetails)
def change_case(caller: CurrentCaller, case_id: str, review: CaseReview) -> Json:
    """Decides on the case and its findings, adds a note, sets the due date, or several of these."""
    backends, due_on = caller.services.backends, review.due_on if "due_on" in review.model_fields_set else KEEP
    case = caller.services.cases.get(case_id, caller.owner_id)
    if not (review.state or review.note.strip() or due_on is not KEEP):
        raise InputRefused("Give a state, a note or a due date.")
    if review.if_state not in (None, case.state):
        state = case.state.replace("_", " ")
        raise Conflict(f"The case has become “{state}” meanwhile, so it was not changed. Look at it again.")
    review_case(backends, case.id, review.state, review.note, review.picture_id, due_on, caller.principal.name)
    return details_of(backends, case.id)


@router.post("/cases/{case_id}/merge", response_model=CaseDetails)
def merge_into_case(caller: CurrentCaller, case_id: str, merging: Merging) -> Json:
    """Merges other cases of the same owner into this one. Their ids then lead to this case."""
    backends = caller.services.backends
    return details_of(backends, merge_cases(backends, case_id, merging.ids, caller.principal.name, caller.owner_id).id)


@router.post("/cases/{case_id}/split", response_model=CaseDetails, status_code=201)
def split_from_case(caller: CurrentCaller, case_id: str, part: Splitting) -> Json:
    """Moves some of the findings to a new case, and returns the new case."""
    backends, by = caller.services.backends, caller.principal.name
    new = split_case(backends, case_id, part.finding_ids, part.work_ids, part.site, by, caller.owner_id)
    return details_of(backends, new.id)
