"""Contacts, and how each attempt to find them ended."""

from typing import Any, Literal, get_args

from pydantic import BaseModel, ConfigDict

from backends.clock import iso

# In the order in which they are worth writing to.
Role = Literal["site", "platform", "host", "cdn", "registrar", "search"]
ROLES: tuple[Role, ...] = get_args(Role)


class Contact(BaseModel):
    """An email address, or else a web page with a form or a postal address."""

    model_config = ConfigDict(frozen=True)

    role: Role
    name: str
    email: str = ""
    url: str = ""
    phone: str = ""
    source: str  # Where it came from, in words.
    source_url: str = ""
    note: str = ""
    is_doubtful: bool = False  # It may be somebody else's, so it is never chosen by default.

    @property
    def target(self) -> str:
        return self.email or self.url


class Lookup(BaseModel):
    """The result of one attempt to find contacts.

    `none` means that the source was read and has no contact. `failed` means that nothing is known.
    """

    model_config = ConfigDict(frozen=True)

    role: Role
    subject: str  # The site, domain or host name that was looked up.
    status: Literal["found", "none", "failed", "skipped"]
    detail: str = ""
    contacts: list[Contact] = []


class Contacts(BaseModel):
    """All the lookups for one case."""

    model_config = ConfigDict(frozen=True)

    looked_up_at: float | None = None
    lookups: list[Lookup] = []

    @property
    def all(self) -> list[Contact]:
        """Every contact, the best first. A host that serves both the page and the picture is listed once."""
        found: dict[tuple[str, str], Contact] = {}
        for contact in (contact for lookup in self.lookups for contact in lookup.contacts):
            found.setdefault((contact.role, contact.target.lower()), contact)
        return sorted(found.values(), key=lambda contact: ROLES.index(contact.role))

    @property
    def failures(self) -> list[Lookup]:
        return [lookup for lookup in self.lookups if lookup.status == "failed"]

    def find(self, target: str) -> Contact | None:
        return next((contact for contact in self.all if contact.target.lower() == target.lower()), None)

    def public(self) -> dict[str, Any]:
        return {
            "looked_up_at": self.looked_up_at and iso(self.looked_up_at),
            "contacts": [contact.model_dump() for contact in self.all],
            "lookups": [lookup.model_dump(exclude={"contacts"}) for lookup in self.lookups],
        }
