"""One browser for a crawler process, with a fresh profile and proxy for each page."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Self

from playwright.async_api import Browser, BrowserContext, Error, async_playwright

from backends.errors import Unavailable
from backends.jobs.sightings import Sighting
from backends.web.address_guard import AddressGuard
from backends.web.captures import Capture
from backends.web.client import FetchFailed
from crawler.harvest import Harvest, harvest
from crawler.harvest.pictures import DESKTOP_WIDTH
from crawler.rendering.chromium import NO_BYPASS, launch_options
from crawler.rendering.pacing import PageRateLimiter
from crawler.rendering.proxy import GuardedProxy
from crawler.rendering.scrolling import scroll_through, take_screenshot
from crawler.rendering.traffic import RequestInterceptor

MAX_BYTES_PER_PAGE = 128 << 20
MAX_MARKUP_LENGTH = 16 << 20
MAX_CONCURRENT_PAGES = 3
_BROWSER_SECONDS = 60  # For opening or closing a profile. A browser that takes longer is stuck.

_HEADERS_FOR_READING = ("x-robots-tag", "refresh", "content-range", "cf-mitigated")
_MARKUP = "limit => '<!DOCTYPE html>' + document.documentElement.outerHTML.slice(0, limit)"
_CHOSEN_SIZES = "() => [...document.querySelectorAll('img[srcset], picture img')].map(img => img.currentSrc)"


@dataclass(frozen=True)
class Rendered:
    """The result of running a page in the browser."""

    capture: Capture  # The document as scripts left it.
    loaded: list[Sighting]  # Pictures and videos that the browser asked for.
    navigations: list[str]  # Where scripts tried to send the visitor.
    refused_hosts: set[str]  # What the address guard kept the page from.
    screenshot: bytes | None = field(repr=False)
    faults: list[str] = field(default_factory=list)  # Scripts and data that the page asked for and did not get.

    def harvest(self) -> Harvest:
        found = harvest(self.capture, self.loaded)
        found.links = list(dict.fromkeys([*found.links, *self.navigations]))
        if self.refused_hosts:
            found.skipped["address_refused"] = len(self.refused_hosts)
        return found


class Renderer:
    """Renders pages in Chromium, which it starts on first use and restarts if it dies. Use it from one event loop."""

    def __init__(self, guard: AddressGuard, user_agent: str, chromium: str | None = None, seconds: float = 60) -> None:
        self._guard = guard
        self._user_agent = user_agent
        self._chromium = chromium
        self._timeout_seconds = seconds
        self._browser: Browser | None = None
        self._running = AsyncExitStack()
        self._starting = asyncio.Lock()
        self._page_slots = asyncio.Semaphore(MAX_CONCURRENT_PAGES)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        self._browser = None
        await self._running.aclose()

    async def render(
        self, capture: Capture, allows: Callable[[str], bool] | None = None, pacer: PageRateLimiter | None = None
    ) -> Rendered:
        """Render a fetched page without fetching it again. `allows` may block, and can veto the page's own requests.

        `pacer` makes those requests wait for their hosts, and is closed at the end.
        Raises FetchFailed when the page hangs, and Unavailable when the browser fails.
        """
        try:
            async with self._page_slots, GuardedProxy(self._guard, MAX_BYTES_PER_PAGE) as proxy:
                context = await self._new_context(proxy)
                try:
                    async with _timeout(self._timeout_seconds, pacer.clock if pacer else time.monotonic):
                        return await self._show(context, proxy, capture, allows, pacer)
                finally:
                    if pacer:
                        pacer.close()
                    with suppress(Error, TimeoutError):
                        await asyncio.wait_for(context.close(), _BROWSER_SECONDS)
        except TimeoutError as error:
            raise FetchFailed(
                "timed_out", f"The page kept the browser busy for {self._timeout_seconds:g} seconds."
            ) from error
        except Error as error:
            raise Unavailable(f"Chromium failed: {error.message.partition(chr(10))[0]}") from error

    async def _new_context(self, proxy: GuardedProxy) -> BrowserContext:
        async def open_in(browser: Browser) -> BrowserContext:
            async with asyncio.timeout(_BROWSER_SECONDS):
                return await browser.new_context(
                    proxy={"server": proxy.url, "bypass": NO_BYPASS},
                    user_agent=self._user_agent,
                    viewport={"width": DESKTOP_WIDTH, "height": 900},
                    accept_downloads=False,
                    service_workers="block",
                )

        async with self._starting:
            if self._browser:
                with suppress(Error, TimeoutError):
                    return await open_in(self._browser)
            await self.close()
            self._browser = await self._launch()
            return await open_in(self._browser)

    async def _launch(self) -> Browser:
        # What the browser does on its own account, outside any page, goes to a proxy that refuses everything.
        nowhere = await self._running.enter_async_context(GuardedProxy(self._guard, max_bytes=0))
        options = launch_options(self._chromium, nowhere.url)
        # Stopping Playwright ends the browser. Signals are left to the crawler, which lets its current pages finish.
        playwright = await self._running.enter_async_context(async_playwright())
        return await playwright.chromium.launch(**options, handle_sigint=False, handle_sigterm=False)

    async def _show(
        self,
        context: BrowserContext,
        proxy: GuardedProxy,
        capture: Capture,
        allows: Callable[[str], bool] | None,
        pacer: PageRateLimiter | None,
    ) -> Rendered:
        page = await context.new_page()
        traffic = RequestInterceptor(page, capture, allows, pacer)
        await traffic.watch()
        await page.goto(capture.url, wait_until="commit", timeout=0)
        await scroll_through(page, traffic, self._timeout_seconds / 2)
        faults = traffic.faults()
        markup: str = await page.evaluate(_MARKUP, MAX_MARKUP_LENGTH)
        # Harvesting the markup picks its own size of these pictures.
        chosen_sizes = set(await page.evaluate(_CHOSEN_SIZES))
        kept = [(name, value) for name, value in capture.headers if name.lower() in _HEADERS_FOR_READING]
        headers = [("Content-Type", "text/html; charset=utf-8"), *kept]
        return Rendered(
            replace(capture, body=markup.encode("utf-8", "replace"), headers=headers),
            [sighting for url, sighting in traffic.media.items() if url not in chosen_sizes],
            traffic.navigations,
            proxy.refused,
            await take_screenshot(page, DESKTOP_WIDTH, self._timeout_seconds / 4),
            faults,
        )


@asynccontextmanager
async def _timeout(seconds: float, clock: Callable[[], float]) -> AsyncIterator[None]:
    """Like `asyncio.timeout`, but measured by `clock`, which may be paused."""
    loop, deadline = asyncio.get_running_loop(), clock() + seconds
    timer: asyncio.TimerHandle
    async with asyncio.timeout(None) as limit:

        def check() -> None:
            nonlocal timer
            if (left := deadline - clock()) > 0:
                timer = loop.call_later(max(left, 0.05), check)
            else:
                limit.reschedule(loop.time())

        timer = loop.call_later(seconds, check)
        try:
            yield
        finally:
            timer.cancel()
