"""Undoing a review brings back the verdict as well as the state."""

import random

import pytest

from backends.errors import Conflict
from copyhound.operations.rejecting import reject_picture, undo_rejection
from rights.cases.decisions import decide
from rights.cases.store import Cases
from rights.findings import STATES
from tests.support.findings import Studio


@pytest.fixture
def studio(backends):
    return Studio(backends)


def standing(finding):
    return finding.state, finding.verdict, finding.is_rejected


@pytest.mark.both_databases
def test_any_run_of_reviews_is_undone_step_by_step(studio):
    finding, chance, earlier = studio.see(confidence="possible"), random.Random(1), []
    seen = set()
    for _ in range(60):
        if earlier and chance.random() < 0.4:
            finding = studio.findings.undo_review(finding.id, "Ada")
            assert standing(finding) == earlier.pop()
        else:
            earlier.append(standing(finding))
            finding = studio.findings.review(finding.id, chance.choice([s for s in STATES if s != finding.state]))
        seen.add(standing(finding)[:2])
    assert {("resolved", "infringing"), ("resolved", "needs_review")} <= seen
    while earlier:
        assert standing(studio.findings.undo_review(finding.id)) == earlier.pop()
    with pytest.raises(Conflict, match="no review to undo"):
        studio.findings.undo_review(finding.id)


def test_undoing_a_dismissal_confirms_no_picture_that_nobody_has_compared(backends, studio):
    finding = studio.see(confidence="possible", crawl_id="one")
    studio.findings.review(finding.id, "confirmed")
    studio.findings.mark_removed(finding.id, studio.clock.now + 1)
    other = {"image_url": "https://blog.example.org/other.jpg", "body": b"other", "confidence": "possible"}
    assert standing(studio.see(**other, seen_at=studio.clock.now + 2)) == ("confirmed", "needs_review", False)
    studio.findings.review(finding.id, "dismissed", note="A slip")
    undone = studio.findings.undo_review(finding.id)
    assert standing(undone) == ("confirmed", "needs_review", False)
    assert "A slip" in [entry.note for entry in undone.history]
    assert "undo" not in undone.detailed()["history"][-1]

    case = Cases(backends).of_findings([finding.id])[finding.id]
    decide(backends, case.id, "dismissed")
    assert studio.findings.get(finding.id).state == "dismissed"
    decide(backends, case.id, "new")
    assert standing(studio.findings.get(finding.id)) == ("confirmed", "needs_review", False)


def test_taking_back_a_rejection_brings_back_the_review_that_it_replaced(backends, studio):
    finding = studio.findings.review(studio.see(confidence="possible").id, "confirmed")
    rejection = reject_picture(backends, finding.id, "Ada").rejection
    with pytest.raises(Conflict, match="Not my picture"):
        studio.findings.undo_review(finding.id)
    rejected = standing(studio.findings.get(finding.id))
    assert not studio.findings.review(finding.id, "new").is_rejected
    assert standing(studio.findings.undo_review(finding.id)) == rejected

    [restored] = undo_rejection(backends, rejection.id, "Ada").findings
    assert standing(restored) == ("confirmed", "infringing", False)
    assert standing(studio.findings.undo_review(finding.id)) == ("new", "needs_review", False)


def test_a_review_that_copyhound_has_since_overruled_is_not_undone(studio):
    finding = studio.findings.review(studio.see().id, "dismissed")
    studio.findings.review(finding.id, "resolved")
    studio.findings.mark_removed(finding.id, studio.clock.now + 1)
    assert studio.see(seen_at=studio.clock.now + 2).state == "new"
    with pytest.raises(Conflict, match="marked as new meanwhile"):
        studio.findings.undo_review(finding.id)
