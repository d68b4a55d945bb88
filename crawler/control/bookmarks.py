"""Stores a repeating crawl's position in each live feed, so that its next run continues from there."""

from typing import cast

from backends.clock import DAY
from backends.connections import Backends
from backends.redis_store.keys import key


class Bookmarks:
    """The saved feed positions of one series, which is all the runs of one repeating crawl."""

    def __init__(self, backends: Backends, series: str) -> None:
        self._redis = backends.redis
        self._key = key(f"c:{series}", "bookmarks")
        self._ttl_seconds = max(1, round(backends.settings.retention_days * DAY))

    def save(self, feed: str, cursor: str) -> None:
        self._redis.hset(self._key, feed, cursor)
        self._redis.expire(self._key, self._ttl_seconds)

    def all(self) -> dict[str, str]:
        """Return the cursor to resume from for each feed, keyed by the feed's first cursor."""
        return cast(dict[str, str], self._redis.hgetall(self._key))
