import math
from fractions import Fraction

import numpy as np
import pytest

from backends.errors import InputRefused
from matcher.methods.hamming import pairs_by_distance
from matcher.theory.detection import neyman_pearson, operating_curve
from matcher.theory.lengths import bits_for_detection, corrected_threshold, effective_bits, max_flip_rate, min_bits

TRIALS = 40_000


def simulate(bits, works, flip_rate):
    """For each trial: a stranger's nearest distance, a copy's, and whether the copy's nearest is its own work."""
    rng = np.random.default_rng(1)
    hashes = rng.integers(0, 2**bits, (TRIALS, works))
    noise = (rng.random((TRIALS, bits)) < flip_rate) @ (1 << np.arange(bits))
    strangers = np.bitwise_count(hashes ^ rng.integers(0, 2**bits, (TRIALS, 1)))
    copies = np.bitwise_count(hashes ^ (hashes[:, 0] ^ noise)[:, None])
    by_lot = copies + rng.random(copies.shape)
    return strangers.min(axis=1), copies.min(axis=1), by_lot.argmin(axis=1) == 0


def agrees(events, probability):
    return abs(events.mean() - probability) <= 4.5 * math.sqrt(probability * (1 - probability) / TRIALS) + 2 / TRIALS


@pytest.mark.parametrize(("bits", "works", "flip_rate"), [(16, 30, 0.2), (32, 50, 0.3), (6, 20, 0.1), (12, 1, 0.25)])
def test_every_probability_agrees_with_monte_carlo(bits, works, flip_rate):
    stranger, copy, right = simulate(bits, works, flip_rate)
    curve = operating_curve(bits, works, flip_rate)
    for threshold in range(bits + 1):
        for events, logs in (
            (stranger <= threshold, curve.log_false_alarm),
            (copy <= threshold, curve.log_detection),
            (copy > threshold, curve.log_miss),
            ((copy <= threshold) & right, curve.log_identification),
            ((copy <= threshold) & ~right, curve.log_misclassification),
        ):
            assert agrees(events, min(1, math.exp(logs[threshold]))), threshold


@pytest.mark.parametrize("budget", [0.3, 0.05, 1e-3])
def test_the_neyman_pearson_rule_spends_exactly_its_budget(budget):
    rule, (stranger, _, _) = neyman_pearson(16, 30, budget), simulate(16, 30, 0.1)
    coin = np.random.default_rng(2).random(TRIALS) < rule.tie_chance
    assert agrees((stranger <= rule.threshold) | (stranger == rule.threshold + 1) & coin, budget)
    assert (stranger <= rule.threshold + 1).mean() > budget


def test_a_billion_works_agree_with_exact_arithmetic():
    works, curve = 2**30, operating_curve(2048, 2**30, 0.25)
    for threshold in (0, 100, 700):
        ways = sum(math.comb(2048, flips) for flips in range(threshold + 1))
        assert curve.log_false_alarm[threshold] == pytest.approx(math.log(ways * works) - 2048 * math.log(2))
    missed = Fraction(sum(math.comb(2048, flips) * 3 ** (2048 - flips) for flips in range(701, 2049)), 4**2048)
    assert curve.log_miss[700] == pytest.approx(math.log(missed))


@pytest.mark.parametrize("works", [1, 2, 2**30, 2**64])
@pytest.mark.parametrize(("bits", "flip_rate"), [(1, 0.1), (64, 0), (256, 0.3), (3000, 0.4), (65_536, 0.499)])
def test_the_outcomes_of_a_copy_add_up_at_any_scale(bits, works, flip_rate):
    curve = operating_curve(bits, works, flip_rate)
    taken = np.logaddexp(curve.log_identification, curve.log_misclassification)
    assert taken == pytest.approx(curve.log_detection, abs=1e-5)
    assert np.logaddexp(curve.log_detection, curve.log_miss) == pytest.approx(0, abs=1e-6)
    assert (np.diff(curve.log_false_alarm) >= -1e-9).all() and curve.log_false_alarm[-1] == 0


def test_theorem_1_gives_the_papers_figures():
    assert min_bits(2**30, 2**-50, 0.4) == 2754
    assert [round(max_flip_rate(bits, 1000, 1e-6), 1) for bits in (64, 256, 1024)] == [0.1, 0.3, 0.4]
    assert max_flip_rate(20, 1000, 1e-6) is None
    assert min_bits(1, 0.5, 0.5 - 1e-12) > 10**23


def test_the_length_for_a_detection_rate_delivers_it_in_monte_carlo():
    bits = bits_for_detection(30, 0.01, 0.1, 0.95)
    threshold, (stranger, copy, _) = neyman_pearson(bits, 30, 0.01).threshold, simulate(bits, 30, 0.1)
    assert (
        bits > min_bits(30, 0.01, 0.1) and (copy <= threshold).mean() > 0.945 and (stranger <= threshold).mean() < 0.012
    )
    assert bits_for_detection(2**30, 1e-6, 0.499, 0.99) is None


@pytest.mark.parametrize("independent", [32, 64, 256])
def test_the_effective_length_counts_only_independent_bits(independent):
    codes = np.tile(np.random.default_rng(1).integers(0, 256, (600, independent // 8), np.uint8), 256 // independent)
    assert 0.75 * independent <= effective_bits(pairs_by_distance(codes, 256)) <= 1.05 * independent


def test_a_threshold_is_stretched_from_the_effective_length():
    assert corrected_threshold(256, 256, 1000, 1e-6) == neyman_pearson(256, 1000, 1e-6).threshold == 80
    assert corrected_threshold(256, 64, 1000, 1e-6) == 4 * neyman_pearson(64, 1000, 1e-6).threshold + 3
    assert corrected_threshold(64, 12, 1000, 1e-6) == -1


@pytest.mark.parametrize(
    "values", [(0, 0.1, 0.1), (2**65, 0.1, 0.1), (9, 0, 0.1), (9, 1, 0.1), (9, 0.1, 0.5), (9, 0.1, math.nan)]
)
def test_values_outside_the_model_are_refused(values):
    with pytest.raises(InputRefused, match="must"):
        min_bits(*values)
