"""A lead is a page, picture or site that may show a work. It becomes a finding only after Copyhound has verified it."""

from dataclasses import dataclass
from typing import Literal

from backends.clock import iso

LeadKind = Literal["page", "picture", "site"]

# Where leads come from, besides the search providers.
ACCESS_LOG, LEAD_LIST, SITE_WATCH = "access-log", "list", "site-watch"

LEAD_STATUSES = {
    "queued": "Waiting to be fetched",
    "checking": "Being fetched and compared",
    "matched": "Shows a work, and has a finding",
    "no_match": "Its pictures were compared, and none shows a work",
    "gone": "The host says that it is no longer there",
    "unverified": "Could not be checked, so it may show a work",
}

_ORIGINS = {
    "crawl": "A crawl",
    "supplied": "Evidence that the owner supplied",
    "look-back": "A look back at earlier crawls",
    ACCESS_LOG: "An access log",
    LEAD_LIST: "A list of addresses",
    SITE_WATCH: "Watching an offending site",
    "google-vision": "Google Cloud Vision",
    "tineye": "TinEye",
    "serpapi": "Google Lens",
    "searxng": "SearXNG",
}


def found_by_in_words(name: str) -> str:
    """Return the display name of a lead's `provider` or a finding's `found_by`."""
    return _ORIGINS.get(name, name)


@dataclass(frozen=True)
class NewLead:
    """A lead as a provider suggests it, before it is stored."""

    url: str
    kind: LeadKind
    provider: str  # Where it came from, such as "tineye", "access-log" or "list".
    work_id: str | None = None
    image_url: str = ""  # For a page: the picture that the provider saw there.


@dataclass(frozen=True)
class Lead:
    """A stored lead, with the status of its verification."""

    id: str
    owner_id: str
    work_id: str | None
    provider: str
    kind: LeadKind
    url: str
    image_url: str
    status: str
    reason: str
    detail: str
    finding_id: str | None
    created_at: float
    checked_at: float | None
    due_at: float | None
    attempts: int
    is_charged: bool
    crawl_id: str | None

    def public(self) -> dict[str, object]:
        shown = ("id", "owner_id", "url", "kind", "provider", "work_id", "status", "finding_id")
        next_check = None if self.status == "queued" else self.due_at
        return {name: getattr(self, name) for name in shown} | {
            "reason": self.reason or None,
            "detail": self.detail or LEAD_STATUSES[self.status] + ".",
            "image_url": self.image_url or None,
            "created_at": iso(self.created_at),
            "checked_at": iso(self.checked_at) if self.checked_at else None,
            "next_check": iso(next_check) if next_check else None,
        }


@dataclass(frozen=True)
class LeadResult:
    """How one fetch of a lead ended."""

    status: str
    reason: str = ""
    detail: str = ""
    finding_id: str | None = None


@dataclass(frozen=True)
class Submission:
    """How many of the submitted leads were queued, and how many were already known."""

    added: int = 0  # New leads, and known ones that are queued again.
    known: int = 0  # Leads that the owner had already, and that stay as they are.
