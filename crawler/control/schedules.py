"""When repeating crawls run again. Each run is a crawl of its own, and a series has the id of its first."""

import math
from typing import Any

from sqlalchemy import select

from backends.connections import Backends
from backends.database.schema import schedules
from backends.database.statements import insert_missing

PAUSED = math.inf


class Schedules:
    """Reads and writes the `schedules` table, which has one row for each repeating crawl."""

    def __init__(self, backends: Backends) -> None:
        self._database = backends.database

    def record_run(self, series: str, crawl_id: str, next_at: float) -> bool:
        """Store a series' newest run and when the next is due. Return False if the series was ended meanwhile."""
        run = {"latest_crawl_id": crawl_id, "next_at": next_at}
        with self._database.write() as connection:
            if series == crawl_id:
                insert_missing(connection, schedules, [run | {"series": series}])
                return True
            return bool(connection.execute(schedules.update().where(schedules.c.series == series), run).rowcount)

    def latest(self, series: str) -> str | None:
        """Return the id of the series' newest run, or None if the series has ended or never repeated."""
        return row.latest_crawl_id if (row := self._row(series)) else None

    def next_at(self, series: str) -> float | None:
        """Return the Unix time of the next run, `PAUSED`, or None if there is no schedule."""
        return (PAUSED if row.next_at is None else row.next_at) if (row := self._row(series)) else None

    def move(self, series: str, next_at: float) -> None:
        """Set the Unix time of the next run. `PAUSED` suspends the series."""
        with self._database.write() as connection:
            moved = {"next_at": None if next_at == PAUSED else next_at}
            connection.execute(schedules.update().where(schedules.c.series == series), moved)

    def due(self, now: float) -> list[str]:
        """Return the ids of the series whose next run is due."""
        with self._database.read() as connection:
            return list(connection.scalars(select(schedules.c.series).where(schedules.c.next_at <= now)))

    def end(self, series: str) -> None:
        with self._database.write() as connection:
            connection.execute(schedules.delete().where(schedules.c.series == series))

    def _row(self, series: str) -> Any:
        with self._database.read() as connection:
            return connection.execute(select(schedules).where(schedules.c.series == series)).first()
