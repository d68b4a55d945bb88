"""Weighs the evidence by the fitted scorecards in `judge.json`, which `benchmarks.matching.judge` makes.

A doubt is a way in which two pictures can line up although neither copies the other. A verdict is reached when the
score against each of its doubts is at least that doubt's cut-off.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel

from matcher.matches import Confidence
from matcher.rasters import Array
from matcher.verification.evidence import Evidence

JUDGE_FILE = Path(__file__).with_name("judge.json")
# A subject cut out of the work and a stock element pasted into it give the same two pictures. Only size tells.
_MIN_CUT_OUT_EXTENT = 0.15
# A photographed figure that was pasted on and one that walked in give the same two pictures.
_MIN_FIGURE_DETAIL, _MIN_FIGURE_SHADING, _MIN_LETTERING_GAPS = 0.05, 0.1, 0.25
# So do a sticker over a painted shape of the work, and another subject before the same backdrop.
_MIN_HIDDEN_PAINT = 0.004
# So do a small crop in perspective and a crop of a second shot, which is too small to show parallax.
_MAX_SMALL_CROP_COVERAGE, _MIN_BORDER_SIDES, _MIN_KEYSTONE_PIXELS = 0.5, 0.5, 0.15
# A copy can show less than the work, but never the scene past the work's border, as a nudged camera does.
_MIN_OVERHANG_PIXELS, _MIN_SAME_FRAME_SHARE = 1.0, 0.97
_MAX_UNTOUCHED_FRAME_SHIFT, _MAX_UNTOUCHED_TONE_ERROR = 0.01, 5
Doubt = Literal["viewpoint", "mark", "subject", "newcomer"]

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


def judge(evidence: Evidence) -> Ruling | None:
    if not shipped_judge().screening.is_met(evidence.cell_measures()):
        return None
    measures = evidence.all_measures()
    margins = shipped_judge().confirmed.margins(measures)
    # The gravest doubt is given, unless the camera may have moved, which would explain the other two as well.
    ranked = sorted(margins, key=lambda doubt: (doubt != "viewpoint", margins[doubt]))
    doubts = [_DOUBT_REASONS[doubt] for doubt in ranked if not margins[doubt] >= 0]
    if untellable := untellable_doubt(measures):
        doubts.append(_DOUBT_REASONS[untellable])
    if not doubts:
        return Ruling("confirmed", _confirming_reason(evidence))
    return Ruling("possible", doubts[0]) if shipped_judge().possible.is_met(measures) else None


def untellable_doubt(measures: Mapping[str, float]) -> Doubt | None:
    """The doubt that no evidence could dispel, if there is one."""
    if measures["cut_out"] and measures["extent"] < _MIN_CUT_OUT_EXTENT:
        return "mark"
    if measures["border_seen"] < _MIN_BORDER_SIDES:
        if measures["coverage"] < _MAX_SMALL_CROP_COVERAGE and measures["keystone"] >= _MIN_KEYSTONE_PIXELS:
            return "viewpoint"
        is_same_frame = min(measures["coverage"], measures["fill"]) >= _MIN_SAME_FRAME_SHARE
        if (
            is_same_frame
            and measures["overhang"] >= _MIN_OVERHANG_PIXELS
            and measures["keystone"] < _MIN_KEYSTONE_PIXELS
        ):
            return "viewpoint"
    is_untouched = (
        measures["frame_shift"] <= _MAX_UNTOUCHED_FRAME_SHIFT and measures["tone_error"] <= _MAX_UNTOUCHED_TONE_ERROR
    )
    if measures["cut_out"] or not is_untouched:
        return None
    if measures["hidden_paint"] >= _MIN_HIDDEN_PAINT and measures["inset_share"] < 0.5:
        return "subject"
    is_figure = measures["figure_detail"] >= _MIN_FIGURE_DETAIL and measures["shaded_share"] >= _MIN_FIGURE_SHADING
    return "newcomer" if is_figure and measures["gap_share"] < _MIN_LETTERING_GAPS else None


def _confirming_reason(evidence: Evidence) -> str:
    if evidence.cut_out:
        return "The work's subject lines up exactly, and its background was removed."
    share = round(100 * evidence.resemblance.likeness)
    return f"The two line up exactly, {share}% of the detail in view agrees, and nothing points to another subject."
