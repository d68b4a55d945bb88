"""Reads and writes offers together with their invoices and payments."""

from collections import defaultdict
from typing import Any

from sqlalchemy import ColumnElement, Connection, Date, Table, select

from backends.database.schema import invoices, offers, payments
from rights.settlements.model import Invoice, Offer, Payment


def read_offers(connection: Connection, *conditions: ColumnElement[bool]) -> list[Offer]:
    """Return the offers that meet conditions on their table, oldest first."""
    paid, issued = defaultdict[str, list[Payment]](list), defaultdict[str, list[Invoice]](list)
    of_offers = select(payments).select_from(payments.join(invoices).join(offers)).where(*conditions)
    for row in connection.execute(of_offers.order_by(payments.c.rank)):
        paid[row.invoice_id].append(Payment.model_validate(row._asdict()))
    for row in connection.execute(select(invoices).join(offers).where(*conditions).order_by(invoices.c.serial)):
        issued[row.offer_id].append(Invoice.model_validate(row._asdict() | {"payments": paid[row.id]}))
    rows = connection.execute(select(offers).where(*conditions).order_by(offers.c.made_at, offers.c.id))
    return [Offer.model_validate(row._asdict() | {"invoices": issued[row.id]}) for row in rows]


def insert(connection: Connection, table: Table, record: Offer | Invoice | Payment, **derived: Any) -> None:
    values = record.model_dump(mode="json", include=set(table.c.keys()))
    values |= {name: getattr(record, name) for name in values if isinstance(table.c[name].type, Date)}
    connection.execute(table.insert().values(values | derived))


def update(connection: Connection, table: Table, record_id: str, **changes: Any) -> None:
    connection.execute(table.update().where(table.c.id == record_id).values(changes))
