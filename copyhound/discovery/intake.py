"""Accepts the leads that people submit, and normalises every lead's URL as the crawler does."""

import time
from collections.abc import Iterable
from dataclasses import replace

from backends.connections import Backends
from backends.errors import TooLarge
from copyhound.operations.quotas import current_quota
from crawler.urls.normalization import normalise_page_url
from rights.discovery import Leads, NewLead, Submission

MAX_SUBMITTED_LEADS = 100_000


def normalise_leads(leads: Iterable[NewLead]) -> list[NewLead]:
    """Normalise the leads' URLs. An invalid URL is kept as written, so that the owner sees it end as unverified."""
    return [replace(lead, url=normalise_page_url(lead.url) or lead.url[:2000]) for lead in leads]


def submit_leads(backends: Backends, owner_id: str, leads: list[NewLead], charged: bool) -> Submission:
    """Queue leads for checking, including known ones that ended without a match.

    `charged` counts them against the owner's quota, and is for what an owner submits rather than the operator.
    """
    if len(leads) > MAX_SUBMITTED_LEADS:
        raise TooLarge(f"These are {len(leads):,} leads, and the limit is {MAX_SUBMITTED_LEADS:,} at once. Split them.")
    if charged:
        current_quota(backends, owner_id)  # Gives back what finished crawls did not use.
    return Leads(backends).submit(owner_id, normalise_leads(leads), charged=charged, recheck_before=time.time())
