"""Intercepts and records the requests that one rendered page makes."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable
from contextlib import nullcontext, suppress
from typing import Any

from playwright.async_api import CDPSession, Error, Page, Request, Response, Route

from backends.jobs.sightings import Sighting
from backends.web.captures import Capture
from crawler.harvest.collector import MediaKind
from crawler.harvest.urls import BaseUrl, kind_by_type, same_site
from crawler.rendering.pacing import PageRateLimiter

MAX_REQUESTS = 2000
_REPLAYED_HEADERS = ("content-type", "content-security-policy", "referrer-policy", "set-cookie")
# Without one of these, the page may not show all of its pictures.
_CONTENT_TYPES = ("document", "script", "stylesheet", "xhr", "fetch")
_BROKEN_CONNECTION = ("EMPTY_RESPONSE", "CONNECTION_RESET", "CONNECTION_CLOSED", "LENGTH_MISMATCH", "INCOMPLETE")
_REPEATS_OF_A_POLL = 3
_STREAM_SEGMENTS = ("video/mp2t", "video/iso.segment")


class RequestInterceptor:
    """Allows, delays or blocks each request of a page, and records its media, navigations and failures."""

    def __init__(
        self, page: Page, capture: Capture, allows: Callable[[str], bool] | None, pacer: PageRateLimiter | None = None
    ) -> None:
        self.media: dict[str, Sighting] = {}
        self.navigations: list[str] = []
        self.events = 0
        self._page = page
        self._capture = capture
        self._base = BaseUrl(capture.url)
        self._allows = allows
        self._pacer = pacer
        self.clock = pacer.clock if pacer else time.monotonic
        self._missing: dict[str, str] = {}  # Why each request for content went without its answer.
        self._asked: Counter[str] = Counter()
        self._requests = 0
        self._started_at: dict[Request, float] = {}

    async def watch(self) -> None:
        """Start intercepting the page's requests."""
        context = self._page.context
        context.on("response", self._on_response)
        context.on("requestfinished", self._on_end)
        context.on("requestfailed", self._on_end)
        await context.route("**/*", self._on_route)
        # Routes never see the next hop of a redirect. The browser's own protocol does.
        session = await context.new_cdp_session(self._page)
        session.on("Fetch.requestPaused", lambda event: self._on_paused(session, event))
        await session.send("Fetch.enable")

    def faults(self) -> list[str]:
        """Return up to three failed requests, with reasons, that may have kept the page from showing everything."""
        return [f"{url}: {reason}" for url, reason in list(self._missing.items())[:3]]

    def is_busy(self, max_age_seconds: float) -> bool:
        """Return whether a request younger than `max_age_seconds` is in flight. A page may never end some."""
        return any(self.clock() - started < max_age_seconds for started in self._started_at.values())

    async def _on_route(self, route: Route) -> None:
        self._requests += 1
        self.events += 1
        self._started_at[route.request] = self.clock()
        # The page may be closed at any moment, and then there is nobody to answer.
        with suppress(Error):
            await self._answer(route, route.request)

    async def _answer(self, route: Route, request: Request) -> None:
        if self._requests == 1:
            await route.fulfill(body=self._capture.body, headers=_replayed_headers(self._capture))
        elif self._requests > MAX_REQUESTS:
            await route.abort()
        elif request.is_navigation_request() and not self._is_in_a_frame(request):
            # Block the navigation, or another page's pictures would be attributed to this one.
            self.navigations += filter(None, [self._base.resolve(request.url)])
            await route.fulfill(status=204)
        elif request.resource_type == "media":
            if not request.url.partition("?")[0].endswith((".mp3", ".m4a", ".wav", ".ogg", ".aac", ".opus")):
                self._note(request.url, "video")
            await route.abort()
        else:
            if request.resource_type == "image":
                self._note(request.url, "picture")
            await (route.continue_() if await self._may_send(request.url, request.resource_type) else route.abort())

    async def _on_paused(self, session: CDPSession, event: dict[str, Any]) -> None:
        request = {"requestId": event["requestId"]}
        is_redirect = "redirectedRequestId" in event
        with suppress(Error):
            if not is_redirect or await self._may_send(event["request"]["url"], event["resourceType"].lower()):
                await session.send("Fetch.continueRequest", request)
            else:
                await session.send("Fetch.failRequest", request | {"errorReason": "Aborted"})

    async def _may_send(self, url: str, resource_type: str) -> bool:
        """Wait for a slot on the host, and return whether the request may be sent."""
        if self._allows and not await asyncio.to_thread(self._allows, url):
            return False
        if not self._pacer:
            return True
        self._asked[path := url.partition("?")[0]] += 1
        # A page that polls would keep the clock stopped for ever.
        is_poll = resource_type != "image" and self._asked[path] > _REPEATS_OF_A_POLL
        if resource_type in _CONTENT_TYPES and not is_poll:
            self._missing[url] = "Its host's turn did not come in time."
        with nullcontext() if is_poll else self._pacer.clock_stopped():
            has_slot = await self._pacer.acquire(url)
        if has_slot:
            self._missing.pop(url, None)
        return has_slot

    def _is_in_a_frame(self, request: Request) -> bool:
        try:
            return request.frame.parent_frame is not None
        except Error:  # A pop-up's first request has no frame yet.
            return False

    def _on_response(self, response: Response) -> None:
        """Record failures, and the pictures and playlists that scripts fetch for canvases, blobs and players."""
        if self._pacer:
            self._pacer.note_response(response.url, response.status, response.headers.get("retry-after"))
        if response.status in (408, 429) or response.status >= 500:
            self._note_failure(response.request, f"HTTP {response.status}")
        elif response.ok:
            self._missing.pop(response.url, None)
        media_type = response.headers.get("content-type", "").lower()
        kind = kind_by_type(media_type)
        if kind and response.status == 200 and response.request.resource_type in ("xhr", "fetch"):
            is_segment = media_type.startswith(_STREAM_SEGMENTS) or ".m4s" in response.url
            if not is_segment and response.request.method == "GET":
                self._note(response.url, kind)

    def _on_end(self, request: Request) -> None:
        self.events += 1
        self._started_at.pop(request, None)
        if self._pacer:
            self._pacer.release(request.url)
        if any(word in (request.failure or "") for word in _BROKEN_CONNECTION):
            self._note_failure(request, "The connection broke.")

    def _note_failure(self, request: Request, reason: str) -> None:
        # Advertisers and counters fail all the time, so only the site's own answers count.
        if request.resource_type in _CONTENT_TYPES and same_site(request.url, self._capture.url):
            self._missing[request.url] = reason

    def _note(self, reference: str, kind: MediaKind) -> None:
        if url := self._base.resolve(reference):
            self.media.setdefault(url, Sighting(url, kind))


def _replayed_headers(capture: Capture) -> dict[str, str]:
    headers = {"content-type": "text/html"}
    for name in _REPLAYED_HEADERS:
        if values := [value for found, value in capture.headers if found.lower() == name]:
            headers[name] = ("\n" if name == "set-cookie" else ", ").join(values)
    return headers
