"""Ends each lease with a status or another try. Every method blocks on Redis, so call it off the event loop."""

import logging
from dataclasses import replace

from backends.errors import InputRefused
from backends.monitoring.metrics import count
from backends.web.client import FetchFailed
from backends.web.rate_limits import HostRateLimiter, host_of
from backends.web.retries import (
    RETRY_WINDOW_SECONDS,
    SHORT_RETRY_WINDOW_SECONDS,
    TemporaryFailure,
    back_off_delay,
    plan_retry,
)
from crawler.fetching.middlewares import HostBusy
from crawler.fetching.page_reader import PartMissing
from crawler.scheduling.leases import Lease, LeaseManager
from crawler.sources import TryLater
from crawler.sources.api import UnexpectedAnswer

logger = logging.getLogger(__name__)


class LeaseFinisher:
    """Records the result of each lease in the frontier: a final status, or a retry with back-off."""

    def __init__(self, leases: LeaseManager, hosts: HostRateLimiter) -> None:
        self._leases = leases
        self._hosts = hosts

    def finish(self, lease: Lease, status: str, detail: str) -> None:
        """Record the page's final status. A maintenance screen is retried for a short while first."""
        if status == "unreadable" and "maintenance" in detail:
            self._retry_within(lease, SHORT_RETRY_WINDOW_SECONDS, status, detail)
        else:
            self._close(lease, status, detail)

    def _close(self, lease: Lease, status: str, detail: str) -> None:
        # After a shutdown has given the lease back, it may be another crawler's.
        if lease in self._leases:
            lease.run.frontier.finish(lease.entry, status, detail)
            count("pages", status=status)

    def fail(self, lease: Lease, error: Exception, url: str) -> None:
        """Retry or finish the lease, depending on the error.

        `url` is the last URL requested, which redirects may have put on another host.
        """
        is_cursor = lease.entry.kind == "cursor"
        if isinstance(error, HostBusy):
            if lease in self._leases:
                lease.run.frontier.put_back(lease.entry, error.seconds, error.outage)
        elif isinstance(error, PartMissing):
            self._await_part(lease, error)
        elif isinstance(error, FetchFailed):
            self._back_off(lease, error, url)
        elif isinstance(error, TryLater):
            self._back_off(lease, TemporaryFailure("source_failed", str(error), error.seconds), url)
        elif isinstance(error, UnexpectedAnswer) and is_cursor and _has_worked(lease):
            # A maintenance page sent with status 200. It may also be for good, so it gets a page's window.
            self._retry_within(
                lease, RETRY_WINDOW_SECONDS, "source_failed", f"{host_of(url)} stopped answering with JSON."
            )
        elif isinstance(error, InputRefused) and is_cursor:
            self.finish(lease, "source_failed", str(error))
        else:
            logger.error("%s could not be read", lease.entry.url, exc_info=error)
            self.finish(lease, "unreadable", type(error).__name__)

    def read_again(self, lease: Lease) -> None:
        """Requeue a page at once, because its missing stylesheet or frame now responds."""
        self._retry(lease, 0, "A stylesheet or frame had failed.")

    def _back_off(self, lease: Lease, failure: FetchFailed, url: str) -> None:
        entry, window = lease.entry, lease.run.spec.retry_for
        if retry := plan_retry(self._hosts, url, failure, entry.failures, window, entry.kind == "cursor"):
            host_seconds = retry.host_seconds if host_of(url) == host_of(entry.url) else 0
            self._retry(lease, retry.seconds, failure.detail, host_seconds)
        else:
            self.finish(lease, failure.status, failure.detail)

    def _await_part(self, lease: Lease, missing: PartMissing) -> None:
        # Other hosts' frames are mostly advertisements and widgets, many of them long dead.
        is_own = host_of(missing.url) == host_of(lease.entry.url)
        window = RETRY_WINDOW_SECONDS if is_own else SHORT_RETRY_WINDOW_SECONDS
        self._retry_within(lease, window, "partly_read", str(missing), missing.name)

    def _retry_within(self, lease: Lease, window: float, status: str, detail: str, missing_part: str = "") -> None:
        if lease.run.spec.retry_for is not None:
            window = min(window, lease.run.spec.retry_for)
        if (seconds := back_off_delay(lease.entry.failures, window)) is None:
            self._close(lease, status, detail)
        else:
            self._retry(lease, seconds, detail, missing_part=missing_part)

    def _retry(
        self, lease: Lease, seconds: float, detail: str, host_seconds: float = 0, missing_part: str = ""
    ) -> None:
        if lease in self._leases:
            lease.run.frontier.retry(replace(lease.entry, missing_part=missing_part), seconds, detail, host_seconds)
            count("page_retries")


def _has_worked(lease: Lease) -> bool:
    """Return whether the source has listed pages in this crawl, and this cursor is not the start of another seed."""
    run = lease.run
    return "listed" in run.frontier.counts() and not any(
        lease.entry.url in run.source.first(seed) for seed in run.spec.seeds
    )
