"""Reads a fetched page together with its *parts* (stylesheets and frames), rendering it if the crawl asks."""

import asyncio
import time
from collections import OrderedDict
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from backends.connections import Backends
from backends.errors import Unavailable
from backends.web.captures import Capture
from backends.web.client import FetchFailed
from backends.web.cookies import Cookie, CookieJar
from backends.web.interstitials import evident_stand_in, incomplete_reason
from backends.web.rate_limits import HostRateLimiter
from backends.web.retries import is_temporary
from backends.web.robots import RobotsCache
from crawler.fetching.middlewares import HostBusy
from crawler.fetching.stylesheets import StylesheetPictures
from crawler.fetching.threads import in_thread
from crawler.focus.anchors import link_texts
from crawler.harvest import Harvest, harvest
from crawler.rendering.pacing import PageRateLimiter
from crawler.scheduling.runs import CrawlRun, PageHarvest

if TYPE_CHECKING:
    from crawler.rendering import Renderer

T = TypeVar("T")

MAX_PARTS = 100
_MAX_CONCURRENT_PARSERS, _PARSING_SECONDS = 3, 120
_CACHED_PARTS, _CACHED_PART_BYTES = 128, 256 << 10
_PART_TTL_SECONDS, _FAILED_PART_TTL_SECONDS, _RECHECK_SECONDS = 3600, 30, 4

# Fetches a stylesheet or frame: (run, URL, headers, cookies).
Fetch = Callable[[CrawlRun, str, dict[str, str], CookieJar], Awaitable[Capture]]


class PartMissing(Exception):
    """A page's stylesheet or frame failed with a temporary error."""

    def __init__(self, url: str, is_frame: bool, failure: str) -> None:
        super().__init__(f"{url}: {failure}")
        self.url = url
        self.name = f"{'frame' if is_frame else 'stylesheet'} {url}"  # As `Entry.missing_part` stores it.


@dataclass
class FullPageHarvest(PageHarvest):
    """A page's harvest, with the first stylesheet or frame that failed temporarily, if any did."""

    missing_part: PartMissing | None = None


@dataclass
class _Part:
    """A stylesheet or a frame."""

    found: Harvest = field(default_factory=Harvest)
    markup: bytes = b""  # A frame's, which its own stylesheets are judged by.
    pictures: StylesheetPictures | None = None
    failure: str = ""
    is_retryable: bool = False
    cookies: list[Cookie] = field(default_factory=list)  # Those that it set, which its pictures may need.
    fetched_at: float = field(default_factory=time.monotonic)

    @property
    def is_stale(self) -> bool:
        return time.monotonic() - self.fetched_at > (_FAILED_PART_TTL_SECONDS if self.failure else _PART_TTL_SECONDS)

    @property
    def is_due(self) -> bool:
        """Whether a page that waits for this part may ask for it again."""
        return self.is_retryable and time.monotonic() - self.fetched_at > _RECHECK_SECONDS

    @property
    def size(self) -> int:
        return len(self.markup) + sum(len(sighting.data or sighting.url) for sighting in self.found.sightings)


class PageReader:
    """Harvests pages, and fetches and caches the stylesheets and frames that they use."""

    def __init__(self, backends: Backends, robots: RobotsCache, fetch: Fetch) -> None:
        self._backends = backends
        self._robots = robots
        self._fetch = fetch
        self._parsers = asyncio.Semaphore(_MAX_CONCURRENT_PARSERS)
        self._parts: OrderedDict[tuple[str, str, bool], asyncio.Task[_Part]] = OrderedDict()
        self._renderer: Renderer | None = None

    async def read(
        self, run: CrawlRun, capture: Capture, home: str, cookies: CookieJar | None = None
    ) -> FullPageHarvest:
        """Harvest a page and its parts. Cookies that the parts set are added to `cookies`, the visit's jar."""
        cookies = CookieJar() if cookies is None else cookies
        reading = None
        faults = []
        if run.spec.render and "html" in (capture.media_type or "html"):
            try:
                reading = await self._render(_with_visit_cookies(cookies, capture), run.delay)
            except (FetchFailed, Unavailable) as error:
                faults.append(str(error))
        reading = reading or FullPageHarvest(capture, await self.parse(lambda: harvest(capture)), faults)
        reading.cookies = cookies
        if run.spec.focus and reading.found.links:
            reading.link_texts = await self.parse(partial(link_texts, reading.capture))
        await self._add_parts(run, reading, home)
        return reading

    async def check_part(self, run: CrawlRun, name: str, page_url: str) -> None:
        """Raise PartMissing if the part of that name still fails."""
        kind, _, url = name.partition(" ")
        cached = self._parts.get(key := (run.id, url, kind == "frame"))
        if cached and cached.done() and not (cached.cancelled() or cached.exception()) and cached.result().is_due:
            del self._parts[key]
        part = await self._part(run, url, kind == "frame", page_url, CookieJar())
        if part.is_retryable:
            raise PartMissing(url, kind == "frame", part.failure)
        if self._parts.get(key) is not cached:
            self._parts.pop(key, None)  # It was asked for without its page's cookies, so its page must ask again.

    async def parse(self, parser: Callable[[], T]) -> T:
        """Run a parser in a thread, with a timeout.

        Few run at once, since each needs many times its input in memory.
        """
        async with self._parsers, asyncio.timeout(_PARSING_SECONDS):
            return await in_thread(parser)

    async def close(self) -> None:
        if self._renderer:
            await self._renderer.close()

    async def _render(self, capture: Capture, delay: float) -> FullPageHarvest:
        if not self._renderer:
            from crawler.rendering.chromium import require_renderer

            settings = self._backends.settings
            require_renderer(settings.chromium)
            from crawler.rendering import Renderer

            self._renderer = Renderer(
                self._backends.guard, settings.user_agent, settings.chromium, settings.fetch_seconds
            )
        pacer = PageRateLimiter(HostRateLimiter(self._backends), lambda url: max(delay, self._robots.rules(url).delay))
        rendered = await self._renderer.render(capture, lambda url: self._robots.rules(url).allows(url), pacer)
        return FullPageHarvest(
            rendered.capture, await self.parse(rendered.harvest), rendered.faults, rendered.screenshot
        )

    async def _add_parts(self, run: CrawlRun, reading: FullPageHarvest, home: str) -> None:
        """Add to the page the pictures of its stylesheets and frames, recursively."""
        page = reading.found
        sightings = {sighting.url: sighting for sighting in page.sightings}
        # Each document to look into, with the markup that its stylesheets apply to.
        documents, asked = [(page, reading.capture.body)], set[tuple[str, int]]()
        while documents:
            wanted = []
            for found, markup in documents:
                for url in (*found.stylesheets, *found.frames):
                    is_frame = url in found.frames
                    name = (url, 0 if is_frame else hash(markup))
                    if name not in asked and len(asked) < MAX_PARTS and run.fetches_part(url, home):
                        asked.add(name)
                        wanted.append((url, is_frame, markup))
            parts = await asyncio.gather(
                *(self._part(run, url, is_frame, reading.capture.url, reading.cookies) for url, is_frame, _ in wanted)
            )
            documents = []
            for (url, is_frame, markup), part in zip(wanted, parts, strict=True):
                if part.failure:
                    reading.faults.append(f"{url}: {part.failure}")
                if part.is_retryable and not reading.missing_part:
                    reading.missing_part = PartMissing(url, is_frame, part.failure)
                reading.cookies.add(part.cookies)
                shown = part.pictures.shown_in(markup) if part.pictures else part.found.sightings
                sightings |= {sighting.url: sighting for sighting in shown if sighting.url not in sightings}
                page.links += [] if part.found.nofollow else part.found.links
                documents.append((part.found, part.markup if is_frame else markup))
        if len(asked) == MAX_PARTS:
            reading.faults.append(f"Only the first {MAX_PARTS} stylesheets and frames were read.")
        page.sightings = list(sightings.values())

    async def _part(self, run: CrawlRun, url: str, is_frame: bool, referer: str, cookies: CookieJar) -> _Part:
        """Return a stylesheet or frame, from a cache that all the pages of a crawl share."""
        name = (run.id, url, is_frame)
        task = self._parts.pop(name, None)
        if not task or (task.done() and (task.cancelled() or task.exception() or task.result().is_stale)):
            task = asyncio.create_task(self._load(run, url, is_frame, referer, cookies.cookies))
        self._parts[name] = task
        if len(self._parts) > _CACHED_PARTS:
            self._parts.popitem(last=False)
        part = await asyncio.shield(task)
        if part.size > _CACHED_PART_BYTES:
            self._parts.pop(name, None)
        return part

    async def _load(self, run: CrawlRun, url: str, is_frame: bool, referer: str, sent: list[Cookie]) -> _Part:
        cookies = CookieJar(list(sent))
        headers = {"Referer": referer, "Accept": "text/html,*/*;q=0.8" if is_frame else "text/css,*/*;q=0.1"}
        for pause in (0, 1):
            await asyncio.sleep(pause)
            try:
                capture = await self._fetch(run, url, headers, cookies)
            except HostBusy as busy:
                return _Part(failure=str(busy), is_retryable=True)
            except FetchFailed as error:
                # What no visitor or crawler can ever get is not a gap in the page.
                if error.status in ("robots_forbidden", "address_refused", "bad_url", "unknown_host", "tls_failed"):
                    return _Part()
                failure, is_retryable = error.detail, error.is_retryable
                if error.status == "timed_out" or not error.is_retryable:
                    break
            else:
                if capture.status < 300:
                    part = await self._parse_part(capture, is_frame)
                    return replace(part, cookies=[cookie for cookie in cookies.cookies if cookie not in sent])
                if capture.status in (401, 403):  # A visitor may well be shown what the crawler is refused.
                    return _Part(failure=f"HTTP {capture.status}")
                if not is_temporary(capture.status):
                    return _Part()
                failure, is_retryable = f"HTTP {capture.status}", True
        return _Part(failure=failure, is_retryable=is_retryable)

    async def _parse_part(self, capture: Capture, is_frame: bool) -> _Part:
        """Parse a stylesheet or frame. A failure is returned, not raised, so the page's other pictures still count."""
        try:
            return await self.parse(lambda: _read_answer(capture, is_frame))
        except FetchFailed as error:
            return _Part(failure=error.detail)
        except TimeoutError:
            return _Part(failure=f"It could not be parsed in {_PARSING_SECONDS} seconds.")


def _with_visit_cookies(cookies: CookieJar, capture: Capture) -> Capture:
    """Return the response with Set-Cookie headers for the visit's earlier cookies, so that the browser has them."""
    earlier = [("Set-Cookie", cookie.as_header()) for cookie in cookies.matching(capture.url)]
    return replace(capture, headers=[*earlier, *capture.headers])


def _read_answer(capture: Capture, is_frame: bool) -> _Part:
    """Parse a 2xx response as a part, marking it failed if it is incomplete or is a screen such as a bot check."""
    part = _read_part(capture, is_frame)
    failure = incomplete_reason(capture) or (None if part.found.sightings else evident_stand_in(capture))
    return replace(part, failure=failure or "")


def _read_part(capture: Capture, is_frame: bool) -> _Part:
    if is_frame:
        return _Part(harvest(capture), capture.body)
    if capture.media_type != "text/css":
        if "html" in capture.media_type and capture.body.lstrip().startswith(b"<"):
            return _Part()  # An error page sent with status 200.
        capture = replace(capture, headers=[("Content-Type", "text/css")])
    found = harvest(capture)
    return _Part(found, pictures=StylesheetPictures(capture, found.sightings))
