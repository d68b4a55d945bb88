"""Weighs the evidence. Each doubt is a way in which two pictures can line up although neither copies the other.

Lengths are in the pixels of the compared pictures, which hold at most REFERENCE_PIXELS.
"""

import math

from matcher.matches import Confidence
from matcher.verification.evidence import Evidence

_MOST_DRIFT = 0.16
_MOST_PRINT_DRIFT = 0.05
_MOST_KEYSTONE = (0.05, 0.1)  # for a clean copy, and for a noisy one
_MOST_POSSIBLE_DRIFT = 0.12
_SMALL_PART = 0.35
_LEAST_DETAIL = 35
_LEAST_SUBJECT = 0.01
_LEAST_RELIEF = 3


def judge(evidence: Evidence) -> Confidence | None:
    if _little_is_shared(evidence):
        return None
    if _is_exact(evidence) and not _may_share_only_a_mark(evidence) and not _may_show_another_subject(evidence):
        return "confirmed"
    nearly_exact = evidence.rigidity.drift < _MOST_POSSIBLE_DRIFT * _leeway(evidence)
    return "possible" if nearly_exact or _is_bent(evidence) else None


def _little_is_shared(evidence: Evidence) -> bool:
    # A crop that was pasted somewhere has seams. Without them, two pictures merely overlap at a corner.
    small_part_of_both = max(evidence.coverage, evidence.fill) < (0.2 if evidence.cuts + evidence.borders > 1 else 0.42)
    stamped_on_both = evidence.coverage < 0.3 and _may_be_stamp(evidence)
    line_art = evidence.relief < _LEAST_RELIEF and evidence.likeness > 0.6 and evidence.tone_error < 3
    other_ground = evidence.layout < 0.5 and not line_art
    return evidence.likeness < 0.35 or other_ground or small_part_of_both or stamped_on_both


def _is_exact(evidence: Evidence) -> bool:
    """An affine image of the work, or a print in perspective with its edges in view. Else a camera may have moved."""
    rigidity, (clean, noisy) = evidence.rigidity, _MOST_KEYSTONE
    most_keystone = min(max(rigidity.noise / 2, clean), noisy)
    if math.hypot(rigidity.drift / _MOST_DRIFT, rigidity.keystone / most_keystone) < _leeway(evidence):
        return True
    framed = evidence.cuts + evidence.borders >= 3 and evidence.coverage > 0.3
    return framed and rigidity.drift < _MOST_PRINT_DRIFT


def _may_share_only_a_mark(evidence: Evidence) -> bool:
    """A watermark, caption, logo or template's panel would explain what agrees."""
    untouched = _is_untouched(evidence)
    # The smaller the part, and the worse its colours fit one recolouring, the better light and shade must agree.
    tone_error = 0 if _shows_through(evidence) else evidence.tone_error
    least_layout = (0.83 if evidence.coverage < _SMALL_PART else 0.68) + 0.017 * tone_error
    differs_beneath = evidence.layout < min(least_layout, 0.95) and not untouched
    scant = evidence.likeness < 0.4 or evidence.missing > 0.4 or evidence.detail < _LEAST_DETAIL / (1 + untouched)
    logo = evidence.coverage < _SMALL_PART and (_is_graphic(evidence) or _may_be_stamp(evidence))
    # A crop that was pasted somewhere does not keep its old place in the frame. A template's panel does.
    panel = evidence.cuts > 0 and evidence.coverage < 0.6 and evidence.in_same_frame
    return differs_beneath or scant or logo or panel


def _may_show_another_subject(evidence: Evidence) -> bool:
    """The backdrop is the same, but part of the work gave way to something that is not paint or lettering."""
    # In a graphic, other words on the same ground are another subject. A sticker changes the colour as well.
    reworded = _is_graphic(evidence) and evidence.missing > max(0.005, 2 * evidence.off_tone)
    # What only covers blank ground takes no subject's place.
    replaced = evidence.replaced >= _LEAST_SUBJECT and evidence.missing > 0.005
    return reworded or replaced or evidence.vanished > 0.04 or evidence.lost_subject >= _LEAST_SUBJECT


def _is_untouched(evidence: Evidence) -> bool:
    """Most of the work is there, and no cell differs in detail or colour."""
    differing = max(evidence.missing, evidence.off_tone, evidence.overlay)
    same_colours = evidence.recolouring < 4 and evidence.tone_error < 2
    return evidence.coverage > 0.5 and evidence.likeness > 0.97 and differing == 0 and same_colours


def _shows_through(evidence: Evidence) -> bool:
    """A photograph's detail is there all over and none is absent, as in a double exposure, whose colours cannot fit."""
    photograph = evidence.relief > 25 and evidence.drawn < 0.4 and evidence.detail >= 4 * _LEAST_DETAIL
    return photograph and evidence.coverage > 0.8 and evidence.likeness > 0.85 and evidence.missing < 0.015


def _is_graphic(evidence: Evidence) -> bool:
    return evidence.drawn > 0.55


def _may_be_stamp(evidence: Evidence) -> bool:
    """What agrees is partly drawn, and the copy shows other things beside it."""
    return evidence.drawn > 0.4 and evidence.fill < 0.8


def _leeway(evidence: Evidence) -> float:
    """A moved camera shows less in a small part of the work, so less is tolerated there."""
    return min(max(math.sqrt(2 * evidence.coverage), 0.5), 1)


def _is_bent(evidence: Evidence) -> bool:
    """The whole work in its own frame, but rippled. A second shot from the same spot looks just so."""
    return evidence.in_same_frame and evidence.layout > 0.8 and evidence.likeness > 0.5
