"""What each doubt may weigh, which decoys it must catch, and how many of them it may let through."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import numpy as np

from benchmarks.matching.judge.pairs import FOLDS, Row
from benchmarks.matching.judge.scorecards import fit_scorecards
from matcher.rasters import Array
from matcher.verification.judgement import Judge, Scorecard, Standard, log_odds
from matcher.verification.rules import untellable_doubt

_OBSCURED_WEIGHT = 0.15
_LOWEST_CUT_OFF = -20
_EVERYDAY_EDITS = ("tone", "colour_filter", "soften", "compress", "shrink", "crop", "caption", "watermark", "bar")
_EVERYDAY_WEIGHT = 2
# A real second shot shows what happens, where a made decoy shows only what could.
_REAL_DECOY_WEIGHT = 2


@dataclass(frozen=True)
class Plan:
    """Each text lists names, with spaces between them."""

    decoys: str
    for_copy: str
    """The measures that may only speak for a copy as they grow."""
    against: str
    scorecards: int = 3
    admits_bends: bool = False
    """A bent copy looks like a second shot from the same spot, so it is only ever to be possible."""
    hidden_by_edits: bool = False
    """An edit can hide all that gives these decoys away, so edited ones count for less."""


_OTHER_SHOT = Plan(
    "same_subject",
    "likeness closeness layout colour_layout coverage border_seen seams",
    "drift drift_to_noise tilt skew skew_to_noise slip local_slip border_open frame_shift missing tone_error",
    admits_bends=True,
)
_MARKS = "shared_mark other_picture"
_FOR_MORE_THAN_A_MARK = "likeness layout colour_layout coverage extent fill detail seams contrast_spread cut_out"
_FOR_A_MARK = "missing drawn polarity tone_error off_tone recolouring panel"
_MARK = Plan(
    _MARKS,
    f"{_FOR_MORE_THAN_A_MARK} relief edges_kept faint_likeness broad_likeness edge_variety laid_on_share border_seen "
    "tolerance",
    f"{_FOR_A_MARK} changed unexplained_area refilled_outline hidden_colours",
    scorecards=5,
)
PLANS = {
    ("screening", "viewpoint"): _OTHER_SHOT,
    ("screening", "mark"): Plan(_MARKS, _FOR_MORE_THAN_A_MARK, f"{_FOR_A_MARK} replaced"),
    ("possible", "viewpoint"): _OTHER_SHOT,
    # A stock element by itself is a cut-out of the work, so it may be possible.
    ("possible", "mark"): _MARK,
    ("confirmed", "viewpoint"): Plan(
        "same_subject moved_camera nudged_camera burst",
        "coverage border_seen seams closeness detail",
        "drift keystone tilt skew drift_to_noise keystone_to_noise tilt_to_noise skew_to_noise slip local_slip "
        "border_open frame_shift overhang",
        scorecards=5,
    ),
    ("confirmed", "mark"): replace(_MARK, decoys=f"{_MARKS} stock_element"),
    ("confirmed", "subject"): Plan(
        "other_subject tripod backdrop template",
        "tone_error tolerance recolouring laid_on_share overlay frame_shift edge_error scatter painted_share "
        "inset_outline inset_share cut_out closeness ink_share",
        "vanished_outline vanished_share vanished_stretch refilled_outline refilled_share unexplained_area "
        "foreign_figure hidden_colours hidden_figure hidden_shape lost_subject moved_spot moved_area moved_share "
        "swapped_colours stray_detail local_slip local_slip_to_noise vanished replaced missing panel drawn changed "
        "shaded_area shaded_share halo hidden_paint",
        scorecards=8,
        hidden_by_edits=True,
    ),
    ("confirmed", "newcomer"): Plan(
        "newcomer",
        "inset_outline inset_share scatter painted_share frame_shift tolerance cut_out closeness faint_likeness "
        "edges_kept ink_share gap_share",
        "shaded_area shaded_share unpainted_area figure_detail solid_area solid_share halo foreign_figure changed",
        scorecards=6,
    ),
}

# For each verdict and doubt, the share of each set of decoys that may get past it and past all that stand above it.
# A + marks decoys that were edited. Some cannot be told from copies, such as white words on white, a subject wholly
# behind a larger rectangle, or a crop of the next frame of a burst.
BUDGETS = {
    ("screening", "viewpoint"): {"same_subject same_subject+": 0.06},
    ("screening", "mark"): {"shared_mark shared_mark+": 0.17},
    ("possible", "viewpoint"): {"same_subject same_subject+": 0.001},
    ("possible", "mark"): {"shared_mark shared_mark+": 0.028},
    ("confirmed", "viewpoint"): {
        "same_subject same_subject+": 0.00025,
        "moved_camera moved_camera+ nudged_camera burst burst+": 0.015,
    },
    ("confirmed", "mark"): {
        "shared_mark shared_mark+ other_picture other_picture+ stock_element stock_element+": 0.0035
    },
    ("confirmed", "subject"): {
        "tripod backdrop template other_subject": 0.0075,
        "tripod+ backdrop+ template+ other_subject+": 0.06,
    },
    ("confirmed", "newcomer"): {"newcomer": 0.065},
}


def group_of(row: Row) -> str:
    first, *further = row.kind.split("+")
    return f"chain of {1 + len(further)}" if row.is_copy and further else first + "+" * bool(further)


def cut_off(decoy_scores: Array, budget: float) -> float:
    """The lowest score, in hundredths, that no more than this share of the decoys reach."""
    if not len(decoy_scores):
        raise SystemExit("a group of decoys is empty: make more pairs, and include a series of photographs")
    first_refused = max(np.sort(decoy_scores)[::-1][int(budget * len(decoy_scores))], _LOWEST_CUT_OFF)
    return float(np.floor(100 * first_refused) + 1) / 100


def fit_doubt(rows: Sequence[Row], plan: Plan) -> tuple[list[Scorecard], Array]:
    """The scorecards of all the rows, and each row's score by scorecards that never saw the row's photographs."""
    kinds, folds = np.array([row.kind.split("+")[0] for row in rows]), np.array([row.fold for row in rows])
    is_copy = np.array([row.is_copy for row in rows])
    used = np.where(is_copy, (kinds != "bend") | plan.admits_bends, np.isin(kinds, plan.decoys.split()))
    # Most real pictures have one edit or none, and long chains can leave too little to judge.
    weights = np.array([1 / (1 + row.kind.count("+")) for row in rows])
    weights[is_copy & (weights == 1) & np.isin(kinds, _EVERYDAY_EDITS)] = _EVERYDAY_WEIGHT
    weights[kinds == "same_subject"] = _REAL_DECOY_WEIGHT
    if plan.hidden_by_edits:
        weights[~is_copy & (weights < 1)] = _OBSCURED_WEIGHT
    signs = dict.fromkeys(plan.for_copy.split(), 1) | dict.fromkeys(plan.against.split(), -1)

    def fitted(chosen: Array) -> list[Scorecard]:
        measures = [rows[number].measures for number in np.flatnonzero(chosen)]
        return fit_scorecards(measures, is_copy[chosen], weights[chosen], signs, plan.scorecards)

    held_out = [fitted(used & (folds != fold)) for fold in range(FOLDS)]
    return fitted(used), np.array([log_odds(held_out[row.fold], row.measures) for row in rows])


def fit_judge(rows: Sequence[Row], version: int, notes: Mapping[str, str]) -> tuple[Judge, str]:
    """The judge, and a table of how each group fared on photographs that were held out."""
    groups, measured = np.array([group_of(row) for row in rows]), np.array([bool(row.measures) for row in rows])
    copies = sum(row.is_copy for row in rows)
    fitting = {**notes, "pairs": f"{copies} copies and {len(rows) - copies} decoys"}
    plans = list(dict.fromkeys(PLANS.values()))
    with ProcessPoolExecutor() as pool:
        fits = dict(zip(plans, pool.map(partial(fit_doubt, list(compress(rows, measured))), plans), strict=True))
    standards = {verdict: Standard(cut_offs={}, doubts={}) for verdict, _ in PLANS}
    passed = {verdict: measured.copy() for verdict in standards}
    passed["confirmed"] &= [not (row.measures and untellable_doubt(row.measures)) for row in rows]
    for (verdict, doubt), budgets in BUDGETS.items():
        plan = PLANS[verdict, doubt]
        scores = np.full(len(rows), -np.inf)
        standards[verdict].doubts[doubt], scores[measured] = fits[plan]
        scores[~(passed[verdict] & passed["screening"])] = -np.inf
        needed = max(cut_off(scores[np.isin(groups, names.split())], share) for names, share in budgets.items())
        standards[verdict].cut_offs[doubt] = needed
        passed[verdict] &= scores >= needed
        fitting |= {f"budget for {verdict}, {doubt}: {names}": f"{100 * share:g}%" for names, share in budgets.items()}

    lines = ["| Group | Is a copy | Pairs | Confirmed | With possible |", "|---|---|---|---|---|"]
    for is_copy, group in sorted({(row.is_copy, group_of(row)) for row in rows}):
        confirmed, possible = (passed[verdict][groups == group] for verdict in ("confirmed", "possible"))
        shares = f"{confirmed.mean():.1%} | {(confirmed | possible).mean():.1%}"
        lines.append(f"| {group} | {'yes' if is_copy else 'no'} | {len(confirmed)} | {shares} |")
    return Judge(version=version, fitting=fitting, **standards), "\n".join(lines)
