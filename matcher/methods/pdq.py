"""Meta's PDQ: which of 16 x 16 low DCT coefficients of a 64 x 64 reduction are above their median.

Written here because the reference needs a compiler. Its blurring and sampling are linear and act on rows and
columns separately, so they fold into one small matrix for each side of the picture.
"""

from functools import lru_cache

import numpy as np
from scipy import sparse

from matcher.decoding import Picture
from matcher.methods.binary import BinaryMethod
from matcher.methods.grey import Grey, Signs, luminance

_SIDE = 64
_MIN_SIDE_PIXELS = 5
# Frequencies 1 to 16: the mean brightness is left out.
_DCT = np.cos(np.pi / (2 * _SIDE) * np.outer(np.arange(1, 17), 2 * np.arange(_SIDE) + 1))


@lru_cache(maxsize=64)
def _sampler(length: int) -> sparse.csr_array:
    """Return the 64 x length matrix that box-filters a line twice and reads it at the centres of 64 equal parts."""
    window = -(-length // (2 * _SIDE))
    # An even window reaches one pixel further forwards than backwards, and it shortens at the edges.
    reach = range(-((window - 1) // 2), window // 2 + 1)
    box = sparse.diags_array([1.0] * window, offsets=reach, shape=(length, length), format="csr")
    box = sparse.diags_array(1 / box.sum(axis=1), format="csr") @ box
    centres = (2 * np.arange(_SIDE) + 1) * length // (2 * _SIDE)
    return (box[centres] @ box).astype(np.float32)


def _reduce(picture: Picture) -> Grey:
    grey = luminance(picture)
    if min(grey.shape) < _MIN_SIDE_PIXELS:
        return np.zeros((_SIDE, _SIDE), np.float32)
    rows = _sampler(grey.shape[0]) @ grey
    return np.asarray(_sampler(grey.shape[1]) @ rows.T).T


def _quantise(small: Grey) -> Signs:
    coefficients = (_DCT @ small @ _DCT.T).ravel()
    lower_median = np.partition(coefficients, 127)[127]
    # Meta writes the last coefficient first.
    return np.where(coefficients > lower_median, 1, -1).astype(np.int8)[::-1]


PDQ = BinaryMethod("pdq", 256, effective_bits=200, reduce=_reduce, quantise=_quantise, external=True)
