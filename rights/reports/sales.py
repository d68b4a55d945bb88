"""Sales by their own date, whether or not a crawl has seen them."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from decimal import Decimal
from itertools import chain
from typing import Literal

from backends.connections import Backends
from rights.findings import Filters
from rights.reports.charges import Charge, Period, fees_for_uses, month_of, sale_charges
from rights.reports.model import Report, Spellings, owners_in
from rights.reports.settlements import invoice_charges

SalesGrouping = Literal["work", "site", "month", "licensee", "creator", "collection", "license"]
_HEADINGS = {"work": ("title", "work_id"), "license": ("reference", "licensee", "license_id")}


@dataclass
class _Sums:
    sales: set[tuple[str, date | None]] = field(default_factory=set)
    uses: int = 0
    billed: Decimal = Decimal("0.00")
    paid: Decimal = Decimal("0.00")

    def add(self, charge: Charge) -> None:
        if not charge.uses and charge.amount >= 0:
            self.sales.add((charge.license_id, charge.day))
        self.uses += charge.uses
        self.billed += charge.amount
        self.paid += charge.amount * charge.is_paid

    def values(self) -> tuple[object, ...]:
        return len(self.sales) + self.uses, *(f"{sum:f}" for sum in (self.billed, self.paid, self.billed - self.paid))


def sales_report(
    backends: Backends,
    by: SalesGrouping,
    owner_id: str | None = None,
    since: date | None = None,
    until: date | None = None,
    today: date | None = None,
) -> Report:
    """Report what was billed in the period, both ends included, and how much of that has been paid by now."""
    Filters(since=since, until=until)  # Refuses a period that ends before it starts.
    period, headings, rows, undated = Period(since, until), _HEADINGS.get(by, (by,)), [], set()
    columns = ("owner", *headings, "sales", "billed", "paid", "outstanding", "currency")
    with backends.database.read() as connection:
        for owner in owners_in(backends, owner_id):
            groups, spellings = defaultdict[tuple[str, ...], _Sums](_Sums), Spellings()
            by_work = by in ("work", "creator", "collection")
            for charge in chain(
                sale_charges(connection, owner.id, period, today or datetime.now(UTC).date(), by_work),
                invoice_charges(connection, owner.id),
                fees_for_uses(connection, owner.id, period, ["day"] if by == "month" else headings),
            ):
                if not (charge.uses or charge.day):
                    undated.add(charge.license_id)
                if charge.uses or charge.day in period:
                    names = [month_of(charge.day)] if by == "month" else [getattr(charge, name) for name in headings]
                    groups[(*(names if names[1:] else [spellings[names[0]]]), charge.currency)].add(charge)
            for (*heading, currency), sums in sorted(groups.items()):
                rows.append(dict(zip(columns, (owner.name, *heading, *sums.values(), currency), strict=True)))
    return Report(columns, rows, notes_on_undated(len(undated), period))


def notes_on_undated(sales: int, period: Period) -> list[str]:
    """Return the report's note about this many sales without a date, if there are any."""
    effect = "are in no month" if None in period else "are left out of any period"
    return [f"Sales without a date ({sales:,}) {effect}. Amend them with a sale date."] if sales else []
