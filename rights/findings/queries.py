"""Lists and counts of findings."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from typing import Any, Literal
from urllib.parse import quote, unquote

from sqlalchemy import (
    ColumnElement,
    Connection,
    FromClause,
    Integer,
    Select,
    case,
    cast,
    func,
    literal_column,
    select,
    tuple_,
    union_all,
)

from backends.clock import DAY
from backends.database.schema import finding_counts, finding_crawls, findings, owners, works
from backends.database.types import Text
from rights.findings.filters import STATES, VERDICTS, Conditions, Filters, has_provenance
from rights.storage.paging import Page, check_limit, checked_cursor, page_from_rows, parse_cursor

Dimension = Literal["site", "work"]
Order = Literal["date", "oldest", "score", "site"]

AnySelect = Select[*tuple[Any, ...]]

_RANK = re.compile(r"\d{1,9}")
_AFTER_SCORE = re.compile(r"-?\d{1,9}(\.\d{1,30})?(e-\d{1,3})?~[a-z]{3}_[a-z2-7]{20}")
_AFTER_SITE = re.compile(r"\d{13}[a-z]{3}_[a-z2-7]{20}~[ -~]*")
_MAX_DIRECTLY_GROUPED = 20_000  # Up to this many findings are grouped without first narrowing the works.
_MAX_DIRECTLY_SORTED = 3000  # Up to this many findings are sorted, rather than read in index order.


@dataclass(frozen=True)
class Group:
    """The findings on one site or of one work. `key` is the site, or the work's id."""

    key: str
    count: int
    verdicts: dict[str, int]


@dataclass(frozen=True)
class Totals:
    """The number of findings in all, by verdict and by review state."""

    count: int = 0
    verdicts: dict[str, int] = field(default_factory=dict)
    states: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class CountSource:
    """The table and conditions with which to count findings: the running counts if possible, or else `findings`."""

    table: FromClause
    conditions: Conditions

    @classmethod
    def of(cls, connection: Connection, filters: Filters, by: str | None = None) -> "CountSource":
        conditions = None if filters.must_leave_out_archived(connection) else filters.on_counts(by)
        if conditions is None or (filters.without_gone and by == "day"):
            return cls(findings, filters.on_findings(connection))
        if not filters.without_gone:
            return cls(finding_counts, conditions)
        conditions.append(finding_counts.c.present)
        if not filters.may_meet_archived(connection):
            return cls(finding_counts, conditions)
        # The running counts have archived copies as gone, so those few are added row by row.
        counted = select(*finding_counts.c["key", "state", "verdict", "count"]).where(*conditions)
        archived = select(*findings.c["site", "state", "verdict"], literal_column("1", Integer)).where(
            has_provenance("archive"), *replace(filters, without_gone=False).on_findings(connection)
        )
        return cls(union_all(counted, archived).subquery(), [])

    def count(self, only: ColumnElement[bool] | None = None) -> ColumnElement[int]:
        """Return the SQL aggregate that counts findings, optionally only those that meet a condition."""
        if self.table is findings:
            return func.count() if only is None else func.count().filter(only)
        each = self.table.c["count"] if only is None else case((only, self.table.c["count"]), else_=0)
        return func.coalesce(func.sum(each), 0)

    def key(self, by: str) -> ColumnElement[Any]:
        """Return the column to group by: the site, the work's id or the day. `day_in` converts a day to a date."""
        if self.table is not findings:
            return self.table.c["key"]
        day = cast(findings.c.first_seen_ms // literal_column(str(DAY * 1000), Integer), Integer)
        return {"site": findings.c.site, "work": findings.c.work_id, "day": day}[by]

    def grouped(self, *keys: ColumnElement[Any]) -> AnySelect:
        """Return a query for these columns and the count of findings, grouped by the columns."""
        return select(*keys, self.count()).select_from(self.table).where(*self.conditions).group_by(*keys)


def day_in(key: str | int) -> date:
    """Convert a day key, which is an ISO date or a number of days since 1970, to a date."""
    return date.fromisoformat(key) if isinstance(key, str) else date(1970, 1, 1) + timedelta(days=key)


def page_of_ids(connection: Connection, filters: Filters, cursor: str | None, limit: int, order: Order) -> Page[str]:
    """Return one page of the ids of the findings that meet the filters."""
    check_limit(limit)
    by_date = (findings.c.first_seen_ms, findings.c.id)
    key: tuple[ColumnElement[Any], ...] = {
        "score": (findings.c.score, findings.c.id),
        "site": (findings.c.site, *by_date),
    }.get(order, by_date)
    is_descending = order in ("date", "score")
    query = select(*key).where(*filters.on_findings(connection, for_a_page=True)).limit(limit + 1)
    if cursor:
        after = _key_in(cursor, order)
        query = query.where(tuple_(*key) < after if is_descending else tuple_(*key) > after)
    if (
        total := _running_total(connection, replace(filters, since=None, until=None))
    ) is not None and total <= _MAX_DIRECTLY_SORTED:
        query = query.where(*_status_index_prefix(filters))  # Reading in order would pass nearly every row.
        key = (_unindexed(key[0]), *key[1:])
    elif filters.crawl_id and _found_few(connection, filters.crawl_id):
        key = (_unindexed(key[0]), *key[1:])  # A crawl's findings lie close together in time, and may be far back.
    rows = connection.execute(query.order_by(*(part.desc() if is_descending else part for part in key))).all()
    page = page_from_rows(list(rows), limit, lambda row: _cursor_after(row, order))
    return Page([row.id for row in page.items], page.next_cursor)


def _running_total(connection: Connection, filters: Filters) -> int | None:
    """Count the findings that meet filters on status and date alone. Returns None for other, slower filters."""
    return None if filters.site or filters.on_counts() is None else totals(connection, filters).count


def _found_few(connection: Connection, crawl_id: str) -> bool:
    found = select(finding_crawls.c.finding_id).where(finding_crawls.c.crawl_id == crawl_id)
    return connection.scalar(found.offset(_MAX_DIRECTLY_GROUPED).limit(1)) is None


def _status_index_prefix(filters: Filters) -> Conditions:
    """Return redundant conditions that bind the leading columns of the status index, so that the database uses it."""
    everybody = [] if filters.owner_id else [findings.c.owner_id.in_(select(owners.c.id))]
    states, verdicts = list(filters.states or STATES), list(filters.verdicts or VERDICTS)
    return [*everybody, findings.c.state.in_(states), findings.c.verdict.in_(verdicts)]


def _unindexed(column: ColumnElement[Any]) -> ColumnElement[Any]:
    """Return an expression equal to the column, which stops the database from scanning an index for its order."""
    return column.op("||")(literal_column("''")) if isinstance(column.type, Text) else column + literal_column("0")


def _cursor_after(row: Any, order: Order) -> str:
    if order == "score":
        return f"{row.score!r}~{row.id}"
    return f"{row.first_seen_ms:013d}{row.id}" + (f"~{quote(row.site)}" if order == "site" else "")


def _key_in(cursor: str, order: Order) -> tuple[Any, ...]:
    if order == "score":
        score, _, finding_id = checked_cursor(cursor, _AFTER_SCORE).partition("~")
        return float(score), finding_id
    if order == "site":
        place, _, site = checked_cursor(cursor, _AFTER_SITE).partition("~")
        return unquote(site), *parse_cursor(place)
    return parse_cursor(cursor)


def statuses(connection: Connection, filters: Filters) -> Counter[tuple[str, str]]:
    """Return how many findings have each state and verdict."""
    source = CountSource.of(connection, filters)
    rows = connection.execute(source.grouped(source.table.c.state, source.table.c.verdict))
    return Counter({(state, verdict): count for state, verdict, count in rows})


def totals(connection: Connection, filters: Filters) -> Totals:
    verdicts, states = dict.fromkeys(map(str, VERDICTS), 0), dict.fromkeys(map(str, STATES), 0)
    for (state, verdict), count in statuses(connection, filters).items():
        verdicts[verdict] += count
        states[state] += count
    return Totals(sum(states.values()), verdicts, states)


def groups(connection: Connection, by: Dimension, filters: Filters, cursor: str | None, limit: int) -> Page[Group]:
    """Return a page of sites or works with their counts, largest first.

    The cursor is a rank, so a group that grows meanwhile can change pages.
    """
    check_limit(limit)
    start, source = int(checked_cursor(cursor, _RANK) or 0), CountSource.of(connection, filters, by)
    key, wanted = source.key(by), start + limit + 1
    total = _running_total(connection, filters) if by == "work" else None
    has_many = total is not None and total > _MAX_DIRECTLY_GROUPED
    if by == "work" and not has_many:
        key = _unindexed(key)
        source = replace(
            source, conditions=[*source.conditions, *(_status_index_prefix(filters) if total is not None else ())]
        )
    largest = source.grouped(key).order_by(source.count().desc(), key)
    if has_many:
        largest = largest.where(key.in_(_works_that_may_be_largest(connection, filters, largest, wanted)))
    page = page_from_rows(
        list(connection.execute(largest.offset(start).limit(limit + 1))), limit, lambda _: str(start + limit)
    )
    verdicts: dict[str, dict[str, int]] = {name: {} for name, _ in page.items}
    for name, verdict, count in connection.execute(
        source.grouped(key, source.table.c.verdict).where(key.in_(verdicts))
    ):
        verdicts[name][verdict] = count
    return Page([Group(name, count, verdicts[name]) for name, count in page.items], page.next_cursor)


def _works_that_may_be_largest(connection: Connection, filters: Filters, largest: AnySelect, wanted: int) -> AnySelect:
    """Return a query for the works that may be among the `wanted` largest groups.

    A work's total is an upper bound of its filtered count, so counting the busiest works rules out most others.
    """
    candidates = select(works.c.id).where(*([works.c.owner_id == filters.owner_id] if filters.owner_id else []))
    busiest = connection.scalars(candidates.order_by(works.c.finding_count.desc()).limit(min(2 * wanted, 5000)))
    last_wanted = largest.where(findings.c.work_id.in_(busiest.all())).offset(wanted - 1).limit(1)
    least = next((count for _, count in connection.execute(last_wanted)), 1)
    return candidates.where(works.c.finding_count >= least)


def by_day(connection: Connection, owner_id: str | None, first: date, last: date) -> dict[date, dict[str, int]]:
    """Return how many findings first seen on each day now have each verdict. Dismissed ones are left out."""
    days = [first + timedelta(days=offset) for offset in range((last - first).days + 1)]
    counts = {day: dict.fromkeys(map(str, VERDICTS), 0) for day in days}
    if days:
        kept = [state for state in STATES if state != "dismissed"]
        source = CountSource.of(connection, Filters(owner_id=owner_id, states=kept, since=first, until=last), "day")
        for day, verdict, count in connection.execute(source.grouped(source.key("day"), source.table.c.verdict)):
            counts[day_in(day)][verdict] = count
    return counts
