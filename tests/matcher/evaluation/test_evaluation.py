import numpy as np
import pytest

from matcher.evaluation.attacks import ELMAR, STIRMARK, SUITES, VARNA, as_picture
from matcher.evaluation.contestants import methods_named
from matcher.evaluation.scoring import roc, score
from matcher.evaluation.trial import Trial, hash_picture
from tests.support.pictures import photo


def test_the_suites_have_as_many_attacks_as_the_papers():
    assert [sum(len(attack.settings) for attack in suite) for suite in (ELMAR, VARNA, STIRMARK)] == [24, 34, 187]


@pytest.mark.parametrize("suite", SUITES)
def test_every_attack_changes_the_picture_and_copes_with_a_strip(suite):
    pixels, strip = np.asarray(photo(1, (160, 120))), np.asarray(photo(1, (300, 16)))
    for attack in SUITES[suite]:
        for setting in attack.settings:
            assert attack.apply(strip, setting, np.random.default_rng(1)).rgb.size
        copy = attack.apply(pixels, attack.settings[-1], np.random.default_rng(1)).rgb
        assert copy.shape[2] == 3 and not np.array_equal(copy, pixels), attack.name


def test_the_roc_counts_a_tie_against_the_method():
    corners = roc([0.9, 0.5, 0.3, 0], [0.5, 0.1, 0, 0])
    assert corners == [(0, 0.25), (0.25, 0.25), (0.25, 0.75), (0.5, 0.75), (0.5, 0.75)]


def test_a_stranger_that_repeats_a_work_is_counted_and_named():
    pictures = {name: as_picture(np.asarray(photo(seed))) for name, seed in zip("abcd", (1, 2, 1, 3), strict=True)}
    methods = methods_named(["pdq", "haar"])
    trial = Trial([hash_picture(name, each, methods) for name, each in pictures.items()], methods, ["elmar"], 1e-6)
    outcomes = [each for subject in trial.subjects(2) for each in trial.run(subject, pictures[subject.picture.file])]
    pdq, haar = score(trial, outcomes)
    assert [stranger.file for stranger in trial.strangers] == ["c"]
    assert (pdq.copies, pdq.recall, pdq.wrong_works, pdq.unrelated, pdq.false_matches) == (22, 1, 0, 12, 12)
    assert pdq.confusions == [("c", "a", 12)] and pdq.found_beyond_default is None
    assert (haar.recall_by_attack["elmar"]["flip"], haar.recall_by_attack["elmar"]["JPEG"]) == (0, 1)
    assert haar.bits.flip_rates["elmar"]["JPEG"] < 0.1 < 0.35 < haar.bits.flip_rates["elmar"]["flip"]
    assert len(pdq.bits.balance) == 256 and np.mean(pdq.bits.balance) == pytest.approx(0.5, abs=0.01)
