"""The Redis keys in which format 1 kept its records."""

from typing import TYPE_CHECKING

from backends.database.binding import DROP_OLD_DATA, binding
from backends.database.statements import batches
from backends.formats import BINDING_KEY
from backends.redis_store.keys import PREFIX, key

if TYPE_CHECKING:
    from backends.connections import Backends

OWNER_NAMES, OWNERS_BEING_PURGED = key("owners", "names"), key("owners", "purging")
OPERATOR = "own_000000"
_RECORD_TAGS = ("o:", "page:", "owners}", "revisits}", "outbox}", "crawls}")


def owner_key(owner_id: str, *parts: str) -> str:
    return key(f"o:{owner_id}", *parts)


def crawl_record_key(crawl_id: str) -> str:
    """Return the key of a crawl's hash. The frontier still uses it, without the fields that describe the crawl."""
    return key(f"c:{crawl_id}", "record")


def has_old_records(backends: "Backends") -> bool:
    """Return whether Redis holds any owner or crawl in format 1."""
    return any(backends.redis.exists(name) for name in (OWNER_NAMES, key("crawls", "all")))


def is_kept(backends: "Backends") -> bool:
    """Return whether the upgrade is done and has left the records of format 1 in Redis."""
    return bool(binding(backends).get("old_data"))


def drop_old_data(backends: "Backends") -> None:
    """Delete the records of format 1. If this is interrupted, the next process to start goes on with it."""
    redis = backends.redis
    redis.hset(BINDING_KEY, "old_data", DROP_OLD_DATA)
    prefixes = tuple(f"{PREFIX}{{{tag}" for tag in _RECORD_TAGS)
    for names in batches(redis.scan_iter(f"{PREFIX}*", count=5000), 1000):
        pipeline = redis.pipeline(transaction=False)
        for name in names:
            if name.startswith(prefixes):
                pipeline.unlink(name)
            elif name.startswith(f"{PREFIX}{{c:") and name.endswith("}:record"):
                pipeline.hdel(name, "spec", "started_at", "changed_at", "series")
        pipeline.execute()
    redis.hset(BINDING_KEY, "old_data", "")


def drop_old_data_of(backends: "Backends", owner_id: str) -> None:
    """Delete one owner's records of format 1, for an owner who is deleted while those are being kept."""
    if is_kept(backends):
        for names in batches(backends.redis.scan_iter(owner_key(owner_id, "*"), count=5000), 1000):
            backends.redis.unlink(*names)
        for name, listed_id in backends.redis.hscan_iter(OWNER_NAMES):
            if listed_id == owner_id:
                backends.redis.hdel(OWNER_NAMES, name)
