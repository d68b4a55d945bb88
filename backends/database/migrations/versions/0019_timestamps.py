"""Timestamps of captures and registered files, and the dates that a web archive gives for a copy."""

import sqlalchemy as sa
from alembic import op

from backends.database.types import Text

revision = "0019"
down_revision = "0018"


def upgrade() -> None:
    op.add_column("findings", sa.Column("archive_dates", sa.JSON(), server_default="[]", nullable=False))
    op.create_table(
        "timestamps",
        sa.Column("subject", Text(), nullable=False),
        sa.Column("finding_id", Text(), nullable=True),
        sa.Column("file_id", Text(), nullable=True),
        sa.Column("sha256", Text(), nullable=False),
        sa.Column("queued_at", sa.Double(), nullable=False),
        sa.Column("stamped_at", sa.Double(), nullable=True),
        sa.Column("authority", Text(), nullable=True),
        sa.Column("token", Text(), nullable=True),
        sa.PrimaryKeyConstraint("subject", name="timestamps_pkey"),
        sa.ForeignKeyConstraint(["finding_id"], ["findings.id"], name="timestamps_finding_id_fkey", ondelete="CASCADE"),
        sa.ForeignKeyConstraint(["file_id"], ["works.id"], name="timestamps_file_id_fkey", ondelete="CASCADE"),
    )
    op.execute(
        "INSERT INTO timestamps (subject, finding_id, sha256, queued_at) "
        "SELECT warc_sha256, min(finding_id), warc_sha256, min(captured_at) FROM evidence GROUP BY warc_sha256"
    )
    op.execute(
        "INSERT INTO timestamps (subject, file_id, sha256, queued_at) "
        "SELECT id, id, sha256, registered_at FROM works WHERE kind != 'hash' AND sha256 != ''"
    )
    for name, column, condition in (
        ("timestamps_by_finding", "finding_id", "finding_id IS NOT NULL"),
        ("timestamps_by_file", "file_id", "file_id IS NOT NULL"),
        ("timestamps_waiting", "queued_at", "stamped_at IS NULL"),
    ):
        op.create_index(
            name, "timestamps", [column], sqlite_where=sa.text(condition), postgresql_where=sa.text(condition)
        )
