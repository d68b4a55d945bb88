"""The one spider: it works through the leases of every open crawl, and sees that each ends with a status.

Nothing here calls Redis on the event loop, where one slow reply would hold up every page in progress.
"""

import asyncio
import logging
import threading
import time
from collections.abc import AsyncIterator, Awaitable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from scrapy import Request, Spider
from scrapy.http import Response
from twisted.python.failure import Failure

from backends.connections import OUTAGES, Backends
from backends.jobs.media_statuses import BLOCKING_STATUSES
from backends.redis_store.keys import digest
from backends.web.captures import Capture
from backends.web.cookies import CookieJar
from backends.web.rate_limits import MAX_HOST_WAIT_SECONDS, HostRateLimiter
from backends.web.retries import CURSOR_RETRY_WINDOW_SECONDS, TemporaryFailure, is_temporary
from backends.web.robots import RobotsCache, RobotsRules
from crawler.fetching.middlewares import RequestPolicy, capture_of, redirect_target
from crawler.fetching.page_reader import PageReader
from crawler.fetching.redirects import cookies_of, cookies_to_json, should_follow_inline
from crawler.fetching.threads import in_thread
from crawler.scheduling.frontier import FrontierEntry
from crawler.scheduling.lease_results import LeaseFinisher
from crawler.scheduling.leases import POLL_SECONDS, Lease, LeaseManager
from crawler.scheduling.runs import CrawlRun
from crawler.urls.normalization import normalise_page_url

logger = logging.getLogger(__name__)

DRAIN_SECONDS = 3
# The longest wait for a host slot. A page can go back to the frontier, but a stylesheet or frame cannot.
_PAGE_SLOT_TIMEOUT_SECONDS, _PART_SLOT_TIMEOUT_SECONDS = 2, 300
_PAGE_HEADERS = {"Accept": "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8"}


class FrontierSpider(Spider):
    """Turns leased frontier entries into requests, and records each result. It runs until `stop` is set."""

    name = "frontier"

    def __init__(self, backends: Backends, stop: threading.Event, drained: asyncio.Event) -> None:
        super().__init__()
        self.backends = backends
        self.robots = RobotsCache(backends)
        self.hosts = HostRateLimiter(backends)
        self._stop = stop
        self._drained = drained
        self._leases = LeaseManager(backends)
        self._reader = PageReader(backends, self.robots, self._fetch_part)
        self._settler = LeaseFinisher(self._leases, self.hosts)
        self._checks: set[asyncio.Task[None]] = set()  # The event loop keeps only weak references to tasks.
        self._lease_ended = asyncio.Event()

    async def start(self) -> AsyncIterator[Request]:
        try:
            while not self._stop.is_set():
                for lease in await self._claim():
                    if request := await self._request(lease):
                        yield request
                await self._wait(POLL_SECONDS if self._leases.has_open_crawls else 2 * POLL_SECONDS)
            deadline = time.monotonic() + DRAIN_SECONDS
            while self._leases and time.monotonic() < deadline:
                await self._wait(POLL_SECONDS)
        finally:
            await in_thread(self.hosts.close)
            await in_thread(self._leases.close)
            await self._reader.close()
            self._drained.set()

    async def _claim(self) -> list[Lease]:
        try:
            return await in_thread(self._leases.claim)
        except OUTAGES as error:
            logger.warning("The frontier cannot be reached: %s", error)
            await asyncio.sleep(1)
            return []

    async def _wait(self, seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._lease_ended.wait()
        self._lease_ended.clear()

    async def _request(self, lease: Lease) -> Request | None:
        """Return the lease's request, or None if the lease is handled without one."""
        if lease.entry.missing_part:
            task = asyncio.create_task(self._run_and_release(lease, self._check_missing_part(lease)))
            self._checks.add(task)
            task.add_done_callback(self._checks.discard)
            return None
        try:
            return self._cursor_request(lease) if lease.entry.kind == "cursor" else self._page_request(lease)
        except Exception as error:
            await self._run_and_release(lease, _raising(error))
            return None

    def _cursor_request(self, lease: Lease) -> Request:
        run = lease.run
        asked = run.source.request(lease.entry.url)
        window = CURSOR_RETRY_WINDOW_SECONDS if run.spec.retry_for is None else run.spec.retry_for
        policy = RequestPolicy(
            max(run.delay, run.source.delay),
            _PAGE_SLOT_TIMEOUT_SECONDS,
            run.source.obeys_robots,
            follows=lambda redirect, target: run.source.follows(redirect.url, target),
            max_wait=max(MAX_HOST_WAIT_SECONDS, window),
            listen_seconds=asked.listen_seconds,
        )
        return self._leased_request(lease, asked.url, asked.headers, policy)

    def _page_request(self, lease: Lease) -> Request:
        run, cookies = lease.run, cookies_of(lease.entry)
        policy = RequestPolicy(
            run.delay,
            _PAGE_SLOT_TIMEOUT_SECONDS,
            follows=partial(should_follow_inline, run, lease.entry, cookies),
            max_wait=max(MAX_HOST_WAIT_SECONDS, run.spec.retry_for or 0),
            cookies=cookies,
        )
        return self._leased_request(lease, lease.entry.url, _PAGE_HEADERS, policy)

    def _leased_request(self, lease: Lease, url: str, headers: dict[str, str], policy: RequestPolicy) -> Request:
        meta = {"policy": policy, "lease": lease}
        return Request(url, self._on_response, headers=headers, meta=meta, errback=self._on_failure, dont_filter=True)

    async def _fetch_part(self, run: CrawlRun, url: str, headers: dict[str, str], cookies: CookieJar) -> Capture:
        request = Request(
            url,
            headers=headers,
            meta={"policy": RequestPolicy(run.delay, _PART_SLOT_TIMEOUT_SECONDS, cookies=cookies)},
        )
        return capture_of(await self.crawler.engine.download_async(request))

    async def _on_response(self, response: Response) -> None:
        await self._run_and_release(response.meta["lease"], self._read(response), response.url)

    async def _on_failure(self, failure: Failure) -> None:
        request: Any = failure.request  # type: ignore[attr-defined]
        if isinstance(failure.value, Exception):
            await self._run_and_release(request.meta["lease"], _raising(failure.value), request.url)

    async def _read(self, response: Response) -> None:
        lease, capture = response.meta["lease"], capture_of(response)
        if is_temporary(capture.status):
            raise TemporaryFailure.of(capture)
        if lease.entry.kind == "cursor":
            status, detail = await self._read_cursor(lease, capture)
        else:
            status, detail = await self._read_visit(lease, capture, response.meta["rules"], response.meta["policy"])
        await in_thread(self._settler.finish, lease, status, detail)

    async def _read_visit(
        self, lease: Lease, capture: Capture, rules: RobotsRules, policy: RequestPolicy
    ) -> tuple[str, str]:
        run, cookies = lease.run, policy.cookies
        entry = replace(
            lease.entry, cookies=cookies_to_json(cookies)
        )  # For the target, if this turns out to be a redirect.
        arrived_at, target = (
            normalise_page_url(capture.url) or entry.url,
            normalise_page_url(redirect_target(capture) or ""),
        )
        if arrived_at != entry.url:
            if not target and digest(arrived_at) in entry.redirects.split():
                # The detour led back to a page that the frontier has already closed as redirected.
                return await self._read_page(run, replace(entry, url=arrived_at), capture, rules, cookies)
            # It led elsewhere after all. Its first hop was temporary, whatever the last one says.
            capture, target = replace(capture, status=302), target or arrived_at
        if target:
            return await in_thread(run.record_redirect, entry, capture, target)
        return await self._read_page(run, entry, capture, rules, cookies)

    async def _read_page(
        self, run: CrawlRun, entry: FrontierEntry, capture: Capture, rules: RobotsRules, cookies: CookieJar
    ) -> tuple[str, str]:
        if capture.status in (404, 410):
            return await in_thread(run.record_gone, entry, capture)
        if capture.status in BLOCKING_STATUSES.values():
            await in_thread(run.record_blocked, entry, capture)
        if capture.status >= 300:
            return "http_error", f"HTTP {capture.status}"
        reading = await self._reader.read(run, capture, entry.home, cookies)
        ending = await in_thread(run.record_page, entry, reading, rules)
        if reading.missing_part:
            raise reading.missing_part
        return ending

    async def _read_cursor(self, lease: Lease, capture: Capture) -> tuple[str, str]:
        page = await self._reader.parse(lambda: lease.run.source.parse(lease.entry.url, capture))
        await in_thread(self.hosts.back_off, capture.url, page.wait)
        return await in_thread(lease.run.record_source_page, lease.entry, page)

    async def _check_missing_part(self, lease: Lease) -> None:
        await self._reader.check_part(lease.run, lease.entry.missing_part, lease.entry.url)
        await in_thread(self._settler.read_again, lease)

    async def _run_and_release(self, lease: Lease, work: Awaitable[None], url: str = "") -> None:
        """Await the work and release the lease. If the work raises, the entry gets a failure status or a retry."""
        try:
            try:
                await work
            except OUTAGES:
                raise
            except Exception as error:
                await in_thread(self._settler.fail, lease, error, url or lease.entry.url)
        except OUTAGES as error:
            logger.warning("%s will be fetched again, since its result could not be stored: %s", lease.entry.url, error)
        self._leases.drop(lease)
        self._lease_ended.set()


async def _raising(error: Exception) -> None:
    raise error
