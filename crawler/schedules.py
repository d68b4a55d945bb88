"""When repeating crawls run again. Each run is a crawl of its own, and a series has the id of its first."""

import math
from typing import cast

from backends.connections import Backends
from backends.keys import key
from backends.scripts import Script

PAUSED = math.inf
_DUE, _LATEST = key("crawls", "due"), key("crawls", "latest")
_RECORD_RUN = Script(
    """
if ARGV[1] ~= ARGV[2] and not redis.call('ZSCORE', KEYS[1], ARGV[1]) then return 0 end
redis.call('ZADD', KEYS[1], ARGV[3], ARGV[1])
redis.call('HSET', KEYS[2], ARGV[1], ARGV[2])
return 1
"""
)
_END = Script("redis.call('ZREM', KEYS[1], ARGV[1]); redis.call('HDEL', KEYS[2], ARGV[1])")


class Schedules:
    def __init__(self, backends: Backends) -> None:
        self._redis = backends.redis

    def record_run(self, series: str, crawl_id: str, next_at: float) -> bool:
        """Note a series' newest run. False if the series was ended meanwhile."""
        return bool(_RECORD_RUN(self._redis, [_DUE, _LATEST], [series, crawl_id, next_at]))

    def latest(self, series: str) -> str | None:
        """The newest run of a series that has not ended."""
        return cast(str | None, self._redis.hget(_LATEST, series))

    def next_at(self, series: str) -> float | None:
        return self._redis.zscore(_DUE, series)

    def move(self, series: str, next_at: float) -> None:
        self._redis.zadd(_DUE, {series: next_at}, xx=True)

    def due(self, now: float) -> list[str]:
        return cast(list[str], self._redis.zrangebyscore(_DUE, "-inf", now))

    def end(self, series: str) -> None:
        _END(self._redis, [_DUE, _LATEST], [series])
