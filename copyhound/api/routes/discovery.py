"""Discovery's controls. Owners give their consent and keep collections private, and the operator sets the budgets."""

import time
from typing import Annotated, Literal

from pydantic import BaseModel, Field

from backends.errors import Conflict
from copyhound.api.access import Caller, CurrentCaller
from copyhound.api.conventions import Body, Json, OwnerField, OwnerQuery, Text, api_router
from copyhound.discovery.control import budgets_of, configure_provider, describe_discovery, search_now
from copyhound.discovery.providers import provider_names
from rights.discovery.budgets import MAX_BUDGET
from rights.discovery.choices import MAX_PRIVATE_COLLECTIONS, ProviderChoices
from rights.discovery.model import SITE_WATCH

router = api_router("discovery")
Queries = Annotated[int, Field(ge=0, le=MAX_BUDGET, description="Queries in a calendar month")]


class BudgetRecord(BaseModel):
    limit: int
    used: int
    remaining: int


class YieldRecord(BaseModel):
    provider: str
    leads: dict[str, int] = Field(description="By status")
    findings: int = Field(description="Those that it was the first to lead to")


class ProviderRecord(YieldRecord):
    title: str
    sends: Literal["picture", "text"]
    is_configured: bool
    missing_setting: str | None
    total_budget: BudgetRecord | None = Field(description="For all owners together. Operator only")
    consent: Literal["unset", "on", "off"] | None = None
    every: float | None = Field(None, description="Seconds between queries for one work")
    budget: BudgetRecord | None = None
    status: str | None = Field(None, description="How asking last ended. Only `answered` says anything about copies")
    detail: str | None = None
    status_at: str | None = None
    works: dict[str, int] | None = Field(None, description="The works that may be sent, by their last query's status")


class DiscoveryRecord(BaseModel):
    providers: list[ProviderRecord]
    other_leads: list[YieldRecord] = Field(description="From access logs, lists and watched sites")
    watches_sites: bool | None
    private_collections: list[str]
    unknown_collections: list[str] = Field(description="The private collections that hold no work")


class ForOwner(Body):
    owner: OwnerField = None


class DiscoveryChange(ForOwner):
    private_collections: list[Text] | None = Field(None, max_length=MAX_PRIVATE_COLLECTIONS)
    watches_sites: bool | None = Field(None, description="Whether to crawl and watch the sites that took a work")


class ProviderChange(ForOwner):
    enabled: bool | None = Field(None, description="False is an opt-out, which also binds the operator's commands")
    every: float | Annotated[str, Field(max_length=20)] | None = Field(None, description='Seconds, or text like "7d"')
    budget: Queries | None = Field(None, description="The owner's queries in a calendar month. Operator only")


class TotalBudget(Body):
    budget: Queries


@router.get("/discovery", response_model=DiscoveryRecord)
def get_discovery(caller: CurrentCaller, owner: OwnerQuery = None) -> Json:
    """Each provider's consent, spend and yield. Without an owner, the operator gets the totals."""
    return _described(caller, caller.scope(owner))


@router.patch("/discovery", response_model=DiscoveryRecord)
def change_discovery(caller: CurrentCaller, change: DiscoveryChange) -> Json:
    """Changes discovery settings. `private_collections` replaces the list of those never sent to a provider."""
    backends, owner = caller.services.backends, caller.owner(change.owner)
    if change.private_collections is not None:
        ProviderChoices(backends).set_private_collections(owner.id, change.private_collections, time.time())
    if change.watches_sites is not None:
        configure_provider(backends, owner.id, SITE_WATCH, "on" if change.watches_sites else "off")
    return _described(caller, owner.id)


@router.patch("/discovery/providers/{provider}", response_model=DiscoveryRecord)
def change_provider(caller: CurrentCaller, provider: str, change: ProviderChange) -> Json:
    """Changes an owner's consent, interval or budget for a provider. One that is on is asked about new works at once,
    and about each work again after `every`.
    """
    owner = caller.owner(change.owner)
    _must_exist(caller, provider)
    if change.budget is not None:
        caller.must_be_operator("set a budget")
    consent: Literal["on", "off"] | None = None if change.enabled is None else "on" if change.enabled else "off"
    configure_provider(caller.services.backends, owner.id, provider, consent, change.every, change.budget)
    return _described(caller, owner.id)


@router.put("/discovery/providers/{provider}/budget", response_model=DiscoveryRecord)
def set_total_budget(caller: CurrentCaller, provider: str, total: TotalBudget) -> Json:
    """Sets a provider's monthly budget for all owners together."""
    caller.must_be_operator("set a budget")
    _must_exist(caller, provider)
    budgets_of(caller.services.backends, provider).set_total(total.budget, time.time())
    return _described(caller, None)


@router.post("/discovery/searches", status_code=202, response_model=DiscoveryRecord)
def start_search(caller: CurrentCaller, search: ForOwner | None = None) -> Json:
    """Ask the providers that are on about every work now, as far as their budgets go."""
    owner = caller.owner(search.owner if search else None)
    if not search_now(caller.services.backends, owner.id):
        raise Conflict("No provider is turned on, so there is nobody to ask. Turn one on first.")
    return _described(caller, owner.id)


def _must_exist(caller: Caller, provider: str) -> None:
    if provider not in provider_names():
        caller.not_found("provider", provider)


def _described(caller: Caller, owner_id: str | None) -> Json:
    return describe_discovery(caller.services.backends, owner_id, for_operator=not caller.owner_id)
