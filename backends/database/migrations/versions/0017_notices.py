"""A case's contacts, notices, replies and reminders, and an owner's templates and daily cap."""

from typing import Any

import sqlalchemy as sa
from alembic import op

from backends.database.types import RowNumber, Text

revision = "0017"
down_revision = "0016"


def _required(*names: str, kind: Any = Text) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def _create(table: str, parent: str, key: list[str], *parts: Any) -> None:
    """A table whose rows are deleted with their `parent`, which is "owner" or "case"."""
    op.create_table(
        table,
        *([sa.Column("row_number", RowNumber, nullable=False, autoincrement=True)] if key == ["row_number"] else []),
        *_required(*(["id"] if key == ["id"] else []), f"{parent}_id"),
        *parts,
        sa.ForeignKeyConstraint(
            [f"{parent}_id"], [f"{parent}s.id"], name=f"{table}_{parent}_id_fkey", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint(*key, name=f"{table}_pkey"),
    )
    if parent == "case":
        op.create_index(f"{table}_by_case", table, ["case_id", *(["created_at"] if key == ["id"] else [])])


def upgrade() -> None:
    counts = _required("daily_cap", "used", kind=sa.Integer)
    _create("notice_limits", "owner", ["owner_id"], *counts, sa.Column("day", sa.Date()))
    _create("notice_templates", "owner", ["owner_id", "kind"], *_required("kind", "text"))
    found = [*_required("looked_up_at", kind=sa.Double), *_required("lookups", kind=sa.JSON)]
    _create("case_contacts", "case", ["row_number"], *found)
    edited = [*_required("kind", "to", "subject", "text"), *_required("basis", kind=sa.JSON)]
    _create("notice_edits", "case", ["row_number"], *edited)
    _create("case_reminders", "case", ["row_number"], *_required("due_on", kind=sa.Date))
    _create(
        "notices",
        "case",
        ["id"],
        *_required("kind", "role", "to", "subject", "text", "version", "signature", "by", "status", "error"),
        *_required("uses", kind=sa.JSON),
        *_required("created_at", kind=sa.Double),
        sa.Column("mail_id", Text()),
        sa.CheckConstraint("status IN ('queued', 'sent', 'failed', 'withdrawn')", name=op.f("notices_status_check")),
    )
    op.create_index("notices_by_status", "notices", ["status"])
    _create(
        "case_replies",
        "case",
        ["id"],
        *_required("kind", "text", "by", "outcome"),
        *_required("created_at", kind=sa.Double),
        sa.Column("license_id", Text()),
        sa.CheckConstraint("outcome IN ('open', 'licensed', 'rejected')", name=op.f("case_replies_outcome_check")),
    )
