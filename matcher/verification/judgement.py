"""Weighs the evidence. Each doubt is a way in which two pictures can line up although neither copies the other."""

from matcher.matches import Confidence
from matcher.verification.evidence import Evidence


def judge(evidence: Evidence) -> Confidence | None:
    if not _much_is_shared(evidence):
        return None
    if _is_exact(evidence) and _nothing_is_replaced(evidence):
        return "confirmed"
    return "possible" if evidence.rigidity.drift < 0.15 or evidence.reframing < 0.02 else None


def _much_is_shared(evidence: Evidence) -> bool:
    only_a_mark = evidence.drawn > 0.4 and evidence.coverage < 0.3
    return evidence.layout > 0.55 and evidence.likeness > 0.45 and evidence.corners >= 20 and not only_a_mark


def _is_exact(evidence: Evidence) -> bool:
    rigidity = evidence.rigidity
    return rigidity.drift < 0.1 and rigidity.keystone < 0.1


def _nothing_is_replaced(evidence: Evidence) -> bool:
    return evidence.replaced < 0.03 and evidence.lost_subject < 0.01
