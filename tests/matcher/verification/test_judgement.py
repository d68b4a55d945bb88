from pathlib import Path

import numpy as np
import pytest

from benchmarks.matching.judge.__main__ import readable
from benchmarks.matching.judge.fitting import PLANS, Plan, cut_off, fit_doubt
from benchmarks.matching.judge.pairs import FOLDS, Row, split_by_source
from matcher.matches import Match
from matcher.verification.judgement import JUDGE_FILE, Scorecard, Standard, shipped_judge
from tests.support.matching import match_of
from tests.support.pictures import photo


@pytest.mark.parametrize(("verdict", "doubt"), PLANS)
def test_every_measure_of_the_shipped_judge_speaks_one_way_and_is_documented(verdict, doubt):
    plan, scorecards = PLANS[verdict, doubt], getattr(shipped_judge(), verdict).doubts[doubt]
    manual = (Path(__file__).parents[3] / "docs/matching.md").read_text()
    signs = dict.fromkeys(plan.for_copy.split(), 1) | dict.fromkeys(plan.against.split(), -1)
    lines = [line for card in scorecards for line in card.points.items()]
    assert lines
    for name, line in lines:
        values, points = np.transpose(line)
        assert (np.diff(values) > 0).all() and (signs[name] * np.diff(points) >= 0).all()
        assert f"`{name}`" in manual


def test_a_doubt_is_held_to_its_own_cut_off_if_it_has_one():
    doubts = {doubt: [Scorecard(base=2, points={})] for doubt in ("mark", "subject")}
    standard = Standard(cut_off=1, cut_offs={"subject": 3}, doubts=doubts)
    assert standard.margins({}) == {"mark": 1, "subject": -1} and not standard.is_met({})


def test_the_shipped_file_is_as_the_command_writes_it():
    assert readable(shipped_judge()) == JUDGE_FILE.read_text()


def test_a_match_names_its_judge_and_gives_one_sentence():
    replaced = photo(1)
    replaced.paste(photo(2, (200, 160)), (140, 100))
    copy, doubtful = match_of(photo(1), photo(1)), match_of(replaced, photo(1))
    assert (copy.confidence, doubtful.confidence) == ("confirmed", "possible")
    assert "line up exactly" in copy.reason and "backdrop" in doubtful.reason
    assert copy.judge_version == doubtful.judge_version == shipped_judge().version


def test_a_match_that_the_first_release_stored_still_loads():
    stored = '{"entry": "w", "confidence": "confirmed", "score": 1, "region": [], "work_coverage": 1, "edits": []}'
    match = Match.model_validate_json(stored)
    assert (match.confidence, match.reason, match.judge_version) == ("confirmed", "", None)


@pytest.mark.parametrize(("budget", "passing"), [(0, 0), (0.01, 2), (0.1, 20)])
def test_a_cut_off_spends_its_budget_and_no_more(budget, passing):
    scores = np.linspace(-10, 10, 200)
    assert (scores >= cut_off(scores, budget)).sum() == passing


def test_fitting_learns_a_rule_and_gives_no_points_against_a_measures_direction():
    rng = np.random.default_rng(1)

    def row(number, is_copy):
        measures = {"drift": rng.normal(0 if is_copy else 5), "likeness": rng.normal(0 if is_copy else 5)}
        return Row("crop" if is_copy else "tripod", is_copy, number % FOLDS, measures)

    rows = [row(number, number < 200) for number in range(400)]
    (card,), scores = fit_doubt(rows, Plan("tripod", "likeness", "drift", scorecards=1))
    assert (scores[200:] < 0).mean() > 0.95 and (scores[:200] > 0).mean() > 0.95
    assert list(card.points) == ["drift"]


def test_no_photograph_or_series_is_in_two_folds(tmp_path):
    names = [f"{subject}-{shot:02}" for subject in "abcdef" for shot in range(3)] + ["g", "h"]
    for name in names:
        (tmp_path / f"{name}.jpg").touch()
    folds = [[path.stem for path in collection] for (collection,) in split_by_source([tmp_path])]
    assert sorted(name for fold in folds for name in fold) == names
    assert sum(len({name[0] for name in fold}) for fold in folds) == 8
