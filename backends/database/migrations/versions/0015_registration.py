"""What lets a registration of many files go on where it stopped."""

import sqlalchemy as sa
from alembic import op

from backends.database.types import Text

revision = "0015"
down_revision = "0014"


def upgrade() -> None:
    op.create_table(
        "file_sources",
        *(sa.Column(name, Text(), nullable=False) for name in ("source", "stamp", "file_id")),
        sa.ForeignKeyConstraint(["file_id"], ["works.id"], name="file_sources_file_id_fkey", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("source", name="file_sources_pkey"),
    )
    op.create_index("file_sources_by_file", "file_sources", ["file_id"])
    op.create_table(
        "ungrouped_files",
        sa.Column("file_id", Text(), nullable=False),
        sa.Column("batch_started_at", sa.Double(), nullable=False),
        sa.Column("position", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(["file_id"], ["works.id"], name="ungrouped_files_file_id_fkey", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("file_id", name="ungrouped_files_pkey"),
    )
