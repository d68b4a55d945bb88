"""The Haar hash made invariant to quarter turns, after Varna, Swaminathan and Wu (2008)."""

import numpy as np

from matcher.decoding import Picture
from matcher.methods.binary import BinaryMethod
from matcher.methods.grey import Grey, cell_means, luminance
from matcher.methods.haar import diagonal_signs


def _reduce(picture: Picture) -> Grey:
    """Return one quarter of the sum of the four rotations, since the other quarters repeat it."""
    cells = cell_means(luminance(picture), 64).astype(np.float64)
    return np.asarray(np.sum([np.rot90(cells, turns)[:32, :32] for turns in range(4)], axis=0))


HAAR_ROTATION = BinaryMethod("haar-rotation", 256, effective_bits=200, reduce=_reduce, quantise=diagonal_signs)
