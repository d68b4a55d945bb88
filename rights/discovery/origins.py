"""Tells what led Copyhound to a page."""

from sqlalchemy import select

from backends.connections import Backends
from backends.database.schema import crawls, lead_crawls


def origin_of(backends: Backends, owner_id: str, crawl_id: str) -> str:
    """Return the `found_by` value for a crawl's findings.

    A crawl of another owner's leads counts as a plain crawl, so that it reveals nothing about them.
    """
    provider = select(lead_crawls.c.provider).filter_by(id=crawl_id, owner_id=owner_id)
    purpose = select(crawls.c.spec["purpose"].as_string()).where(crawls.c.id == crawl_id, crawls.c.is_background)
    with backends.database.read() as connection:
        return connection.scalar(provider) or ("look-back" if connection.scalar(purpose) == "lookback" else "crawl")
