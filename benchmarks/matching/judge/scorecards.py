"""Fits monotone scorecards by penalised logistic regression."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from matcher.rasters import Array
from matcher.verification.judgement import Scorecard

_QUANTILES = (0.01, 0.12, 0.3, 0.5, 0.7, 0.88, 0.99)
_SPARSITY, _SHRINKAGE = 0.2, 0.06
# The share of pairs that no evidence could tell. Allowing for them keeps them from bending the fit.
_UNTELLABLE = 0.003
_STARTS, _MAX_STEPS = 2, 250
_MIN_POINTS = 0.05


def _knots(values: Array) -> Array:
    """Many measures are 0 for most pairs, so the knots are spread over the distinct values."""
    knots = [values.min(), *np.quantile(np.unique(values), _QUANTILES[1:])]
    return np.unique([float(f"{knot:.3g}") for knot in knots])


def fit_scorecards(
    rows: Sequence[Mapping[str, float]], is_copy: Array, weights: Array, signs: Mapping[str, int], count: int
) -> list[Scorecard]:
    """`signs` gives 1 for each measure that may only speak for a copy as it grows, and -1 for each that may not."""
    columns = {name: np.array([row[name] for row in rows], float) for name in signs}
    knots = {name: _knots(values) for name, values in columns.items()}
    # One ramp between each two knots. Its weight may not be negative, which is what makes the model monotone.
    ramps = np.hstack(
        [signs[name] * ((columns[name][:, None] - at[:-1]) / np.diff(at)).clip(0, 1) for name, at in knots.items()]
    )
    means = ramps.mean(axis=0)
    design = np.column_stack([np.ones(len(rows)), ramps - means]).astype(np.float32)

    def loss(flat: Array) -> tuple[float, Array]:
        terms = flat.reshape(-1, count)
        scores = (design @ terms.astype(np.float32)).astype(float)
        odds = np.logaddexp.reduce(scores, axis=1)
        right = expit(np.where(is_copy, odds, -odds))
        likelihood = _UNTELLABLE + (1 - _UNTELLABLE) * right
        slope = np.where(is_copy, -1, 1) * (1 - _UNTELLABLE) * right * (1 - right) / likelihood
        gradient = design.T @ ((weights * slope)[:, None] * np.exp(scores - odds[:, None])).astype(np.float32)
        gradient[1:] += _SPARSITY + 2 * _SHRINKAGE * terms[1:]
        penalty = _SPARSITY * terms[1:].sum() + _SHRINKAGE * (terms[1:] ** 2).sum()
        return penalty - weights @ np.log(likelihood), gradient.ravel().astype(float)

    bounds = [(None, None)] * count + [(0, None)] * (count * ramps.shape[1])
    starts = np.random.default_rng(0).exponential(0.3, (_STARTS, len(bounds)))
    fits = [
        minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxiter": _MAX_STEPS})
        for start in starts
    ]
    terms = min(fits, key=lambda fit: fit.fun).x.reshape(-1, count)
    return [_scorecard(card[0] - means @ card[1:], card[1:], knots, signs) for card in terms.T]


def _scorecard(base: float, steps: Array, knots: Mapping[str, Array], signs: Mapping[str, int]) -> Scorecard:
    points = {}
    for name, at in knots.items():
        own, steps = steps[: len(at) - 1], steps[len(at) - 1 :]
        own = np.where(own < _MIN_POINTS, 0, own)
        # A knot between two level stretches says nothing.
        bends = np.append(own, 0) + np.append(0, own) > 0
        if bends.any():
            heights = (signs[name] * np.append(0, own.cumsum())).round(2) + 0.0
            points[name] = list(zip(at[bends].tolist(), heights[bends].tolist(), strict=True))
    return Scorecard(base=round(float(base), 2), points=points)
