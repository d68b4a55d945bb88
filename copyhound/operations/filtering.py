"""Checks the ids in a filter on findings, so that a typing mistake is not taken for "no findings"."""

from dataclasses import replace

from backends.connections import Backends
from backends.errors import NotFound
from crawler.control.crawls import Crawls
from rights.catalog.works import Works
from rights.findings import Filters, Findings
from rights.licenses import Licenses


def checked(backends: Backends, filters: Filters, asker_id: str | None) -> Filters:
    """Return the filters with their ids checked. Raises `NotFound` for an unknown work, license or crawl.

    `asker_id` is the owner who asks, or None for the operator. Another owner's records count as unknown.
    """
    if filters.work_id:
        filters = replace(filters, work_id=Works(backends).get(filters.work_id, asker_id).id)
    if filters.license_id:
        Licenses(backends).get(filters.license_id, asker_id)
    # A crawl's record is forgotten in time, but its findings still name it.
    is_unknown = filters.crawl_id and not asker_id and not Crawls(backends).find(filters.crawl_id)
    if is_unknown and not Findings(backends).page(Filters(crawl_id=filters.crawl_id), limit=1).items:
        raise NotFound(f"There is no crawl {str(filters.crawl_id)[:80]!r}. `copyhound crawls list` shows the ids.")
    return filters
