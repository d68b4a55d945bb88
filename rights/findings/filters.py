"""Filters on findings. Lists, counts and reports all take their conditions from here, so they always agree."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date
from typing import get_args

from sqlalchemy import ColumnElement, Connection, Table, func, literal_column, select, true

from backends.clock import DAY
from backends.database.derived import collection_key, midnight_before
from backends.database.schema import finding_counts, finding_crawls, findings, works
from backends.database.text_search import indexed_has_words, words_of
from backends.errors import InputRefused
from rights.findings.model import Confidence, Provenance, State
from rights.rules.domains import site_of
from rights.rules.verdicts import Verdict
from rights.texts import encodable

VERDICTS: tuple[Verdict, ...] = get_args(Verdict)
STATES: tuple[State, ...] = get_args(State)

Conditions = list[ColumnElement[bool]]


@dataclass(frozen=True, kw_only=True)
class Filters:
    """Filters on findings. A field that is left out matches everything, so no `owner_id` means every owner."""

    owner_id: str | None = None
    verdicts: Collection[Verdict] = ()
    states: Collection[State] = ()
    confidence: Confidence | None = None
    present: bool | None = None
    site: str | None = None
    work_id: str | None = None
    since: date | None = None  # The day of the first sighting in UTC, both ends included.
    until: date | None = None
    crawl_id: str | None = None  # Any crawl that saw the finding, not only the first or the latest.
    license_id: str | None = None  # The license that the verdict rests on.
    collection: str | None = None
    text: str = ""  # Each word must be in the page's URL, the page's title or the work's title.
    provenance: Provenance | None = None
    without_gone: bool = False  # Unlike `present=True`, it keeps the copies that are known only from an archive.

    def __post_init__(self) -> None:
        if self.since and self.until and self.until < self.since:
            raise InputRefused(f"The period ends on {self.until}, before it starts on {self.since}.")

    def on_findings(self, connection: Connection, for_a_page: bool = False) -> Conditions:
        """Return the filters as SQL conditions on the `findings` table."""
        conditions = self._on_status(findings) + indexed_has_words(connection, findings, self.text, for_a_page)
        if self.provenance:
            conditions.append(has_provenance(self.provenance))
        if self.must_leave_out_archived(connection):
            conditions.append(~has_provenance("archive"))
        if self.without_gone:
            is_up = findings.c.present == true()
            conditions.append(is_up | has_provenance("archive") if self.may_meet_archived(connection) else is_up)
        if self.site:
            conditions.append(findings.c.site == site_of(encodable(self.site)))
        if self.work_id:
            conditions.append(findings.c.work_id == self.work_id)
        if self.since:
            conditions.append(findings.c.first_seen_ms >= midnight_before(self.since) * 1000)
        if self.until:
            conditions.append(findings.c.first_seen_ms < (midnight_before(self.until) + DAY) * 1000)
        if self.crawl_id:
            seen = select(finding_crawls.c.finding_id).where(finding_crawls.c.crawl_id == self.crawl_id)
            conditions.append(findings.c.id.in_(seen))
        if self.license_id:
            conditions.append(findings.c.license_id == self.license_id)
        if self.collection:
            of_file = func.coalesce(works.c.version_of, works.c.id)
            collected = select(of_file).where(works.c.collection_key == collection_key(self.collection))
            conditions.append(findings.c.work_id.in_(collected))
        return conditions

    def must_leave_out_archived(self, connection: Connection) -> bool:
        """Return whether archived copies must be excluded explicitly.

        They are neither up nor gone, but the column `present` and the running counts have them as gone.
        """
        return self.present is False and self.may_meet_archived(connection)

    def may_meet_archived(self, connection: Connection) -> bool:
        """Return whether the owner has any finding that is known only from a web archive."""
        of_owner = [findings.c.owner_id == self.owner_id] if self.owner_id else []
        return bool(connection.scalar(select(findings.c.id).where(has_provenance("archive"), *of_owner).limit(1)))

    def on_counts(self, by: str | None = None) -> Conditions | None:
        """Return the filters as conditions on the running counts by day or site, or None if those cannot express them.

        `without_gone` is left to `queries.Source`.
        """
        dimensions = {by, "site" if self.site else None, "day" if self.since or self.until else None} - {None}
        is_finer = self.work_id or self.crawl_id or self.license_id or self.collection or words_of(self.text)
        if is_finer or self.provenance or len(dimensions) > 1 or not dimensions <= {"day", "site"}:
            return None
        key = finding_counts.c.key
        conditions = [finding_counts.c.dimension == next(iter(dimensions), "all"), *self._on_status(finding_counts)]
        if self.site:
            conditions.append(key == site_of(encodable(self.site)))
        if self.since:
            conditions.append(key >= self.since.isoformat())
        if self.until:
            conditions.append(key <= self.until.isoformat())
        return conditions

    def _on_status(self, table: Table) -> Conditions:
        equal = {"owner_id": self.owner_id or None, "confidence": self.confidence, "present": self.present}
        among = {"verdict": self.verdicts, "state": self.states}
        return [
            *(table.c[name] == value for name, value in equal.items() if value is not None),
            *(table.c[name].in_(list(values)) for name, values in among.items() if values),
        ]


def has_provenance(provenance: str) -> ColumnElement[bool]:
    """Return the SQL condition for findings with this provenance.

    SQLite uses a partial index only if the query repeats its condition, without parameters.
    """
    is_it = findings.c.provenance == provenance
    return is_it if provenance == "live" else is_it & (findings.c.provenance != literal_column("'live'"))
