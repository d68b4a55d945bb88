"""Splits each word's inverted list into up to 256 branches, and chooses the branches that a search scans.

A fork counts how many of some bits of a code differ from a pattern, and compares that with a threshold. Every centroid
has four forks on its half of the code, so a word has eight. Each follows a direction in which that centroid's codes
vary most, and is therefore far steadier than any single bit. The count's distance from the threshold tells how likely
a copy is to fall on the other side.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from matcher.features.vocabulary import CENTROIDS, WORDS
from matcher.rasters import Array

MAX_DEPTH = 8
FORKS_FILE = Path(__file__).with_name("forks.npz")

_LOG_ODDS_PER_BIT = 0.6  # That a copy stays on its side of a fork, for each bit between the count and the threshold.
_LOOKUP_ROWS = 24  # Going to a branch costs as much as scanning this many rows.
_SHORTLIST = 1.4  # In budgets.
_SAMPLE_STRIDE = 13
_SCORE_STEPS = 16


@dataclass(frozen=True)
class Forks:
    """Arrays with one row for each centroid or word, and one column for each fork."""

    patterns: Array
    masks: Array
    thresholds: Array


@cache
def _forks_by_word() -> Forks:
    """The forks of a word's even and odd centroids take turns, with the steadiest first."""
    with np.load(FORKS_FILE) as arrays:
        halves = {name: arrays[name] for name in arrays.files}
    return Forks(
        **{
            name: np.stack([np.repeat(even, CENTROIDS, axis=0), np.tile(odd, (CENTROIDS, 1))], 2).reshape(-1, MAX_DEPTH)
            for name, (even, odd) in halves.items()
        }
    )


def _margins(words: Array, codes: Array) -> Array:
    """For each code (two uint64) and fork, its count less the threshold."""
    forks = _forks_by_word()
    differing = forks.patterns.take(words, axis=0)
    differing ^= np.repeat(codes, MAX_DEPTH // 2, axis=0).reshape(-1, MAX_DEPTH)
    differing &= forks.masks.take(words, axis=0)
    return np.asarray(np.bitwise_count(differing).view(np.int8) - forks.thresholds.take(words, axis=0))


def branches_of(words: Array, codes: Array) -> Array:
    """Each code's branch at the greatest depth. Its highest bits are the branch at a lesser depth."""
    step = 8192  # Keeps the temporary arrays in the processor's cache.
    parts = [
        np.packbits(_margins(words[at : at + step], codes[at : at + step]) > 0) for at in range(0, len(words), step)
    ]
    return np.concatenate(parts) if parts else np.empty(0, np.uint8)


def choose_branches(words: Array, codes: Array, chances: Array, starts: Array, budget: float) -> Array:
    """The branches that are likeliest, for their size, to hold copies of the codes, up to about `budget` rows in all.

    Each code is sought under the word beside it, which holds its copy with `chances`. `starts` gives the first row of
    every branch, and so the depth. A branch is returned as `position << depth | branch`, in ascending order.
    """
    depth = ((len(starts) - 1) // WORDS).bit_length() - 1
    half_odds = (_margins(words, codes)[:, :depth] - np.float32(0.5)) * np.float32(_LOG_ODDS_PER_BIT / 2)
    mean_sizes = (starts[words + 1 << depth] - starts[words << depth]) / (1 << depth) + _LOOKUP_ROWS
    base = np.log(chances / mean_sizes) - np.log(np.cosh(half_odds)).sum(axis=1)
    scores = (np.column_stack([half_odds, base.astype(np.float32)]) @ _sides(depth)).ravel()

    # Looking up every branch's size would cost more than scanning, so a shortlist is made from each word's mean.
    stride = _SAMPLE_STRIDE if depth > 4 else 1
    sampled_sizes = mean_sizes.take(np.arange(0, len(scores), stride) >> depth)
    listed = np.flatnonzero(scores >= _cut_off(scores[::stride], sampled_sizes, _SHORTLIST * budget / stride))
    position = listed >> depth
    branch = words.take(position) << depth | listed & (1 << depth) - 1
    sizes = starts.take(branch + 1) - starts.take(branch) + np.float32(_LOOKUP_ROWS)
    scores = scores.take(listed) + np.log(mean_sizes.take(position) / sizes)
    return np.compress(scores >= _cut_off(scores, sizes, budget), listed)


def _cut_off(scores: Array, sizes: Array, budget: float) -> float:
    """The score above which the sizes add up to the budget, or to a little more."""
    best = scores.max()
    steps = ((best - scores) * _SCORE_STEPS).astype(np.intp)
    return float(best - (np.bincount(steps, sizes).cumsum().searchsorted(budget) + 1) / _SCORE_STEPS)


@cache
def _sides(depth: int) -> Array:
    """For each fork, -1 or 1 for the side on which each branch lies, and then a row of ones."""
    bits = np.arange(1 << depth) >> np.arange(depth)[::-1, None] & 1
    return np.vstack([2 * bits - 1, np.ones(1 << depth)]).astype(np.float32)
