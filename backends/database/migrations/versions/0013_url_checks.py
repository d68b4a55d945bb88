"""What the latest visits found at a finding's URLs: a block, a placeholder, or a file that outlasts its page."""

import sqlalchemy as sa
from alembic import op

revision = "0013"
down_revision = "0012"


def upgrade() -> None:
    op.add_column("findings", sa.Column("url_checks", sa.JSON(), server_default="[]", nullable=False))
