"""The details that an owner enters once, for notices and invoices."""

import sqlalchemy as sa
from alembic import op

from backends.database.types import Text

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    for_notices = ("legal_name", "postal_address", "email", "phone", "signer", "signer_role")
    names = ("owner_id", *for_notices, "tax_number", "payment_instructions")
    op.create_table(
        "owner_details",
        *(sa.Column(name, Text(), nullable=False) for name in names),
        sa.ForeignKeyConstraint(["owner_id"], ["owners.id"], name="owner_details_owner_id_fkey", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("owner_id", name="owner_details_pkey"),
    )
