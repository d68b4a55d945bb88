"""A case, the pictures that its findings are folded into, and its timeline."""

from datetime import UTC, date, datetime
from typing import Any, Literal, Self, get_args

from pydantic import BaseModel, ConfigDict

from backends.clock import iso
from backends.database.derived_cases import CASE_COUNTS, CLOSED_STATES

CaseState = Literal["new", "confirmed", "notice_sent", "disputed", "offered", "settled", "closed", "dismissed"]
# Why a case is over. "resolved" is a person's word, and "empty" means that its works were deleted.
Outcome = Literal["", "removed", "paid", "allowed", "resolved", "dismissed", "empty"]
Standing = Literal["infringing", "doubtful", "archived", "gone", "allowed", "resolved", "dismissed"]

CASE_STATES: tuple[CaseState, ...] = get_args(CaseState)
OPEN_STATES = tuple(state for state in CASE_STATES if state not in CLOSED_STATES)


class Counts(BaseModel):
    """How many findings there are, and how many have each standing."""

    model_config = ConfigDict(frozen=True)

    findings: int = 0
    unreviewed: int = 0  # Those of the next three standings that nobody has decided on.
    infringing: int = 0  # Still up, with the verdict `infringing`.
    doubtful: int = 0  # Still up, with the verdict `needs_review`.
    archived: int = 0  # Seen only in a web archive, so not known to be up or gone.
    gone: int = 0
    allowed: int = 0  # Licensed or on the owner's own site by now.
    resolved: int = 0
    dismissed: int = 0
    still_served: int = 0  # Those that are gone from their page, but whose file can still be downloaded.

    def having(self, **changes: object) -> Self:
        return self.model_copy(update=changes)

    @property
    def open_findings(self) -> int:
        return self.infringing + self.doubtful + self.archived

    def counts(self) -> dict[str, int]:
        return {name: getattr(self, name) for name in CASE_COUNTS}


class Case(Counts):
    id: str
    owner_id: str
    site: str  # The party that it was opened for: a domain, or an account's subdomain or URL prefix.
    platform: str = ""  # The shared platform that the party has its account on.
    owner: str = ""
    state: CaseState = "new"
    outcome: Outcome = ""
    opened_at: float
    updated_at: float
    closed_at: float | None = None
    due_on: date | None = None
    money_outstanding: bool = False
    offences: int = 0
    is_offending: bool = False
    works: int = 0
    infringed_works: int = 0

    @property
    def is_open(self) -> bool:
        return self.state in OPEN_STATES

    @property
    def is_repeat_offender(self) -> bool:
        return self.offences > 1

    def is_overdue_at(self, now: float) -> bool:
        return self.is_open and self.due_on is not None and self.due_on < datetime.fromtimestamp(now, UTC).date()

    @property
    def is_overdue(self) -> bool:
        return self.is_overdue_at(datetime.now(UTC).timestamp())

    def public(self) -> dict[str, Any]:
        """A line of `cases list --json`, and the `data` of an event."""
        return {
            "id": self.id,
            "owner": self.owner,
            "owner_id": self.owner_id,
            "site": self.site,
            "platform": self.platform or None,
            "state": self.state,
            "outcome": self.outcome or None,
            "works": self.works,
            **self.counts(),
            "repeat_offender": self.is_repeat_offender,
            "money_outstanding": self.money_outstanding,
            "due_on": self.due_on and self.due_on.isoformat(),
            "overdue": self.is_overdue,
            "opened_at": iso(self.opened_at),
            "updated_at": iso(self.updated_at),
            "closed_at": None if self.closed_at is None else iso(self.closed_at),
        }


class Picture(Counts):
    """A case's findings that one look decides: a work's confirmed matches, or its possible matches in one file."""

    case_id: str
    picture_id: str
    work_id: str
    decision: Literal["", "confirmed", "dismissed"] = ""  # What later pages inherit.
    title: str = ""
    finding_id: str = ""  # One of the findings, to show.

    @property
    def is_confirmed_match(self) -> bool:
        return self.picture_id == self.work_id

    def public(self) -> dict[str, Any]:
        return {
            "id": self.picture_id,
            "work_id": self.work_id,
            "title": self.title,
            "confidence": "confirmed" if self.is_confirmed_match else "possible",
            "decision": self.decision or None,
            "finding_id": self.finding_id,
            **self.counts(),
        }


class CaseEntry(BaseModel):
    """One line of a timeline. `by` is empty for what Copyhound did by itself, and `note` is private to the owner."""

    model_config = ConfigDict(frozen=True)

    at: float
    kind: str
    text: str
    by: str = ""
    note: str = ""

    def public(self) -> dict[str, Any]:
        return self.model_dump() | {"at": iso(self.at)}
