"""Schedules revisits of the pages of open findings."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from sqlalchemy import Connection, Row, select, true

from backends.clock import DAY
from backends.connections import Backends
from backends.database.derived import needs_revisits, page_key
from backends.database.schema import findings
from backends.database.statements import batches
from rights.findings.filters import STATES
from rights.findings.model import Finding
from rights.findings.rows import read_findings
from rights.storage.transactions import lock_owner

WATCH_REMOVED_DAYS = 90
SECOND_VISIT_SECONDS = 3600


def take_due_pages(backends: Backends, now: float, limit: int) -> list[str]:
    """Return the pages that are due for a revisit, and reschedule them.

    Each comes due again after its interval, so a failed fetch needs no bookkeeping.
    """
    interval = backends.settings.revisit_days * DAY
    pages: dict[str, None] = {}
    with backends.database.read() as connection:
        due = [
            # After a notice, the owner is waiting to hear that the copy is gone.
            *_checked_before(connection, now - min(DAY, interval), limit, "notice_sent", present=True),
            *(row for state in STATES for row in _checked_before(connection, now - interval, limit, state)),
        ]
        closed = defaultdict(list)
        for row in sorted(due, key=lambda row: row.checked_at):
            if row.removed_at is not None and now >= row.removed_at + WATCH_REMOVED_DAYS * DAY:
                closed[row.owner_id].append(row.id)
            elif len(pages) < limit:
                pages[row.page_url] = None
        watched = defaultdict(list)
        for keys in batches(map(page_key, pages)):
            on_pages = select(findings.c.owner_id, findings.c.id).where(findings.c.page_key.in_(keys))
            for owner_id, finding_id in connection.execute(on_pages):
                watched[owner_id].append(finding_id)
        pages |= dict.fromkeys(_further_pages(connection, [each for ids in watched.values() for each in ids], now))
    for by_owner, checked_at in ((closed, None), (watched, now)):
        for owner_id, finding_ids in by_owner.items():
            with backends.database.write() as connection:
                lock_owner(connection, owner_id)
                for some in batches(finding_ids):
                    is_open = findings.c.id.in_(some) & findings.c.checked_at.is_not(None)
                    is_still_so = findings.c.removed_at.is_not(None) if checked_at is None else true()
                    connection.execute(findings.update().where(is_open, is_still_so).values(checked_at=checked_at))
    return list(pages)


def revisit_soon(backends: Backends, finding: Finding, now: float) -> None:
    """Bring the finding's next revisit forward to `SECOND_VISIT_SECONDS` from now."""
    interval = backends.settings.revisit_days * DAY
    with backends.database.write() as connection:
        lock_owner(connection, finding.owner_id)
        for is_daily in (True, False):
            checked_at = now + SECOND_VISIT_SECONDS - (min(DAY, interval) if is_daily else interval)
            has_interval = (findings.c.state == "notice_sent") == is_daily
            is_later = (findings.c.id == finding.id) & (findings.c.checked_at > checked_at)
            connection.execute(findings.update().where(is_later, has_interval).values(checked_at=checked_at))


def _further_pages(connection: Connection, finding_ids: list[str], now: float) -> Iterator[str]:
    """Return the findings' other addresses, and the pages that they lead to and that no crawl has read."""
    for stored in read_findings(connection, finding_ids).values():
        is_open = needs_revisits(vars(stored.finding))
        for address in stored.finding.each_address if is_open else ():
            if address.provenance != "live":
                continue
            if address.removed_at is None or now < address.removed_at + WATCH_REMOVED_DAYS * DAY:
                yield address.page_url
            if address.is_present and address.links.state == "unchecked":
                yield from address.targets


def _checked_before(
    connection: Connection, moment: float, limit: int, state: str, present: bool = False
) -> list[Row[Any]]:
    columns = (findings.c[name] for name in ("id", "owner_id", "page_url", "removed_at", "checked_at"))
    query = select(*columns).where(findings.c.state == state, findings.c.checked_at <= moment)
    query = query.where(findings.c.present) if present else query
    return list(connection.execute(query.order_by(findings.c.checked_at).limit(limit)))
