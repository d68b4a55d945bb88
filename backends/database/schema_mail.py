"""The tables of email."""

from sqlalchemy import JSON, BigInteger, Boolean, Double, ForeignKey, Index, Integer, Table, UniqueConstraint

from backends.database.schema import key, metadata, one_of, optional, part_of, partial_index, required
from backends.database.types import Text

# An address that gets an owner's alerts and reminders, once it is confirmed.
email_addresses = Table(
    "email_addresses",
    metadata,
    key("id"),
    required("owner_id", Text, part_of("owners.id")),
    required("address"),
    required("address_key"),  # Derived: the address in lowercase.
    optional("digest"),  # Null sends alerts at once.
    required("can_reset", Boolean),  # Whether it gets a link to reset the password on request.
    required("created_at", Double),
    optional("confirmed_at", Double),
    optional("unsubscribed_at", Double),
    required("unsubscribe_token", unique=True),
    required("event_position", BigInteger),  # The last event that was looked at for alerts.
    required("alerts_due_at", Double),  # No alert is written before this.
    one_of("digest", "daily", "weekly"),
    UniqueConstraint("owner_id", "address_key"),
    Index("email_addresses_by_key", "address_key"),
)

# What an address has been told: that a party shows a work, and how serious that was.
email_alerts = Table(
    "email_alerts",
    metadata,
    key("address_id", Text, part_of("email_addresses.id")),
    key("work_id", Text, part_of("works.id")),
    key("party"),
    required("severity", Integer),
    required("told_at", Double),
    Index("email_alerts_by_work", "work_id"),
)

# A link that was sent by email. Only the hash of its token is stored.
email_links = Table(
    "email_links",
    metadata,
    key("sha256"),
    required("address_id", Text, part_of("email_addresses.id")),
    required("purpose"),
    required("expires_at", Double),
    one_of("purpose", "confirmation", "invitation", "reset"),
    Index("email_links_by_address", "address_id"),
)

# The outbox. `rights/mail/outbox.py` explains each column.
mails = Table(
    "mails",
    metadata,
    key("id"),
    required("owner_id", Text, part_of("owners.id")),
    optional("address_id", Text, ForeignKey("email_addresses.id", ondelete="SET NULL")),
    required("kind"),
    required("message_id"),
    required("subject"),
    required("recipients", JSON),
    required("mailbox_key"),  # Derived from the first recipient, for rate limits.
    required("delivered_to", JSON),
    required("refused", JSON),
    required("status"),
    required("created_at", Double),
    optional("next_attempt_at", Double),
    optional("sent_at", Double),
    required("attempts", Integer),
    required("deferrals", Integer),
    required("error"),
    required("content"),  # The whole message. It is emptied once it is sent or cancelled.
    one_of("status", "pending", "sent", "failed", "cancelled"),
    partial_index("mails_by_due_date", "next_attempt_at"),
    partial_index("mails_by_address", "address_id"),
    Index("mails_by_owner", "owner_id", "kind", "created_at"),
    Index("mails_by_status", "status", "owner_id", "created_at"),
    Index("mails_by_mailbox", "mailbox_key", "created_at"),
)
