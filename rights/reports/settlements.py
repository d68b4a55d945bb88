"""What settling cases has earned: offers, invoices and payments."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from typing import Literal

from sqlalchemy import Connection

from backends.connections import Backends
from backends.database.schema import offers
from rights.findings import Filters
from rights.reports.charges import Charge, Period, month_of, subjects_of
from rights.reports.model import Report, owners_in
from rights.settlements.amounts import apportioned, rounded
from rights.settlements.model import Invoice, Offer
from rights.settlements.rows import read_offers

SettlementGrouping = Literal["currency", "site", "month", "invoice"]
_SUMS = ("offered", "not_invoiced", "invoiced", "tax", "paid", "waived", "outstanding")
_HEADINGS = {"currency": (), "invoice": ("invoice", "date", "due", "status", "licensee", "site", "case_id")}


def settlements_report(
    backends: Backends,
    by: SettlementGrouping = "currency",
    owner_id: str | None = None,
    since: date | None = None,
    until: date | None = None,
) -> Report:
    """Report offers by the day they were made and invoices by their date, with what has been paid by now.

    By invoice, void ones are listed too, so that every number is accounted for.
    """
    Filters(since=since, until=until)  # Refuses a period that ends before it starts.
    period, headings, rows = Period(since, until), _HEADINGS.get(by, (by,)), []
    sums = _SUMS[2:] if by == "invoice" else _SUMS
    with backends.database.read() as connection:
        for owner in owners_in(backends, owner_id):
            groups = defaultdict[tuple[str, ...], dict[str, Decimal]](lambda: defaultdict(Decimal))
            for offer in read_offers(connection, offers.c.owner_id == owner.id):
                for day, names, amounts in _entries(offer, by):
                    for name in amounts if day in period else ():
                        groups[(*(names[heading] for heading in headings), offer.currency)][name] += amounts[name]
            # Invoice 10000 comes after invoice 9999.
            for key in sorted(groups, key=lambda key: (len(key[0]) * (by == "invoice"), key)):
                totals = {name: f"{rounded(groups[key][name], key[-1]):f}" for name in sums}
                rows.append(
                    {"owner": owner.name, **dict(zip(headings, key, strict=False)), **totals, "currency": key[-1]}
                )
    return Report(("owner", *headings, *sums, "currency"), rows)


def _entries(offer: Offer, by: SettlementGrouping) -> Iterator[tuple[date, dict[str, str], dict[str, Decimal]]]:
    """Yield the day, the grouping values and the amounts of an offer and of each of its invoices."""
    if by != "invoice" and offer.status != "withdrawn":
        amounts = {"offered": offer.amount, "not_invoiced": offer.amount * (offer.status == "open")}
        yield offer.made_on, {"site": offer.party, "month": month_of(offer.made_on)}, amounts
    for invoice in (one for one in offer.invoices if by == "invoice" or not one.voided_on):
        names = {"site": offer.party, "month": month_of(invoice.issued_on), "invoice": invoice.number}
        names |= {"date": str(invoice.issued_on), "due": str(invoice.due_on), "status": invoice.status}
        names |= {"licensee": invoice.licensee, "case_id": offer.case_id}
        amounts = {"invoiced": invoice.total, **{name: getattr(invoice, name) for name in _SUMS[3:]}}
        yield invoice.issued_on, names, {"invoiced": Decimal(0)} if invoice.voided_on else amounts


def invoice_charges(connection: Connection, owner_id: str) -> Iterator[Charge]:
    """Yield invoices as charges without tax: each work's part of each payment, and of what is outstanding."""
    found = read_offers(connection, offers.c.owner_id == owner_id, offers.c.status.in_(("invoiced", "paid")))
    subjects = subjects_of(connection, {line.work_id for offer in found for line in offer.lines})
    for offer in found:
        if invoice := offer.invoice:
            about = (invoice.id, invoice.number, invoice.licensee, offer.party)
            for paid_on, amounts in _net_parts(offer, invoice):
                for line, amount in zip(offer.lines, amounts, strict=True):
                    work = subjects.get(line.work_id) or (line.work_id, line.title, "", "")
                    yield Charge(amount, invoice.currency, 0, invoice.issued_on, bool(paid_on), paid_on, *about, *work)


def _net_parts(offer: Offer, invoice: Invoice) -> Iterator[tuple[date | None, list[Decimal]]]:
    """Yield each payment's day and its net amount for each line, and then what is outstanding, with no day."""
    left, paid, net_paid = [line.amount for line in offer.lines], Decimal(0), Decimal(0)
    for payment in invoice.counted_payments:
        paid += payment.amount
        net = rounded(invoice.net * paid / invoice.total, invoice.currency) - net_paid
        parts = apportioned(net, left, invoice.currency)
        left, net_paid = [before - part for before, part in zip(left, parts, strict=True)], net_paid + net
        yield payment.paid_on, parts
    if invoice.outstanding:
        yield None, left
