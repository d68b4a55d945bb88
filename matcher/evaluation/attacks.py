"""The suites of attacks (image edits) that each paper tests, and one of edits that are common on the web."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.random import Generator

from matcher.decoding import Picture
from matcher.evaluation import edits
from matcher.evaluation.edits import Pixels

Setting = tuple[float | str, ...]


@dataclass(frozen=True)
class Attack:
    """One kind of edit, at each strength that a paper tries."""

    name: str
    edit: Callable[..., Pixels]
    settings: tuple[Setting, ...]

    def apply(self, pixels: Pixels, setting: Setting, rng: Generator) -> Picture:
        return as_picture(self.edit(pixels, rng, *setting))


def as_picture(pixels: Pixels) -> Picture:
    pixels = np.ascontiguousarray(pixels)
    rgb = cv2.cvtColor(pixels, cv2.COLOR_GRAY2RGB) if pixels.ndim == 2 else pixels
    return Picture(np.asarray(rgb, np.uint8), rgb.shape[1], rgb.shape[0])


def _attack(name: str, edit: Callable[..., Pixels], settings: Iterable[float | Setting] = ((),)) -> Attack:
    return Attack(name, edit, tuple(setting if isinstance(setting, tuple) else (setting,) for setting in settings))


ELMAR = (
    _attack("scale", edits.scale, (0.9, 0.7, 0.5)),
    _attack("JPEG", edits.compress, (80, 60, 30)),
    _attack("brightness", edits.brighten, (1.1, 1.2, 1.25)),
    _attack("blur", edits.box_blur, (3, 5, 7)),
    _attack("noise", edits.gaussian_noise, (4, 8, 12)),
    _attack("colour depth", edits.fewer_colours, (16, 8)),
    _attack("grey levels", edits.greyscale),
    _attack("histogram equalisation", edits.equalise),
    _attack("auto-levels", edits.auto_levels),
    _attack("flip", edits.mirror),
    _attack("quarter turns", edits.quarter_turns, (1, 2, 3)),
)

VARNA_TURNS = _attack("quarter turns", edits.quarter_turns, (1, 2, 3))
VARNA = (
    _attack("Gaussian noise", edits.gaussian_noise, (255 * share for share in (0.05, 0.1, 0.15, 0.2))),
    _attack("uniform noise", edits.uniform_noise, (255 * share for share in (0.05, 0.1, 0.15, 0.2))),
    _attack("histogram equalisation", edits.equalise),
    _attack("gamma", edits.gamma, (percent / 100 for percent in range(75, 130, 5) if percent != 100)),
    _attack("average filter", edits.box_blur, (3, 5, 7)),
    _attack("median filter", edits.median, (3, 5, 7)),
    _attack("Gaussian filter", edits.gaussian_blur, (3, 5, 7)),
    _attack("JPEG", edits.compress, (25, 50, 75)),
    VARNA_TURNS,
)

MAHARANA = (
    _attack("colour correction", edits.tint, (10,)),
    _attack("contrast", edits.contrast, (0.9,)),
    _attack("greyscale", edits.greyscale),
    _attack("scale", edits.scale, (0.8,)),
)

# Stirmark 3.1 and 4.0 together, with as many settings of each kind as Hsu and Lu count, less the four for
# Laplacian removal and self-similarity. The paper gives few strengths; the rest are chosen here.
_SMALL_ANGLES = (-2, -1, -0.75, -0.5, -0.25, 0.25, 0.5, 0.75, 1, 2)
_ANGLES = (*_SMALL_ANGLES, 5, 10, 15, 30, 45, 90)
_SHEARS = tuple((1, x, y, 1) for x, y in ((0, 0.01), (0, 0.05), (0.01, 0), (0.05, 0), (0.01, 0.01), (0.05, 0.05)))
_NEAR_IDENTITIES = ((1.01, 0.013, 0.009, 1.011), (1.007, 0.01, 0.01, 1.012), (1.013, 0.008, 0.011, 1.008))
_STRETCHES = tuple(pair for factor in (0.8, 0.9, 1.1, 1.2) for pair in ((factor, 1), (1, factor)))
_LINES = ((1, 1), (1, 5), (5, 1), (5, 17), (17, 5), *((512 // step, 512 // step) for step in range(10, 110, 10)))
STIRMARK = (
    _attack("median filter", edits.median, (3, 3, 5, 3, 5, 7, 9)),
    _attack("Gaussian filter", edits.gaussian_blur, (3, 3)),
    _attack("sharpening", edits.sharpen, ((), ())),
    _attack("JPEG", edits.compress, (10, 15, 20, 25, 30, 35, 40, 50, 60, 70, 80, 90) * 2),
    _attack("brightness offset", edits.brighten, ((1, offset) for offset in range(0, 55, 5))),
    _attack("noise", edits.uniform_noise, (510 * share for share in (0, 0.2, 0.4, 0.6, 0.8, 1))),
    _attack("affine and shear", edits.linear, _NEAR_IDENTITIES + _SHEARS * 2 + _NEAR_IDENTITIES[:2]),
    _attack("aspect ratio", edits.scale, _STRETCHES),
    _attack("line removal", edits.remove_lines, _LINES),
    _attack("flip", edits.mirror),
    _attack("cropping", edits.crop, (0.99, 0.98, 0.95, 0.9, 0.85, 0.8, 0.75, 0.5, 0.25, 0.75, 0.5, 0.25, 0.2)),
    _attack("scale", edits.scale, (0.5, 0.75, 0.9, 1.1, 1.5, 2) * 2),
    _attack("rotation", edits.rotate, _ANGLES),
    _attack("rotation and cropping", edits.rotate_and_crop, _ANGLES + _SMALL_ANGLES),
    _attack("rotation and rescaling", edits.rotate_and_crop, ((angle, True) for angle in _ANGLES + _SMALL_ANGLES)),
    _attack("random bending", edits.bend),
)

WEB = (
    _attack("thumbnail", edits.thumbnail, (150, 250)),
    _attack("WebP", edits.compress, ((40, "WEBP"), (70, "WEBP"))),
    _attack("crop", edits.crop, (0.9, 0.7, 0.55)),
    _attack("border", edits.border, (0.05, 0.15)),
    _attack("caption", edits.caption),
    _attack("watermark", edits.watermark),
    _attack("screenshot", edits.screenshot),
)

SUITES = {"web": WEB, "elmar": ELMAR, "varna": VARNA, "stirmark": STIRMARK, "maharana": MAHARANA}
