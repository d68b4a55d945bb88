"""Decides on, and takes note of, each request that one rendered page makes."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress

from playwright.async_api import Error, Page, Request, Response, Route

from backends.captures import Capture
from backends.sightings import Sighting
from crawler.harvest.collector import MediaKind
from crawler.harvest.urls import Base, kind_by_type

MAX_REQUESTS = 2000
_REPLAYED_HEADERS = ("content-type", "content-security-policy", "referrer-policy", "set-cookie")
_STREAM_SEGMENTS = ("video/mp2t", "video/iso.segment")


class Traffic:
    def __init__(self, page: Page, capture: Capture, allows: Callable[[str], bool] | None) -> None:
        self.media: dict[str, Sighting] = {}
        self.navigations: list[str] = []
        self.events = 0
        self._page = page
        self._capture = capture
        self._base = Base(capture.url)
        self._allows = allows
        self._requests = 0
        self._started_at: dict[Request, float] = {}

    async def watch(self) -> None:
        context = self._page.context
        context.on("response", self._on_response)
        context.on("requestfinished", self._on_end)
        context.on("requestfailed", self._on_end)
        await context.route("**/*", self._on_route)

    def is_busy(self, patience: float) -> bool:
        """Whether any request is under way, leaving out old ones: a page may keep some open for ever."""
        return any(time.monotonic() - started < patience for started in self._started_at.values())

    async def _on_route(self, route: Route) -> None:
        self._requests += 1
        self.events += 1
        self._started_at[route.request] = time.monotonic()
        # The page may be closed at any moment, and then there is nobody to answer.
        with suppress(Error):
            await self._answer(route, route.request)

    async def _answer(self, route: Route, request: Request) -> None:
        if self._requests == 1:
            await route.fulfill(body=self._capture.body, headers=_replayed_headers(self._capture))
        elif self._requests > MAX_REQUESTS:
            await route.abort()
        elif request.is_navigation_request() and not self._is_in_a_frame(request):
            # The browser stays put, or another page's pictures would be laid at this one's door.
            self.navigations += filter(None, [self._base.resolve(request.url)])
            await route.fulfill(status=204)
        elif request.resource_type == "media":
            if not request.url.partition("?")[0].endswith((".mp3", ".m4a", ".wav", ".ogg", ".aac", ".opus")):
                self._note(request.url, "video")
            await route.abort()
        else:
            if request.resource_type == "image":
                self._note(request.url, "picture")
            is_allowed = self._allows is None or await asyncio.to_thread(self._allows, request.url)
            await (route.continue_() if is_allowed else route.abort())

    def _is_in_a_frame(self, request: Request) -> bool:
        try:
            return request.frame.parent_frame is not None
        except Error:  # A pop-up's first request has no frame yet.
            return False

    def _on_response(self, response: Response) -> None:
        """Scripts fetch pictures for canvases and blobs, and playlists for their players."""
        media_type = response.headers.get("content-type", "").lower()
        kind = kind_by_type(media_type)
        if kind and response.status == 200 and response.request.resource_type in ("xhr", "fetch"):
            is_segment = media_type.startswith(_STREAM_SEGMENTS) or ".m4s" in response.url
            if not is_segment and response.request.method == "GET":
                self._note(response.url, kind)

    def _on_end(self, request: Request) -> None:
        self.events += 1
        self._started_at.pop(request, None)

    def _note(self, reference: str, kind: MediaKind) -> None:
        if url := self._base.resolve(reference):
            self.media.setdefault(url, Sighting(url, kind))


def _replayed_headers(capture: Capture) -> dict[str, str]:
    headers = {"content-type": "text/html"}
    for name in _REPLAYED_HEADERS:
        if values := [value for found, value in capture.headers if found.lower() == name]:
            headers[name] = ("\n" if name == "set-cookie" else ", ").join(values)
    return headers
