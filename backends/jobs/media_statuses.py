"""The statuses of a media URL, each with its explanation for users, and the types that summarise failures."""

import re
from dataclasses import dataclass

FETCH_STATUSES = {
    "robots_forbidden": "The host's robots.txt forbids it",
    "robots_unreachable": "The host's robots.txt could not be read, so nothing there may be fetched",
    "address_refused": "Not a public address; see COPYHOUND_ALLOW_NETWORKS",
    "bad_url": "Not an http or https address",
    "unknown_host": "The host name does not resolve",
    "connection_failed": "The connection was refused or broke",
    "tls_failed": "The secure connection failed",
    "timed_out": "It took longer than COPYHOUND_FETCH_SECONDS",
    "too_many_redirects": "It redirects without end",
    "too_large": "Past the limit of bytes, pixels, frames or length",
    "not_found": "The host says it is not there (404 or 410)",
    "rate_limited": "The host asked for a longer wait than Copyhound allows, or kept answering 429",
    "http_error": "The host answered with an error",
}

MEDIA_STATUSES = {
    "matched": "Shows a registered work",
    "no_match": "Shows no registered work",
    "featureless": "Blank or too small to match anything",
    "registered": "Added to the owner's works",
    "already_registered": "Among the owner's works already, so not added again",
    "found": "Shown in the import's preview, and registered only if the owner accepts it",
    "left_out": "Looks like a picture that the owner deleted or left out before",
    "deleted": "The owner deleted this work, so the import left it out",
    "too_small": "Too small to be a work, so left out of the portfolio",
    "unreadable": "Not a picture or video that Copyhound can decode",
    "protected": "An encrypted stream, which is skipped",
    "set_aside": "Crashed or hung its worker several times, and was set aside",
    "cancelled": "The crawl was cancelled first",
} | FETCH_STATUSES

# The statuses of a page or picture that could not be read.
FAILURE_STATUSES = frozenset({*FETCH_STATUSES, "unreadable", "protected", "source_failed", "set_aside"})
# The failures that `crawls retry` retries. The others follow from a rule or a limit, and would end the same way.
RETRIED_STATUSES = FAILURE_STATUSES - {"robots_forbidden", "bad_url", "too_large", "protected"}
# The HTTP statuses that mark a copy as blocked, keyed by the failure's detail.
BLOCKING_STATUSES = {"HTTP 403": 403, "HTTP 451": 451}


def cause_of(status: str, detail: str) -> str:
    """Return the key by which a failure is counted: "<status> HTTP <code>" for an HTTP error, else "<status> "."""
    return f"{status} {detail if re.fullmatch('HTTP [0-9]+', detail) else ''}"


@dataclass(frozen=True)
class FailureCause:
    """The URLs of a crawl that ended badly for one reason, with the latest as an example."""

    status: str
    http_status: str  # Such as "HTTP 403", or empty.
    count: int
    url: str
    detail: str


@dataclass(frozen=True)
class HostWait:
    """Pages or pictures that wait for a failing host."""

    host: str
    count: int
    reason: str
    next_try: float  # In Unix seconds.


def causes_in(fields: dict[str, str]) -> list[FailureCause]:
    """Read a Redis hash of "count <cause>" -> number and "example <cause>" -> "<URL>\\n<detail>"."""
    causes = []
    for name, count in fields.items():
        kind, status, http_status = name.split(" ", 2)
        if kind == "count":
            url, _, detail = fields.get(f"example {status} {http_status}", "").partition("\n")
            causes.append(FailureCause(status, http_status, int(count), url, detail))
    return causes
