"""Portfolio imports, and the files that they found."""

import sqlalchemy as sa
from alembic import op

from backends.database.types import RowNumber, Text

revision = "0020"
down_revision = "0019"


def upgrade() -> None:
    op.create_table(
        "imports",
        sa.Column("id", Text(), nullable=False),
        sa.Column("owner_id", Text(), nullable=False),
        sa.Column("start_url", Text(), nullable=False),
        sa.Column("started_at", sa.Double(), nullable=False),
        sa.Column("undone_at", sa.Double(), nullable=True),
        sa.Column("files_expire_at", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(["owner_id"], ["owners.id"], name="imports_owner_id_fkey", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id", name="imports_pkey"),
    )
    op.create_index("imports_by_owner", "imports", ["owner_id", "started_at"])
    op.create_table(
        "import_files",
        sa.Column("row_number", RowNumber, nullable=False),
        sa.Column("import_id", Text(), nullable=False),
        sa.Column("sha256", Text(), nullable=False),
        sa.Column("picture_id", Text(), nullable=False),
        sa.Column("status", Text(), nullable=False),
        sa.Column("detail", Text(), nullable=False),
        sa.Column("url", Text(), nullable=False),
        sa.Column("address_key", Text(), nullable=False),
        sa.Column("page_url", Text(), nullable=False),
        sa.Column("title", Text(), nullable=False),
        sa.Column("title_rank", sa.Integer(), nullable=False),
        sa.Column("caption", Text(), nullable=False),
        sa.Column("credit", Text(), nullable=False),
        sa.Column("width", sa.Integer(), nullable=False),
        sa.Column("height", sa.Integer(), nullable=False),
        sa.Column("sketch", Text(), nullable=False),
        sa.Column("queued_at", sa.Double(), nullable=True),
        sa.Column("added_at", sa.Double(), nullable=True),
        sa.CheckConstraint(
            "status IN ('found', 'left_out', 'queued', 'added', 'known', 'deleted', 'refused', 'expired')",
            name="import_files_status_check",
        ),
        sa.ForeignKeyConstraint(["import_id"], ["imports.id"], name="import_files_import_id_fkey", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("row_number", name="import_files_pkey"),
        sa.UniqueConstraint("import_id", "sha256", name="import_files_import_id_sha256_key"),
    )
    op.create_index("import_files_by_picture", "import_files", ["import_id", "picture_id"])
    op.create_index("import_files_by_status", "import_files", ["status", "import_id"])
