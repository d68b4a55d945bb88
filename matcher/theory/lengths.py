"""How long a hash must be, how long a real one effectively is, and the threshold that follows."""

import math
from bisect import bisect_left
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtr, entr

from matcher.theory.detection import MAX_BITS, check_model, neyman_pearson

# The tail is read at the tenth-nearest pair: far enough out to matter, and steadier than the very nearest.
_TAIL_PAIRS = 10


def binary_entropy(probability: float) -> float:
    return float(entr(probability) + entr(1 - probability)) / math.log(2)


def min_bits(works: int, false_alarm: float, flip_rate: float) -> int:
    """The shortest length above the bound of Varna's Theorem 1: log2(N / e) / (1 - h(p))."""
    check_model(works=works, false_alarm=false_alarm, flip_rate=flip_rate)
    return math.floor(_bits_to_name_a_work(works, false_alarm) / _capacity(flip_rate)) + 1


def max_flip_rate(bits: int, works: int, false_alarm: float) -> float | None:
    """Return the highest flip rate that a length resists by Theorem 1, or None if it is too short for any."""
    from scipy.optimize import brentq  # Slow to import, and a search never needs it.

    check_model(bits=bits, works=works, false_alarm=false_alarm)
    needed = _bits_to_name_a_work(works, false_alarm) / bits
    return None if needed >= 1 else float(brentq(lambda rate: _capacity(rate) - needed, 0, 0.5))


def bits_for_detection(works: int, false_alarm: float, flip_rate: float, detection: float) -> int | None:
    """A length at which `detection` of the copies fall within the threshold, or None if it is over MAX_BITS.

    Theorem 1 only puts the threshold above a copy's mean distance. This leaves room for the spread as well.
    Thresholds are whole numbers, so a few lengths just below the answer may also do.
    """
    check_model(works=works, false_alarm=false_alarm, flip_rate=flip_rate)

    def enough(bits: int) -> bool:
        threshold = neyman_pearson(bits, works, false_alarm).threshold
        return threshold >= 0 and bool(bdtr(threshold, bits, flip_rate) >= detection)

    bits = bisect_left(range(MAX_BITS + 1), True, lo=1, key=enough)
    return bits if bits <= MAX_BITS else None


def effective_bits(pairs_by_distance: NDArray[np.int64]) -> int:
    """How many independent, balanced bits would tell unrelated pictures apart as well as a real hash does.

    Element d of the argument counts the pairs of unrelated pictures that differ in d bits. Two estimates are made,
    from the spread about one half and from the near tail, where false alarms come from. The shorter is returned.
    """
    bits, pairs = len(pairs_by_distance) - 1, int(pairs_by_distance.sum())
    lengths = np.arange(1, _bits_by_spread(pairs_by_distance) + 1)
    if pairs >= 100 * _TAIL_PAIRS:
        within = np.cumsum(pairs_by_distance)
        edge = int(np.searchsorted(within, _TAIL_PAIRS))
        lengths = lengths[bdtr(edge * lengths // bits, lengths, 0.5) >= within[edge] / pairs]
    return int(lengths.max(initial=1))


def without_repeats(pairs_by_distance: NDArray[np.int64]) -> NDArray[np.int64]:
    """Remove the pairs that are too close to be chance, given the spread of the rest, as they show the same picture."""
    bits, counts = len(pairs_by_distance) - 1, pairs_by_distance.copy()
    counts[: bits // 16 + 1] = 0
    if counts.any():
        counts[: corrected_threshold(bits, _bits_by_spread(counts), int(counts.sum()), 0.01) + 1] = 0
    return counts


@lru_cache(maxsize=4096)
def corrected_threshold(bits: int, effective: int, comparisons: int, false_alarm: float) -> int:
    """The Neyman-Pearson threshold of the effective length, stretched to the real one; -1 if none is safe."""
    threshold = neyman_pearson(effective, comparisons, false_alarm).threshold
    return ((threshold + 1) * bits - 1) // effective if threshold >= 0 else -1


def _bits_by_spread(pairs_by_distance: NDArray[np.int64]) -> int:
    bits = len(pairs_by_distance) - 1
    spread = float(pairs_by_distance @ (np.arange(bits + 1) / bits - 0.5) ** 2) / int(pairs_by_distance.sum())
    return bits if spread * 4 * bits <= 1 else round(1 / (4 * spread))


def _bits_to_name_a_work(works: int, false_alarm: float) -> float:
    return math.log2(works) - math.log2(false_alarm)


def _capacity(flip_rate: float) -> float:
    """1 - h(p), which near one half is taken from its series because the difference cancels."""
    bias = 1 - 2 * flip_rate
    return bias**2 / (2 * math.log(2)) if bias < 1e-5 else 1 - binary_entropy(flip_rate)
