"""Downloads one media URL under robots.txt and the host's rate limit, or says how long to wait."""

import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache

from w3lib.url import safe_url_string

from backends.connections import Backends
from backends.jobs.ledger import NewJob
from backends.web import archives
from backends.web.archives import Archive
from backends.web.captures import Capture
from backends.web.client import FetchFailed
from backends.web.cookies import without_cookies
from backends.web.rate_limits import MAX_HOST_WAIT_SECONDS, HostRateLimiter, HostSlot, host_of
from backends.web.redirects import MAX_REDIRECTS, location_of
from backends.web.retries import TemporaryFailure, is_temporary, plan_retry
from backends.web.robots import RobotsCache
from workers.stages.batches import MAX_JOB_DELAY_SECONDS, Batch, BatchItem

_MIN_SPACING_SECONDS = 0.05
_FAST_HOST_SECONDS = 0.5
_ACCEPT = "image/jpeg,image/png,image/webp,image/*;q=0.8,*/*;q=0.5"


class MustWait(Exception):
    """The host of `url`, which is the URL asked for or a redirect's target, cannot be asked yet."""

    def __init__(self, seconds: float, url: str = "", redirects: int = 0, outage: str = "") -> None:
        self.seconds = seconds
        self.url = url
        self.redirects = redirects
        self.outage = outage  # The host's latest failure, if that is the reason for the wait.

    def resuming(self, item: BatchItem) -> BatchItem:
        """Return the item set to resume at this redirect. Starting over would use up the slot that it waited for."""
        return replace(item, location=self.url, redirects=self.redirects) if self.redirects else item

    def job(self, batch: Batch, task: str, items: Sequence[BatchItem]) -> NewJob:
        """Return the job that runs `task` on the items after the wait."""
        if reason := self.outage or next((item.last_failure for item in items if item.last_failure), ""):
            return batch.waiting_job(task, items, self.seconds, reason, host_of(self.url))
        return batch.job(task, items, self.seconds)


class _ThreadState(threading.local):
    keeps_turns = False
    slot: HostSlot | None = None
    was_answered = False  # Whether the host has answered during this slot.
    last_url = ""  # The latest hop.


class Fetcher:
    """Downloads media for a worker's threads, obeying robots.txt, per-host rate limits and back-off."""

    def __init__(self, backends: Backends, slot_timeout_seconds: float) -> None:
        """`slot_timeout_seconds` is the longest time to sleep for a host's slot. A longer wait raises `MustWait`."""
        self._http = backends.http
        self._settings = backends.settings
        self._robots = RobotsCache(backends)
        self._hosts = HostRateLimiter(backends)
        self._max_wait_seconds = slot_timeout_seconds
        self._timeout_seconds = backends.settings.fetch_seconds
        self._max_sleeping_threads = max(1, backends.settings.download_threads // 2)
        self._sleeping_hosts: list[str] = []  # The host of each sleeping thread.
        self._last_freed = ("", 0.0)  # The host whose slot was last given back, and when.
        self._line_ends_at: dict[str, float] = {}
        self._lock = threading.Lock()
        self._thread = _ThreadState()

    @contextmanager
    def keeping_slots(self) -> Iterator[None]:
        """Keep a host's slot between consecutive fetches in this block, so that a busy host does not split a batch."""
        self._thread.keeps_turns = True
        try:
            yield
        finally:
            self._thread.keeps_turns = False
            self._release()

    def fetch(
        self,
        url: str,
        batch: Batch,
        max_bytes: int,
        conditions: Mapping[str, str] | None = None,
        seconds: float | None = None,
        redirects: int = 0,
        slot_timeout_seconds: float | None = None,
        archive: Archive | None = None,
    ) -> Capture:
        """Download `url` and return a 2xx response, or 304 if there are `conditions`. Raises `FetchFailed` or
        `MustWait`.

        Each redirect is a request of its own, under its host's robots.txt and pace. `redirects` counts those that
        led to `url`, and `seconds` limits the time that the requests take together. `slot_timeout_seconds` replaces the
        fetcher's own. With `archive`, the URL is that archive's, and no redirect may lead out of it.
        """
        headers = {
            "Accept": _ACCEPT,
            "Referer": _referer(batch.page_url),
            **(conditions or {}),
        }
        seconds = seconds or self._timeout_seconds
        for hops in range(redirects, MAX_REDIRECTS + 1):
            delay = self._acquire_slot(
                url,
                batch,
                hops,
                self._max_wait_seconds if slot_timeout_seconds is None else slot_timeout_seconds,
                archive,
            )
            started, is_answer = time.monotonic(), False
            try:
                sent = archives.range_headers(url) if archive else headers | batch.cookies.headers(url)
                capture = self._http.request(url, headers=sent, max_bytes=max_bytes, seconds=seconds, redirects=0)
                is_answer = not is_temporary(capture.status)
            finally:
                self._thread.was_answered |= is_answer
                if delay or not (is_answer and self._thread.keeps_turns):
                    self._release()
            batch.cookies.store(capture)
            if archive:
                outcome = self._from_archive(archive, url, capture, max_bytes)
            else:
                outcome = location_of(capture) or _checked(capture, bool(conditions))
            if isinstance(outcome, Capture):
                return without_cookies(outcome)
            url, seconds = outcome, max(seconds - (time.monotonic() - started), 0.001)
        raise FetchFailed("too_many_redirects", f"More than {MAX_REDIRECTS} redirects.")

    def postpone(self, failure: FetchFailed, item: BatchItem, batch: Batch) -> MustWait | None:
        """Return how long to wait before retrying this thread's latest failed `fetch`, or None to give up."""
        url = self._thread.last_url
        if failure.is_retryable:
            self._release()
        retry = plan_retry(self._hosts, url, failure, item.failures, batch.retry_for)
        return MustWait(retry.seconds, url, outage=failure.detail) if retry else None

    def _from_archive(self, archive: Archive, url: str, answer: Capture, max_bytes: int) -> Capture | str:
        """The archived picture, or the next URL on the way to it."""
        target = location_of(answer)
        if answer.status == 404 or (target and host_of(target) != host_of(url)):
            raise FetchFailed("not_found", "The archive does not hold this picture.")
        return target or archives.follow(self._settings, archive, url, _checked(answer, False), max_bytes)

    def _acquire_slot(
        self, url: str, batch: Batch, redirects: int, slot_timeout_seconds: float, archive: Archive | None
    ) -> float:
        """Check robots.txt and acquire a slot for the host. Return the host's delay between requests, in seconds."""
        self._thread.last_url = url
        if (kept := self._thread.slot) and not (kept.host == host_of(url) and self._hosts.can_reuse_slot(kept)):
            self._release()
        rules = self._robots.cached_rules(url)
        # A host that is backed off is not asked for its robots.txt either.
        if (not rules or rules.unreachable) and (outage := self._hosts.outage(url)) and outage.pause_seconds:
            raise self._postponed(url, batch, redirects, outage.pause_seconds, batch.delay)
        if archive:  # Its interface is published for programs, with a pace of its own instead of robots.txt.
            delay = max(batch.delay, archives.DELAYS[archive])
        else:
            rules = rules or self._robots.rules(url)
            rules.check(url)
            delay = max(batch.delay, rules.delay)
        deadline = time.monotonic() + slot_timeout_seconds
        while not isinstance(answer := self._thread.slot or self._hosts.acquire(url, delay), HostSlot):
            if time.monotonic() + answer > deadline or not self._sleep_for(host_of(url), answer, delay):
                raise self._postponed(url, batch, redirects, answer, delay)
        self._thread.slot = answer
        return delay

    def _postponed(self, url: str, batch: Batch, redirects: int, seconds: float, delay: float) -> Exception:
        if seconds > max(MAX_HOST_WAIT_SECONDS, batch.retry_for or 0):
            return FetchFailed("rate_limited", f"The host asks for a wait of {seconds:,.0f} seconds.")
        outage = self._hosts.outage(url)
        seconds = self._staggered_delay(host_of(url), seconds, max(delay, _MIN_SPACING_SECONDS))
        return MustWait(seconds, url, redirects, outage.reason if outage else "")

    def _release(self) -> None:
        slot, self._thread.slot = self._thread.slot, None
        was_answered, self._thread.was_answered = self._thread.was_answered, False
        if slot:
            self._last_freed = slot.host, time.monotonic()
            self._hosts.release(slot, was_answered)

    def _sleep_for(self, host: str, seconds: float, delay: float) -> bool:
        """Sleep until the host may be free, or return False at once if too many threads are sleeping.

        Half of all threads may sleep, and only one for a slow host, so that slow hosts never hold up the rest.
        """
        freed, freed_at = self._last_freed
        is_fast_host = not delay and freed == host and time.monotonic() + seconds < freed_at + _FAST_HOST_SECONDS
        with self._lock:
            if (host in self._sleeping_hosts and not is_fast_host) or len(
                self._sleeping_hosts
            ) >= self._max_sleeping_threads:
                return False
            self._sleeping_hosts.append(host)
        try:
            time.sleep(seconds)
        finally:
            self._sleeping_hosts.remove(host)
        return True

    def _staggered_delay(self, host: str, least: float, spacing: float) -> float:
        """Return a delay in seconds that spaces out a host's deferred jobs, so that they do not all retry at once."""
        now = time.monotonic()
        with self._lock:
            self._line_ends_at = {name: end for name, end in self._line_ends_at.items() if end > now}
            seconds = max(least, self._line_ends_at.get(host, now) - now + spacing)
            self._line_ends_at[host] = now + min(seconds, MAX_JOB_DELAY_SECONDS)
        return seconds


@lru_cache(maxsize=256)
def _referer(page_url: str) -> str:
    return safe_url_string(page_url.partition("#")[0])


def _checked(capture: Capture, is_conditional: bool) -> Capture:
    if 200 <= capture.status < 300 or (capture.status == 304 and is_conditional):
        return capture
    if is_temporary(capture.status):
        raise TemporaryFailure.of(capture)
    raise FetchFailed("not_found" if capture.status in (404, 410) else "http_error", f"HTTP {capture.status}")
