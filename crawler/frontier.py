"""One crawl's URLs, in Redis. A URL is leased to a crawler and leaves only with a status, so a crash loses none."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any, Literal

from backends.connections import Backends
from backends.keys import key
from backends.politeness import host_of
from backends.scripts import SERVER_TIME, Script
from crawler.spec import CrawlSpec
from crawler.statuses import UNFOLLOWED_KEPT

MOST_LAPSES = 6
_BATCH = 500
_PARTS = ("record", "urls", "counts", "entries", "queue", "hosts", "later", "leases", "busy", "lapses")
_STEP = Script(SERVER_TIME + files("crawler").joinpath("frontier.lua").read_text(encoding="utf-8"))


def crawl_key(crawl_id: str, part: str) -> str:
    return key(f"c:{crawl_id}", part)


@dataclass(frozen=True)
class Entry:
    """A URL to fetch, and how the crawl came to it."""

    url: str
    # A listing is a sitemap or feed, and a cursor is one request of a source. What a source has listed is not fetched.
    kind: Literal["page", "listing", "cursor", "listed"] = "page"
    depth: int = 0
    home: str = ""  # The host of its seed.
    barren_hops: int = 0  # Links followed since the last page that showed a new picture.
    parent_shape: str = ""
    redirects: str = ""  # Digests of the URLs that redirected to it, separated by spaces.
    failures: int = 0


@dataclass(frozen=True)
class UrlStatus:
    url: str
    status: str
    detail: str


class Frontier:
    def __init__(self, backends: Backends, crawl_id: str, spec: CrawlSpec) -> None:
        self._redis = backends.redis
        self._settings = backends.settings
        self._spec = spec
        self._keys = {part: crawl_key(crawl_id, part) for part in _PARTS}

    def admit(self, entries: Sequence[Entry], unfollowed: Mapping[str, str] | None = None) -> set[str]:
        """Queue the entries that are new, and note why other URLs were left. Returns the URLs past the page limit."""
        left, over_limit = list((unfollowed or {}).items()), set()
        for start in range(0, max(len(entries), len(left)), _BATCH):
            over_limit.update(
                self._step(
                    "admit",
                    entries=[vars(entry) | {"host": host_of(entry.url)} for entry in entries[start : start + _BATCH]],
                    unfollowed=dict(left[start : start + _BATCH]),
                    page_limit=self._spec.page_limit,
                    depth_matters=self._spec.depth is not None,
                    kept=UNFOLLOWED_KEPT,
                )
            )
        return over_limit

    def claim(self, wanted: int) -> list[Entry]:
        """Lease entries that are due. Each host gets only a few at once, so that a slow one cannot fill a crawler."""
        delay = self._spec.delay or 0
        claimed = self._step(
            "claim",
            wanted=wanted,
            delay=delay,
            per_host=min(self._settings.host_concurrency, 2) if delay else self._settings.host_concurrency,
            seconds=self._settings.lease_seconds,
            most_lapses=MOST_LAPSES,
        )
        return [
            Entry(**{name: value for name, value in json.loads(text).items() if name != "host"}) for text in claimed
        ]

    def renew(self, urls: Iterable[str]) -> None:
        self._step("renew", urls=list(urls), seconds=self._settings.lease_seconds)

    def finish(self, entry: Entry, status: str, detail: str = "") -> None:
        self._step("finish", url=entry.url, depth=entry.depth, status=status, detail=_storable(detail))

    def retry(self, entry: Entry, seconds: float, detail: str) -> None:
        """Count a failure, and queue the entry again later."""
        self._step("retry", url=entry.url, seconds=seconds, detail=_storable(detail))

    def put_back(self, entry: Entry, seconds: float = 0) -> None:
        """Return an entry untried, and lease nothing of its host for a while."""
        self._step("put_back", url=entry.url, seconds=seconds)

    def counts(self) -> dict[str, int]:
        return {str(status): int(count) for status, count in self._redis.hgetall(self._keys["counts"]).items()}

    def statuses(self) -> Iterator[UrlStatus]:
        for url, text in self._redis.hscan_iter(self._keys["urls"], count=1000):
            status, _depth, detail = text.split(" ", 2)
            yield UrlStatus(url, status, detail)

    def close(self, keep_statuses_seconds: float) -> None:
        """Drop all but the counts, and for a while the status of each URL."""
        self._redis.unlink(*(name for part, name in self._keys.items() if part not in ("record", "urls", "counts")))
        self._redis.expire(self._keys["urls"], round(keep_statuses_seconds))

    def delete(self) -> None:
        self._redis.unlink(*self._keys.values())

    def _step(self, name: str, **arguments: Any) -> Any:
        return _STEP(self._redis, list(self._keys.values()), [name, json.dumps(arguments)])


def _storable(detail: str) -> str:
    """Lua's JSON reader refuses half of a surrogate pair."""
    return detail[:300].encode(errors="replace").decode()
