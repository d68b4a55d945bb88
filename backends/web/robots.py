"""Fetches and applies robots.txt as RFC 9309 specifies, with one cache for the whole cluster."""

import errno
import re
import threading
import time
import zlib
from collections import OrderedDict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import urljoin, urlsplit

from protego import Protego

from backends.clock import DAY
from backends.connections import Backends
from backends.jobs.serialization import pack, unpack
from backends.redis_store.keys import digest, key
from backends.web.client import FetchFailed

MAX_BYTES = 512 << 10
CACHE_SECONDS = 3600
FETCH_SECONDS = 10
_RETRY_SECONDS = 0.5
_CACHED_SITES, _CACHED_BYTES = 2048, 4 << 20
# These are faults of the address, and say more than "robots.txt could not be read".
_ADDRESS_FAULTS = ("address_refused", "bad_url", "unknown_host", "tls_failed")
_NO_CONNECTION = (errno.ECONNREFUSED, errno.EHOSTUNREACH, errno.ENETUNREACH)

_OWN_GROUP, _OTHER_GROUP = "this-crawler", "another-crawler"
_AGENT_LINE = re.compile(r"\s*user[- ]?agent(?:\s*:|\s|$)([^#]*)", re.IGNORECASE)
_RULE_LINE = re.compile(r"\s*(?:allow|di[as]+l+[ao]w|crawl[- ]delay|sitemaps?|site-map)(?:\s*:|\s)", re.IGNORECASE)
_PRODUCT_TOKEN = re.compile(r"[A-Za-z0-9_-]*")


@dataclass(frozen=True)
class _RobotsFile:
    """The result of fetching one robots.txt."""

    text: str
    fresh_until: float
    failure: str = ""
    detail: str = ""
    url: str = ""  # Where the text came from, after redirects.


class RobotsRules:
    """One site's robots.txt rules for this crawler, with its crawl delay in seconds and its sitemaps."""

    def __init__(self, reading: _RobotsFile, agent: str) -> None:
        self._file = reading
        self._agent = agent
        self._parsed = Protego.parse(_with_plain_agents(reading.text, agent))
        self.unreachable = bool(reading.failure)
        self.delay = self._parsed.crawl_delay(_OWN_GROUP) or 0.0
        self.sitemaps = _resolved(self._parsed.sitemaps, reading.url)

    def allows(self, url: str) -> bool:
        return not self.unreachable and self._parsed.can_fetch(url, _OWN_GROUP)

    def check(self, url: str) -> None:
        """Raise `FetchFailed`, with the reason, unless the URL may be fetched."""
        if self.unreachable:
            raise FetchFailed(self._file.failure, self._file.detail)
        if not self.allows(url):
            raise FetchFailed("robots_forbidden", f"robots.txt disallows it for {self._agent}.")


class RobotsCache:
    """A thread-safe cache of robots.txt rules. Keep one for the life of a process, since it holds the parsed rules."""

    def __init__(self, backends: Backends) -> None:
        self._backends = backends
        self._agent = _product_token(backends.settings.user_agent)
        self._cache: OrderedDict[str, tuple[_RobotsFile, RobotsRules]] = OrderedDict()
        self._cached_bytes = 0
        self._lock = threading.Lock()

    def rules(self, url: str, now: float | None = None) -> RobotsRules:
        """Return the rules of the URL's site. The first call for a site blocks while some process fetches them."""
        now = time.time() if now is None else now
        if rules := self.cached_rules(url, now):
            return rules
        if not (address := _robots_address(url)):
            return RobotsRules(_RobotsFile("", now, "bad_url", "The address is malformed."), self._agent)
        robots_file = self._from_shared_cache(address, now)
        rules = RobotsRules(robots_file, self._agent)
        self._add_to_cache(address, robots_file, rules)
        return rules

    def cached_rules(self, url: str, now: float | None = None) -> RobotsRules | None:
        """Return the rules if this process has a fresh copy cached, and otherwise None. It never blocks."""
        cached = self._cache.get(_robots_address(url))
        return cached[1] if cached and (now or time.time()) < cached[0].fresh_until else None

    def _add_to_cache(self, address: str, robots_file: _RobotsFile, rules: RobotsRules) -> None:
        with self._lock:
            if replaced := self._cache.pop(address, None):
                self._cached_bytes -= len(replaced[0].text)
            self._cache[address] = robots_file, rules
            self._cached_bytes += len(robots_file.text)
            while len(self._cache) > _CACHED_SITES or self._cached_bytes > _CACHED_BYTES:
                self._cached_bytes -= len(self._cache.popitem(last=False)[1][0].text)

    def _from_shared_cache(self, address: str, now: float) -> _RobotsFile:
        raw = self._backends.raw
        tag = f"robots:{digest(self._agent, address)}"
        stored, fetching = key(tag), key(tag, "fetching")
        has_lock, pause = False, 0.01
        try:
            while True:
                packed: Any = raw.get(stored)
                known = unpack(_RobotsFile, zlib.decompress(packed)) if packed else None
                if known and now < known.fresh_until:
                    return known
                if has_lock:
                    robots_file = self._read(address, known, now)
                    raw.set(stored, zlib.compress(pack(robots_file)), ex=CACHE_SECONDS if robots_file.failure else DAY)
                    return robots_file
                # Having won the lock, look once more: its last holder may have only just finished.
                if not (has_lock := bool(raw.set(fetching, 1, nx=True, ex=FETCH_SECONDS + 2))):
                    time.sleep(pause := min(pause * 1.5, 0.25))
        finally:
            if has_lock:
                raw.delete(fetching)

    def _read(self, address: str, known: _RobotsFile | None, now: float) -> _RobotsFile:
        started = time.monotonic()
        try:
            text, url = self._download(address)
            return _RobotsFile(text, now + CACHE_SECONDS, url=url)
        except FetchFailed as failure:
            # The slower a failure, the longer it is cached, so that threads do not queue up behind it.
            until = now + _RETRY_SECONDS + 4 * (time.monotonic() - started)
            if known and not known.failure:
                return _RobotsFile(known.text, until + 60, url=known.url)
            if failure.status in _ADDRESS_FAULTS or getattr(failure.__cause__, "errno", None) in _NO_CONNECTION:
                return _RobotsFile("", until, failure.status, failure.detail)
            return _RobotsFile("", until, "robots_unreachable", f"{address}: {failure.detail}")

    def _download(self, address: str) -> tuple[str, str]:
        """Return the text, and the URL that it came from."""
        seconds = min(FETCH_SECONDS, self._backends.settings.fetch_seconds)
        try:
            capture = self._backends.http.request(address, max_bytes=MAX_BYTES, truncate=True, seconds=seconds)
        except FetchFailed as failure:
            if failure.status == "too_many_redirects":
                return "", address
            raise
        # 429 is a 4xx, which the RFC lets a crawler read as "no rules". It plainly does not mean that.
        if capture.status >= 500 or capture.status == 429:
            raise FetchFailed("http_error", f"HTTP {capture.status}")
        if capture.status >= 300:
            return "", address
        # A rule cut short at the limit would be a different rule.
        body = capture.body if len(capture.body) < MAX_BYTES else capture.body.rpartition(b"\n")[0]
        return body.decode("utf-16" if body[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace"), capture.url


def _product_token(agent: str) -> str:
    """Return the name without version or comment. RFC 9309 has no digits in a token, but real ones do."""
    return _PRODUCT_TOKEN.findall(agent.strip())[0] or ""


def _with_plain_agents(text: str, agent: str) -> str:
    """Rewrite each User-agent line to name this crawler, another crawler or "*", and drop unknown lines.

    Protego matches a prefix of our name but not our name with a version, and lets unknown lines split a group.
    """
    lines = []
    for line in re.split(r"[\r\n]", text):
        if found := _AGENT_LINE.match(line):
            names = [name.strip() for name in re.sub(r"\([^()]*\)", "", found[1]).split(",")]
            if any(agent and _product_token(name.lstrip("*")).lower() == agent.lower() for name in names):
                lines.append(f"User-agent: {_OWN_GROUP}")
            else:
                is_for_all = any(name.split()[:1] == ["*"] for name in names)
                lines.append(f"User-agent: {'*' if is_for_all else _OTHER_GROUP}")
        elif _RULE_LINE.match(line):
            lines.append(line)
    return "\n".join(lines)


def _resolved(references: Iterable[str], base_url: str) -> list[str]:
    urls = []
    for reference in references:
        with suppress(ValueError):
            urls.append(urljoin(base_url, reference))
    return urls


def _robots_address(url: str) -> str:
    try:
        parts = urlsplit(url)
    except ValueError:
        return ""
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2].lower()}/robots.txt"
