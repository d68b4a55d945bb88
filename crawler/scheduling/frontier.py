"""One crawl's URLs, in Redis. A URL is leased to a crawler and leaves only with a status, so a crash loses none."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any, Literal, cast

from backends.connections import Backends
from backends.jobs.copy_reports import REPORT_PARTS
from backends.jobs.media_statuses import FailureCause, HostWait, causes_in
from backends.redis_store.keys import key
from backends.redis_store.scripts import SERVER_TIME, Script
from backends.web.rate_limits import host_of
from crawler.control.page_statuses import MAX_UNFOLLOWED_RECORDED, RETRIED_PAGE_STATUSES
from crawler.control.spec import CrawlSpec
from crawler.urls.normalization import home_of

MAX_EXPIRED_LEASES = 6  # How often a URL's lease may expire before the URL is set aside.
BATCH_SIZE = 500
_PARTS = ("record", "urls", "counts", "entries", "queue", "hosts", "later", "leases", "busy", "lapses")
_FAILURE_PARTS = ("causes", "failed", "unfinished", "troubles")
FOCUS_PARTS = (
    *("candidates", "ranked", "host_stats", "site_pages", "promising", "unexplored", "resting", "awaited"),
    *("outlinks", "recent", *REPORT_PARTS),
)
_CHOOSABLE_PARTS = ("promising", "resting")
_RUN_STEP = """
if state ~= 'starting' and state ~= 'running' and state ~= 'paused' then return {} end
return steps[ARGV[1]](cjson.decode(ARGV[2]))
"""
_SET_STATE = Script("if redis.call('EXISTS', KEYS[1]) == 1 then redis.call('HSET', KEYS[1], 'state', ARGV[1]) end")


def frontier_script(*extensions: str) -> Script:
    """Build the frontier's Lua script. `extensions` name Lua files of this package that add or replace steps."""
    names = ("scheduling/frontier.lua", *extensions)
    sources = (files("crawler").joinpath(name).read_text(encoding="utf-8") for name in names)
    return Script(SERVER_TIME + "".join(sources) + _RUN_STEP)


_STEP = frontier_script()


def crawl_key(crawl_id: str, part: str) -> str:
    return key(f"c:{crawl_id}", part)


@dataclass(frozen=True)
class FrontierEntry:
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
    missing_part: str = ""  # A stylesheet or frame that failed. The page is read again once that answers.
    cookies: str = field(default="", repr=False)  # What the redirects that led here set, as JSON.


@dataclass(frozen=True)
class UrlStatus:
    """The current status of one URL in a crawl, with a detail such as the error or the redirect target."""

    url: str
    status: str
    detail: str


class FrontierState:
    """A copy in Redis of the crawl's state, for the Lua scripts. If it is missing, the crawl has no frontier."""

    def __init__(self, backends: Backends, crawl_id: str) -> None:
        self._redis = backends.redis
        self._crawl_id = crawl_id
        self._key = crawl_key(crawl_id, "record")

    def create(self) -> None:
        self._redis.hsetnx(self._key, "state", "starting")

    def get(self) -> str | None:
        return cast(str | None, self._redis.hget(self._key, "state"))

    def set(self, state: str) -> None:
        _SET_STATE(self._redis, [self._key], [state])

    def has_entries(self) -> bool:
        """Return whether any URL is unfinished, or a focused crawl has a link left to choose."""
        return self._has_any("entries", *_CHOOSABLE_PARTS)

    def has_candidates(self) -> bool:
        """Return whether a focused crawl has a link to choose, leaving out those of hosts that keep failing."""
        return self._has_any(*_CHOOSABLE_PARTS)

    def _has_any(self, *parts: str) -> bool:
        return bool(self._redis.exists(*(crawl_key(self._crawl_id, part) for part in parts)))

    def delete_frontier(self) -> None:
        self._redis.unlink(*(crawl_key(self._crawl_id, part) for part in (*_PARTS, *_FAILURE_PARTS, *FOCUS_PARTS)))


class Frontier:
    """One crawl's queue of URLs, with deduplication, leases, retries and the final status of each URL."""

    def __init__(self, backends: Backends, crawl_id: str, spec: CrawlSpec) -> None:
        self._redis = backends.redis
        self._settings = backends.settings
        self._spec = spec
        concurrency = backends.settings.host_concurrency
        self._leases_per_host = min(concurrency, 2) if spec.delay else concurrency
        self.epoch = ""  # As of the latest claim. It changes when a frontier that Redis lost is made again.
        self._state = FrontierState(backends, crawl_id)
        self._keys = {part: crawl_key(crawl_id, part) for part in (*_PARTS, *_FAILURE_PARTS)}

    def admit(self, entries: Sequence[FrontierEntry], unfollowed: Mapping[str, str] | None = None) -> set[str]:
        """Enqueue the new entries, and return the URLs that were over the page limit.

        `unfollowed` maps links that will not be followed to the status to record for them.
        """
        left, over_limit = list((unfollowed or {}).items()), set()
        for start in range(0, max(len(entries), len(left)), BATCH_SIZE):
            over_limit.update(
                self._step(
                    "admit",
                    entries=[
                        vars(entry) | {"host": host_of(entry.url)} for entry in entries[start : start + BATCH_SIZE]
                    ],
                    unfollowed=dict(left[start : start + BATCH_SIZE]),
                    page_limit=self._spec.page_limit,
                    depth_matters=self._spec.depth is not None,
                    kept=MAX_UNFOLLOWED_RECORDED,
                )
            )
        return over_limit

    def claim(self, wanted: int) -> list[FrontierEntry]:
        """Lease entries that are due. Each host gets only a few at once, so that a slow one cannot fill a crawler."""
        claimed = self._step(
            "claim",
            wanted=wanted,
            delay=self._spec.delay or 0,
            per_host=self._leases_per_host,
            seconds=self._settings.lease_seconds,
            most_lapses=MAX_EXPIRED_LEASES,
        )
        if claimed:
            self.epoch = claimed.pop(0)
        return [
            FrontierEntry(**{name: value for name, value in json.loads(text).items() if name != "host"})
            for text in claimed
        ]

    def renew(self, urls: Iterable[str]) -> None:
        """Extend the leases on these URLs."""
        self._step("renew", urls=list(urls), seconds=self._settings.lease_seconds)

    def finish(self, entry: FrontierEntry, status: str, detail: str = "") -> None:
        """End the entry's lease and record its final status."""
        detail, can_retry = _storable(detail), status in RETRIED_PAGE_STATUSES
        self._step("finish", url=entry.url, depth=entry.depth, status=status, detail=detail, can_retry=can_retry)

    def retry(self, entry: FrontierEntry, seconds: float, detail: str, host_seconds: float = 0) -> None:
        """Count a failure, and queue the entry again later. Nothing of its host is leased for `host_seconds`."""
        self._step(
            "retry",
            url=entry.url,
            seconds=seconds,
            detail=_storable(detail),
            host_seconds=host_seconds,
            missing_part=entry.missing_part,
        )

    def put_back(self, entry: FrontierEntry, seconds: float = 0, outage: str = "") -> None:
        """Requeue an entry without counting a failure, and lease nothing from its host for `seconds`.

        `outage` is the host's latest failure, if that is the reason.
        """
        self._step("put_back", url=entry.url, seconds=seconds, outage=_storable(outage))

    def reopen_failed(self) -> list[str]:
        """Requeue every URL with a retryable failure status, and return the host of each."""
        failed = []
        for url, text in self._redis.hscan_iter(self._keys["urls"], count=1000):
            status, depth, _detail = text.split(" ", 2)
            if status in RETRIED_PAGE_STATUSES and depth != "-":
                # A crawl of the first release kept no entries. Those of plain pages can be made again.
                entry = vars(FrontierEntry(url, depth=int(depth), home=home_of(url))) | {"host": host_of(url)}
                failed.append({"url": url, "status": status, "fallback": None if self._spec.source else entry})
        self._redis.persist(self._keys["urls"])
        self._redis.persist(self._keys["failed"])
        batches = (failed[start : start + BATCH_SIZE] for start in range(0, len(failed), BATCH_SIZE))
        return [host for batch in batches for host in self._step("reopen", urls=batch)]

    def hurry(self) -> None:
        """Make the entries that wait for a retry due now."""
        while self._step("hurry"):
            pass

    def has_statuses(self) -> bool:
        """Return whether the status of each URL is still kept."""
        return bool(self._redis.exists(self._keys["urls"]))

    def causes(self) -> list[FailureCause]:
        """Return the failed URLs counted by cause."""
        return causes_in(cast(dict[str, str], self._redis.hgetall(self._keys["causes"])))

    def waiting(self) -> list[HostWait]:
        """Return how many entries wait for each failing host: those being retried, or all while it is backed off."""
        stored = cast(dict[str, str], self._redis.hgetall(self._keys["troubles"]))
        totals = self._redis.hmget(self._keys["unfinished"], list(stored)) if stored else []
        waiting = []
        for (host, text), total in zip(stored.items(), totals, strict=True):
            trouble = json.loads(text)
            count = max(trouble["retried"], int(total or 1) if trouble["down"] else 0)
            waiting.append(HostWait(host, count, trouble["reason"], trouble["next_try"]))
        return waiting

    def counts(self) -> dict[str, int]:
        """Return the number of URLs with each status."""
        return {str(status): int(count) for status, count in self._redis.hgetall(self._keys["counts"]).items()}

    def statuses(self) -> Iterator[UrlStatus]:
        for url, text in self._redis.hscan_iter(self._keys["urls"], count=1000):
            status, _depth, detail = text.split(" ", 2)
            yield UrlStatus(url, status, detail)

    def close(self, keep_statuses_seconds: float) -> None:
        """Delete the queue, keep the counts, and let the status of each URL expire after the given time."""
        kept, expiring = ("record", "counts", "causes"), ("urls", "failed")
        self._redis.unlink(*(name for part, name in self._keys.items() if part not in (*kept, *expiring)))
        for part in expiring:
            self._redis.expire(self._keys[part], round(keep_statuses_seconds))

    def delete(self) -> None:
        self._state.delete_frontier()

    def _step(self, name: str, **arguments: Any) -> Any:
        """Run the named step of the Lua script."""
        return _STEP(self._redis, list(self._keys.values()), [name, json.dumps(arguments)])


def _storable(detail: str) -> str:
    """Shorten the text and replace lone surrogates, which Lua's JSON reader refuses."""
    return detail[:300].encode(errors="replace").decode()
