"""Owners' details, whom to write to, and notices."""

from sqlalchemy import JSON, Date, Double, Index, Integer, Table

from backends.database.schema import key, metadata, one_of, optional, part_of, required
from backends.database.types import RowNumber, Text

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

# The operator's switch, and the notices that the server has taken for an owner on `day`. No row means off.
notice_limits = Table(
    "notice_limits",
    metadata,
    key("owner_id", Text, part_of("owners.id")),
    required("daily_cap", Integer),
    optional("day", Date),
    required("used", Integer),
)

# An owner's own wording for one kind of notice.
notice_templates = Table(
    "notice_templates",
    metadata,
    key("owner_id", Text, part_of("owners.id")),
    key("kind"),
    required("text"),
)

# In this table and the next two, a merge of cases can leave a case with several rows. The latest counts.
case_contacts = Table(
    "case_contacts",
    metadata,
    key("row_number", RowNumber),
    required("case_id", Text, part_of("cases.id")),
    required("looked_up_at", Double),
    required("lookups", JSON),
    Index("case_contacts_by_case", "case_id"),
)

# What a person changed in a notice. `rights/notices/model.py` explains the columns.
notice_edits = Table(
    "notice_edits",
    metadata,
    key("row_number", RowNumber),
    required("case_id", Text, part_of("cases.id")),
    required("kind"),
    required("to"),
    required("subject"),
    required("text"),
    required("basis", JSON),
    Index("notice_edits_by_case", "case_id"),
)

# The due date of which an owner has been reminded.
case_reminders = Table(
    "case_reminders",
    metadata,
    key("row_number", RowNumber),
    required("case_id", Text, part_of("cases.id")),
    required("due_on", Date),
    Index("case_reminders_by_case", "case_id"),
)

# A notice as it was signed and sent.
notices = Table(
    "notices",
    metadata,
    key("id"),
    required("case_id", Text, part_of("cases.id")),
    required("kind"),
    required("role"),
    required("to"),
    required("subject"),
    required("text"),
    required("version"),
    required("uses", JSON),
    required("signature"),
    required("by"),
    required("created_at", Double),
    optional("mail_id"),  # Null if the owner sent it by other means.
    required("status"),
    required("error"),
    one_of("status", "queued", "sent", "failed", "withdrawn"),
    Index("notices_by_case", "case_id", "created_at"),
    Index("notices_by_status", "status"),
)

# What the other side answered.
case_replies = Table(
    "case_replies",
    metadata,
    key("id"),
    required("case_id", Text, part_of("cases.id")),
    required("kind"),
    required("text"),
    required("by"),
    required("created_at", Double),
    required("outcome"),
    optional("license_id"),
    one_of("outcome", "open", "licensed", "rejected"),
    Index("case_replies_by_case", "case_id", "created_at"),
)
