"""Pictures of a match, from which a person can judge it."""

import cv2
import numpy as np

from matcher.decoding import Picture
from matcher.matches import Match
from matcher.rasters import Array, resized
from matcher.verification.geometry import at_scale, project, size_of, stretch, warp

_PANEL_SIDE = 720
_GUTTER = 16
_PAPER = 255
_OUTLINES = {"confirmed": (0, 200, 80), "possible": (255, 170, 0)}


def aligned(copy: Picture, match: Match, size: tuple[int, int]) -> Picture:
    """The copy as the work frames it, at (width, height). What the copy leaves out is black."""
    if match.transform is None:
        return Picture(resized(copy.rgb, size), *size)
    placement = stretch(1 / copy.width, 1 / copy.height) @ np.array(match.transform)
    return Picture(warp(at_scale(copy.rgb, placement, size), placement, size, cv2.BORDER_CONSTANT), *size)


def side_by_side(work: Picture, copy: Picture, match: Match | None) -> Array:
    """The work and the copy, each with the part they share outlined, and then the copy as the work frames it."""
    panels = [_panel(work), _panel(copy)]
    if match and match.transform:
        region = np.array(match.region)
        shares = project(np.linalg.inv(match.transform), region), region / (copy.width, copy.height)
        for panel, corners in zip(panels, shares, strict=True):
            outline = np.rint(corners * size_of(panel)).astype(np.int32)
            cv2.polylines(panel, [outline], True, _OUTLINES[match.confidence], 4, cv2.LINE_AA)
        panels.append(aligned(copy, match, size_of(panels[0])).rgb)
    height = max(len(panel) for panel in panels)
    margins = [((_GUTTER, height - len(panel) + _GUTTER), (_GUTTER // 2, _GUTTER // 2), (0, 0)) for panel in panels]
    return np.hstack([np.pad(*each, constant_values=_PAPER) for each in zip(panels, margins, strict=True)])


def _panel(picture: Picture) -> Array:
    zoom = _PANEL_SIDE / max(picture.width, picture.height)
    return resized(picture.rgb, (max(1, round(picture.width * zoom)), max(1, round(picture.height * zoom)))).copy()
