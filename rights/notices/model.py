"""A case's notice, from the draft to the record of what was sent, and the other side's reply."""

from dataclasses import dataclass
from typing import Any, Literal, get_args

from pydantic import BaseModel, ConfigDict

from backends.clock import iso
from backends.errors import InputRefused
from backends.redis_store.keys import digest
from rights.contacts.model import Contact, Role
from rights.notices.listing import NoticeListing

Kind = Literal["dmca", "dsa", "request", "credit", "search"]
KIND_NAMES: dict[Kind, str] = {
    "dmca": "DMCA takedown (US)",
    "dsa": "DSA notice (EU)",
    "request": "Friendly request",
    "credit": "Ask for the credit",
    "search": "Search engine",
}
ReplyKind = Literal["license", "fair_use", "counter_notice", "other"]
REPLY_NAMES: dict[ReplyKind, str] = {
    "license": "They say they have a license",
    "fair_use": "They claim fair use or another exception",
    "counter_notice": "They filed a counter-notice",
    "other": "They dispute it for another reason",
}
DAYS_TO_ANSWER = 14


def checked_kind(text: str) -> Kind:
    for kind in KIND_NAMES:
        if kind == text:
            return kind
    raise InputRefused(f"A case has no notice of the kind {text[:40]!r}. Choose one of: {', '.join(get_args(Kind))}.")


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True)


class DraftFacts(_Record):
    """The facts that an edited text was written from."""

    urls: list[str] = []
    titles: dict[str, str] = {}  # By work id.
    details: str = ""  # A digest of the owner's details.


class Edit(_Record):
    """What a person changed. An empty field follows the template and the case."""

    kind: Kind
    to: str = ""
    subject: str = ""
    text: str = ""
    basis: DraftFacts = DraftFacts()


@dataclass(frozen=True)
class Draft:
    """A notice that is ready to be reviewed, with its recipient, problems and warnings."""

    case_id: str
    kind: Kind
    to: str  # An email address, or the address of a form. Empty if no contact is known.
    subject: str
    text: str
    contact: Contact | None  # Where `to` came from, if it was looked up.
    listing: NoticeListing
    is_edited: bool
    other_links: list[str]  # Links in the text that are neither the case's nor on the owner's sites.
    stale: list[str]  # How the facts have changed since the text was edited.
    problems: list[str]  # What must be put right before it is sent by any means. It includes `stale`.
    warnings: list[str]  # What the signer should consider.

    @property
    def version(self) -> str:
        """A digest of the exact wording and recipient, which ties a signature to what was read."""
        return digest(self.kind, self.to.lower(), self.subject, self.text)

    @property
    def is_for_a_form(self) -> bool:
        return self.to.startswith(("http://", "https://"))

    def public(self) -> dict[str, Any]:
        shown = ("case_id", "kind", "to", "subject", "text", "version", "stale", "problems", "warnings")
        contact = self.contact and self.contact.model_dump()
        return {name: getattr(self, name) for name in shown} | {"edited": self.is_edited, "contact": contact}


class Notice(_Record):
    """The record of a signed notice."""

    id: str
    case_id: str
    kind: Kind
    role: Role  # The recipient's.
    to: str
    subject: str
    text: str
    version: str
    uses: list[tuple[str, str]]  # The id of each finding that it names, with the page.
    signature: str
    by: str
    created_at: float
    mail_id: str | None = None
    status: Literal["queued", "sent", "failed", "withdrawn"]
    error: str = ""

    @property
    def counts_as_sent(self) -> bool:
        return self.status in ("queued", "sent")

    def public(self) -> dict[str, Any]:
        shown = self.model_dump(exclude={"uses", "mail_id"})
        return shown | {"created_at": iso(self.created_at), "sent_by_server": self.mail_id is not None}


class Reply(_Record):
    """The record of the other side's answer to a notice."""

    id: str
    case_id: str
    kind: ReplyKind
    text: str
    by: str
    created_at: float
    outcome: Literal["open", "licensed", "rejected"] = "open"
    license_id: str | None = None

    def public(self) -> dict[str, Any]:
        return self.model_dump() | {"created_at": iso(self.created_at)}
