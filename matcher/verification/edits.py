"""Names what was done to a work. A change of size, format or quality is no edit, since publishing involves those."""

import numpy as np

from matcher.rasters import Array
from matcher.verification.evidence import Evidence
from matcher.verification.geometry import UNIT_SQUARE, project, stretch

_WHOLE = 0.96
_LEAST_DEGREES = 0.7
_LEAST_STRETCH = 1.04
_LEAST_KEYSTONE = 0.5
_LEAST_RECOLOURING = 7
_LEAST_OVERLAY = 0.02


def edits_of(
    evidence: Evidence, work_size: tuple[int, int], copy_size: tuple[int, int], is_bent: bool = False
) -> list[str]:
    linear = _linear_part(stretch(*copy_size) @ evidence.placement) / work_size
    left, (longer, shorter), right = np.linalg.svd(linear)
    # Mirroring swaps left and right, so it is the work's downward axis that tells how it was turned.
    across, down = (left @ right)[:, 1]
    # Where the copy keeps the work's frame, what hides a side of the work is a bar or a caption laid over it.
    barred = evidence.framing.panel > 0
    made = {
        "cropped": evidence.framing.coverage < _WHOLE and not barred,
        "mirrored": np.linalg.det(linear) < 0,
        "rotated": abs(np.degrees(np.arctan2(across, down))) > _LEAST_DEGREES,
        "distorted": is_bent or longer / shorter > _LEAST_STRETCH or evidence.rigidity.keystone > _LEAST_KEYSTONE,
        "recoloured": evidence.resemblance.recolouring > _LEAST_RECOLOURING,
        "overlaid": barred or evidence.resemblance.overlay > _LEAST_OVERLAY,
    }
    return [edit for edit, present in made.items() if present]


def _linear_part(matrix: Array) -> Array:
    """The copy's pixels that a step across and a step down the unit square span, as columns."""
    first, second, third, fourth = project(matrix, UNIT_SQUARE)
    return np.column_stack([(second - first + third - fourth) / 2, (fourth - first + third - second) / 2])
