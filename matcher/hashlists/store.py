"""Hash lists in Redis, and the copy of them that each process searches.

Every method's list is cut into shards by work id. A shard is one Redis hash in a Cluster slot of its own, and has
a revision that changes with it, so a process reloads only the shards that changed.

The methods are imported only once there is a list, since every worker asks for `version` and most never need them.
"""

import secrets
import threading
import zlib
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, cast

from backends.connections import Backends
from backends.redis_store.keys import digest, key
from matcher.matches import Match
from matcher.traces import current_tracer

if TYPE_CHECKING:
    from matcher.decoding import Picture
    from matcher.methods.binary import BinaryIndex
    from matcher.methods.hamming import HammingShard

SHARDS = 16
_BATCH_SIZE = 5000
_REVISIONS = key("hashes", "revisions")


class HashLists:
    """Stores and searches hash lists. It caches them in memory, so keep one for each process. It is thread-safe."""

    def __init__(self, backends: Backends) -> None:
        self._redis, self._raw = backends.redis, backends.raw
        self._false_alarm = backends.settings.hash_false_alarm
        self._lock = threading.Lock()
        self._loaded: dict[str, str] = {}
        self._shards: dict[str, HammingShard] = {}
        self._indexes: dict[str, BinaryIndex] = {}

    def add(self, method_name: str, hashes: Mapping[str, str]) -> None:
        """Store hex hashes by work id. If one is malformed, none is stored."""
        from matcher.methods import binary_method_named

        method = binary_method_named(method_name)
        by_shard: dict[str, list[tuple[str, bytes]]] = defaultdict(list)
        for work_id, text in hashes.items():
            by_shard[_shard_of(method.name, work_id)].append((work_id, method.parse(text)))
        for shard, pairs in by_shard.items():
            # Listed before it is written, so that an interruption leaves no hash that `remove` cannot find.
            self._redis.hsetnx(_REVISIONS, shard, "new")
            for start in range(0, len(pairs), _BATCH_SIZE):
                self._raw.hset(_shard_key(shard), mapping=dict(pairs[start : start + _BATCH_SIZE]))
            self._revise(shard)

    def remove(self, *work_ids: str) -> None:
        """Delete these works' hashes. Unknown ids are ignored."""
        for shard, listed in self._by_shard(work_ids).items():
            for start in range(0, len(listed), _BATCH_SIZE):
                self._raw.hdel(_shard_key(shard), *listed[start : start + _BATCH_SIZE])
            self._revise(shard)

    def hashes_of(self, work_ids: Sequence[str]) -> dict[str, tuple[str, str]]:
        """Return the method and hex hash of those of these works that are listed."""
        found = {}
        for shard, listed in self._by_shard(work_ids).items():
            stored = cast(list[bytes | None], self._raw.hmget(_shard_key(shard), listed))
            for work_id, hashed in zip(listed, stored, strict=True):
                if hashed:
                    found[work_id] = (_method_of(shard), hashed.hex())
        return found

    def work_ids(self) -> set[str]:
        return {str(work_id) for shard in self._revisions() for work_id in self._redis.hkeys(_shard_key(shard))}

    def __len__(self) -> int:
        return sum(self._raw.hlen(_shard_key(shard)) for shard in self._revisions())

    def version(self) -> str:
        """Return a digest that changes whenever `match` might give another result."""
        return self.methods_and_version()[1]

    def methods_and_version(self) -> tuple[list[str], str]:
        """Return the methods that have ever had a list, and `version`."""
        revisions = self._revisions()
        return sorted(set(map(_method_of, revisions))), digest(str(self._false_alarm), *sorted(revisions.values()))

    def match(self, pictures: Sequence["Picture"]) -> list[list[Match]]:
        """Return the possible matches of each picture. With no lists this costs one round trip to Redis."""
        if not (indexes := self.indexes()):
            return [[] for _ in pictures]
        from matcher.hashlists.queries import accepted_hits, queries_of

        matches = []
        for picture in pictures:
            queries = queries_of(picture, indexes)
            if tracer := current_tracer.get():
                tracer.note_hash_queries(picture, queries)
            matches.append([hit.as_match(picture) for hit in accepted_hits(queries, indexes)])
        return matches

    def indexes(self) -> dict[str, "BinaryIndex"]:
        """Return the current index of each method that has any hashes."""
        with self._lock:
            revisions = self._revisions()
            if revisions != self._loaded:
                self._reload(revisions)
            return self._indexes

    def _reload(self, revisions: dict[str, str]) -> None:
        from matcher.methods import BINARY_METHODS
        from matcher.methods.binary import BinaryIndex

        self._shards = {
            shard: self._shards[shard] if self._loaded.get(shard) == revision else self._load(shard)
            for shard, revision in revisions.items()
        }
        by_method: dict[str, list[HammingShard]] = defaultdict(list)
        for shard, contents in sorted(self._shards.items()):
            if len(contents):
                by_method[_method_of(shard)].append(contents)
        # The budget is for a picture, however many methods look at it.
        self._indexes = {
            name: BinaryIndex(BINARY_METHODS[name], shards, self._false_alarm / len(by_method))
            for name, shards in by_method.items()
        }
        self._loaded = revisions

    def _load(self, shard: str) -> "HammingShard":
        from matcher.methods import BINARY_METHODS
        from matcher.methods.hamming import HammingShard, as_codes

        # Sorted, so that every process samples the same hashes and arrives at the same threshold.
        pairs = sorted(dict(self._raw.hscan_iter(_shard_key(shard), count=_BATCH_SIZE)).items())
        codes = as_codes([hashed for _, hashed in pairs], BINARY_METHODS[_method_of(shard)].width)
        return HammingShard([work_id for work_id, _ in pairs], codes)

    def _by_shard(self, work_ids: Iterable[str]) -> dict[str, list[str]]:
        """Return the existing shards that could hold these works. An id does not tell its method."""
        existing = self._revisions()
        methods = {_method_of(shard) for shard in existing}
        by_shard = defaultdict(list)
        for work_id in work_ids:
            for method_name in methods:
                if (shard := _shard_of(method_name, work_id)) in existing:
                    by_shard[shard].append(work_id)
        return by_shard

    def _revisions(self) -> dict[str, str]:
        return cast(dict[str, str], self._redis.hgetall(_REVISIONS))

    def _revise(self, shard: str) -> None:
        # Random rather than counted: a restored backup must not repeat a revision with other contents.
        self._redis.hset(_REVISIONS, shard, secrets.token_hex(8))


def _shard_of(method_name: str, work_id: str) -> str:
    return f"{method_name}:{zlib.crc32(work_id.encode()) % SHARDS}"


def _method_of(shard: str) -> str:
    return shard.partition(":")[0]


def _shard_key(shard: str) -> str:
    return key(f"hashes:{shard}")
