"""Computes each method's scores from the outcomes of a trial."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from statistics import fmean
from typing import Any

import numpy as np

from matcher.evaluation.contestants import DEFAULT
from matcher.evaluation.trial import QueryOutcome, Trial
from matcher.methods.binary import BinaryIndex
from matcher.methods.interface import Method

# A figure by suite, then by attack.
ByAttack = dict[str, dict[str, float]]


@dataclass(frozen=True)
class BitStatistics:
    """Statistics that apply only to fixed-length hashes. The length, effective length and threshold are in bits."""

    length: int
    effective: int
    threshold: int
    # For each bit, the share of the works in which it is 1.
    balance: list[float]
    flip_rates: ByAttack


@dataclass(frozen=True)
class Score:
    """One method's accuracy, speed and size over a whole trial."""

    method: str
    copies: int
    recall: float
    recall_by_attack: ByAttack
    # Copies found that the default matcher did not confirm; None if it took no part.
    found_beyond_default: int | None
    wrong_works: int
    unrelated: int
    false_matches: int
    # The file searched for, the work it was taken for, and how often.
    confusions: list[tuple[str, str, int]]
    # The share of unrelated queries matched and the share of copies found, as the threshold loosens.
    roc: list[tuple[float, float]]
    hash_ms: float
    search_ms: float
    bytes_per_work: int
    bits: BitStatistics | None

    def public(self) -> dict[str, Any]:
        return asdict(self)


def score(trial: Trial, outcomes: Sequence[QueryOutcome]) -> list[Score]:
    """Return the score of each of the trial's methods."""
    by_method = defaultdict(list)
    for outcome in outcomes:
        by_method[outcome.method].append(outcome)
    missed = (
        {(each.file, each.attack) for each in by_method[DEFAULT] if not each.found} if DEFAULT in by_method else None
    )
    return [_score(trial, method, by_method[method.name], missed) for method in trial.methods]


def roc(own_scores: Sequence[float], unrelated_scores: Sequence[float]) -> list[tuple[float, float]]:
    """Return the ROC curve's corners as (false-match rate, recall). A score of 0 is never accepted."""
    own, unrelated = np.array(own_scores), np.array(unrelated_scores)
    points = []
    for level in np.unique([0.0, *unrelated])[::-1]:
        found = float(np.mean(own > level))
        points.append((float(np.mean(unrelated > level)), found))
        if level:
            points.append((float(np.mean(unrelated >= level)), found))
    return points


def _score(
    trial: Trial, method: Method, outcomes: list[QueryOutcome], default_missed: set[tuple[str, tuple[str, str]]] | None
) -> Score:
    copies = [outcome for outcome in outcomes if outcome.is_copy]
    unrelated = [outcome for outcome in outcomes if not outcome.is_copy]
    confusions = Counter((outcome.file, work) for outcome in outcomes for work in outcome.wrong)
    found = {(copy.file, copy.attack) for copy in copies if copy.found}
    hashes = [work.hashes[method.name] for work in trial.works]
    bits = None
    if isinstance(index := trial.indexes[method.name], BinaryIndex):
        ones = np.unpackbits(np.frombuffer(b"".join(hashes), np.uint8).reshape(len(hashes), -1), axis=1)
        balance = ones.mean(axis=0)[: index.method.bits].round(3).tolist()
        flip_rates = _by_attack(copies, lambda copy: copy.flip_rate or 0.0)
        bits = BitStatistics(index.method.bits, index.effective_bits, index.threshold, balance, flip_rates)
    return Score(
        method=method.name,
        copies=len(copies),
        recall=len(found) / len(copies),
        recall_by_attack=_by_attack(copies, lambda copy: copy.found),
        found_beyond_default=None if default_missed is None else len(found & default_missed),
        wrong_works=sum(bool(copy.wrong) for copy in copies),
        unrelated=len(unrelated),
        false_matches=sum(bool(query.wrong) for query in unrelated),
        confusions=[(*pair, times) for pair, times in confusions.most_common()],
        roc=roc([copy.own_score for copy in copies], [query.best_wrong_score for query in unrelated]),
        hash_ms=1000 * fmean(work.seconds[method.name] for work in trial.works),
        search_ms=1000 * fmean(outcome.seconds for outcome in outcomes),
        bytes_per_work=round(fmean(map(len, hashes))),
        bits=bits,
    )


def _by_attack(copies: list[QueryOutcome], figure: Callable[[QueryOutcome], float]) -> ByAttack:
    figures: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for copy in copies:
        suite, attack = copy.attack
        figures[suite][attack].append(figure(copy))
    return {suite: {name: fmean(each) for name, each in attacks.items()} for suite, attacks in figures.items()}
