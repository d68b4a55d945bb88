"""The catalog's version, and which works have changed since an earlier one.

A version is `<epoch>-<position>`. The epoch is random and names one unbroken log. The position is the server's time of
the latest change, in microseconds: a counter would repeat its values after a failover.
"""

import secrets
from collections.abc import Collection
from typing import cast

from backends.connections import Backends
from backends.redis_store.keys import key
from backends.redis_store.scripts import Script

MAX_LOGGED_WORKS = 500_000

_VERSION, _CHANGED = key("catalog", "version"), key("catalog", "changed")

# Starts a log if there is none, records a change if a work is named, and returns the version.
_ADVANCE = Script("""
local new_epoch, work, most = unpack(ARGV)
local epoch, position = string.match(redis.call('GET', KEYS[1]) or '', '^(%x+)%-(%d+)$')
if not epoch then
    epoch, position = new_epoch, '0'
    redis.call('DEL', KEYS[2])
end
if work then
    local clock = redis.call('TIME')
    position = string.format('%.0f', math.max(position + 1, clock[1] * 1e6 + clock[2]))
    redis.call('ZADD', KEYS[2], position, work)
    redis.call('ZREMRANGEBYRANK', KEYS[2], 0, -most - 1)
end
redis.call('SET', KEYS[1], epoch .. '-' .. position)
return epoch .. '-' .. position
""")


def position_of(version: str) -> int:
    return int(version.partition("-")[2])


class ChangeLog:
    """Holds the position of each work's latest change, for the works that changed last."""

    def __init__(self, backends: Backends) -> None:
        self._redis = backends.redis

    def version(self) -> str:
        stored = cast(str, self._redis.get(_VERSION) or "")
        return stored if "-" in stored else self._advance()

    def record(self, work_id: str) -> None:
        """Record that a work was stored, replaced or removed. Call it after the change."""
        self._advance(work_id, MAX_LOGGED_WORKS)

    def covers(self, earlier: str, later: str) -> bool:
        """Whether the log has every change that leads from one version to the other."""
        if earlier.partition("-")[0] != later.partition("-")[0] or position_of(earlier) > position_of(later):
            return False
        return self.count_after(position_of(earlier)) < MAX_LOGGED_WORKS

    def count_after(self, position: int) -> int:
        return self._redis.zcount(_CHANGED, f"({position}", "+inf")

    def works_after(self, position: int) -> list[str]:
        return cast(list[str], self._redis.zrangebyscore(_CHANGED, f"({position}", "+inf"))

    def changed_among(self, work_ids: Collection[str], position: int) -> set[str]:
        """Return the ids among `work_ids` that changed after a position."""
        if not (listed := list(work_ids)):
            return set()
        changed_at = self._redis.zmscore(_CHANGED, listed)
        return {work_id for work_id, at in zip(listed, changed_at, strict=True) if at and at > position}

    def _advance(self, *change: object) -> str:
        return str(_ADVANCE(self._redis, [_VERSION, _CHANGED], [secrets.token_hex(6), *change]))
