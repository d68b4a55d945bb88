"""The stored record of each crawl: what was asked, its state, and its totals once it has ended."""

import time
from dataclasses import dataclass
from typing import Any, Literal

from sqlalchemy import ColumnElement, bindparam, func, select

from backends.connections import Backends
from backends.database.schema import crawls, owners, schedules, store
from backends.database.statements import upsert
from backends.errors import InputRefused, NotFound
from crawler.control.spec import CrawlSpec

State = Literal["starting", "running", "paused", "finished", "cancelled"]
ENDED: tuple[State, ...] = ("finished", "cancelled")
Totals = dict[str, dict[str, int]]  # For "pages" and "media", the number of URLs with each status.

_OPEN_IDS = select(crawls.c.id).where(crawls.c.totals.is_(None)).order_by(crawls.c.id)
_STATE = select(crawls.c.state).where(crawls.c.id == bindparam("id"))


@dataclass(frozen=True)
class Crawl:
    """The stored record of one run of a crawl. Times are in Unix seconds."""

    id: str
    spec: CrawlSpec
    state: State
    started_at: float
    ended_at: float | None
    series: str  # The id of the first run, for a crawl that repeats.

    @property
    def has_ended(self) -> bool:
        return self.state in ENDED


class CrawlRecords:
    """Reads and writes the `crawls` table."""

    def __init__(self, backends: Backends) -> None:
        self._database = backends.database

    def add(self, crawl_id: str, spec: CrawlSpec, series: str, now: float) -> None:
        """Store a crawl as starting, unless it is stored already."""
        with self._database.write() as connection:
            if spec.owner_id:
                is_listed = (owners.c.id == spec.owner_id) & owners.c.folded_name.is_not(None)
                if not connection.scalar(select(owners.c.id).where(is_listed).with_for_update(key_share=True)):
                    raise NotFound(f"There is no owner {spec.owner_id[:80]!r}. See `copyhound owners list`.")
            connection.execute(select(store.c.id).with_for_update())  # Numbers are given out one at a time.
            of_owner = _next(crawls.c.owner_number, crawls.c.owner_id == spec.owner_id)
            new = upsert(connection, crawls).values(
                id=crawl_id,
                number=_next(crawls.c.number),
                owner_id=spec.owner_id,
                owner_number=of_owner if spec.owner_id else None,
                series=series,
                is_background=spec.is_background,
                spec=spec.model_dump(mode="json"),
                state="starting",
                started_at=now,
            )
            connection.execute(new.on_conflict_do_nothing(index_elements=["id"]))

    def find(self, crawl_id: str) -> Crawl | None:
        with self._database.read() as connection:
            row = connection.execute(select(crawls).where(crawls.c.id == crawl_id)).first()
        return _crawl(row) if row else None

    def state(self, crawl_id: str) -> State | None:
        with self._database.read() as connection:
            state: State | None = connection.scalar(_STATE, {"id": crawl_id})
        return state

    def page(
        self, cursor: str | None, limit: int, background: bool, owner_id: str | None
    ) -> tuple[list[Crawl], str | None]:
        if cursor and not (cursor.isascii() and cursor.isdigit() and len(cursor) < 16):
            raise InputRefused("That is not a cursor of this list. Start again without one.")
        number = crawls.c.owner_number if owner_id else crawls.c.number
        query = select(crawls, number.label("place")).order_by(number.desc()).limit(limit + 1)
        if owner_id:
            query = query.where(crawls.c.owner_id == owner_id)
        if owner_id or not background:
            query = query.where(~crawls.c.is_background)
        with self._database.read() as connection:
            rows = connection.execute(query.where(number < int(cursor)) if cursor else query).all()
        return list(map(_crawl, rows[:limit])), str(rows[limit - 1].place) if rows[limit:] else None

    def open_ids(self) -> list[str]:
        return self._ids(_OPEN_IDS)

    def ids_of(self, owner_id: str) -> list[str]:
        return self._ids(select(crawls.c.id).where(crawls.c.owner_id == owner_id))

    def ended_before(self, moment: float) -> list[str]:
        """Return up to 100 ids of crawls that ended by this Unix time.

        The latest run of a series is left out, since the next run is made from it.
        """
        is_latest = select(schedules.c.series).where(schedules.c.latest_crawl_id == crawls.c.id).exists()
        return self._ids(select(crawls.c.id).where(crawls.c.ended_at <= moment, ~is_latest).limit(100))

    def change_state(self, crawl_id: str, to: State, only_from: tuple[State, ...], now: float | None = None) -> None:
        changes = {"state": to, "ended_at": (now or time.time()) if to in ENDED else None, "totals": None}
        with self._database.write() as connection:
            connection.execute(crawls.update().where(crawls.c.id == crawl_id, crawls.c.state.in_(only_from)), changes)

    def close(self, crawl_id: str, totals: Totals) -> None:
        """Store the final totals of a crawl that has ended, which removes it from `open_ids`."""
        has_ended = (crawls.c.id == crawl_id) & crawls.c.state.in_(ENDED)
        with self._database.write() as connection:
            connection.execute(crawls.update().where(has_ended), {"totals": totals})

    def totals(self, crawl_id: str) -> Totals | None:
        with self._database.read() as connection:
            totals: Totals | None = connection.scalar(select(crawls.c.totals).where(crawls.c.id == crawl_id))
        return totals

    def delete(self, crawl_id: str) -> None:
        with self._database.write() as connection:
            connection.execute(crawls.delete().where(crawls.c.id == crawl_id))

    def _ids(self, query: Any) -> list[str]:
        with self._database.read() as connection:
            return list(connection.scalars(query))


def _next(number: ColumnElement[int], *conditions: ColumnElement[bool]) -> ColumnElement[int]:
    return select(func.coalesce(func.max(number), 0) + 1).where(*conditions).scalar_subquery()


def _crawl(row: Any) -> Crawl:
    spec = CrawlSpec.model_construct(**row.spec)  # Checking 100,000 seeds again is slow.
    return Crawl(row.id, spec, row.state, row.started_at, row.ended_at, row.series)
