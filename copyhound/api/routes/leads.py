"""Leads. Those that an owner submits count against their quota."""

import shutil
import tempfile
from typing import Annotated, Literal

from fastapi import File, Form, Query, UploadFile
from pydantic import BaseModel, Field

from copyhound.api.access import Caller, CurrentCaller
from copyhound.api.conventions import (
    Body,
    Cursor,
    Json,
    Limit,
    Listing,
    OwnerField,
    OwnerQuery,
    api_router,
    listing,
)
from copyhound.api.uploads import name_of, table_bytes
from copyhound.discovery.access_logs import read_access_log
from copyhound.discovery.intake import MAX_SUBMITTED_LEADS, submit_leads
from copyhound.discovery.lead_lists import ParsedLeads, read_lead_list
from rights.accounts.owners import Owner
from rights.discovery import Lead, LeadKind, Leads
from rights.discovery.model import LEAD_STATUSES
from rights.texts import encodable

router = api_router("discovery")
_STATUSES = ", ".join(f"`{status}`" for status in LEAD_STATUSES)


class LeadRecord(BaseModel):
    id: str
    owner_id: str
    url: str
    kind: LeadKind
    provider: str
    work_id: str | None
    status: str = Field(description=_STATUSES)
    reason: str | None = Field(description="For an unverified lead: a short name for the cause")
    detail: str
    finding_id: str | None
    image_url: str | None = Field(description="The picture that the provider saw on the page")
    created_at: str
    checked_at: str | None
    next_check: str | None


class SubmissionRecord(BaseModel):
    added: int = Field(description="Leads that were queued. A known lead without a match is queued again")
    known: int
    notes: list[str]


class PastedLeads(Body):
    urls: list[Annotated[str, Field(max_length=10_000)]] = Field(min_length=1, max_length=MAX_SUBMITTED_LEADS)
    owner: OwnerField = None


@router.get("/leads", response_model=Listing[LeadRecord])
def list_leads(
    caller: CurrentCaller,
    owner: OwnerQuery = None,
    status: Annotated[str, Query(max_length=40, description=_STATUSES)] = "",
    provider: Annotated[str, Query(max_length=100)] = "",
    cursor: Cursor = None,
    limit: Limit = 50,
) -> Json:
    """Lists leads, newest first."""
    page = Leads(caller.services.backends).page(caller.scope(owner), status, provider, cursor, limit)
    return listing(page, Lead.public)


@router.post("/leads", status_code=202, response_model=SubmissionRecord)
def add_leads(caller: CurrentCaller, pasted: PastedLeads) -> Json:
    """Queue pages, pictures or sites to be checked."""
    owner = caller.owner(pasted.owner)
    return _submit(caller, owner, read_lead_list(encodable("\n".join(pasted.urls)).encode(), "The list"))


@router.post("/leads/import", status_code=202, response_model=SubmissionRecord)
async def import_leads(
    caller: CurrentCaller,
    file: Annotated[UploadFile, File(description="A list as text, CSV or XLSX, or an access log")],
    kind: Annotated[Literal["list", "access-log"], Form()] = "list",
    owner: Annotated[str, Form(max_length=200, description="Only the operator needs it")] = "",
) -> Json:
    """Imports leads from a list or an access log. Only the leads are kept, and nothing else that a log holds."""

    def run() -> Json:
        holder = caller.owner(owner)
        if kind == "list":
            return _submit(caller, holder, read_lead_list(table_bytes(file), name_of(file)))
        with tempfile.NamedTemporaryFile(prefix="copyhound-log-") as log:
            shutil.copyfileobj(file.file, log)
            log.flush()
            return _submit(caller, holder, read_access_log(log.name, holder.domains, name_of(file)))

    return await caller.services.in_slot(run, caller.owner_id)


@router.get("/leads/{lead_id}", response_model=LeadRecord)
def get_lead(caller: CurrentCaller, lead_id: str) -> Json:
    return Leads(caller.services.backends).get(lead_id, caller.owner_id).public()


@router.post("/leads/{lead_id}/recheck", status_code=202, response_model=LeadRecord)
def recheck_lead(caller: CurrentCaller, lead_id: str) -> Json:
    """Fetch a lead again."""
    return Leads(caller.services.backends).recheck(lead_id, caller.owner_id, charged=bool(caller.owner_id)).public()


def _submit(caller: Caller, owner: Owner, parsed: ParsedLeads) -> Json:
    stored = submit_leads(caller.services.backends, owner.id, parsed.leads, charged=bool(caller.owner_id))
    return vars(stored) | {"notes": parsed.notes}
