"""The store that every index is built from: signatures in Redis, and references in the blob store.

A work belongs to one of `SHARD_COUNT` logical shards. A shard's signatures, their revisions and its change log share a
hash tag, so one script changes all three at once on any Redis deployment.
"""

from __future__ import annotations

import hashlib
import zlib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import msgpack

from backends.connections import Backends
from backends.errors import InputRefused, NotFound, Unavailable
from backends.formats import BINDING_KEY, SIGNATURES_LOST_KEY
from backends.redis_store.keys import key
from backends.redis_store.scripts import Script
from matcher.change_log import ChangeLog
from matcher.matches import work_of

if TYPE_CHECKING:
    from matcher.signature import Enrolment

SHARD_COUNT = 128  # Part of the stored format, and the most processes that one copy of the catalog can be split over.
ALL_SHARDS = frozenset(range(SHARD_COUNT))
LOG_LENGTH = 1000  # Changes kept for each shard. A follower further behind compares revisions instead.
REMOVED = b""  # The revision of a work that is not in the catalog.
LOG_START = b""  # The position of a follower that found the log empty.

# Returns whether the work was there before.
_WRITE = Script("""
local signatures, revisions, log = unpack(KEYS)
local work, revision, record, log_length = unpack(ARGV)
local before = redis.call('HGET', revisions, work) or ''
if before ~= revision then
    if revision == '' then
        redis.call('HDEL', signatures, work)
        redis.call('HDEL', revisions, work)
    else
        redis.call('HSET', signatures, work, record)
        redis.call('HSET', revisions, work, revision)
    end
    redis.call('XADD', log, 'MAXLEN', log_length, '*', work, revision)
end
return before ~= ''
""")

_NEWEST_POSITIONS = Script("""
local positions = {}
for n, log in ipairs(KEYS) do
    local newest = redis.call('XREVRANGE', log, '+', '-', 'COUNT', 1)[1]
    positions[n] = newest and newest[1] or ''
end
return positions
""")


class ShardChanges(NamedTuple):
    """Revisions by work, and the position in the shard's log at which they hold."""

    revisions: dict[str, bytes]
    position: bytes


class CatalogRecord(NamedTuple):
    """What the catalog holds of one work."""

    revision: bytes
    signatures: dict[str, bytes]


def shard_of(entry: str) -> int:
    return zlib.crc32(work_of(entry).encode()) % SHARD_COUNT


def record_size(revision: bytes) -> int:
    """Return a record's size in bytes from its revision. One video can be as large as thousands of pictures."""
    return int.from_bytes(revision[:4])


def shard_key(shard: int, part: str) -> str:
    return key(f"shard:{shard}", part)


class Catalog:
    """The signatures and references of all registered works."""

    def __init__(self, backends: Backends) -> None:
        self._redis, self._is_cluster = backends.raw, backends.is_cluster
        self._blobs = backends.blobs
        self._change_log = ChangeLog(backends)

    def put(self, work_id: str, entries: Mapping[str, Enrolment]) -> None:
        """Store or replace a work. Every search that starts after this returns sees it.

        An entry with an empty signature only stores its reference, and is never a candidate.
        """
        if strangers := [entry for entry in entries if work_of(entry) != work_id]:
            raise InputRefused(f"{strangers[0]} is not an entry of {work_id}: use the work's id, or <id>@<ms>.")
        # References come first, so that whatever a search can find can also be verified.
        for entry, enrolment in entries.items():
            self._blobs.put(_reference_name(entry), enrolment.reference)
        signatures = {entry: enrolment.signature for entry, enrolment in entries.items() if enrolment.signature}
        if self.put_signatures(work_id, signatures):
            for name in set(self._blobs.names(_references_of(work_id))) - set(map(_reference_name, entries)):
                self._blobs.delete(name)

    def put_signatures(self, work_id: str, signatures: Mapping[str, bytes]) -> bool:
        """Store or replace a work's signatures, leaving its references alone. Returns whether it had any before."""
        record = msgpack.packb(dict(signatures))
        return self._write(work_id, _revision(record), record)

    def remove(self, work_id: str) -> None:
        self._write(work_id, REMOVED, b"")
        self._blobs.delete_under(_references_of(work_id))

    def reference(self, entry: str) -> bytes | None:
        """Return the data that verifies candidates for an entry, or None if there is none."""
        try:
            return self._blobs.get(_reference_name(entry))
        except NotFound:
            return None

    def version(self) -> str:
        """A token that changes with every put and remove."""
        return self._change_log.version()

    def require_signatures(self) -> None:
        """Raise `Unavailable` from the moment that Redis is emptied until the signatures are back."""
        pipeline = self._redis.pipeline(transaction=False)
        pipeline.exists(BINDING_KEY)  # First, since the note of the loss is written before this key is.
        pipeline.exists(SIGNATURES_LOST_KEY)
        is_bound, is_lost = pipeline.execute()
        if is_lost or not is_bound:
            raise Unavailable(
                "Redis was emptied, so nothing can be matched until the signatures are made again. Running roles do "
                "that by themselves. Otherwise run `copyhound works rebuild`."
            )

    def work_ids(self) -> set[str]:
        return {work_id for shard in ALL_SHARDS for work_id in self.contents(shard).revisions}

    def __contains__(self, work_id: str) -> bool:
        return bool(self._redis.hexists(shard_key(shard_of(work_id), "revisions"), work_id))

    def __len__(self) -> int:
        pipeline = self._redis.pipeline(transaction=False)
        for shard in ALL_SHARDS:
            pipeline.hlen(shard_key(shard, "revisions"))
        return int(sum(pipeline.execute()))

    def records(self, work_ids: Sequence[str]) -> list[CatalogRecord]:
        """The record of each work; one that is gone has the revision `REMOVED` and no signatures."""
        pipeline = self._redis.pipeline(transaction=False)
        for work_id in work_ids:
            pipeline.hget(shard_key(shard_of(work_id), "signatures"), work_id)
        return [
            CatalogRecord(_revision(record), msgpack.unpackb(record)) if record else CatalogRecord(REMOVED, {})
            for record in pipeline.execute()
        ]

    def contents(self, shard: int) -> ShardChanges:
        """Every work of a shard. The position is read first, so following the log from it misses nothing."""
        pipeline = self._redis.pipeline(transaction=False)
        pipeline.xrevrange(shard_key(shard, "log"), count=1)
        pipeline.hgetall(shard_key(shard, "revisions"))
        newest, revisions = pipeline.execute()
        position = newest[0][0] if newest else LOG_START
        return ShardChanges({work_id.decode(): revision for work_id, revision in revisions.items()}, position)

    def changes(self, positions: Mapping[int, bytes]) -> dict[int, ShardChanges]:
        """What happened in each shard after a position.

        A shard is left out when its log cannot tell: the position was trimmed away, or a failover lost it.
        """
        changes = {shard: ShardChanges({}, positions[shard]) for shard in self._unchanged(positions)}
        moved = {shard: position for shard, position in positions.items() if shard not in changes}
        pipeline = self._redis.pipeline(transaction=False)
        for shard, position in moved.items():
            pipeline.xrange(shard_key(shard, "log"), min=position or "-")
        for (shard, position), log in zip(moved.items(), pipeline.execute(), strict=True):
            if position == (log[0][0] if log else LOG_START):
                revisions = {work.decode(): revision for _, change in log[1:] for work, revision in change.items()}
                changes[shard] = ShardChanges(revisions, log[-1][0] if log else LOG_START)
        return changes

    def _unchanged(self, positions: Mapping[int, bytes]) -> list[int]:
        """Return the shards whose logs have not advanced. It takes one call on a single Redis; a cluster gives none."""
        if self._is_cluster or not positions:
            return []
        newest = _NEWEST_POSITIONS(self._redis, [shard_key(shard, "log") for shard in positions])
        return [shard for (shard, position), last in zip(positions.items(), newest, strict=True) if position == last]

    def _write(self, work_id: str, revision: bytes, record: bytes) -> bool:
        keys = [shard_key(shard_of(work_id), part) for part in ("signatures", "revisions", "log")]
        existed = _WRITE(self._redis, keys, [work_id, revision, record, LOG_LENGTH])
        # Also for the same signature: its reference may be new, or an earlier attempt died just before this line.
        self._change_log.record(work_id)
        return bool(existed)


def _revision(record: bytes) -> bytes:
    return len(record).to_bytes(4) + hashlib.sha256(record).digest()[:8]


def _references_of(work_id: str) -> str:
    return f"references/{shard_of(work_id)}/{work_id}/"


def _reference_name(entry: str) -> str:
    work_id, _, part = entry.partition("@")
    return _references_of(work_id) + (part or "still")
