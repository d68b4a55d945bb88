"""Turns providers on and off, sets their budgets, and reports their spend and yield."""

import re
import time
from typing import Any

from backends.clock import DAY, iso
from backends.connections import Backends
from backends.errors import Conflict, InputRefused
from copyhound.discovery.providers import load_provider, provider_names
from copyhound.discovery.providers.provider import QUERY_STATUSES
from rights.discovery import Leads
from rights.discovery.budgets import Budgets
from rights.discovery.choices import Consent, ProviderChoices
from rights.discovery.history import QueryHistory
from rights.discovery.leads import LeadCounts
from rights.discovery.model import SITE_WATCH
from rights.discovery.watches import Watches
from rights.storage.transactions import owner_transaction

MAX_INTERVAL_SECONDS = 3650 * DAY
_UNITS = {"s": 1, "m": 60, "h": 3600, "d": DAY, "w": 7 * DAY}


def parse_interval(every: str | float) -> float:
    """Convert an interval such as "7d" to seconds. Raises `InputRefused` unless it is from a second to ten years."""
    if isinstance(every, str):
        if not (found := re.fullmatch(r"(\d+(?:\.\d+)?) ?([smhdw])", every.strip().lower())):
            raise InputRefused(f"{every[:80]!r} is not a length of time. Write it like 12h, 7d or 2w.")
        every = float(found[1]) * _UNITS[found[2]]
    if not 1 <= every <= MAX_INTERVAL_SECONDS:
        raise InputRefused("The time between searches is from a second to ten years.")
    return every


def budgets_of(backends: Backends, name: str) -> Budgets:
    return Budgets(backends, name, load_provider(name, backends.settings).default_budget)


def configure_provider(
    backends: Backends,
    owner_id: str,
    name: str,
    consent: Consent | None = None,
    every: str | float | None = None,
    budget: int | None = None,
) -> None:
    """Set an owner's consent, interval or budget for a provider, or for "site-watch".

    Arguments that are None are left as they are. If any value is refused, nothing changes.
    """
    now = time.time()
    changes: dict[str, Any] = {"due_at": now, "failures": 0} | ({"consent": consent} if consent else {})
    if name == SITE_WATCH:
        if every is not None or budget is not None:
            raise InputRefused("Watching sites has no budget, and sets its own pace.")
    elif (setting := load_provider(name, backends.settings).missing_setting) and consent == "on":
        raise Conflict(f"{name} is not set up. The operator must set {setting} first.")
    with owner_transaction(backends, owner_id):
        changes |= {} if every is None else {"every": parse_interval(every)}
        ProviderChoices(backends).change(owner_id, name, **changes)
        if budget is not None:
            budgets_of(backends, name).set_for_owner(owner_id, budget, now)
        if consent:
            Watches(backends).resume(owner_id, now)


def search_now(backends: Backends, owner_id: str) -> list[str]:
    """Make every work due for the providers that are on, and return their names."""
    choices, now = ProviderChoices(backends), time.time()
    names = [choice.provider for choice in choices.turned_on(owner_id)]
    for name in names:
        choices.change(owner_id, name, requested_at=now, due_at=now, failures=0)
    return names


def describe_providers(backends: Backends, owner_id: str | None, for_operator: bool) -> list[dict[str, Any]]:
    """Return each provider's settings, budget and results for one owner, or for all owners if `owner_id` is None.

    Only the operator sees the total budget, and the provider's error text, which can name the operator's account.
    """
    now, counts, described = time.time(), Leads(backends).counts(owner_id), []
    for name in provider_names():
        provider = load_provider(name, backends.settings)
        budgets = Budgets(backends, name, provider.default_budget)
        record: dict[str, Any] = {
            "provider": name,
            "title": provider.title,
            "sends": "picture" if provider.sends_picture else "text",
            "is_configured": not provider.missing_setting,
            "missing_setting": provider.missing_setting,
            "total_budget": budgets.total(now).public() if for_operator else None,
        }
        if owner_id:
            choice = ProviderChoices(backends).get(owner_id, name)
            is_shown = for_operator or choice.status in ("answered", "budget_spent")
            detail = f"{QUERY_STATUSES[choice.status]}. {choice.detail if is_shown else ''}" if choice.status else ""
            record |= {
                "consent": choice.consent,
                "every": choice.interval,
                "budget": budgets.of_owner(owner_id, now).public(),
                "status": choice.status or None,
                "detail": detail.strip() or None,
                "status_at": iso(choice.status_at) if choice.status_at else None,
                "works": QueryHistory(backends, owner_id, name, provider.sends_picture).statuses(),
            }
        described.append(record | _yield_of(counts[name]))
    return described


def describe_discovery(backends: Backends, owner_id: str | None, for_operator: bool) -> dict[str, Any]:
    """Return the providers, the other sources of leads, site watching and the private collections, as JSON data."""
    choices, counts = ProviderChoices(backends), Leads(backends).counts(owner_id)
    private = choices.private_collections(owner_id) if owner_id else []
    return {
        "providers": describe_providers(backends, owner_id, for_operator),
        "other_leads": [
            {"provider": name} | _yield_of(counts[name]) for name in sorted(counts.keys() - set(provider_names()))
        ],
        "watches_sites": Watches(backends).is_on(owner_id) if owner_id else None,
        "private_collections": private,
        "unknown_collections": choices.unknown_collections(owner_id, private) if owner_id else [],
    }


def _yield_of(counts: LeadCounts) -> dict[str, Any]:
    return {"leads": dict(counts.by_status), "findings": counts.findings}
