"""What an owner's licenses have earned, as charges that each have one date, one work and one currency."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import ROUND_DOWN, Decimal
from itertools import count, takewhile
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Row, func, select

from backends.clock import DAY
from backends.database.derived import collection_key, midnight_before
from backends.database.schema import findings, invoices, licenses, works
from backends.database.statements import batches
from rights.findings.queries import CountSource, day_in
from rights.licenses.fees import IS_CHARGED, fee_license
from rights.reports.shares import creator_key
from rights.tables.dates import months_after

AnyRow = Row[*tuple[Any, ...]]
CENT = Decimal("0.01")
_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_SALE_DAY = func.coalesce(licenses.c.sold_on, licenses.c.starts, licenses.c.paid_on)
# A license for each use that was invoiced or paid has sold its first use, whether or not a crawl has seen that.
_WAS_SOLD = licenses.c.sold_on.is_not(None) | licenses.c.paid_on.is_not(None) | licenses.c.marked_paid
# An invoice of Copyhound's is counted by itself. Its license, or its row in the owner's ledger, must not count again.
_NOT_INVOICED = ~(
    select(invoices.c.id).where(invoices.c.license_id == licenses.c.id).exists()
    | select(invoices.c.id)
    .where(invoices.c.number_key == licenses.c.reference_key, invoices.c.owner_id == licenses.c.owner_id)
    .where(invoices.c.voided_on.is_(None))
    .exists()
)
_SOLD = select(
    *(licenses.c[name] for name in ("id", "reference", "licensee", "work_ids", "collection", "sites", "fee")),
    *(licenses.c[name] for name in ("currency", "fee_period", "ends", "ended_on", "paid_on", "marked_paid")),
    licenses.c.starts,
    _SALE_DAY.label("day"),
).where(licenses.c.fee.is_not(None), (licenses.c.fee_basis != "use") | _WAS_SOLD, _NOT_INVOICED)
_COLUMNS: dict[str, ColumnElement[Any]] = {
    "day": CountSource(findings, []).key("day"),
    "site": findings.c.site,
    "work_id": findings.c.work_id,
    "license_id": licenses.c.id,
    **{name: licenses.c[name] for name in ("licensee", "reference")},
    **{name: works.c[name] for name in ("title", "creator", "collection")},
}


class Charge(NamedTuple):
    """A fee, or one work's part of it. Fees for uses come added up, with only the details that were asked for."""

    amount: Decimal
    currency: str
    uses: int = 0  # How many uses that a crawl found it stands for. Zero for a sale with a date of its own.
    day: date | None = None
    is_paid: bool = False
    paid_on: date | None = None
    license_id: str = ""
    reference: str = ""
    licensee: str = ""
    site: str = ""
    work_id: str = ""
    title: str = ""
    creator: str = ""
    collection: str = ""


@dataclass(frozen=True)
class Period:
    """A range of days that includes both ends. An end that is None is open."""

    since: date | None = None
    until: date | None = None

    def __contains__(self, day: date | None) -> bool:
        if day is None:
            return not (self.since or self.until)
        return (self.since or day) <= day <= (self.until or day)


def sale_charges(connection: Connection, owner_id: str, period: Period, today: date, by_work: bool) -> Iterator[Charge]:
    """Yield the sales that fall in the period, were paid in it or have no date.

    A periodic fee is not due for periods after `today`.

    With `by_work`, a fee for several works is split evenly among them.
    """
    query = _SOLD.where(licenses.c.owner_id == owner_id)
    first, last = period.since or date.min, period.until or date.max
    if period.since or period.until:
        is_wanted = _SALE_DAY.between(first, last) | licenses.c.paid_on.between(first, last)
        query = query.where(is_wanted | _SALE_DAY.is_(None) | licenses.c.fee_period.is_not(None))
    rows = connection.execute(query).all()
    subjects = _Subjects(connection, owner_id, rows if by_work else ())
    for row in rows:
        parts = subjects.of(row) if by_work else [("", "", "", "")]
        amounts = _split(Decimal(row.fee), len(parts))
        about = (row.id, row.reference, row.licensee, ", ".join(row.sites))
        for number, day in enumerate(_due_days(row, today)):
            # A payment settles the first period, and the later ones that had begun by then.
            is_paid = bool(row.paid_on and day and day <= row.paid_on if number else row.paid_on or row.marked_paid)
            for amount, part in zip(amounts, parts, strict=True):
                yield Charge(amount, row.currency, 0, day, is_paid, row.paid_on if is_paid else None, *about, *part)


def fees_for_uses(connection: Connection, owner_id: str, period: Period, details: Collection[str]) -> Iterator[Charge]:
    """Yield the per-use fees for uses first seen in the period, except those that are already counted as sales.

    `details` names the fields of `Charge` to fill.
    """
    # No index serves these, so the query starts from the licenses that have a fee and reads only their findings.
    seen = findings.c.first_seen
    in_period = [findings.c.state != "dismissed"]
    in_period += [seen >= midnight_before(period.since)] if period.since else []
    in_period += [seen < midnight_before(period.until) + DAY] if period.until else []
    keys = [licenses.c.fee, licenses.c.currency, *(_COLUMNS[name] for name in details)]
    joined = findings.join(licenses, fee_license(connection, owner_id)[1])
    with_works = joined.join(works, works.c.id == findings.c.work_id)
    source = with_works if {"title", "creator", "collection"}.intersection(details) else joined
    is_charged = (licenses.c.owner_id == owner_id) & IS_CHARGED & _NOT_INVOICED
    rank = func.row_number().over(partition_by=licenses.c.id, order_by=(findings.c.first_seen_ms, findings.c.id))
    ranked = select(findings.c.id, rank.label("rank")).select_from(joined)
    of_sold = ranked.where(is_charged, _WAS_SOLD, findings.c.state != "dismissed").subquery()
    is_further = ~_WAS_SOLD | findings.c.id.not_in(select(of_sold.c.id).where(of_sold.c.rank == 1))
    query = select(func.count(), *keys).select_from(source).where(*in_period, is_charged, is_further).group_by(*keys)
    for uses, fee, currency, *values in connection.execute(query):
        known = dict(zip(details, values, strict=True))
        if "day" in known:
            known["day"] = day_in(known["day"])
        yield Charge(Decimal(fee) * uses, currency, uses, **known)


def month_of(day: date | None) -> str:
    """Return a day's month as "2030-01", or "" for None."""
    return day.isoformat()[:7] if day else ""


def subjects_of(connection: Connection, file_ids: Collection[str]) -> dict[str, tuple[str, str, str, str]]:
    """Return the id, title, creator and collection of each file's work, by file id."""
    work = works.alias("work")
    of_files = select(works.c.id, work.c.id, work.c.title, work.c.creator, work.c.collection).join(
        work, work.c.id == func.coalesce(works.c.version_of, works.c.id)
    )
    results = (connection.execute(of_files.where(works.c.id.in_(some))) for some in batches(file_ids, 2000))
    return {row[0]: (row[1], row[2], row[3], row[4]) for rows in results for row in rows}


class _Subjects:
    """The works that some licenses are for, as `subjects_of` gives them."""

    def __init__(self, connection: Connection, owner_id: str, rows: Sequence[AnyRow]) -> None:
        self._connection, self._owner_id = connection, owner_id
        self._creators: dict[str, str] = {}
        self._works = subjects_of(connection, {file_id for row in rows for file_id in row.work_ids})

    def of(self, row: AnyRow) -> list[tuple[str, str, str, str]]:
        if row.work_ids:
            return sorted({self._works.get(id) or (id, "", "", "") for id in row.work_ids})
        return [("", "", self._sole_creator(row.collection) if row.collection else "", row.collection)]

    def _sole_creator(self, collection: str) -> str:
        if collection not in self._creators:
            is_in_it = (works.c.collection_key == collection_key(collection)) & (works.c.owner_id == self._owner_id)
            query = select(works.c.creator).where(is_in_it, works.c.version_of.is_(None)).distinct()
            found = sorted(self._connection.scalars(query))
            self._creators[collection] = found[0] if len(set(map(creator_key, found))) == 1 else ""
        return self._creators[collection]


def _due_days(row: AnyRow, today: date) -> list[date | None]:
    if not (row.fee_period and row.day):
        return [row.day]
    last = min(filter(None, (row.ends, row.ended_on, today)))
    later = (months_after(row.starts or row.day, number * _MONTHS[row.fee_period]) for number in count(1))
    return [row.day, *takewhile(lambda day: day <= last, later)]


def _split(amount: Decimal, parts: int) -> list[Decimal]:
    """Split an amount into equal parts in whole cents. The first parts get the cents that are left over."""
    if parts == 1:
        return [amount]
    each, cent = (amount / parts).quantize(CENT, ROUND_DOWN), CENT.copy_sign(amount)
    larger = int((amount - each * parts) / cent)
    rest = [each + cent * (place < larger) for place in range(1, parts)]
    return [amount - sum(rest), *rest]
