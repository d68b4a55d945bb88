"""Copies Redis keys by value. The DUMP command is not used, since its format differs between servers and versions."""

import time
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, cast

from redis import Redis

from backends.database.statements import batches

CHUNK = 200


class KeyChunk(NamedTuple):
    """Some of one key's content. A large key comes in several pieces."""

    key: bytes
    kind: str
    items: list[Any]
    expires_at: int  # In Unix milliseconds, or negative for never.


def dump(raw: Redis, keys: Iterable[bytes]) -> Iterator[KeyChunk]:
    """Yield the content of the keys, in pieces of at most `CHUNK` items."""
    for names in batches(keys, CHUNK):
        pipeline = raw.pipeline(transaction=False)
        for name in names:
            pipeline.type(name)
            pipeline.pttl(name)
        replies, now = pipeline.execute(), round(time.time() * 1000)
        for name, kind, left in zip(names, replies[::2], replies[1::2], strict=True):
            for items in batches(_items(raw, name, kind.decode()), CHUNK):
                yield KeyChunk(name, kind.decode(), items, now + left if left >= 0 else -1)


def load(raw: Redis, pieces: Iterable[KeyChunk]) -> None:
    """Write the pieces to Redis, with their expiry times."""
    for some in batches(pieces, 20):
        pipeline = raw.pipeline(transaction=False)
        for name, kind, items, expires_at in some:
            if kind == "stream":
                for position, fields in items:
                    pipeline.xadd(name, fields, position)
            elif kind == "zset":
                pipeline.zadd(name, dict(items))
            elif kind == "hash":
                pipeline.hset(name, mapping=dict(items))
            else:
                getattr(pipeline, {"string": "set", "list": "rpush", "set": "sadd"}[kind])(name, *items)
            if expires_at >= 0:
                pipeline.pexpireat(name, expires_at)
        pipeline.execute()


def _items(raw: Redis, name: bytes, kind: str) -> Iterator[Any]:
    if kind == "string":
        yield from (value for value in [raw.get(name)] if value is not None)
    elif kind == "list":
        for start in range(0, raw.llen(name), CHUNK):
            yield from raw.lrange(name, start, start + CHUNK - 1)
    elif kind == "stream":
        after = b"-"
        while entries := raw.xrange(name, after, count=CHUNK):
            yield from entries
            after = b"(" + cast(bytes, entries[-1][0])
    elif kind != "none":  # It expired since it was listed.
        yield from getattr(raw, {"hash": "hscan_iter", "set": "sscan_iter", "zset": "zscan_iter"}[kind])(
            name, count=CHUNK
        )
