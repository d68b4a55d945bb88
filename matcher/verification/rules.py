"""The judge's fixed rules. Each names a kind of pair that is never confirmed, whatever its scores."""

from collections.abc import Mapping
from typing import Literal

Doubt = Literal["viewpoint", "mark", "subject", "newcomer"]
Measures = Mapping[str, float]

_MIN_KEYSTONE_PIXELS = 0.15
_MIN_BORDER_SIDES = 0.5
_MAX_SMALL_CROP_COVERAGE = 0.5
_MIN_PARALLAX_TO_NOISE = 0.3
_MIN_OVERHANG_PIXELS, _MIN_SAME_FRAME_SHARE = 1.0, 0.97
_MIN_CUT_OUT_EXTENT = 0.15
_MAX_LETTERING_VARIETY, _MIN_OTHER_GROUND_LEVELS = 0.45, 3
_MAX_UNTOUCHED_FRAME_SHIFT, _MAX_UNTOUCHED_TONE_ERROR = 0.01, 5
_MIN_HIDDEN_PAINT = 0.004
_MIN_FIGURE_DETAIL, _MIN_FIGURE_SHADING, _MIN_LETTERING_GAPS = 0.05, 0.1, 0.25


def untellable_doubt(measures: Measures) -> Doubt | None:
    """The doubt that no other evidence could dispel, if there is one."""
    if _may_be_a_second_shot(measures):
        return "viewpoint"
    if _may_share_only_a_mark(measures):
        return "mark"
    is_untouched = (
        measures["frame_shift"] <= _MAX_UNTOUCHED_FRAME_SHIFT and measures["tone_error"] <= _MAX_UNTOUCHED_TONE_ERROR
    )
    if measures["cut_out"] or not is_untouched:
        return None
    # A sticker over a painted shape of the work and another subject before the same backdrop give the same pictures.
    if measures["hidden_paint"] >= _MIN_HIDDEN_PAINT and measures["inset_share"] < 0.5:
        return "subject"
    # So do a photographed figure that was pasted on and one that walked in.
    is_figure = measures["figure_detail"] >= _MIN_FIGURE_DETAIL and measures["shaded_share"] >= _MIN_FIGURE_SHADING
    return "newcomer" if is_figure and measures["gap_share"] < _MIN_LETTERING_GAPS else None


def _may_be_a_second_shot(measures: Measures) -> bool:
    has_border = measures["border_seen"] >= _MIN_BORDER_SIDES
    if measures["keystone"] >= _MIN_KEYSTONE_PIXELS:
        # A print is flat, so it leaves no parallax. A crop of a second shot can be too small to show any.
        is_small_crop = measures["coverage"] < _MAX_SMALL_CROP_COVERAGE and not has_border
        return is_small_crop or measures["drift_to_noise"] >= _MIN_PARALLAX_TO_NOISE
    # A copy can show less than the work, but never the scene past the work's border, as a nudged camera does.
    is_same_frame = min(measures["coverage"], measures["fill"]) >= _MIN_SAME_FRAME_SHARE
    return is_same_frame and not has_border and measures["overhang"] >= _MIN_OVERHANG_PIXELS


def _may_share_only_a_mark(measures: Measures) -> bool:
    # A subject cut out of the work and a stock element pasted into it give the same two pictures. Only size tells.
    if measures["cut_out"] and measures["extent"] < _MIN_CUT_OUT_EXTENT:
        return True
    # So do a regrade of words on a soft ground, and the same words on another ground.
    return measures["edge_variety"] < _MAX_LETTERING_VARIETY and measures["tone_error"] >= _MIN_OTHER_GROUND_LEVELS
