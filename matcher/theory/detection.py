"""Error probabilities of nearest-hash search, after Varna, Swaminathan and Wu (2008).

The model: `works` hashes of `bits` independent, evenly balanced bits, and a copy whose bits each flip with
probability `flip_rate`. The detector names the nearest work if it lies within a threshold. Everything is computed
as natural logarithms, since a chance of 2^-200 raised to the power 2^30 does not survive in plain floats.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, xlog1py, xlogy

from backends.errors import InputRefused

Floats = NDArray[np.float64]

MAX_BITS = 65_536
MAX_WORKS = 2**64
# Below exp(-36) a probability vanishes beside 1 in a float, and first-order terms are exact.
_NEGLIGIBLE = -36.0


@dataclass(frozen=True)
class OperatingCurve:
    """Natural logarithms of the probabilities; element t is for accepting distances up to t."""

    log_false_alarm: Floats  # an unrelated picture is taken for some work
    log_detection: Floats  # a copy is taken for some work
    log_miss: Floats  # a copy is taken for none
    log_identification: Floats  # a copy is taken for its own work
    log_misclassification: Floats  # a copy is taken for another work


@dataclass(frozen=True)
class DecisionRule:
    """Accept distances up to `threshold` (-1: none), and the next distance with probability `tie_chance`.

    The random choice uses up the rest of the false-alarm budget, which makes the rule optimal. Copyhound's own matching
    never makes that choice.
    """

    threshold: int
    tie_chance: float


def check_model(*, bits: int = 1, works: int = 1, flip_rate: float = 0.0, false_alarm: float = 0.5) -> None:
    """Refuse values for which the model means nothing."""
    if not 1 <= bits <= MAX_BITS:
        raise InputRefused(f"A hash must have from 1 to {MAX_BITS:,} bits, not {bits}.")
    if not 1 <= works <= MAX_WORKS:
        raise InputRefused("The number of works must be from 1 to 2^64.")
    if not 0 <= flip_rate < 0.5:
        raise InputRefused(
            f"The flip rate must be at least 0 and below 0.5, not {flip_rate:g}: at 0.5 a copy's hash is pure noise."
        )
    if not 0 < false_alarm < 1:
        raise InputRefused(f"The false-alarm probability must lie between 0 and 1, such as 1e-6, not {false_alarm:g}.")


def operating_curve(bits: int, works: int, flip_rate: float) -> OperatingCurve:
    """All five probabilities at every threshold from 0 to `bits`."""
    check_model(bits=bits, works=works, flip_rate=flip_rate)
    copy, stranger = _Distances(bits, flip_rate), _Distances(bits, 0.5)
    rivals = works - 1
    no_rival_within, some_rival_within = stranger.none_within(rivals), stranger.some_within(rivals)

    # Given the copy's own distance j: no rival may be nearer, and a tie is drawn by lot.
    no_rival_nearer = np.concatenate([[0.0], no_rival_within[:-1]])
    some_rival_nearer = np.concatenate([[-np.inf], some_rival_within[:-1]])
    tie_won, tie_lost = _tie_outcomes(stranger, works)
    beaten = np.logaddexp(some_rival_nearer, no_rival_nearer + tie_lost)
    only_rivals_within = copy.beyond + some_rival_within
    return OperatingCurve(
        log_false_alarm=stranger.some_within(works),
        log_detection=np.minimum(np.logaddexp(copy.within, only_rivals_within), 0),
        log_miss=copy.beyond + no_rival_within,
        log_identification=_running_total(copy.exactly + no_rival_nearer + tie_won),
        log_misclassification=np.logaddexp(_running_total(copy.exactly + beaten), only_rivals_within),
    )


def neyman_pearson(bits: int, works: int, false_alarm: float) -> DecisionRule:
    """The rule that detects most copies while false alarms stay within the budget."""
    check_model(bits=bits, works=works, false_alarm=false_alarm)
    alarms, budget = _Distances(bits, 0.5).some_within(works), math.log(false_alarm)
    threshold = int(np.count_nonzero(alarms <= budget)) - 1
    spent = alarms[threshold] if threshold >= 0 else -math.inf
    following = alarms[threshold + 1]
    tie_chance = math.exp(budget - following) * math.expm1(spent - budget) / math.expm1(spent - following)
    return DecisionRule(threshold, tie_chance)


class _Distances:
    """The binomial law of a Hamming distance, as logarithms indexed by the distance."""

    def __init__(self, bits: int, flip_rate: float) -> None:
        flips = np.arange(bits + 1.0)
        choices = gammaln(bits + 1) - gammaln(flips + 1) - gammaln(bits - flips + 1)
        self.exactly: Floats = choices + xlogy(flips, flip_rate) + xlog1py(bits - flips, -flip_rate)
        within = _running_total(self.exactly)
        beyond = np.append(_running_total(self.exactly[::-1])[-2::-1], -np.inf)
        # A sum near 1 has lost its digits, so each tail is taken from the other where that one is the smaller.
        lower = within < beyond
        self.within: Floats = np.where(lower, within, _complement(beyond))
        self.beyond: Floats = np.where(lower, _complement(within), beyond)

    def none_within(self, count: int) -> Floats:
        return float(count) * self.beyond if count else np.zeros_like(self.beyond)

    def some_within(self, count: int) -> Floats:
        if not count:
            return np.full_like(self.within, -np.inf)
        expected = self.within + math.log(count)
        return np.where(expected < _NEGLIGIBLE, expected, _complement(self.none_within(count)))


def _tie_outcomes(stranger: _Distances, works: int) -> tuple[Floats, Floats]:
    """Return the log probabilities that the right work wins and loses a tie-break, given that no rival is nearer.

    With r the chance that a rival ties, the paper's sum over the number of ties comes to (1 - (1 - r)^N) / (N r).
    """
    if works == 1:
        return np.zeros_like(stranger.exactly), np.full_like(stranger.exactly, -np.inf)
    log_tie = np.minimum(stranger.exactly - np.concatenate([[0.0], stranger.beyond[:-1]]), 0)
    log_ties = log_tie + math.log(works)
    rare = log_ties < math.log(1e-4)
    # Where ties are rare the closed form cancels to nothing, and two terms of its series are exact enough.
    second_term = np.where(rare, float(works - 2) * np.exp(log_tie) / 3, 0)
    lost_if_rare = np.minimum(log_tie + math.log((works - 1) / 2) + np.log1p(-second_term), 0)
    won = np.minimum(_complement(float(works) * _complement(log_tie)) - log_ties, 0)
    return np.where(rare, _complement(lost_if_rare), won), np.where(rare, lost_if_rare, _complement(won))


def _running_total(logs: Floats) -> Floats:
    return np.minimum(np.logaddexp.accumulate(logs), 0)


def _complement(logs: Floats) -> Floats:
    """log(1 - p) from log(p), exact at both ends."""
    with np.errstate(divide="ignore"):
        return np.where(logs > -math.log(2), np.log(-np.expm1(logs)), np.log1p(-np.exp(logs)))
