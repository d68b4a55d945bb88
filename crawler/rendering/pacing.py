"""Makes the requests of one rendered page wait for their hosts, like every other request of a crawl."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from backends.connections import OUTAGES
from backends.web.rate_limits import HostRateLimiter, HostSlot, host_of, retry_after
from crawler.fetching.threads import in_thread

MAX_WAIT_SECONDS = 180  # For one page in all.
# A page may keep a request open for ever, and its other requests must not wait for that.
_MAX_SLOT_SECONDS = 10


class PageRateLimiter:
    """Applies the per-host rate limits to one rendered page's requests. Use it from one event loop, and close it."""

    def __init__(self, hosts: HostRateLimiter, delay_for: Callable[[str], float]) -> None:
        """`delay_for` gives the seconds between requests to a URL's host, and may block."""
        self._hosts = hosts
        self._delay_for = delay_for
        self._queues: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._slots: defaultdict[str, list[HostSlot]] = defaultdict(list)
        self._closed = asyncio.Event()
        self._waiting = 0
        self._waiting_since = self._waited_seconds = 0.0

    def clock(self) -> float:
        """Return monotonic seconds, less the time spent waiting for slots, so rate limiting is not taken for a hang."""
        now = time.monotonic()
        waited = self._waited_seconds + (now - self._waiting_since if self._waiting else 0)
        return now - min(waited, MAX_WAIT_SECONDS)

    @contextmanager
    def clock_stopped(self) -> Iterator[None]:
        """Stop `clock` for the duration of the block."""
        if not self._waiting:
            self._waiting_since = time.monotonic()
        self._waiting += 1
        try:
            yield
        finally:
            self._waiting -= 1
            if not self._waiting:
                self._waited_seconds += time.monotonic() - self._waiting_since

    async def acquire(self, url: str) -> bool:
        """Wait until the request may be sent. False if that would take too long, or the page is closed."""
        with suppress(*OUTAGES):
            async with self._queues[host_of(url)]:
                while not self._closed.is_set():
                    answer = await in_thread(lambda: self._hosts.acquire(url, self._delay_for(url)))
                    if isinstance(answer, HostSlot):
                        self._slots[url].append(answer)
                        seconds = 0 if self._closed.is_set() else _MAX_SLOT_SECONDS
                        asyncio.get_running_loop().call_later(seconds, self._release, url, answer)
                        return True
                    if answer > MAX_WAIT_SECONDS:
                        break
                    with suppress(TimeoutError):
                        await asyncio.wait_for(self._closed.wait(), answer)
        return False

    def release(self, url: str) -> None:
        """Free the slot of a request that has ended."""
        if slots := self._slots.get(url):
            self._release(url, slots[0])

    def note_response(self, url: str, status: int, retry_after_header: str | None) -> None:
        """Back off from the host if the response is a 429 or a 503."""
        if status in (429, 503):
            asked = retry_after(retry_after_header)
            _in_background(lambda: self._hosts.back_off(url, 1 if asked is None else asked))

    def close(self) -> None:
        self._closed.set()
        for url, slots in self._slots.items():
            for slot in list(slots):
                self._release(url, slot)

    def _release(self, url: str, slot: HostSlot) -> None:
        if slot in self._slots[url]:
            self._slots[url].remove(slot)
            _in_background(lambda: self._hosts.release(slot))


def _in_background(call: Callable[[], object]) -> None:
    def quietly() -> None:
        with suppress(*OUTAGES):
            call()

    asyncio.get_running_loop().run_in_executor(None, quietly)
