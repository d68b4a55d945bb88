"""Finds near global hashes without comparing them all, by multi-index hashing.

Each table files the hashes under a different group of their bits, and a search looks under the query's own value of
those bits and under every value one bit away. The groups go from the lowest frequencies, which edits change least, to
the highest. They widen as the entries grow in number, so that a bucket stays small.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from matcher.features.global_hash import HASH_BYTES
from matcher.rasters import Array

MIN_INDEXED_ENTRIES = 4096
"""Fewer hashes than this are all compared, which is as quick."""
_TABLES = 12
_MAX_KEY_BITS = 20
_MAX_BUCKET_SIZE = 256  # A fuller bucket holds a pattern that plain pictures share, and tells nothing apart.


@dataclass(frozen=True)
class HashTables:
    hashes: Array
    starts: Array
    """For each table in turn, where each bucket begins in `slots`. Empty if the hashes are not indexed."""
    slots: Array

    @cached_property
    def _by_quarter(self) -> Array:
        return np.ascontiguousarray(self.hashes.view("<u8").T)

    def near(self, turned: Array, max_distance: int) -> Array:
        """The slots of hashes within `max_distance` of any of the turned ones. A slot may come more than once."""
        if not len(self.starts):
            differing = np.bitwise_count(turned.view("<u8")[:, :, None] ^ self._by_quarter).sum(axis=1, dtype=np.uint16)
            return np.flatnonzero(differing.min(axis=0) <= max_distance)
        bits = _key_bits(len(self.hashes))
        buckets = (_keys(turned, bits)[:, :, None] ^ np.append(0, 1 << np.arange(bits))).ravel()
        first = self.starts.take(buckets).astype(np.int64)
        sizes = self.starts.take(buckets + 1) - first
        sizes[sizes > _MAX_BUCKET_SIZE] = 0
        slots = self.slots.take(spans(first, sizes))
        asked = np.repeat(turned, sizes.reshape(len(turned), -1).sum(axis=1), axis=0)
        return np.asarray(slots[distances(self.hashes.take(slots, axis=0), asked) <= max_distance], np.int64)


def distances(hashes: Array, others: Array) -> Array:
    """Hamming distances along the last axis."""
    counts = np.bitwise_count(hashes.view("<u8") ^ others.view("<u8"))
    return np.asarray((counts[..., 0] + counts[..., 1]).astype(np.int64) + (counts[..., 2] + counts[..., 3]))


def spans(first: Array, sizes: Array) -> Array:
    """The ranges that begin at `first` and have these sizes, joined."""
    ends = sizes.cumsum()
    return np.asarray(np.repeat(first - ends + sizes, sizes) + np.arange(ends[-1] if len(ends) else 0))


def table_shapes(entries: int) -> tuple[tuple[int], tuple[int]]:
    """The shapes of what `build_tables` returns."""
    if entries < MIN_INDEXED_ENTRIES:
        return (0,), (0,)
    return ((_TABLES << _key_bits(entries)) + 1,), (_TABLES * entries,)


def build_tables(hashes: Array) -> tuple[Array, Array]:
    """The `starts` and `slots` of HashTables."""
    if len(hashes) < MIN_INDEXED_ENTRIES:
        return np.empty(0, "<u4"), np.empty(0, "<u4")
    bits, step = _key_bits(len(hashes)), 4096
    keys = np.concatenate([_keys(hashes[at : at + step], bits) for at in range(0, len(hashes), step)])
    starts = np.bincount(keys.ravel() + 1, minlength=(_TABLES << bits) + 1).cumsum()
    packed = np.sort(keys << 32 | np.arange(len(hashes))[:, None], axis=None)
    return starts.astype("<u4"), packed.astype("<u4")


def _key_bits(entries: int) -> int:
    return min(_MAX_KEY_BITS, entries.bit_length() - 3)


def _keys(hashes: Array, bits: int) -> Array:
    """Each hash's bucket in each table, counted across the tables."""
    return np.asarray(
        (np.unpackbits(hashes, axis=1) @ _bit_values(bits)).astype(np.int64) + (np.arange(_TABLES) << bits)
    )


@cache
def _bit_values(bits: int) -> Array:
    """What each bit of a hash adds to each table's key."""
    down, across = np.divmod(np.arange(HASH_BYTES * 8), 16)
    # The very first bit is the sign of the mean brightness, which is always positive.
    by_frequency = np.argsort(np.hypot(down, across), kind="stable")[1 : _TABLES * bits + 1]
    table, place = np.divmod(np.arange(len(by_frequency)), bits)
    values = np.zeros((HASH_BYTES * 8, _TABLES), np.float32)
    values[by_frequency, table] = 1 << place
    return values
