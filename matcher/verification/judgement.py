"""Weighs the evidence by the fitted scorecards in `judge.json`, which `benchmarks.matching.judge` makes.

A doubt is a way in which two pictures can line up although neither copies the other. A verdict is reached when the
score against each of its doubts is at least that doubt's cut-off.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np
from pydantic import BaseModel

from matcher.matches import Confidence
from matcher.rasters import Array
from matcher.verification.evidence import Evidence
from matcher.verification.rules import Doubt, untellable_doubt

JUDGE_FILE = Path(__file__).with_name("judge.json")
_MAX_UNBENT_CHANGE = 0.01

_DOUBT_REASONS: dict[Doubt, str] = {
    "viewpoint": "The two do not line up exactly, so this may be another photograph of the same scene.",
    "mark": "Too little agrees to rule out a watermark, logo or stock element that both pictures use.",
    "subject": "Part of the work is missing or has moved, so the two may share only a backdrop or template.",
    "newcomer": "The copy shows a figure that the work lacks, so this may be a later shot from the same spot.",
}


class Scorecard(BaseModel):
    """A base, plus points for each measure. Points are interpolated between (value, points) pairs."""

    base: float
    points: dict[str, list[tuple[float, float]]]

    def score(self, measures: Mapping[str, float]) -> float:
        return self.base + sum(float(np.interp(measures[name], *line)) for name, line in self._lines.items())

    @cached_property
    def _lines(self) -> dict[str, Array]:
        return {name: np.array(line).T.copy() for name, line in self.points.items()}


class Standard(BaseModel):
    """What a pair has to pass for one verdict. Each of a doubt's scorecards is one way to dispel that doubt."""

    cut_off: float = 0.0
    cut_offs: dict[Doubt, float] = {}
    """A doubt's own cut-off takes the place of `cut_off`."""
    doubts: dict[Doubt, list[Scorecard]]

    def margins(self, measures: Mapping[str, float]) -> dict[Doubt, float]:
        return {doubt: self._margin(doubt, measures) for doubt in self.doubts}

    def is_met(self, measures: Mapping[str, float]) -> bool:
        return all(self._margin(doubt, measures) >= 0 for doubt in self.doubts)

    def _margin(self, doubt: Doubt, measures: Mapping[str, float]) -> float:
        return log_odds(self.doubts[doubt], measures) - self.cut_offs.get(doubt, self.cut_off)


def log_odds(scorecards: Sequence[Scorecard], measures: Mapping[str, float]) -> float:
    """That the pair is a copy and no decoy. It is a soft maximum, so the best scorecard all but decides it."""
    return float(np.logaddexp.reduce([card.score(measures) for card in scorecards]))


class Judge(BaseModel):
    version: int
    fitting: dict[str, str]
    """What it was fitted on, and the budgets that set the cut-offs."""
    screening: Standard
    """Weighs only the cells, to spare most wrong candidates the comparison of pixels."""
    possible: Standard
    confirmed: Standard


@dataclass(frozen=True)
class Ruling:
    confidence: Confidence
    reason: str


@cache
def shipped_judge() -> Judge:
    return Judge.model_validate_json(JUDGE_FILE.read_bytes())


def judge(evidence: Evidence, was_bent: bool = False) -> Ruling | None:
    if not shipped_judge().screening.is_met(evidence.cell_measures()):
        return None
    measures = evidence.all_measures()
    margins = shipped_judge().confirmed.margins(measures)
    if was_bent and measures["changed"] < _MAX_UNBENT_CHANGE:
        # A bend is never undone exactly, least of all at the rim, and what is left of it looks like a small movement.
        del margins["subject"]
    # The gravest doubt is given, unless the camera may have moved, which would explain the other two as well.
    ranked = sorted(margins, key=lambda doubt: (doubt != "viewpoint", margins[doubt]))
    doubts = [_DOUBT_REASONS[doubt] for doubt in ranked if not margins[doubt] >= 0]
    if untellable := untellable_doubt(measures):
        doubts.append(_DOUBT_REASONS[untellable])
    if not doubts:
        return Ruling("confirmed", _confirming_reason(evidence))
    return Ruling("possible", doubts[0]) if shipped_judge().possible.is_met(measures) else None


def _confirming_reason(evidence: Evidence) -> str:
    if evidence.cut_out:
        return "The work's subject lines up exactly, and its background was removed."
    share = round(100 * evidence.resemblance.likeness)
    return f"The two line up exactly, {share}% of the detail in view agrees, and nothing points to another subject."
