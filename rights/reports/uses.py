"""Uses and the fees they earn, by work, site, month, licensee, creator or collection."""

import operator
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from typing import Any

from sqlalchemy import ColumnElement, Connection, select

from backends.connections import Backends
from backends.database.schema import findings, licenses, works
from rights.findings import STATES, VERDICTS, Filters
from rights.findings.filters import has_provenance
from rights.findings.queries import CountSource, day_in
from rights.licenses.fees import IS_CHARGED, fee_license
from rights.reports.model import Grouping, Report, Spellings, owners_in

_COUNTS = ("uses", *VERDICTS, "removed", "charged_uses")
_HEADINGS: dict[Grouping, tuple[str, ...]] = {
    "work": ("title", "work_id"),
    "site": ("site",),
    "month": ("month",),
    "licensee": ("licensee",),
    "creator": ("creator",),
    "collection": ("collection",),
}
_COUNTED_BY = {"month": "day", "creator": "work", "collection": "work"}


@dataclass(slots=True)
class _Tally:
    counts: list[int] = field(default_factory=lambda: [0] * len(_COUNTS))
    fees: Decimal = Decimal("0.00")

    def add(self, counts: Sequence[int]) -> None:
        self.counts[: len(counts)] = map(operator.add, self.counts, counts)


def report(
    backends: Backends,
    by: Grouping,
    owner_id: str | None = None,
    since: date | None = None,
    until: date | None = None,
    filters: Filters | None = None,
) -> Report:
    """Counts the findings first seen in the period, both ends included, that meet `filters`.

    Dismissed findings are left out, unless `filters` names states.
    """
    filters = filters or Filters()
    filters = replace(
        filters,
        owner_id=owner_id or filters.owner_id,
        since=since or filters.since,
        until=until or filters.until,
        states=filters.states or [state for state in STATES if state != "dismissed"],
    )
    with backends.database.read() as connection:
        owners = owners_in(backends, filters.owner_id)
        rows = [
            row for owner in owners for row in _rows(connection, by, owner.name, replace(filters, owner_id=owner.id))
        ]
        is_sold = licenses.c.owner_id.in_([owner.id for owner in owners]) & (licenses.c.fee_basis != "use")
        has_sales = connection.scalar(select(licenses.c.id).where(is_sold).limit(1))
    notes = ["Fees due are only those for each use. The report on sales also has flat and periodic fees, and payments."]
    return Report(("owner", *_HEADINGS[by], *_COUNTS, "fees_due", "currency"), rows, notes if has_sales else [])


def _rows(connection: Connection, by: Grouping, owner: str, filters: Filters) -> Iterator[dict[str, Any]]:
    heading_of = _headings(connection, by, str(filters.owner_id))
    # Charged uses by heading, then by currency.
    groups: defaultdict[tuple[str, ...], defaultdict[str, _Tally]] = defaultdict(lambda: defaultdict(_Tally))
    source = CountSource.of(connection, filters, _COUNTED_BY.get(by, by))
    license_id, owes_its_fee = fee_license(connection, str(filters.owner_id))
    key = _key(source, by, license_id)
    counted = select(key, *_counts(source)).where(*source.conditions, *_by_index(by, filters)).group_by(key)
    everything, corrections = connection.execute(counted).all(), Counter[tuple[str, ...]]()
    source = CountSource(findings, filters.on_findings(connection))
    key, has_archived = _key(source, by, license_id), filters.may_meet_archived(connection)
    if has_archived:  # The counts above have these as removed, which nobody knows them to be.
        archived = select(key, source.count()).where(*source.conditions, has_provenance("archive"))
        for name, count in connection.execute(archived.group_by(key)):
            corrections[heading_of(name)] -= count
    keys = (key, licenses.c.currency, licenses.c.fee)
    charged = (
        select(*keys, *_counts(source, has_archived))
        .join_from(findings, licenses, owes_its_fee)
        .where(*source.conditions, IS_CHARGED)
    )
    for name, currency, fee, *counts in connection.execute(charged.group_by(*keys)):
        tally = groups[heading_of(name)][currency]
        tally.add([*counts, counts[0]])
        tally.fees += Decimal(fee) * counts[0]
    # Uses that earn nothing belong to no currency. They join the first one's row, as all uses less the charged ones.
    for tallies in groups.values():
        charged_counts = [
            sum(column) for column in zip(*(tally.counts[:-1] for tally in tallies.values()), strict=True)
        ]
        tallies[min(tallies)].add([-count for count in charged_counts])
    for name, *counts in everything:
        tallies = groups[heading_of(name)]
        counts[-1] += corrections.pop(heading_of(name), 0)
        tallies[min(tallies, default="")].add(counts)
    columns = ("owner", *_HEADINGS[by], *_COUNTS, "fees_due", "currency")
    for heading in sorted(groups):
        for currency, tally in sorted(groups[heading].items()):
            yield dict(zip(columns, (owner, *heading, *tally.counts, f"{tally.fees:f}", currency), strict=True))


def _by_index(by: Grouping, filters: Filters) -> list[ColumnElement[bool]]:
    """Return redundant conditions that make the database use the covering index that is in the report's order."""
    if by == "licensee":
        return [findings.c.license_id.in_(select(licenses.c.id).where(licenses.c.owner_id == filters.owner_id))]
    if _COUNTED_BY.get(by, by) == "work" and not filters.site and filters.on_counts() is not None:
        return [findings.c.work_id.in_(select(works.c.id).where(works.c.owner_id == filters.owner_id))]
    return []


def _key(source: CountSource, by: Grouping, license_id: ColumnElement[str]) -> ColumnElement[Any]:
    return license_id if by == "licensee" else source.key(_COUNTED_BY.get(by, by))


def _counts(source: CountSource, has_archived: bool = False) -> list[ColumnElement[int]]:
    """Return the SQL aggregates for all of `_COUNTS` except the last."""
    columns = source.table.c
    return [
        source.count(),
        *(source.count(columns.verdict == each) for each in VERDICTS),
        source.count(~columns.present & ~has_provenance("archive") if has_archived else ~columns.present),
    ]


def _headings(connection: Connection, by: Grouping, owner_id: str) -> Callable[[Any], tuple[str, ...]]:
    if by == "work":
        found = select(works.c.id, works.c.title).where(works.c.owner_id == owner_id, works.c.finding_count > 0)
        titles = {row.id: row.title for row in connection.execute(found)}
        return lambda work_id: (titles[work_id], work_id)
    if by in ("creator", "collection"):
        named = select(works.c.id, works.c[by]).where(works.c.owner_id == owner_id, works.c.finding_count > 0)
        spellings = Spellings()
        name_of = {work_id: spellings[name] for work_id, name in connection.execute(named)}
        return lambda work_id: (name_of[work_id],)
    if by == "licensee":
        names = (licenses.c[name] for name in ("licensee", "reference", "preset", "id"))
        rows = connection.execute(select(*names).where(licenses.c.owner_id == owner_id))
        licensees = {row.id: next(filter(None, row)) for row in rows}
        return lambda license_id: (licensees[license_id],)
    return lambda key: (key if by == "site" else f"{day_in(key):%Y-%m}",)
