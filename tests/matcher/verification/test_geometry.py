import numpy as np
import pytest

from matcher.verification.geometry import UNIT_SQUARE, area, overlap, quadrilateral


@pytest.mark.parametrize(("shift", "shared"), [(0, 1), (0.5, 0.25), (2, 0)])
def test_overlap_is_what_two_polygons_share_whichever_way_they_run(shift, shared):
    for other in (UNIT_SQUARE + shift, (UNIT_SQUARE + shift)[::-1]):
        assert area(overlap(UNIT_SQUARE, other)) == pytest.approx(shared)


def test_a_quadrilateral_drops_the_least_corner_and_starts_at_the_top_left():
    chipped = np.array([[1, 1], [1, 0], [0, 0], [0, 0.99], [0.01, 1]])
    assert quadrilateral(chipped) == pytest.approx(UNIT_SQUARE, abs=0.011)


def test_a_triangle_is_given_four_corners():
    corners = quadrilateral(UNIT_SQUARE[:3])
    assert corners.shape == (4, 2) and area(corners) == pytest.approx(0.5)
