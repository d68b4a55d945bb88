"""Price lists, offers, invoices and payments. Amounts are decimal numbers as text, since SQLite has no exact ones."""

from sqlalchemy import JSON, Boolean, Date, Double, ForeignKey, Index, Integer, Table, UniqueConstraint

from backends.database.schema import key, metadata, one_of, optional, part_of, partial_index, required
from backends.database.types import Text

prices = Table(
    "prices",
    metadata,
    key("id"),
    required("owner_id", Text, part_of("owners.id")),
    required("name"),
    required("amount"),
    required("currency"),
    required("per"),
    required("months", Integer),
    required("collection"),
    required("added_at", Double),
    one_of("per", "use", "work"),
    Index("prices_by_owner", "owner_id"),
)

# `lines` name works and findings without foreign keys, because what was offered must outlive both.
offers = Table(
    "offers",
    metadata,
    key("id"),
    required("owner_id", Text, part_of("owners.id")),
    required("case_id", Text, part_of("cases.id")),
    required("case_state"),  # What the case returns to if the offer is withdrawn.
    required("party"),
    required("status"),
    required("made_at", Double),
    required("covers"),
    optional("starts", Date),
    optional("ends", Date),
    optional("settled_on", Date),
    required("credit"),
    required("sites", JSON),
    required("lines", JSON),
    required("currency"),
    one_of("status", "open", "invoiced", "paid", "withdrawn"),
    one_of("covers", "past", "future", "both"),
    Index("offers_by_owner", "owner_id", "status"),
    Index("offers_by_case", "case_id"),
)

# Rows go only with their owner, so the numbers have no gaps.
invoices = Table(
    "invoices",
    metadata,
    key("id"),
    required("owner_id", Text, part_of("owners.id")),
    required("offer_id", Text, part_of("offers.id")),
    required("serial", Integer),
    required("number"),
    required("number_key"),  # Derived, as a license's `reference_key` is.
    required("issued_on", Date),
    required("due_on", Date),
    required("bill_to"),
    required("note"),
    required("currency"),
    required("net"),
    required("tax_percent"),
    required("tax"),
    optional("voided_on", Date),
    required("void_reason"),
    optional("license_id", Text, ForeignKey("licenses.id", ondelete="SET NULL")),
    UniqueConstraint("owner_id", "serial"),
    Index("invoices_by_offer", "offer_id"),
    Index("invoices_by_number", "number_key", "owner_id"),
    partial_index("invoices_by_license", "license_id"),
)

# The PDF as it was issued. It is no blob, so that it is stored in the transaction that takes its number.
invoice_files = Table(
    "invoice_files",
    metadata,
    key("invoice_id", Text, part_of("invoices.id")),
    required("pdf_base64"),
)

payments = Table(
    "payments",
    metadata,
    key("id"),
    required("invoice_id", Text, part_of("invoices.id")),
    required("rank", Integer),
    required("amount"),
    required("paid_on", Date),
    required("reference"),
    required("is_final", Boolean),  # The owner waived whatever it left unpaid.
    required("is_undone", Boolean),
    Index("payments_by_invoice", "invoice_id", "rank"),
)
