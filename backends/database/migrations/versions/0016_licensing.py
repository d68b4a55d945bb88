"""Conditions of a license that were found to be met, and fees that outlive a finding's verdict."""

import sqlalchemy as sa
from alembic import op

from backends.database.types import Text

revision = "0016"
down_revision = "0015"


def upgrade() -> None:
    op.add_column("licenses", sa.Column("conditions_met", sa.JSON(), nullable=False, server_default="[]"))
    op.create_table(
        "kept_fees",
        sa.Column("finding_id", Text(), nullable=False),
        sa.Column("license_id", Text(), nullable=False),
        sa.ForeignKeyConstraint(["finding_id"], ["findings.id"], name="kept_fees_finding_id_fkey", ondelete="CASCADE"),
        sa.ForeignKeyConstraint(["license_id"], ["licenses.id"], name="kept_fees_license_id_fkey", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("finding_id", name="kept_fees_pkey"),
    )
    op.create_index("kept_fees_by_license", "kept_fees", ["license_id"])
