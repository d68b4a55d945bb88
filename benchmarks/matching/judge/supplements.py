"""Fits the judge's supplements, which serve pairs that are too rare to shape the general scorecards."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.matching.judge.fitting import PLANS, Plan, cut_off, fit_doubt
from benchmarks.matching.judge.pairs import Row
from matcher.verification.judgement import Judge, Supplement

_REWORKED = "regrade restyle repaint cut_out"
# A regrade may do anything to these. They are also the best guard against a shared mark, so `confirmed` keeps them.
_OF_TONE = (
    "tone_error off_tone recolouring colour_layout changed unexplained_area refilled_outline hidden_colours replaced"
)


@dataclass(frozen=True)
class SupplementPlan:
    plan: Plan
    copies: str
    """The first edits of the copies to fit on. Empty for all copies."""
    budget: float
    """The share of the plan's decoys that may reach the verdict through the supplement."""


def _reworked(verdict: str, decoys: str) -> Plan:
    general = PLANS[verdict, "mark"]
    ignored = () if verdict == "confirmed" else _OF_TONE.split()
    for_copy, against = (
        " ".join(name for name in names.split() if name not in ignored) for names in (general.for_copy, general.against)
    )
    return Plan(decoys, f"{for_copy} cut_out", f"{against} frame_shift", scorecards=3)


_MARKS = "shared_mark other_picture"
# A stock element by itself is a cut-out of the work, so it may be possible.
SUPPLEMENTS = {
    ("screening", "mark"): SupplementPlan(_reworked("screening", _MARKS), f"{_REWORKED} small_cut_out", 0.02),
    ("possible", "mark"): SupplementPlan(_reworked("possible", _MARKS), f"{_REWORKED} small_cut_out", 0.01),
    ("confirmed", "mark"): SupplementPlan(_reworked("confirmed", f"{_MARKS} stock_element"), _REWORKED, 0),
    ("confirmed", "newcomer"): SupplementPlan(
        Plan(
            "newcomer",
            "inset_outline inset_share scatter painted_share frame_shift tolerance cut_out",
            "shaded_area shaded_share unpainted_area figure_detail solid_area solid_share halo foreign_figure changed",
            scorecards=3,
        ),
        "",
        0.04,
    ),
}


def with_supplements(judge: Judge, rows: Sequence[Row]) -> tuple[Judge, str]:
    """The judge with new supplements, and a table of what each changes on photographs that were held out."""
    judge = judge.model_copy(deep=True)
    lines = ["| Supplement | Copies | Passed without | With | Decoys | Passed without | With |", "|---" * 7 + "|"]
    for verdict in {verdict for verdict, _ in SUPPLEMENTS}:
        getattr(judge, verdict).supplements = {}
    for (verdict, doubt), each in SUPPLEMENTS.items():
        standard = getattr(judge, verdict)
        chosen = [row for row in rows if row.measures and _is_for(each, row)]
        scorecards, scores = fit_doubt(chosen, each.plan)
        is_copy = np.array([row.is_copy for row in chosen])
        margins = [standard.margins(row.measures) for row in chosen]
        before = np.array([min(margin.values()) >= 0 for margin in margins])
        others_pass = np.array(
            [all(value >= 0 for name, value in margin.items() if name != doubt) for margin in margins]
        )
        passes_anyway = before & (doubt in standard.doubts)
        needed = cut_off(np.where(others_pass & ~passes_anyway, scores, -99)[~is_copy], each.budget)
        fitted_on = f"{is_copy.sum()} copies and {(~is_copy).sum()} decoys, of which {each.budget:.1%} may pass by it"
        standard.supplements[doubt] = Supplement(fitted_on=fitted_on, cut_off=needed, scorecards=scorecards)
        after = passes_anyway | others_pass & (scores >= needed)
        counts = (f"{side.sum()} | {before[side].sum()} | {after[side].sum()}" for side in (is_copy, ~is_copy))
        lines.append(f"| {verdict}, {doubt} | {' | '.join(counts)} |")
    return judge, "\n".join(lines)


def _is_for(each: SupplementPlan, row: Row) -> bool:
    first = row.kind.split("+")[0]
    if row.is_copy:
        return first in each.copies.split() if each.copies else first != "bend"
    return first in each.plan.decoys.split()
