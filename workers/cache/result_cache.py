"""The Redis cache of download results by URL and match results by file hash. Losing it only costs time."""

import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeVar

from backends.clock import DAY
from backends.connections import Backends
from backends.jobs.media_statuses import HostWait
from backends.jobs.serialization import pack, unpack
from backends.redis_store.keys import digest, key
from backends.redis_store.many_keys import MultiKeyClient
from backends.settings import Settings
from matcher.inspections import Inspection, VersionParts

CACHE_PART = "cache1"  # A cache is never migrated: a new shape takes a new name, and starts empty.
# A claim lasts for the shorter of these. It covers a wait in the next queue, and a lost job's claim delays other pages.
CLAIM_SECONDS, _CLAIM_LEASES = 120, 8
T = TypeVar("T")


@dataclass(frozen=True)
class CachedUrl:
    """The result of downloading a URL in the latest crawl that requested it."""

    crawl_id: str
    sha256: str = ""
    etag: str = ""
    last_modified: str = ""
    failure: str = ""
    detail: str = ""
    cookie_names: str = ""  # For a failure: the names of the cookies that were sent.

    def conditions(self) -> dict[str, str]:
        """Return the headers for a conditional request."""
        headers = {"If-None-Match": self.etag, "If-Modified-Since": self.last_modified}
        return {name: value for name, value in headers.items() if value}


@dataclass(frozen=True)
class CachedResult:
    """The match result for one file, as of one `CatalogVersion`."""

    version: str
    inspection: Inspection
    traces_blob: str = ""  # Holds what is needed to check the bytes against later works.

    def may_hold_at(self, version: str) -> bool:
        """Return whether the result is valid at `version`, or could be revalidated without the file's bytes."""
        if VersionParts.of(self.version).rules != VersionParts.of(version).rules:
            return False
        return self.version == version or self.inspection.status != "ok" or bool(self.traces_blob)


def cache_seconds(settings: Settings) -> int:
    """Return the lifetime of a cache entry in seconds."""
    # Cached files are not added to the history again, so they must expire well before their history entry does.
    return max(1, round(DAY * min(settings.cache_days, (settings.history_days or math.inf) / 10)))


class ResultCache:
    """Caches download and match results, and lets workers claim a URL or file so that only one processes it."""

    def __init__(self, backends: Backends) -> None:
        self._raw, self._many = backends.raw, MultiKeyClient(backends)
        self._ttl_seconds = cache_seconds(backends.settings)
        self._claim_seconds = min(CLAIM_SECONDS, math.ceil(_CLAIM_LEASES * backends.settings.lease_seconds))

    def urls(self, urls: Iterable[str]) -> dict[str, CachedUrl]:
        """Return the cached download results by URL."""
        return self._read("url", CachedUrl, urls)

    def put_urls(self, known: Mapping[str, CachedUrl]) -> None:
        """Cache download results by URL, and publish them to the crawl's jobs that wait for them."""
        self._write("url", known, self._ttl_seconds)
        self._write("ended", {each.crawl_id + url: each for url, each in known.items()}, self._claim_seconds)

    def recent_urls(self, crawl_id: str, urls: Iterable[str]) -> dict[str, CachedUrl]:
        """Return one crawl's recent download results, even if another crawl has requested the URLs since."""
        found = self._read("ended", CachedUrl, (crawl_id + url for url in urls))
        return {name.removeprefix(crawl_id): known for name, known in found.items()}

    def note_waiting(self, crawl_id: str, urls: Iterable[str], waiting: HostWait) -> None:
        """Tell the crawl's other pages that these URLs are being retried, so that they wait quietly for the result."""
        seconds = max(0, round(waiting.next_try - time.time())) + self._claim_seconds
        self._write("waiting", {crawl_id + url: waiting for url in urls}, seconds)

    def waiting(self, crawl_id: str, urls: Iterable[str]) -> dict[str, HostWait]:
        """Return the retry state of each of these URLs that the crawl is waiting to retry."""
        found = self._read("waiting", HostWait, (crawl_id + url for url in urls))
        return {name.removeprefix(crawl_id): waiting for name, waiting in found.items()}

    def forget_urls(self, crawl_id: str, urls: Iterable[str]) -> None:
        """Let the crawl fetch these URLs again."""
        pipeline = self._raw.pipeline(transaction=False)
        for url in urls:
            for name in (_key("url", url), *(_key(kind, crawl_id + url) for kind in ("ended", "claim", "waiting"))):
                pipeline.delete(name)
        pipeline.execute()

    def inspections(self, sha256s: Iterable[str], version: str) -> dict[str, Inspection]:
        """Return cached match results by file hash, skipping any made for another catalog version."""
        return {sha256: known.inspection for sha256, known in self.results(sha256s).items() if known.version == version}

    def results(self, sha256s: Iterable[str]) -> dict[str, CachedResult]:
        """Return cached match results by file hash, whatever their catalog version."""
        return self._read("bytes", CachedResult, sha256s)

    def put_inspections(self, inspections: Mapping[str, Inspection], version: str, traces_blob: str = "") -> None:
        """Cache match results by file hash for this catalog version."""
        known = {sha256: CachedResult(version, found, traces_blob) for sha256, found in inspections.items()}
        self._write("bytes", known, self._ttl_seconds)

    def update_results(self, results: Mapping[str, CachedResult]) -> None:
        """Replace cached results but keep their expiry time, because their traces expire at that time too."""
        pipeline = self._raw.pipeline(transaction=False)
        for sha256, result in results.items():
            pipeline.set(_key("bytes", sha256), pack(result), xx=True, keepttl=True)
        pipeline.execute()

    def claim(self, scope: str, names: Iterable[str], holder: str) -> set[str]:
        """Claim the names for `holder` for up to `CLAIM_SECONDS`, and return those that nobody else had claimed."""
        names = list(names)
        holders = self._many.set_missing([_key("claim", scope + name) for name in names], holder, self._claim_seconds)
        return {name for name, had in zip(names, holders, strict=True) if had in (None, holder.encode())}

    def _read(self, kind: str, shape: type[T], names: Iterable[str]) -> dict[str, T]:
        names = list(names)
        found = self._many.get([_key(kind, name) for name in names])
        return {name: unpack(shape, data) for name, data in zip(names, found, strict=True) if data}

    def _write(self, kind: str, values: Mapping[str, object], seconds: int) -> None:
        self._many.set({_key(kind, name): pack(value) for name, value in values.items()}, seconds)


def _key(kind: str, name: str) -> str:
    return key(digest(name), CACHE_PART, kind)
