"""Where a crawl's failed pictures are kept for `crawls retry`, and for how long."""

from typing import cast

from backends.connections import Backends
from backends.redis_store.keys import digest, key

_PREFIX = "retry/"
_EXPIRY = key("retry-blobs", "expiry")


def retry_blob_name(crawl_id: str, job_id: str) -> str:
    return f"{_PREFIX}{crawl_id}/{digest(job_id)}"


def expire_retry_blobs(backends: Backends, crawl_id: str, moment: float | None) -> None:
    """Schedule the crawl's retry blobs for deletion at this Unix time. None cancels the deletion."""
    if moment is None:
        backends.redis.zrem(_EXPIRY, crawl_id)
    else:
        backends.redis.zadd(_EXPIRY, {crawl_id: moment})


def delete_expired_retry_blobs(backends: Backends, now: float) -> None:
    for crawl_id in cast(list[str], backends.redis.zrangebyscore(_EXPIRY, "-inf", now, 0, 100)):
        delete_retry_blobs(backends, crawl_id)


def delete_retry_blobs(backends: Backends, crawl_id: str) -> None:
    backends.ledger.forget_retry_blobs(crawl_id)
    backends.blobs.delete_under(f"{_PREFIX}{crawl_id}/")
    backends.redis.zrem(_EXPIRY, crawl_id)
