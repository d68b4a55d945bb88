"""Queries and answers, passed through Redis lists so that a matcher needs no open port."""

from __future__ import annotations

from typing import Any, NamedTuple

import msgpack

from backends.connections import Backends
from backends.redis_store.keys import key
from backends.redis_store.scripts import Script

KEEP_SECONDS = 120  # A box whose reader died goes away after this long.

# A message is worthless after a crash, so it is kept out of the append-only file and away from replicas.
_POST = Script("""
redis.set_repl(redis.REPL_NONE)
redis.call('RPUSH', KEYS[1], ARGV[1])
redis.call('EXPIRE', KEYS[1], ARGV[2])
""")


class SearchRequest(NamedTuple):
    """A request to a matcher: the encoded probes, and the name of the mailbox for the answer."""

    reply_to: str
    probes: list[bytes]


class SearchResponse(NamedTuple):
    """A matcher's candidates for each probe of a request, or its error."""

    member_id: str
    shards: list[int]  # Those that were searched, which after a hand-over differ from what the asker expected.
    candidates: list[list[Any]]  # For each probe.
    error: str = ""


class Mailbox:
    """The Redis message queue of one matcher, or of one search that awaits answers."""

    def __init__(self, backends: Backends, name: str) -> None:
        self._redis = backends.raw
        self._key = key(f"mailbox:{name}", "messages")

    def post(self, message: SearchRequest | SearchResponse) -> None:
        _POST(self._redis, [self._key], [msgpack.packb(message), KEEP_SECONDS])

    def withdraw(self, message: SearchRequest) -> None:
        """Remove a request that the matcher has not taken yet."""
        self._redis.lrem(self._key, 1, msgpack.packb(message))

    def take(self, wait: float) -> list[Any] | None:
        """The fields of the oldest message, waiting up to `wait` seconds for one."""
        message: Any
        if wait > 0:
            _, message = self._redis.blpop([self._key], wait) or (None, None)
        else:
            message = self._redis.lpop(self._key)
        return None if message is None else list(msgpack.unpackb(message))
