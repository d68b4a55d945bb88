"""Downloads one media URL politely, or says how long to wait."""

import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from w3lib.url import safe_url_string

from backends.captures import Capture
from backends.connections import Backends
from backends.http import FetchFailed
from backends.politeness import LONGEST_WAIT_SECONDS, Hosts, Turn, host_of, retry_after
from backends.robots import Robots
from workers.batches import LONGEST_DELAY_SECONDS, Batch

ATTEMPTS = 3
_LEAST_SPACING_SECONDS = 0.05
_LIVELY_SECONDS = 0.5
_ACCEPT = "image/jpeg,image/png,image/webp,image/*;q=0.8,*/*;q=0.5"
_TRANSIENT_CODES = (408, 425, 429, 500, 502, 503, 504)


class MustWait(Exception):
    def __init__(self, seconds: float) -> None:
        self.seconds = seconds


class _TransientAnswer(FetchFailed):
    @property
    def may_pass(self) -> bool:
        return True


def retry_seconds(failure: FetchFailed, failures: int) -> float | None:
    """How long to wait after this many failures, or None to give up."""
    return 3.0 ** (failures - 1) if failure.may_pass and failures < ATTEMPTS else None


class _Thread(threading.local):
    keeps_turns = False
    turn: Turn | None = None


class Fetcher:
    def __init__(self, backends: Backends, patience: float) -> None:
        """A wait of up to `patience` seconds for a host's turn is slept through; a longer one raises `MustWait`."""
        self._http = backends.http
        self._robots = Robots(backends)
        self._hosts = Hosts(backends)
        self._patience = patience
        self._most_awaited = max(1, backends.settings.download_threads // 2)
        self._awaited: list[str] = []  # The host of each sleeping thread.
        self._last_freed = ("", 0.0)  # The host whose turn was last given back, and when.
        self._line_ends_at: dict[str, float] = {}
        self._lock = threading.Lock()
        self._thread = _Thread()

    @contextmanager
    def keeping_turns(self) -> Iterator[None]:
        """Inside, fetches in a row from one host share a turn, so that a busy host does not break up a batch."""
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
    ) -> Capture:
        """A 2xx response, or 304 if there are `conditions`. Raises `FetchFailed` or `MustWait`."""
        if (kept := self._thread.turn) and not (kept.host == host_of(url) and self._hosts.may_go_on(kept)):
            self._release()
        rules = self._robots.rules(url)
        rules.check(url)
        delay = max(batch.delay, rules.delay)
        self._thread.turn = self._thread.turn or self._turn(url, delay)
        try:
            capture = self._http.request(
                url,
                headers={
                    "Accept": _ACCEPT,
                    "Referer": safe_url_string(batch.page_url.partition("#")[0]),
                    **(conditions or {}),
                },
                max_bytes=max_bytes,
                seconds=seconds,
                before_redirect=lambda following: self._robots.rules(following).check(following),
            )
        finally:
            if delay or not self._thread.keeps_turns:
                self._release()
        if 200 <= capture.status < 300 or (capture.status == 304 and conditions):
            return capture
        detail = f"HTTP {capture.status}"
        if capture.status in (429, 503):
            self._hosts.back_off(url, retry_after(capture.header("Retry-After")) or 1)
        if capture.status in _TRANSIENT_CODES:
            raise _TransientAnswer("rate_limited" if capture.status == 429 else "http_error", detail)
        raise FetchFailed("not_found" if capture.status in (404, 410) else "http_error", detail)

    def _release(self) -> None:
        turn, self._thread.turn = self._thread.turn, None
        if turn:
            self._last_freed = turn.host, time.monotonic()
            self._hosts.release(turn)

    def _turn(self, url: str, delay: float) -> Turn:
        host, deadline = host_of(url), time.monotonic() + self._patience
        while not isinstance(answer := self._hosts.acquire(url, delay), Turn):
            if answer > LONGEST_WAIT_SECONDS:
                raise FetchFailed("rate_limited", f"The host asks for a wait of {answer:,.0f} seconds.")
            if time.monotonic() + answer > deadline or not self._sleep_for(host, answer, delay):
                raise MustWait(self._place_in_line(host, answer, max(delay, _LEAST_SPACING_SECONDS)))
        return answer

    def _sleep_for(self, host: str, seconds: float, delay: float) -> bool:
        """Half of all threads may sleep, and only one for a slow host, so that slow hosts never hold up the rest."""
        freed, freed_at = self._last_freed
        is_lively = not delay and freed == host and time.monotonic() + seconds < freed_at + _LIVELY_SECONDS
        with self._lock:
            if (host in self._awaited and not is_lively) or len(self._awaited) >= self._most_awaited:
                return False
            self._awaited.append(host)
        try:
            time.sleep(seconds)
        finally:
            self._awaited.remove(host)
        return True

    def _place_in_line(self, host: str, least: float, spacing: float) -> float:
        """Jobs come back at their host's pace. All at once, they would only find it busy and be put off again."""
        now = time.monotonic()
        with self._lock:
            self._line_ends_at = {name: end for name, end in self._line_ends_at.items() if end > now}
            seconds = max(least, self._line_ends_at.get(host, now) - now + spacing)
            self._line_ends_at[host] = now + min(seconds, LONGEST_DELAY_SECONDS)
        return seconds
