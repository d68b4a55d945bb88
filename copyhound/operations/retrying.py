"""Retries the pages and media that a crawl could not read."""

import time
from dataclasses import dataclass

from backends.connections import Backends
from backends.errors import Conflict
from backends.web.rate_limits import HostRateLimiter
from crawler.control.crawls import Crawls
from crawler.scheduling.frontier import Frontier
from workers.failures import retry_failed

_CLOSING_SECONDS = 3


@dataclass(frozen=True)
class Retried:
    """How many pages and media URLs a retry queued."""

    pages: int  # With sitemaps, feeds and cursors.
    media: int


def retry_crawl(backends: Backends, crawl_id: str) -> Retried:
    """Queue the pages, cursors and pictures that failed, and make those that wait for another try due now."""
    crawls, ledger, hosts = Crawls(backends), backends.ledger, HostRateLimiter(backends)
    described, crawl = crawls.describe(crawl_id), crawls.get(crawl_id)
    frontier = Frontier(backends, crawl.id, crawl.spec)
    if crawl.state == "cancelled":
        raise Conflict(f"Crawl {crawl_id} was cancelled, so it cannot be retried. Start a new crawl.")
    if crawl.has_ended and not described["retryable"]:
        return Retried(0, 0)
    if crawl.has_ended and not frontier.has_statuses():
        raise Conflict(f"Crawl {crawl_id} no longer has its list of URLs, so it cannot be retried. Start a new crawl.")
    _wait_until_closed(crawls, crawl_id)
    waiting_pages, waiting_media = frontier.waiting(), ledger.waiting(crawl_id)
    with crawls.reopened(crawl_id):
        reopened = frontier.reopen_failed()
        for host in {*reopened, *(each.host for each in (*waiting_pages, *waiting_media))}:
            hosts.forget_outage(host)
        frontier.hurry()
        ledger.hurry(crawl_id)
        resubmitted = retry_failed(backends, crawl_id)
    retried = Retried(
        len(reopened) + sum(each.count for each in waiting_pages),
        resubmitted + sum(each.count for each in waiting_media),
    )
    if crawl.has_ended and retried == Retried(0, 0) and crawls.is_finished(crawl_id):
        raise Conflict(f"Crawl {crawl_id} did not keep what failed, so it cannot be retried. Start a new crawl.")
    return retried


def _wait_until_closed(crawls: Crawls, crawl_id: str) -> None:
    """Wait until a finished crawl's frontier has been cleared, since that would also clear what a retry adds."""
    deadline = time.monotonic() + _CLOSING_SECONDS
    while crawl_id in crawls.open_ids() and crawls.get(crawl_id).has_ended and time.monotonic() < deadline:
        time.sleep(0.05)
