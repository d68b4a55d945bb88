"""The game between a hash's designer and someone hiding a copy, after Varna and Wu (2009).

The designer picks how often a bit is 0. The adversary then picks how often to flip each kind of bit, and pays
`distortion_cost` in the copy's value for flipping all of them. Payoffs are in bits of evidence per hash bit.
"""

import math
from dataclasses import dataclass

from scipy.special import rel_entr

from backends.errors import InputRefused

MAX_DISTORTION_COST = 1000


@dataclass(frozen=True)
class StrategyPair:
    """One strategy for each side: the share of zero bits, and the probability of flipping each kind of bit."""

    zero_share: float
    zero_to_one: float
    one_to_zero: float

    @property
    def flip_rate(self) -> float:
        return self.zero_share * self.zero_to_one + (1 - self.zero_share) * self.one_to_zero

    @property
    def designer_payoff(self) -> float:
        """The Kullback-Leibler distance between a copy's bit and an unrelated one: the best error exponent."""
        zeros, ones = self.zero_share, 1 - self.zero_share
        after_zero = rel_entr(1 - self.zero_to_one, zeros) + rel_entr(self.zero_to_one, ones)
        after_one = rel_entr(self.one_to_zero, zeros) + rel_entr(1 - self.one_to_zero, ones)
        return float(zeros * after_zero + ones * after_one) / math.log(2)

    def adversary_payoff(self, distortion_cost: float) -> float:
        return -self.designer_payoff - distortion_cost * self.flip_rate


def best_response(zero_share: float, distortion_cost: float) -> StrategyPair:
    """The flips that serve the adversary best against a hash whose bits are 0 this often."""
    if not 0 < zero_share < 1:
        raise InputRefused(f"The share of zero bits must lie between 0 and 1, not {zero_share:g}.")
    if not 0 <= distortion_cost <= MAX_DISTORTION_COST:
        raise InputRefused(f"The distortion cost must be from 0 to {MAX_DISTORTION_COST}, not {distortion_cost:g}.")
    zeros, ones, discount = zero_share, 1 - zero_share, 2**-distortion_cost
    return StrategyPair(
        zeros, ones * discount / (zeros + ones * discount), zeros * discount / (ones + zeros * discount)
    )


def equilibrium(distortion_cost: float) -> StrategyPair:
    """The subgame-perfect equilibrium: balanced bits, each flipped with probability 1 / (1 + 2^cost)."""
    return best_response(0.5, distortion_cost)


def implied_distortion_cost(flip_rate: float) -> float:
    """The distortion cost at which a rational adversary settles on this flip rate."""
    if flip_rate <= 2**-MAX_DISTORTION_COST:
        return MAX_DISTORTION_COST
    return math.log2((1 - flip_rate) / flip_rate)
