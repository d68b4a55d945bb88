"""Who an owner is in law and how to reach them. It is entered once, and printed on notices and invoices."""

import unicodedata
from collections.abc import Mapping

from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import select

from backends.connections import Backends
from backends.database.schema import owner_details
from backends.database.statements import upsert
from backends.errors import InputRefused
from backends.smtp import checked_address
from rights.storage.transactions import owner_transaction
from rights.texts import one_line

# The most lines and characters of each field. Any other has one line of 200.
_LIMITS = {"postal_address": (8, 500), "payment_instructions": (12, 1000), "phone": (1, 50), "tax_number": (1, 60)}


class LegalDetails(BaseModel):
    """An owner's legal and contact details.

    A field that was not entered is empty. Only the address and the payment instructions hold line breaks.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    legal_name: str = Field("", title="legal name", description="The person or company that holds the rights")
    postal_address: str = Field("", title="postal address")
    email: str = Field("", title="email address")
    phone: str = Field("", title="telephone number")
    signer: str = Field("", title="signer", description="The person who signs notices")
    signer_role: str = Field("", title="signer's role", description="Such as photographer, or authorized agent")
    tax_number: str = Field("", title="tax number", description="For invoices")
    payment_instructions: str = Field("", title="payment instructions", description="For invoices")

    def missing(self, *names: str) -> list[str]:
        """Return the display names of those of the given fields that are empty."""
        return [_title(name) for name in names if not getattr(self, name)]


class OwnerDetails:
    """Stores each owner's legal and contact details."""

    def __init__(self, backends: Backends) -> None:
        self._backends = backends

    def get(self, owner_id: str) -> LegalDetails:
        columns = (owner_details.c[name] for name in LegalDetails.model_fields)
        with self._backends.database.read() as connection:
            row = connection.execute(select(*columns).where(owner_details.c.owner_id == owner_id)).first()
        return LegalDetails(**row._asdict()) if row else LegalDetails()

    def change(self, owner_id: str, changes: Mapping[str, str]) -> LegalDetails:
        """Set these fields and keep the others. An empty text clears a field."""
        cleaned = {name: _cleaned(name, text) for name, text in changes.items()}
        with owner_transaction(self._backends, owner_id) as connection:
            details = LegalDetails(**self.get(owner_id).model_dump() | cleaned)
            new = upsert(connection, owner_details).values(owner_id=owner_id, **details.model_dump())
            connection.execute(new.on_conflict_do_update(index_elements=["owner_id"], set_=details.model_dump()))
        return details


def _title(name: str) -> str:
    return LegalDetails.model_fields[name].title or name


def _cleaned(name: str, text: str) -> str:
    max_lines, max_length = _LIMITS.get(name, (1, 200))
    lines = [line for raw in text.splitlines() if (line := one_line(raw, max_length + 1))]
    text = unicodedata.normalize("NFC", ("\n" if max_lines > 1 else " ").join(lines))
    if len(text) > max_length or text.count("\n") >= max_lines:
        in_lines = f", on {max_lines} lines" if max_lines > 1 else ""
        raise InputRefused(f"The {_title(name)} can have at most {max_length:,} characters{in_lines}.")
    if name == "email" and text:
        return checked_address(text)
    if name == "phone" and text and sum(map(str.isdigit, text)) < 5:
        raise InputRefused(f"{text!r} is not a telephone number. Write it like +44 20 7946 0000.")
    return text
