"""What a review replaced, so that it can be undone."""

import sqlalchemy as sa
from alembic import op

revision = "0014"
down_revision = "0013"


def upgrade() -> None:
    op.add_column("history", sa.Column("undo", sa.JSON(), nullable=True))
