"""Scrapy's download path: redirects, robots.txt, politeness, and the guarded HTTP client with the visit's cookies."""

import asyncio
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Protocol, Self, cast

from scrapy import Request
from scrapy.core.downloader.handlers.base import BaseDownloadHandler
from scrapy.crawler import Crawler
from scrapy.http import Response

from backends.connections import OUTAGES, Backends
from backends.web.captures import Capture
from backends.web.client import FetchFailed
from backends.web.cookies import CookieJar
from backends.web.rate_limits import MAX_HOST_WAIT_SECONDS, HostRateLimiter, HostSlot, host_of, retry_after
from backends.web.redirects import MAX_REDIRECTS, NOT_A_WEB_ADDRESS, location_of
from backends.web.retries import is_temporary
from backends.web.robots import RobotsCache, RobotsRules
from crawler.fetching.threads import in_thread
from crawler.fetching.websocket import listen
from crawler.harvest.documents import MAX_UNPACKED_BYTES
from crawler.sources import SourceRequest
from crawler.sources.files import read_local
from crawler.urls.normalization import is_local, normalise_page_url

MOST_REDIRECTS = MAX_REDIRECTS
# If a failing host is paused for longer than this, the URL goes back to the frontier instead of waiting.
_MAX_OUTAGE_WAIT_SECONDS = 2
_DEFAULT_RETRY_AFTER_SECONDS = 1


@dataclass(frozen=True)
class RequestPolicy:
    """The delay, wait limits, redirect policy and cookies of one request, kept in `request.meta["policy"]`."""

    delay: float  # Minimum seconds between requests to the host.
    slot_timeout_seconds: float  # Seconds to wait for a request slot before raising HostBusy.
    obeys_robots: bool = True
    # Says whether to follow a redirect to its target. A redirect that is not followed is passed to the spider.
    follows: Callable[[Capture, str], bool] = lambda redirect, target: True
    max_wait: float = MAX_HOST_WAIT_SECONDS  # A host that asks for a longer wait fails the request as `rate_limited`.
    cookies: CookieJar = field(default_factory=CookieJar)  # Shared by every hop.
    listen_seconds: float = 0  # As in `SourceRequest`.


class HostBusy(Exception):
    """The host has no request slot for `seconds`, which is longer than this request may wait."""

    def __init__(self, seconds: float, outage: str = "") -> None:
        super().__init__(outage or f"The host's next slot is {seconds:.0f} seconds away.")
        self.seconds = seconds
        self.outage = outage  # The host's most recent failure, if that is the reason for the wait.


class CapturedResponse(Response):
    """A Scrapy response that carries the `Capture` from which it was made."""

    def __init__(self, capture: Capture) -> None:
        super().__init__(capture.url, status=capture.status, body=capture.body)
        self.capture = capture


def capture_of(response: Response) -> Capture:
    return cast(CapturedResponse, response).capture


def redirect_target(capture: Capture) -> str | None:
    """Return the URL that a response redirects to, or None. Raises `FetchFailed` if that URL is invalid."""
    if (target := location_of(capture)) and not normalise_page_url(target):
        raise FetchFailed("bad_url", NOT_A_WEB_ADDRESS)
    return target


class _Services(Protocol):
    """What the spider shares with these components."""

    backends: Backends
    robots: RobotsCache
    hosts: HostRateLimiter


class _Component:
    def __init__(self, services: _Services) -> None:
        self._services = services

    @classmethod
    def from_crawler(cls, crawler: Crawler) -> Self:
        return cls(cast(_Services, crawler.spider))


class RedirectMiddleware:
    """Sends each hop as a request of its own, so that robots.txt, politeness and the guard all see it."""

    def process_response(self, request: Request, response: Response) -> Request | Response:
        target = redirect_target(capture_of(response))
        if not target or not request.meta["policy"].follows(capture_of(response), target):
            return response
        if (hops := request.meta.get("hops", 0) + 1) > MOST_REDIRECTS:
            raise FetchFailed("too_many_redirects", f"More than {MOST_REDIRECTS} redirects.")
        # Wait longer for the next hop's slot, since giving up would restart the chain from its first hop each time.
        policy = replace(request.meta["policy"], slot_timeout_seconds=MAX_HOST_WAIT_SECONDS)
        following = request.replace(url=target, meta={**request.meta, "hops": hops, "policy": policy})
        if host_of(target) != host_of(request.url):
            following.headers.pop("Authorization", None)
        return following


class RobotsMiddleware(_Component):
    """Fails a request that robots.txt forbids, and leaves the site's rules in `request.meta["rules"]`."""

    async def process_request(self, request: Request) -> None:
        if request.meta["policy"].obeys_robots and not is_local(request.url):
            rules = self._services.robots.cached_rules(request.url)
            if not rules or rules.unreachable:
                rules = await in_thread(self._fetch_rules, request)
            rules.check(request.url)
            request.meta["rules"] = rules

    def _fetch_rules(self, request: Request) -> RobotsRules:
        """Fetch the site's robots.txt rules. Raises instead of fetching while the host is backed off."""
        if (outage := self._services.hosts.outage(request.url)) and outage.pause_seconds:
            _refuse_long_wait(request, outage.pause_seconds)
            raise HostBusy(outage.pause_seconds, outage.reason)
        return self._services.robots.rules(request.url)


def _refuse_long_wait(request: Request, seconds: float) -> None:
    if seconds > request.meta["policy"].max_wait:
        raise FetchFailed("rate_limited", f"The host asks for a wait of {math.ceil(seconds):,} seconds.")


class PolitenessMiddleware(_Component):
    """Waits for a slot from the cluster-wide rate limiter, and holds it while the request is in flight."""

    async def process_request(self, request: Request) -> None:
        if is_local(request.url):
            return
        policy, rules = request.meta["policy"], request.meta.get("rules")
        delay, slot_timeout_seconds = max(policy.delay, rules.delay if rules else 0), policy.slot_timeout_seconds
        hosts = self._services.hosts
        while not isinstance(slot := await in_thread(hosts.acquire, request.url, delay), HostSlot):
            _refuse_long_wait(request, slot)
            if slot > min(slot_timeout_seconds, _MAX_OUTAGE_WAIT_SECONDS):
                outage = await in_thread(hosts.outage, request.url)
                if slot > slot_timeout_seconds or (outage and outage.pause_seconds > _MAX_OUTAGE_WAIT_SECONDS):
                    raise HostBusy(slot, outage.reason if outage else "")
            await asyncio.sleep(slot)
            slot_timeout_seconds -= slot
        request.meta["slot"] = slot

    async def process_response(self, request: Request, response: Response) -> Response:
        if response.status in (429, 503):
            asked = retry_after(capture_of(response).header("Retry-After"))
            default_seconds = _DEFAULT_RETRY_AFTER_SECONDS if response.status == 429 else 0
            await in_thread(self._services.hosts.back_off, request.url, default_seconds if asked is None else asked)
        await self._release(request, answered=not is_temporary(response.status))
        return response

    async def process_exception(self, request: Request, exception: Exception) -> None:
        await self._release(request, answered=False)

    async def _release(self, request: Request, answered: bool) -> None:
        if slot := request.meta.pop("slot", None):
            with suppress(*OUTAGES):
                await in_thread(self._services.hosts.release, slot, answered)


class GuardedDownloadHandler(BaseDownloadHandler):
    """Downloads through the shared HTTP client and its address guard.

    Scrapy's own handlers would connect to whatever a name resolves to.
    """

    async def download_request(self, request: Request) -> Response:
        backends, policy = cast(_Services, self.crawler.spider).backends, request.meta["policy"]
        if policy.listen_seconds:
            return CapturedResponse(await in_thread(listen, backends, request.url, policy.listen_seconds))
        http, cookies = backends.http, policy.cookies

        def exchange() -> Capture:
            # Cookies are added here and never to the Request, which the next hop copies and Scrapy may log.
            headers = _headers(request) | cookies.headers(request.url)
            capture = http.request(request.url, headers=headers, redirects=0, max_bytes=MAX_UNPACKED_BYTES)
            cookies.store(capture)
            return capture

        return CapturedResponse(await in_thread(exchange))


class LocalFileHandler(BaseDownloadHandler):
    """Reads the `file:` cursors of a source. Links and redirects never reach this handler."""

    async def download_request(self, request: Request) -> Response:
        return CapturedResponse(await in_thread(read_local, SourceRequest(request.url, _headers(request))))


def _headers(request: Request) -> dict[str, str]:
    return {name.decode(): values[0].decode() for name, values in request.headers.items()}
