"""Price lists, offers, invoices and payments."""

from typing import Any

import sqlalchemy as sa
from alembic import op

from backends.database.types import Text

revision = "0018"
down_revision = "0017"


def _required(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind(), nullable=False) for name in names]


def _refers(table: str, column: str, target: str, on_delete: str = "CASCADE") -> sa.ForeignKeyConstraint:
    return sa.ForeignKeyConstraint([column], [f"{target}.id"], name=f"{table}_{column}_fkey", ondelete=on_delete)


def _one_of(table: str, column: str, *values: str) -> sa.CheckConstraint:
    return sa.CheckConstraint(sa.column(column).in_(values), name=op.f(f"{table}_{column}_check"))


def upgrade() -> None:
    op.create_table(
        "prices",
        *_required(Text, "id", "owner_id", "name", "amount", "currency", "per", "collection"),
        *_required(sa.Integer, "months"),
        *_required(sa.Double, "added_at"),
        _one_of("prices", "per", "use", "work"),
        _refers("prices", "owner_id", "owners"),
        sa.PrimaryKeyConstraint("id", name="prices_pkey"),
    )
    op.create_index("prices_by_owner", "prices", ["owner_id"])
    op.create_table(
        "offers",
        *_required(Text, "id", "owner_id", "case_id", "case_state", "party", "status", "covers", "credit", "currency"),
        *_required(sa.Double, "made_at"),
        *_required(sa.JSON, "sites", "lines"),
        sa.Column("starts", sa.Date()),
        sa.Column("ends", sa.Date()),
        sa.Column("settled_on", sa.Date()),
        _one_of("offers", "status", "open", "invoiced", "paid", "withdrawn"),
        _one_of("offers", "covers", "past", "future", "both"),
        _refers("offers", "owner_id", "owners"),
        _refers("offers", "case_id", "cases"),
        sa.PrimaryKeyConstraint("id", name="offers_pkey"),
    )
    op.create_index("offers_by_owner", "offers", ["owner_id", "status"])
    op.create_index("offers_by_case", "offers", ["case_id"])
    op.create_table(
        "invoices",
        *_required(Text, "id", "owner_id", "offer_id", "number", "number_key", "bill_to", "note", "void_reason"),
        *_required(Text, "currency", "net", "tax_percent", "tax"),
        *_required(sa.Integer, "serial"),
        *_required(sa.Date, "issued_on", "due_on"),
        sa.Column("voided_on", sa.Date()),
        sa.Column("license_id", Text()),
        _refers("invoices", "owner_id", "owners"),
        _refers("invoices", "offer_id", "offers"),
        _refers("invoices", "license_id", "licenses", "SET NULL"),
        sa.PrimaryKeyConstraint("id", name="invoices_pkey"),
        sa.UniqueConstraint("owner_id", "serial", name="invoices_owner_id_serial_key"),
    )
    op.create_index("invoices_by_offer", "invoices", ["offer_id"])
    op.create_index("invoices_by_number", "invoices", ["number_key", "owner_id"])
    is_set = sa.text("license_id IS NOT NULL")
    op.create_index("invoices_by_license", "invoices", ["license_id"], sqlite_where=is_set, postgresql_where=is_set)
    op.create_table(
        "invoice_files",
        *_required(Text, "invoice_id", "pdf_base64"),
        _refers("invoice_files", "invoice_id", "invoices"),
        sa.PrimaryKeyConstraint("invoice_id", name="invoice_files_pkey"),
    )
    op.create_table(
        "payments",
        *_required(Text, "id", "invoice_id", "amount", "reference"),
        *_required(sa.Integer, "rank"),
        *_required(sa.Date, "paid_on"),
        *_required(sa.Boolean, "is_final", "is_undone"),
        _refers("payments", "invoice_id", "invoices"),
        sa.PrimaryKeyConstraint("id", name="payments_pkey"),
    )
    op.create_index("payments_by_invoice", "payments", ["invoice_id", "rank"])
