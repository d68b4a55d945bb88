"""Owners. Only the operator adds them, says which sites are theirs and sets their quotas."""

from pydantic import Field

from copyhound.api.access import CurrentCaller
from copyhound.api.conventions import Body, Cursor, Json, Limit, Listing, Text, api_router, listing, page_by_id
from copyhound.api.previews import DryRun, apply_or_preview
from copyhound.api.records import NewOwner, OwnerRecord, Record
from copyhound.operations import owners as operations
from copyhound.operations.quotas import current_quota
from rights.accounts.owners import Owner
from rights.accounts.quotas import MAX_QUOTA, Quotas

router = api_router("owners")


class OwnerDraft(Body):
    name: Text
    domains: list[Text] = Field([], description="Their own sites, subdomains included")


class OwnerChange(Body):
    domains: list[Text] = Field(description="Replaces their own sites")


class QuotaChange(Body):
    limit: int = Field(ge=0, le=MAX_QUOTA, description="URLs a month")


class QuotaRecord(Record):
    limit: int = Field(description="URLs that the owner may have checked or crawled in a calendar month")
    used: int = Field(description="A running crawl counts with its whole page limit")
    remaining: int
    resets_on: str


@router.get("/owners", response_model=Listing[OwnerRecord])
def list_owners(caller: CurrentCaller, cursor: Cursor = None, limit: Limit = 50) -> Json:
    """Lists owners. An owner sees only themselves."""
    owners = [caller.owner(None)] if caller.owner_id else caller.services.owners.all()
    return listing(page_by_id(owners, lambda owner: owner.id, cursor, limit), Owner.public)


@router.post("/owners", status_code=201, response_model=NewOwner)
def add_owner(caller: CurrentCaller, draft: OwnerDraft) -> Json:
    """Operator only. Adds an owner. The response holds their first API key."""
    caller.must_be_operator("add owners")
    owner = caller.services.owners.add(draft.name, draft.domains)
    return owner.public() | {"api_key": caller.services.credentials.add_key(owner.id)[1]}


@router.get("/owners/{owner_id}", response_model=OwnerRecord)
def get_owner(caller: CurrentCaller, owner_id: str) -> Json:
    return caller.owner(owner_id).public()


@router.patch("/owners/{owner_id}", response_model=OwnerRecord)
def change_owner(caller: CurrentCaller, owner_id: str, change: OwnerChange, dry_run: DryRun = False) -> Json:
    """Sets an owner's own sites, and updates verdicts at once. Operator only, since an owner may crawl their own sites
    and register what is there.
    """
    owner = caller.owner(owner_id)
    caller.must_be_operator("say which sites are an owner's own")

    def set_domains() -> Json:
        changed = caller.services.owners.set_domains(owner.id, change.domains)
        return changed.public() | {"findings_changed": caller.services.findings.rejudge(owner.id)}

    return apply_or_preview(caller, owner.id, dry_run, set_domains)


@router.get("/owners/{owner_id}/quota", response_model=QuotaRecord)
def get_quota(caller: CurrentCaller, owner_id: str) -> Json:
    return current_quota(caller.services.backends, caller.owner(owner_id).id).public()


@router.put("/owners/{owner_id}/quota", response_model=QuotaRecord)
def set_quota(caller: CurrentCaller, owner_id: str, change: QuotaChange) -> Json:
    """Operator only. Sets an owner's monthly quota of URLs, which is zero until it is set."""
    owner = caller.owner(owner_id)
    caller.must_be_operator("set a quota")
    Quotas(caller.services.backends).set_limit(owner.id, change.limit)
    return get_quota(caller, owner.id)


@router.delete("/owners/{owner_id}", status_code=204)
def remove_owner(caller: CurrentCaller, owner_id: str) -> None:
    """Operator only. Deletes their works, licenses, findings, evidence, webhooks and keys."""
    owner = caller.owner(owner_id)
    caller.must_be_operator("remove an owner")
    operations.remove_owner(caller.services.backends, owner.id)
