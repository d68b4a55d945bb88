"""Owners' details, whom to write to, and notices."""

from sqlalchemy import Table

from backends.database.schema import key, metadata, part_of, required
from backends.database.types import Text

# What an owner enters once, for notices and invoices.
owner_details = Table(
    "owner_details",
    metadata,
    key("owner_id", Text, part_of("owners.id")),
    required("legal_name"),
    required("postal_address"),
    required("email"),
    required("phone"),
    required("signer"),
    required("signer_role"),
    required("tax_number"),
    required("payment_instructions"),
)
