"""Signs of the coarsest diagonal Haar wavelet coefficients, after Varna, Swaminathan and Wu (2008).

The paper resamples to 512 x 512 and decomposes four to six levels. A Haar approximation is a grid of cell means,
so averaging straight to the last grid gives the same signs.
"""

import math

from matcher.methods.binary import BinaryMethod
from matcher.methods.grey import Grey, Signs, cell_means, luminance, signs_beyond


def diagonal_signs(cells: Grey) -> Signs:
    """Return whether each 2 x 2 group of cells is brighter along its falling diagonal."""
    return signs_beyond(cells[::2, ::2] + cells[1::2, 1::2] - cells[::2, 1::2] - cells[1::2, ::2], 1e-3)


def _haar(name: str, bits: int, effective_bits: int) -> BinaryMethod:
    side = 2 * math.isqrt(bits)
    return BinaryMethod(
        name, bits, effective_bits, lambda picture: cell_means(luminance(picture), side), diagonal_signs
    )


HAAR = _haar("haar", 256, effective_bits=200)
HAAR_64 = _haar("haar-64", 64, effective_bits=50)
HAAR_1024 = _haar("haar-1024", 1024, effective_bits=600)
