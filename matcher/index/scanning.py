"""Finds the indexed features whose codes are nearest to those of a probe."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from matcher.features.vocabulary import CHOICES, mirrored, words_of
from matcher.index.branches import choose_branches
from matcher.index.hash_tables import spans
from matcher.index.segments import BLOCK_ROWS, SLOT_SHIFT, Segment
from matcher.index.voting import FARTHEST, Neighbours
from matcher.rasters import Array

NEIGHBOURS = 10
MAX_BRANCH_ROWS = 20_000
"""A longer branch holds a feature too common to tell works apart, and is skipped."""

_EVEN_CHOICE, _ODD_CHOICE = np.divmod(np.arange(CHOICES * CHOICES), CHOICES)
# About how often a copy of a feature is filed under each of the four words that a probe gives it.
_WORD_CHANCES = np.array([0.62, 0.16, 0.17, 0.05])
_STEP_BLOCKS = 1024  # Keeps the temporary arrays in the processor's cache.
_DISTANCES = FARTHEST + 2  # The last stands for all that are too far.
_ROW = np.arange(BLOCK_ROWS)
_BEFORE = np.where(_ROW[:, None] > _ROW, 255, 0).astype(np.uint8)
_AFTER = np.where(_ROW[:, None] < _ROW, 255, 0).astype(np.uint8)


@dataclass(frozen=True)
class _Scan:
    """Blocks of a segment, each with the query code that it was compared with and the distances to its rows."""

    blocks: Array
    queries: Array
    distances: Array
    least: Array


def neighbours(segments: Sequence[Segment], features: Array, budget: float) -> Neighbours:
    """The nearest codes to each of a probe's features, plain and mirrored, among about `budget` rows.

    The slots of each segment are numbered on from those of the one before.
    """
    count = len(features)
    words, flipped = words_of(features["even"].take(_EVEN_CHOICE, axis=1), features["odd"].take(_ODD_CHOICE, axis=1))
    codes = np.vstack([features["code"], mirrored(features["code"])]).view("<u8")
    words, queries = words.ravel(), (np.arange(count)[:, None] + count * flipped).ravel()
    largest = max(segments, key=lambda segment: segment.rows)
    budget *= largest.rows / max(1, sum(segment.rows for segment in segments))
    if largest.depth and (largest.word_starts[words + 1] - largest.word_starts[words]).sum() > budget:
        asked, chances = codes.take(queries, axis=0), np.tile(_WORD_CHANCES, count)
        depth, chosen = largest.depth, choose_branches(words, asked, chances, largest.starts, budget)
    else:
        depth, chosen = 0, np.arange(len(words))

    repeated = np.repeat(codes, BLOCK_ROWS, axis=0).reshape(-1, 2 * BLOCK_ROWS)
    scans = [_scan(segment, repeated, queries, *_ranges(segment, words, chosen, depth)) for segment in segments]
    # Only a block whose nearest row is among a query's nearest can hold any others that are.
    least = np.concatenate([scan.queries * _DISTANCES + scan.least for scan in scans])
    radius = _radius_holding(least, len(codes))
    firsts = np.cumsum([0, *(len(segment.alive) for segment in segments)])
    found = [_within(*each, radius) for each in zip(segments, firsts, scans, strict=False)]
    query, distance, label = map(np.concatenate, zip(*found, strict=True))

    order = np.sort((query * _DISTANCES + distance) << 32 | np.arange(len(query))) & 0xFFFFFFFF
    totals = np.bincount(query, minlength=len(codes))
    order = order.take(spans(totals.cumsum() - totals, totals.clip(max=NEIGHBOURS)))
    query, label = query.take(order), label.take(order)
    slot, pose = (label >> SLOT_SHIFT).view(np.int64), (label & 0xFFFFFFFF).view(np.int64)
    return Neighbours(query % count, query >= count, slot, pose, distance.take(order).astype(np.int64))


def _ranges(segment: Segment, words: Array, chosen: Array, depth: int) -> tuple[Array, Array, Array]:
    """The rows of the chosen branches: for each run of them, its position in `words`, its first row and its end."""
    used = min(depth, segment.depth)
    chosen = chosen >> (depth - used)
    if used < depth:
        chosen = chosen[np.diff(chosen, prepend=-1) > 0]
    position = chosen >> used
    branch = words.take(position) << used | chosen & (1 << used) - 1
    starts = segment.starts[:: 1 << (segment.depth - used)]
    first, end = starts[branch].astype(np.int64), starts[branch + 1].astype(np.int64)
    kept = np.flatnonzero((end > first) & (end - first <= MAX_BRANCH_ROWS << (segment.depth - used)))
    position, first, end = position.take(kept), first.take(kept), end.take(kept)
    if not used or len(kept) < 2:
        return position, first, end
    breaks = np.flatnonzero((first[1:] != end[:-1]) | (position[1:] != position[:-1]))
    heads = np.append(0, breaks + 1)
    return position.take(heads), first.take(heads), end.take(np.append(breaks, len(end) - 1))


def _scan(segment: Segment, repeated: Array, queries: Array, position: Array, first: Array, end: Array) -> _Scan:
    """`repeated` holds each query code as often as a block has rows, since NumPy is slow to broadcast short rows."""
    counts = (end - 1) // BLOCK_ROWS - first // BLOCK_ROWS + 1
    blocks, queries = spans(first // BLOCK_ROWS, counts), np.repeat(queries.take(position), counts)
    stored = segment.codes.reshape(-1, 2 * BLOCK_ROWS)
    distances = np.empty((len(blocks), BLOCK_ROWS), np.uint8)
    for at in range(0, len(blocks), _STEP_BLOCKS):
        step = np.s_[at : at + _STEP_BLOCKS]
        differing = stored.take(blocks[step], axis=0)
        differing ^= repeated.take(queries[step], axis=0)
        halves = np.bitwise_count(differing).view("<u2")
        halves += halves >> 8
        distances[step] = halves  # Keeps the low byte, which now holds the sum of both halves.

    # The first and the last block of a range also hold rows of other branches.
    tails = counts.cumsum() - 1
    whole = distances.view(f"V{BLOCK_ROWS}").ravel()
    for edge, outside, row in ((tails - counts + 1, _BEFORE, first), (tails, _AFTER, end - 1)):
        whole[edge] = (distances.take(edge, axis=0) | outside.take(row & BLOCK_ROWS - 1, axis=0)).view(whole.dtype)[
            :, 0
        ]

    least, width = distances.ravel(), BLOCK_ROWS
    while width := width // 2:
        least = np.minimum(least[:-width], least[width:])
    return _Scan(blocks, queries, distances, np.minimum(least[::BLOCK_ROWS], _DISTANCES - 1))


def _radius_holding(keys: Array, queries: int) -> Array:
    """For each query, the least distance within which NEIGHBOURS of its keys lie, or else FARTHEST."""
    within = np.bincount(keys, minlength=queries * _DISTANCES).reshape(-1, _DISTANCES)[:, :FARTHEST].cumsum(axis=1)
    return np.asarray((within < NEIGHBOURS).sum(axis=1), np.uint8)


def _within(segment: Segment, first_slot: int, scan: _Scan, radius: Array) -> tuple[Array, Array, Array]:
    """The query, distance and label of each living row within its query's radius."""
    radius = radius.take(scan.queries)
    near = np.flatnonzero(scan.least <= radius)
    distances = scan.distances.take(near, axis=0).ravel()
    hits = np.flatnonzero(distances <= np.repeat(radius.take(near), BLOCK_ROWS))
    near = near.take(hits // BLOCK_ROWS)
    labels = segment.labels.take(scan.blocks.take(near) * BLOCK_ROWS + (hits & BLOCK_ROWS - 1))
    if segment.living < len(segment.alive):
        alive = segment.alive.take((labels >> SLOT_SHIFT).view(np.int64))
        near, hits, labels = near[alive], hits[alive], labels[alive]
    return scan.queries.take(near), distances.take(hits), labels + np.uint64(int(first_slot) << SLOT_SHIFT)
