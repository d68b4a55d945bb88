import numpy as np
import pytest

from backends.errors import InputRefused
from matcher.theory.game import StrategyPair, best_response, equilibrium, implied_distortion_cost


@pytest.mark.parametrize(("zero_share", "cost"), [(0.5, 2), (0.2, 0.5), (0.05, 6)])
def test_no_random_play_beats_the_adversarys_best_response(zero_share, cost):
    best = best_response(zero_share, cost).adversary_payoff(cost)
    tried = [
        StrategyPair(zero_share, *flips).adversary_payoff(cost)
        for flips in np.random.default_rng(1).random((3000, 2)) ** 2
    ]
    assert best - 0.01 < max(tried) <= best
    ones = 1 - zero_share
    assert best == pytest.approx(
        zero_share * np.log2(zero_share + ones * 2.0**-cost) + ones * np.log2(ones + zero_share * 2.0**-cost)
    )


@pytest.mark.parametrize("cost", [0.1, 1, 10])
def test_the_designer_does_best_with_balanced_bits(cost):
    play = equilibrium(cost)
    assert all(
        best_response(share, cost).designer_payoff < play.designer_payoff for share in np.arange(0.02, 0.49, 0.02)
    )
    assert (play.flip_rate, implied_distortion_cost(play.flip_rate)) == pytest.approx((1 / (1 + 2**cost), cost))


def test_the_designers_payoff_is_the_evidence_in_simulated_bits():
    rng, play = np.random.default_rng(1), best_response(0.3, 2)
    work = rng.random(400_000) >= play.zero_share
    copy = work ^ (rng.random(len(work)) < np.where(work, play.one_to_zero, play.zero_to_one))
    joint = np.bincount(2 * work + copy).reshape(2, 2) / len(work)
    evidence = (joint * np.log2(joint / np.outer([0.3, 0.7], [0.3, 0.7]))).sum()
    assert (evidence, (work != copy).mean()) == pytest.approx((play.designer_payoff, play.flip_rate), abs=0.006)


@pytest.mark.parametrize("values", [(0, 1), (1, 1), (0.5, -1), (0.5, 1e9)])
def test_values_outside_the_game_are_refused(values):
    with pytest.raises(InputRefused):
        best_response(*values)
