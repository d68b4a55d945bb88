"""Brings a copy into its work's frame, so that a person can flick between the two."""

import cv2
import numpy as np

from matcher.decoding import Picture
from matcher.matches import Match
from matcher.rasters import resized
from matcher.verification.geometry import at_scale, stretch, warp


def aligned(copy: Picture, match: Match, size: tuple[int, int]) -> Picture:
    """The copy as the work frames it, at (width, height). What the copy leaves out is black."""
    if match.transform is None:
        return Picture(resized(copy.rgb, size), *size)
    placement = stretch(1 / copy.width, 1 / copy.height) @ np.array(match.transform)
    return Picture(warp(at_scale(copy.rgb, placement, size), placement, size, cv2.BORDER_CONSTANT), *size)
