"""Reads or writes many unrelated Redis keys in one round trip.

On one node that is one command, which costs the client a fraction of a pipeline. On Cluster it has to be a pipeline.
"""

from collections.abc import Mapping, Sequence
from typing import cast

from backends.connections import Backends
from backends.redis_store.scripts import Script

_SET = Script("for n, name in ipairs(KEYS) do redis.call('SET', name, ARGV[n + 1], 'EX', ARGV[1]) end")
_SET_MISSING = Script("""
local before = {}
for n, name in ipairs(KEYS) do before[n] = redis.call('SET', name, ARGV[2], 'NX', 'GET', 'EX', ARGV[1]) end
return before
""")


class MultiKeyClient:
    """Multi-key GET and SET that work on one node and on Redis Cluster. `seconds` is the time to live."""

    def __init__(self, backends: Backends) -> None:
        self._raw, self._is_cluster = backends.raw, backends.is_cluster

    def get(self, keys: Sequence[str]) -> list[bytes | None]:
        if keys and not self._is_cluster:
            return cast(list[bytes | None], self._raw.mget(keys))
        pipeline = self._raw.pipeline(transaction=False)
        for name in keys:
            pipeline.get(name)
        return list(pipeline.execute())

    def set(self, values: Mapping[str, bytes], seconds: int) -> None:
        if values and not self._is_cluster:
            _SET(self._raw, list(values), [seconds, *values.values()])
            return
        pipeline = self._raw.pipeline(transaction=False)
        for name, value in values.items():
            pipeline.set(name, value, ex=seconds)
        pipeline.execute()

    def set_missing(self, keys: Sequence[str], value: str, seconds: int) -> list[bytes | None]:
        """Set the keys that do not exist. Returns what each held before."""
        if keys and not self._is_cluster:
            return list(_SET_MISSING(self._raw, keys, [seconds, value]))
        pipeline = self._raw.pipeline(transaction=False)
        for name in keys:
            pipeline.set(name, value, nx=True, get=True, ex=seconds)
        return list(pipeline.execute())
