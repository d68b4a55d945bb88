"""Lua scripts that run alike on one node and on Cluster."""

import hashlib
from collections.abc import Sequence
from typing import Any

from redis import Redis
from redis.exceptions import NoScriptError

# Put before a script to give it `now`, the server's time in seconds, so that machines' clocks need not agree.
SERVER_TIME = "local clock = redis.call('TIME'); local now = clock[1] + clock[2] / 1e6\n"


class Script:
    """A Lua script that is called by its SHA, and sent whole to any node that does not have it yet."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._sha = hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest()

    def __call__(self, client: Redis, keys: Sequence[str], args: Sequence[Any] = ()) -> Any:
        try:
            return client.evalsha(self._sha, len(keys), *keys, *args)
        except NoScriptError:
            # EVAL loads it on just the node that needs it; SCRIPT LOAD would fail while any primary is down.
            return client.eval(self._source, len(keys), *keys, *args)
