"""Resolves findings that link to a page which their crawl had not read yet, once the crawl has ended."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field

from sqlalchemy import ColumnElement, select

from backends.connections import Backends
from backends.database.schema import findings
from rights.findings.model import Finding, LinkState
from rights.findings.rejudging import rearrange, rejudge_queued
from rights.rules.addresses import may_link_same_use, page_identity
from rights.rules.domains import host_of
from rights.storage.ids import owner_of

MAX_HOLD_SECONDS = 3600  # The longest that a long crawl delays the first alert of such a finding.
_MAX_REDIRECTS = 10


@dataclass(frozen=True)
class CrawlLinkResults:
    """What an ended crawl learned. Pages are given by their `page_identity`."""

    read: Collection[str] = ()  # Read whole, or found to be gone.
    redirects: Mapping[str, str] = field(default_factory=dict)  # The URL that each page redirects to.
    failing_hosts: Collection[str] = ()  # Hosts from which a picture could not be fetched.

    def destination(self, url: str) -> str:
        """Return the URL that `url` finally redirects to."""
        for _ in range(_MAX_REDIRECTS):
            if page_identity(url) not in self.read:
                url = self.redirects.get(page_identity(url), url)
        return url


def awaited_crawls(backends: Backends) -> set[str]:
    """Return the ids of the crawls whose end some finding is waiting for."""
    awaited = select(findings.c.awaited_crawl).where(findings.c.awaited_crawl.is_not(None)).distinct()
    with backends.database.read() as connection:
        return set(connection.scalars(awaited))


def resolve_pending_links(backends: Backends, crawl_id: str, record: CrawlLinkResults, now: float) -> None:
    """Judge on its own each address whose link the ended crawl did not confirm to show the work."""

    def settled(address: Finding) -> Finding:
        if address.awaited_crawl != crawl_id:
            return address
        ends = {url: record.destination(url) for url in address.targets}
        moved = {url: end for url, end in ends.items() if end != url and may_link_same_use(address.page_url, end)}
        # The page may show the work in a picture that failed to load.
        is_sure = not any(host_of(copy.image_url) in record.failing_hosts for copy in address.copies)
        is_refuted = is_sure and all(page_identity(end) in record.read for end in ends.values())
        state: LinkState = "refuted" if is_refuted else "unchecked"
        links = address.links.having(state=state, redirects=address.links.redirects | moved)
        return address.having(links=links, awaited_crawl=None)

    for finding_id in _ids_still_matching(backends, findings.c.awaited_crawl == crawl_id):
        rearrange(backends, finding_id, now, settled)
        rejudge_queued(backends, owner_of(finding_id), now)


def release_overdue(backends: Backends, now: float) -> None:
    """Emit the first event of findings held for over `MAX_HOLD_SECONDS`.

    They are still resolved when the crawl ends.
    """

    def released(address: Finding) -> Finding:
        is_overdue = address.links.state == "pending" and address.last_seen < now - MAX_HOLD_SECONDS
        return address.having(links=address.links.having(state="unchecked")) if is_overdue else address

    is_held = findings.c.awaited_crawl.is_not(None) & ~findings.c.is_announced
    for finding_id in _ids_still_matching(backends, is_held & (findings.c.last_seen + MAX_HOLD_SECONDS < now)):
        rearrange(backends, finding_id, now, released)


def _ids_still_matching(backends: Backends, condition: ColumnElement[bool]) -> Iterator[str]:
    """Yield the ids of findings that meet a condition, rechecking each, since resolving one can resolve others."""
    with backends.database.read() as connection:
        finding_ids = connection.scalars(select(findings.c.id).where(condition)).all()
    for finding_id in finding_ids:
        with backends.database.read() as connection:
            is_due = connection.scalar(select(findings.c.id).where(findings.c.id == finding_id, condition))
        if is_due:
            yield finding_id
