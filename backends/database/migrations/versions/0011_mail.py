"""Email addresses, their links and alerts, and the mail outbox."""

import sqlalchemy as sa
from alembic import op

from backends.database.types import Text

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    op.create_table(
        "email_addresses",
        sa.Column("id", Text(), nullable=False),
        sa.Column("owner_id", Text(), nullable=False),
        sa.Column("address", Text(), nullable=False),
        sa.Column("address_key", Text(), nullable=False),
        sa.Column("digest", Text(), nullable=True),
        sa.Column("can_reset", sa.Boolean(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("confirmed_at", sa.Double(), nullable=True),
        sa.Column("unsubscribed_at", sa.Double(), nullable=True),
        sa.Column("unsubscribe_token", Text(), nullable=False),
        sa.Column("event_position", sa.BigInteger(), nullable=False),
        sa.Column("alerts_due_at", sa.Double(), nullable=False),
        sa.CheckConstraint("digest IN ('daily', 'weekly')", name="email_addresses_digest_check"),
        sa.ForeignKeyConstraint(["owner_id"], ["owners.id"], name="email_addresses_owner_id_fkey", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id", name="email_addresses_pkey"),
        sa.UniqueConstraint("owner_id", "address_key", name="email_addresses_owner_id_address_key_key"),
        sa.UniqueConstraint("unsubscribe_token", name="email_addresses_unsubscribe_token_key"),
    )
    op.create_index("email_addresses_by_key", "email_addresses", ["address_key"])
    op.create_table(
        "email_alerts",
        sa.Column("address_id", Text(), nullable=False),
        sa.Column("work_id", Text(), nullable=False),
        sa.Column("party", Text(), nullable=False),
        sa.Column("severity", sa.Integer(), nullable=False),
        sa.Column("told_at", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["address_id"], ["email_addresses.id"], name="email_alerts_address_id_fkey", ondelete="CASCADE"
        ),
        sa.ForeignKeyConstraint(["work_id"], ["works.id"], name="email_alerts_work_id_fkey", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("address_id", "work_id", "party", name="email_alerts_pkey"),
    )
    op.create_index("email_alerts_by_work", "email_alerts", ["work_id"])
    op.create_table(
        "email_links",
        sa.Column("sha256", Text(), nullable=False),
        sa.Column("address_id", Text(), nullable=False),
        sa.Column("purpose", Text(), nullable=False),
        sa.Column("expires_at", sa.Double(), nullable=False),
        sa.CheckConstraint("purpose IN ('confirmation', 'invitation', 'reset')", name="email_links_purpose_check"),
        sa.ForeignKeyConstraint(
            ["address_id"], ["email_addresses.id"], name="email_links_address_id_fkey", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("sha256", name="email_links_pkey"),
    )
    op.create_index("email_links_by_address", "email_links", ["address_id"])
    op.create_table(
        "mails",
        sa.Column("id", Text(), nullable=False),
        sa.Column("owner_id", Text(), nullable=False),
        sa.Column("address_id", Text(), nullable=True),
        sa.Column("kind", Text(), nullable=False),
        sa.Column("message_id", Text(), nullable=False),
        sa.Column("subject", Text(), nullable=False),
        sa.Column("recipients", sa.JSON(), nullable=False),
        sa.Column("mailbox_key", Text(), nullable=False),
        sa.Column("delivered_to", sa.JSON(), nullable=False),
        sa.Column("refused", sa.JSON(), nullable=False),
        sa.Column("status", Text(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("next_attempt_at", sa.Double(), nullable=True),
        sa.Column("sent_at", sa.Double(), nullable=True),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("deferrals", sa.Integer(), nullable=False),
        sa.Column("error", Text(), nullable=False),
        sa.Column("content", Text(), nullable=False),
        sa.CheckConstraint("status IN ('pending', 'sent', 'failed', 'cancelled')", name="mails_status_check"),
        sa.ForeignKeyConstraint(
            ["address_id"], ["email_addresses.id"], name="mails_address_id_fkey", ondelete="SET NULL"
        ),
        sa.ForeignKeyConstraint(["owner_id"], ["owners.id"], name="mails_owner_id_fkey", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id", name="mails_pkey"),
    )
    op.create_index(
        "mails_by_address",
        "mails",
        ["address_id"],
        sqlite_where=sa.text("address_id IS NOT NULL"),
        postgresql_where=sa.text("address_id IS NOT NULL"),
    )
    op.create_index(
        "mails_by_due_date",
        "mails",
        ["next_attempt_at"],
        sqlite_where=sa.text("next_attempt_at IS NOT NULL"),
        postgresql_where=sa.text("next_attempt_at IS NOT NULL"),
    )
    op.create_index("mails_by_mailbox", "mails", ["mailbox_key", "created_at"])
    op.create_index("mails_by_owner", "mails", ["owner_id", "kind", "created_at"])
    op.create_index("mails_by_status", "mails", ["status", "owner_id", "created_at"])
