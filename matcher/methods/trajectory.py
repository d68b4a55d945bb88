"""The 714-bit block signature of the ELMAR 2008 paper, unchanged by flips and quarter turns.

Blocks that those moves exchange form a group. Six statistics of the groups are followed from the centre outwards,
and each bit says whether one rose from a group to the next.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from PIL import Image

from matcher.decoding import Picture
from matcher.methods.binary import BinaryMethod
from matcher.methods.grey import Grey, Signs, luminance, signs_beyond

_SIDE, _BLOCK, _STEP = 256, 16, 8
_CENTRE = (_SIDE - _BLOCK) // _STEP // 2


def _groups() -> NDArray[np.int64]:
    """Return the eight block numbers of each of the 120 groups, in scan order.

    A group on a diagonal has its four twice.

    The 31 x 31 blocks make 136 groups and the paper counts 120, which is what is left without the middle row and
    column. The overlapping blocks beside them still cover those pixels. The scan runs to and fro, ring by ring.
    """
    numbers = np.arange((2 * _CENTRE + 1) ** 2).reshape(2 * _CENTRE + 1, -1)
    views = np.array([np.rot90(grid, turns) for grid in (numbers, numbers.T) for turns in range(4)])
    scan = [(ring, along) for ring in range(1, _CENTRE + 1) for along in range(1, ring + 1)[:: 1 if ring % 2 else -1]]
    return np.array([views[:, _CENTRE + ring, _CENTRE + along] for ring, along in scan])


_GROUPS = _groups()


def _central_square(picture: Picture) -> Grey:
    grey = luminance(picture)
    height, width = grey.shape
    side = min(height, width)
    # Half pixels are kept in the box: rounding it would make a flipped picture's square a different one.
    box = ((width - side) / 2, (height - side) / 2, (width + side) / 2, (height + side) / 2)
    return np.asarray(Image.fromarray(grey).resize((_SIDE, _SIDE), Image.Resampling.BILINEAR, box), np.float64)


def _first_singular_energy(blocks: Grey) -> Grey:
    """Return the largest squared singular value of each block.

    Power iteration is ten times quicker than a decomposition. Brightness is never negative, so the flat vector
    it starts from is already close.
    """
    vector = np.ones((len(blocks), _BLOCK, 1))
    gram = blocks.transpose(0, 2, 1) @ blocks
    for _ in range(8):
        vector = gram @ vector
        energy = np.sqrt(np.einsum("bij,bij->b", vector, vector))
        vector /= np.maximum(energy, 1e-12)[:, None, None]
    return np.asarray(energy)


def _quantise(square: Grey) -> Signs:
    blocks = sliding_window_view(square, (_BLOCK, _BLOCK))[::_STEP, ::_STEP].reshape(-1, _BLOCK, _BLOCK)
    energy = np.einsum("bij,bij->b", blocks, blocks)
    singular_share = np.divide(_first_singular_energy(blocks), energy, out=np.ones_like(energy), where=energy > 1e-6)
    features = np.array([blocks.mean(axis=(1, 2)) / 255, energy / (_BLOCK * 255) ** 2, singular_share])[:, _GROUPS]
    trajectories = np.stack([features.mean(axis=2), features.std(axis=2)], axis=1)
    return signs_beyond(np.diff(trajectories, axis=2), 1e-7)


TRAJECTORY = BinaryMethod("trajectory", 714, effective_bits=80, reduce=_central_square, quantise=_quantise)
