"""Each contributor's monthly statement: what their works earned, and their share of it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime
from decimal import ROUND_HALF_UP, Decimal
from functools import cache
from itertools import chain
from typing import Any, NamedTuple

from backends.connections import Backends
from rights.accounts.owners import Owner
from rights.findings import Filters
from rights.reports.charges import CENT, Charge, Period, fees_for_uses, month_of, sale_charges
from rights.reports.model import Report, owners_in
from rights.reports.sales import notes_on_undated
from rights.reports.settlements import invoice_charges
from rights.reports.shares import Shares, ShareTable, creator_key

_AMOUNTS = ("billed", "share_of_billed", "received", "share_of_received")
_LINE = ("day", "reference", "licensee", "title", "work_id", "license_id")
_ZERO = Decimal("0.00")


class _Entry(NamedTuple):
    """A charge in the month in which it was billed, received or both."""

    month: str
    charge: Charge
    percent: Decimal | None
    billed: Decimal
    received: Decimal


def statements(
    backends: Backends,
    owner_id: str | None = None,
    since: date | None = None,
    until: date | None = None,
    creator: str | None = None,
    today: date | None = None,
) -> Report:
    """Report a row for each creator, month and currency. Shares are rounded once for each row."""
    columns, rows = ("owner", "creator", "month", *_AMOUNTS, "currency"), []
    entries = _Entries(backends, Period(since, until), creator, today)
    for owner in owners_in(backends, owner_id):
        groups = defaultdict[tuple[str, str, str], list[_Entry]](list)
        for entry in entries.of(owner, ("day", "creator")):
            groups[entries.key(entry.charge.creator), entry.month, entry.charge.currency].append(entry)
        for (key, month, currency), group in sorted(groups.items()):
            named = {"owner": owner.name, "creator": entries.names[key], "month": month}
            rows.append(named | _amounts(group) | {"currency": currency})
    return Report(columns, rows, entries.notes())


def statement_lines(
    backends: Backends,
    owner_id: str | None = None,
    since: date | None = None,
    until: date | None = None,
    creator: str | None = None,
    today: date | None = None,
) -> Report:
    """Like `statements`, with a row for each sale and work.

    Shares are not rounded, so they add up to the statement's.
    """
    columns = ("owner", "creator", "month", "date", *_LINE[1:4], "percent", *_AMOUNTS, "currency", *_LINE[4:])
    entries, rows = _Entries(backends, Period(since, until), creator, today), []
    for owner in owners_in(backends, owner_id):
        for entry in entries.of(owner, (*_LINE, "creator")):
            charge = entry.charge
            row = charge._asdict() | _amounts([entry], exact=True)
            row |= {"owner": owner.name, "creator": entries.names[entries.key(charge.creator)], "month": entry.month}
            row |= {"date": str(charge.day or ""), "percent": "" if entry.percent is None else f"{entry.percent:f}"}
            rows.append({name: row[name] for name in columns})
    rows.sort(key=lambda row: tuple(row[name] for name in columns[:7]))
    return Report(columns, rows, entries.notes())


class _Entries:
    def __init__(self, backends: Backends, period: Period, creator: str | None, today: date | None) -> None:
        Filters(since=period.since, until=period.until)  # Refuses a period that ends before it starts.
        self._backends, self._period, self._creator = backends, period, creator
        self._today = today or datetime.now(UTC).date()
        self._undated: set[str] = set()
        self._without_share: set[str] = set()
        self.key = cache(creator_key)
        self.names: dict[str, str] = {}  # One spelling for each creator's key.

    def of(self, owner: Owner, details: Sequence[str]) -> Iterator[_Entry]:
        self.names.clear()
        percent_of = cache(ShareTable(Shares(self._backends).all(owner.id)).percent)
        with self._backends.database.read() as connection:
            sales = sale_charges(connection, owner.id, self._period, self._today, by_work=True)
            for_uses = fees_for_uses(connection, owner.id, self._period, details)
            charges = list(chain(sales, invoice_charges(connection, owner.id), for_uses))
        for charge in charges:
            if self._creator and self.key(charge.creator) != self.key(self._creator):
                continue
            self.names.setdefault(self.key(charge.creator), charge.creator)
            if not charge.day:
                self._undated.add(charge.license_id)
            # The share is the one that applied when the sale was made, whenever it is paid.
            percent = percent_of(charge.creator, month_of(charge.day))
            for month, (billed, received) in self._by_month(charge).items():
                if percent is None:
                    self._without_share.add(self.names[self.key(charge.creator)])
                yield _Entry(month, charge, percent, billed, received)

    def notes(self) -> list[str]:
        notes = notes_on_undated(len(self._undated), self._period)
        if "" in self._without_share:
            notes.append("Some sales name no work, or works without a creator. They are on nobody's statement.")
        if names := sorted(self._without_share - {""}):
            notes.append(f"No share is set for {', '.join(names[:10])}{' and others' * (len(names) > 10)}.")
        return notes

    def _by_month(self, charge: Charge) -> dict[str, list[Decimal]]:
        """Return the billed and received amounts by month. A credit note, like a sale, is received only once paid."""
        months = defaultdict[str, list[Decimal]](lambda: [_ZERO, _ZERO])
        if charge.day in self._period:
            months[month_of(charge.day)][0] = charge.amount
        if charge.is_paid and (day := charge.paid_on or charge.day) in self._period:
            months[month_of(day)][1] = charge.amount
        return months


def _amounts(entries: Sequence[_Entry], exact: bool = False) -> dict[str, Any]:
    amounts = {}
    for name in ("billed", "received"):
        parts = [(getattr(entry, name), entry.percent) for entry in entries]
        share = sum((amount * (percent or 0) / 100 for amount, percent in parts), _ZERO)
        rounded = share.quantize(CENT, ROUND_HALF_UP) + 0  # Adding zero turns -0.00 into 0.00.
        is_known = all(percent is not None for amount, percent in parts if amount)
        amounts[name] = f"{sum((amount for amount, _ in parts), _ZERO):f}"
        amounts[f"share_of_{name}"] = f"{share if exact and share != rounded else rounded:f}" if is_known else ""
    return amounts
