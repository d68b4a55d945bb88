"""A segment: an inverted file that is written once and then read in place, from memory or from a mapped file.

It has a row for each feature, sorted by word and branch. A row is a code, and a label that holds the entry's slot, the
branch and the pose. Slots number the entries in the order of their names.
"""

import io
import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import IO

import numpy as np

from backends.errors import InputRefused
from matcher.features.global_hash import HASH_BYTES
from matcher.features.poses import size_steps
from matcher.features.vocabulary import WORDS
from matcher.index.branches import MAX_DEPTH, branches_of
from matcher.index.hash_tables import HashTables, build_tables, spans, table_shapes
from matcher.rasters import Array
from matcher.signature import SIGNATURE_FEATURE, SIGNATURE_VERSION, Signature

INDEX_VERSION = 2
BLOCK_ROWS = 16
"""Codes are read this many at a time."""
SLOT_SHIFT, _BRANCH_SHIFT = 40, 32
MAX_ENTRIES = 1 << (64 - SLOT_SHIFT)
THINNING_ENTRIES = 16_384
"""In a segment of this many entries, each keeps only its KEPT_FEATURES largest features, which outlast edits best."""
KEPT_FEATURES = 150

_HEADER = struct.Struct("<4sHHQQII")
_MAGIC = b"CHIX"
_ALIGNMENT = 64
_MIN_BRANCH_ROWS = 12
_MERGE_STEP_ROWS = 1 << 16
_BELOW_SLOT = np.uint64((1 << SLOT_SHIFT) - 1)


@dataclass(frozen=True)
class _Rows:
    words: Array
    codes: Array
    labels: Array

    def take(self, rows: Array) -> "_Rows":
        return _Rows(self.words.take(rows), self.codes.take(rows, axis=0), self.labels.take(rows))

    def keys(self) -> Array:
        return np.asarray(self.words.astype(np.uint32) << MAX_DEPTH | (self.labels >> _BRANCH_SHIFT).astype(np.uint8))

    def sorted(self) -> "_Rows":
        # Sorting packed integers is several times faster than argsort.
        packed = self.keys().astype(np.int64) << 32 | np.arange(len(self.words))
        packed.sort()
        return self.take(packed & 0xFFFFFFFF)


class Segment:
    """Only `alive` ever changes: a removed entry's rows stay until the segment is merged."""

    def __init__(self, buffer: memoryview) -> None:
        """Reads what `write_merged` wrote, without copying it. Raises InputRefused if it is cut short or outdated."""
        if len(buffer) < _HEADER.size:
            raise InputRefused("the snapshot is cut short: rebuild the index from the signatures")
        magic, signature_version, index_version, entries, rows, name_bytes, depth = _HEADER.unpack_from(buffer)
        if (magic, signature_version, index_version) != (_MAGIC, SIGNATURE_VERSION, INDEX_VERSION):
            raise InputRefused("the snapshot is not of this version's index: rebuild it from the signatures")
        places, size = _layout(entries, rows, name_bytes, depth)
        if len(buffer) < size:
            raise InputRefused("the snapshot is cut short: rebuild the index from the signatures")
        arrays = {name: np.ndarray(shape, dtype, buffer, offset) for name, (offset, dtype, shape) in places.items()}
        self.depth: int = depth
        self.rows: int = rows
        self.names: Array = arrays["names"]
        self.feature_counts: Array = arrays["feature_counts"]
        self.codes: Array = arrays["codes"]
        self.labels: Array = arrays["labels"]
        self.starts: Array = arrays["starts"]
        """The first row of each branch of each word, and then the number of rows."""
        self.word_starts: Array = self.starts[:: 1 << depth].astype(np.int64)
        self.hashes = HashTables(arrays["hashes"], arrays["hash_starts"], arrays["hash_slots"])
        self.alive: Array = np.ones(entries, bool)
        self.living: int = entries

    def slot_of(self, name: bytes) -> int | None:
        # A longer name would make NumPy widen, and so copy, the whole array.
        slot = int(self.names.searchsorted(name)) if len(name) <= self.names.itemsize else len(self.names)
        return slot if slot < len(self.names) and self.names[slot] == name and self.alive[slot] else None

    def remove(self, names: Sequence[bytes]) -> None:
        sought = np.array([name for name in names if len(name) <= self.names.itemsize], self.names.dtype)
        if len(self.names):
            slots = self.names.searchsorted(sought).clip(max=len(self.names) - 1)
            slots = np.unique(slots[(self.names[slots] == sought) & self.alive[slots]])
            self.alive[slots] = False
            self.living -= len(slots)

    def rows_of(self, first_word: int, end_word: int) -> _Rows:
        starts = self.word_starts[first_word : end_word + 1]
        words = np.repeat(np.arange(first_word, end_word, dtype=np.uint16), np.diff(starts))
        return _Rows(words, self.codes[starts[0] : starts[-1]], self.labels[starts[0] : starts[-1]])


def build(signatures: Mapping[bytes, Signature], depth: int | None = None) -> Segment:
    """A segment in memory, of at least one entry. By default its depth suits its size."""
    names = sorted(signatures)
    counts = np.array([len(signatures[name].features) for name in names], np.uint8)
    features = np.frombuffer(b"".join(signatures[name].features.tobytes() for name in names), SIGNATURE_FEATURE)
    words, codes = np.ascontiguousarray(features["word"]), np.ascontiguousarray(features["code"]).view("<u8")
    labels = np.repeat(np.arange(len(names), dtype=np.uint64) << SLOT_SHIFT, counts) | features["pose"]
    labels |= branches_of(words, codes).astype(np.uint64) << _BRANCH_SHIFT
    hashes = np.stack([signatures[name].hash for name in names])
    _write(file := io.BytesIO(), np.array(names), hashes, counts, [_Rows(words, codes, labels).sorted()], depth)
    return Segment(file.getbuffer())


def merged(segments: Sequence[Segment]) -> Segment:
    """One segment in memory with the living entries of these."""
    write_merged(segments, file := io.BytesIO())
    return Segment(file.getbuffer())


def write_merged(segments: Sequence[Segment], file: IO[bytes]) -> None:
    """Write the living entries of these segments as one, a few words at a time. The file must be seekable."""
    names = np.concatenate([np.empty(0, "S1"), *(each.names[each.alive] for each in segments)])
    hashes = np.concatenate([np.empty((0, HASH_BYTES), np.uint8), *(s.hashes.hashes[s.alive] for s in segments)])
    counts = np.concatenate([np.empty(0, np.uint8), *(each.feature_counts[each.alive] for each in segments)])
    if len(names) > MAX_ENTRIES:
        raise InputRefused(f"one matcher cannot hold more than {MAX_ENTRIES:,} entries: start more matchers")
    order = np.argsort(names, kind="stable")
    new_slots = np.split(np.argsort(order), np.cumsum([each.living for each in segments], dtype=int))
    word_starts = sum((each.word_starts for each in segments), np.zeros(WORDS + 1, np.int64))
    thinning = len(names) >= THINNING_ENTRIES
    sources = [
        _Source(segment, slots, _largest_rows(segment) if thinning else None)
        for segment, slots in zip(segments, new_slots, strict=False)
    ]
    counts = counts.clip(max=KEPT_FEATURES) if thinning else counts
    _write(file, names[order], hashes[order], counts[order], _merge_steps(sources, word_starts))


class _Source:
    """The rows that a segment gives to a merge, labelled with their new slots."""

    def __init__(self, segment: Segment, new_slots: Array, kept_rows: Array | None) -> None:
        self._segment, self._kept_rows = segment, kept_rows
        self._new_labels = np.zeros(len(segment.alive), np.uint64)
        self._new_labels[segment.alive] = new_slots.astype(np.uint64) << SLOT_SHIFT

    def rows_of(self, first_word: int, end_word: int) -> _Rows:
        segment = self._segment
        rows = segment.rows_of(first_word, end_word)
        slots = (rows.labels >> SLOT_SHIFT).view(np.int64)
        rows = _Rows(rows.words, rows.codes, rows.labels & _BELOW_SLOT | self._new_labels.take(slots))
        if self._kept_rows is None and segment.living == len(segment.alive):
            return rows
        kept = segment.alive.take(slots)
        if self._kept_rows is not None:
            kept &= self._kept_rows[segment.word_starts[first_word] : segment.word_starts[end_word]]
        return rows.take(np.flatnonzero(kept))


def _merge_steps(sources: Sequence[_Source], word_starts: Array) -> Iterator[_Rows]:
    step = _MERGE_STEP_ROWS * max(1, len(sources) // 4)
    firsts = np.unique(word_starts[:-1] // step, return_index=True)[1].tolist()
    for first, end in zip(firsts, [*firsts[1:], WORDS], strict=True):
        if parts := [source.rows_of(first, end) for source in sources]:
            columns = zip(*((part.words, part.codes, part.labels) for part in parts), strict=True)
            rows = _Rows(*map(np.concatenate, columns))
            yield rows.sorted() if len(parts) > 1 else rows


def _largest_rows(segment: Segment) -> Array | None:
    """Marks the rows of each entry's KEPT_FEATURES largest features. None if no entry has more."""
    if segment.feature_counts.max(initial=0) <= KEPT_FEATURES:
        return None
    packed = segment.labels & ~_BELOW_SLOT | size_steps(segment.labels) << 32 | np.arange(segment.rows, dtype=np.uint64)
    packed.sort()
    counts = segment.feature_counts.astype(np.int64)
    kept_counts = counts.clip(max=KEPT_FEATURES)
    kept = np.zeros(segment.rows, bool)
    kept[packed.take(spans(counts.cumsum() - kept_counts, kept_counts)).astype(np.uint32)] = True
    return kept


def _layout(
    entries: int, rows: int, name_bytes: int, depth: int
) -> tuple[dict[str, tuple[int, np.dtype[np.generic], tuple[int, ...]]], int]:
    """The offset, type and shape of each array, and the size of the whole segment."""
    hash_starts, hash_slots = table_shapes(entries)
    shapes: dict[str, tuple[str, tuple[int, ...]]] = {
        "names": (f"S{name_bytes}", (entries,)),
        "feature_counts": ("u1", (entries,)),
        "hashes": ("u1", (entries, HASH_BYTES)),
        "hash_starts": ("<u4", hash_starts),
        "hash_slots": ("<u4", hash_slots),
        "codes": ("<u8", (-(-rows // BLOCK_ROWS) * BLOCK_ROWS, 2)),
        "labels": ("<u8", (rows,)),
        "starts": ("<u4", ((WORDS << depth) + 1,)),
    }
    places, end = {}, _HEADER.size
    for name, (dtype, shape) in shapes.items():
        offset = aligned(end)
        places[name] = offset, np.dtype(dtype), shape
        end = offset + np.dtype(dtype).itemsize * int(np.prod(shape))
    return places, end


def depth_for(rows: int) -> int:
    """How many forks divide each word in a segment of this many rows."""
    return min(MAX_DEPTH, max(0, (rows // (WORDS * _MIN_BRANCH_ROWS)).bit_length() - 1))


def aligned(offset: int) -> int:
    """The next offset that begins a line of the processor's cache."""
    return -(-offset // _ALIGNMENT) * _ALIGNMENT


def _write(
    file: IO[bytes], names: Array, hashes: Array, counts: Array, steps: Iterable[_Rows], depth: int | None = None
) -> None:
    rows, origin = int(counts.sum(dtype=np.int64)), file.tell()
    depth = depth_for(rows) if depth is None else depth
    offsets = {name: place[0] for name, place in _layout(len(names), rows, names.itemsize, depth)[0].items()}

    def append(name: str, array: Array) -> None:
        file.seek(origin + offsets[name])
        offsets[name] += file.write(np.ascontiguousarray(array).ravel().view(np.uint8).data)

    file.write(_HEADER.pack(_MAGIC, SIGNATURE_VERSION, INDEX_VERSION, len(names), rows, names.itemsize, depth))
    hash_starts, hash_slots = build_tables(hashes)
    append("names", names)
    append("feature_counts", counts)
    append("hashes", hashes)
    append("hash_starts", hash_starts)
    append("hash_slots", hash_slots)
    sizes = np.zeros((WORDS << depth) + 1, "<u4")
    for step in steps:
        append("labels", step.labels)
        append("codes", step.codes)
        if len(branches := step.keys() >> (MAX_DEPTH - depth)):
            sizes[branches[0] + 1 : branches[-1] + 2] = np.bincount(branches - branches[0])
    append("starts", sizes.cumsum(dtype="<u4"))
