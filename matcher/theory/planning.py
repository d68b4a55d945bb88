"""Computes the hash length, threshold and error probabilities that `copyhound plan` shows."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from matcher.theory.detection import MAX_BITS, neyman_pearson, operating_curve
from matcher.theory.game import equilibrium, implied_distortion_cost
from matcher.theory.lengths import bits_for_detection, max_flip_rate, min_bits

WANTED_DETECTION = 0.99
_OUTCOMES = ("false_alarm", "detection", "miss", "identification", "misclassification")


@dataclass(frozen=True)
class Plan:
    """The recommended hash lengths for a catalog size, false-alarm budget and flip rate, with the error rates."""

    works: int
    false_alarm: float
    flip_rate: float
    min_bits: int
    bits_for_99_percent: int | None
    # The hash length to which the fields below apply.
    bits: int
    max_flip_rate: float | None
    threshold: int
    tie_chance: float
    # By outcome, at the threshold; None for a probability of exactly 0. Many are too small for a float.
    log10_probabilities: dict[str, float | None]
    equilibrium: dict[str, float]

    def public(self) -> dict[str, Any]:
        plain = {name: 0.0 if log is None else 10**log for name, log in self.log10_probabilities.items()}
        return asdict(self) | {"probabilities": plain}


def make_plan(works: int, false_alarm: float, flip_rate: float, bits: int | None = None) -> Plan:
    """Compute a plan for hashes of `bits` bits, by default a length that detects 99% of copies or else the maximum."""
    least = min_bits(works, false_alarm, flip_rate)
    enough = bits_for_detection(works, false_alarm, flip_rate, WANTED_DETECTION)
    if bits is None:
        bits = enough or MAX_BITS
    rule, curve = neyman_pearson(bits, works, false_alarm), operating_curve(bits, works, flip_rate)
    if rule.threshold >= 0:
        logs = {name: float(getattr(curve, f"log_{name}")[rule.threshold]) for name in _OUTCOMES}
    else:
        logs = dict.fromkeys(_OUTCOMES, -math.inf) | {"miss": 0.0}
    play = equilibrium(cost := implied_distortion_cost(flip_rate))
    return Plan(
        works=works,
        false_alarm=false_alarm,
        flip_rate=flip_rate,
        min_bits=least,
        bits_for_99_percent=enough,
        bits=bits,
        max_flip_rate=max_flip_rate(bits, works, false_alarm),
        threshold=rule.threshold,
        tie_chance=rule.tie_chance,
        log10_probabilities={name: log / math.log(10) if log > -math.inf else None for name, log in logs.items()},
        equilibrium={
            "distortion_cost": cost,
            "zero_share": play.zero_share,
            "flip_rate": play.flip_rate,
            "designer_payoff": play.designer_payoff,
            "adversary_payoff": play.adversary_payoff(cost),
        },
    )
