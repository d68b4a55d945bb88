"""When a failed request is tried again, and when its whole host is backed off. Pages, pictures and cursors share it.

A *retry window* is how long a URL keeps being tried. It is measured by adding up the URL's back-off delays, so time
during which nothing was running does not use it up.
"""

from dataclasses import dataclass

from backends.clock import DAY
from backends.web.captures import Capture
from backends.web.client import FetchFailed
from backends.web.rate_limits import HostRateLimiter, Outage, retry_after

RETRY_WINDOW_SECONDS, CURSOR_RETRY_WINDOW_SECONDS = 900, DAY
# For a failure that looks like the fault of one URL, on a host that otherwise works.
SHORT_RETRY_WINDOW_SECONDS = 90
MIN_RETRIES = 2
MAX_DELAY_SECONDS = 1800
_STEADY_DELAY_SECONDS = 15
# HTTP 500 often marks one broken section of a site, and the rest of the site should not wait long behind it.
_MAX_PAUSE_SECONDS, _MAX_PAUSE_AFTER_500_SECONDS = 15, 4


def is_temporary(status: int) -> bool:
    """Return whether an HTTP status means that the request should be retried later."""
    return status in (408, 425, 429) or (status >= 500 and status not in (501, 505))


class TemporaryFailure(FetchFailed):
    """An answer that means "try later". `seconds` is the wait that the host asked for."""

    def __init__(self, status: str, detail: str, seconds: float = 0) -> None:
        super().__init__(status, detail)
        self.seconds = seconds

    @classmethod
    def of(cls, capture: Capture) -> "TemporaryFailure":
        asked = retry_after(capture.header("Retry-After")) if capture.status in (429, 503) else None
        return cls("rate_limited" if capture.status == 429 else "http_error", f"HTTP {capture.status}", asked or 0)

    @property
    def is_retryable(self) -> bool:
        return True


@dataclass(frozen=True)
class Retry:
    """When to retry a failed URL."""

    seconds: float  # Until this URL's next try.
    host_seconds: float = 0  # How long every other URL of its host must wait.


def back_off_delay(retries: int, window: float) -> float | None:
    """Return the seconds until a URL's next try, given its retries so far, or None if the window is used up."""
    waited = delay = 0.0
    for number in range(retries + 1):
        waited += delay
        delay = min(2 ** min(number, 16), max(_STEADY_DELAY_SECONDS, waited / 4), MAX_DELAY_SECONDS)
    return delay if waited < window or retries < MIN_RETRIES else None


def plan_retry(
    hosts: HostRateLimiter, url: str, failure: FetchFailed, retries: int, window: float | None, is_cursor: bool = False
) -> Retry | None:
    """Record a failure against its host, and return when to try again, or None to give up.

    `window` is the crawl's `retry_for`, or None for the default.
    """
    if not failure.is_retryable:
        return None
    asked = failure.seconds if isinstance(failure, TemporaryFailure) else 0
    hosts.back_off(url, asked)
    outage = hosts.record_failure(url, failure.detail, asked)
    if window is None:
        window = CURSOR_RETRY_WINDOW_SECONDS if is_cursor else RETRY_WINDOW_SECONDS
    if failure.status == "unknown_host" and not outage.has_answered:
        window = 0  # A typing error or a lapsed domain, far more often than a resolver's outage.
    elif not is_cursor:
        window = _shortened_window(window, failure, outage)
    if (delay := back_off_delay(retries, window)) is None:
        return None
    pause = 0.0
    if window and (outage.is_host_wide or failure.status == "rate_limited"):
        pause = hosts.pause(url, _MAX_PAUSE_AFTER_500_SECONDS if _is_500(failure) else _MAX_PAUSE_SECONDS)
    return Retry(delay, max(pause, asked))


def _shortened_window(window: float, failure: FetchFailed, outage: Outage) -> float:
    if outage.seconds > window:
        return 0  # The host has had its window. Its remaining URLs do not each get another.
    if outage.is_host_wide or not outage.has_answered:
        return window
    if failure.status == "timed_out":
        return 0  # Each try has already taken a long time.
    return min(window, SHORT_RETRY_WINDOW_SECONDS) if _is_500(failure) else window


def _is_500(failure: FetchFailed) -> bool:
    return failure.detail == "HTTP 500"
