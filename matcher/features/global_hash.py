"""A 256-bit hash of the whole picture, which proposes the smooth or noisy copies that local features miss."""

import cv2
import numpy as np

from matcher.rasters import Array, resized

HASH_BYTES = 32
TURNS = 8
"""A turn is one of the eight flips and rotations. Bit 1 flips left and right, 2 flips top and bottom, and 4 then swaps
the axes.
"""
_SIDE = 16
_ODD = np.tile(np.arange(_SIDE, dtype=np.uint8) % 2, (_SIDE, 1))
_FLIPS = np.stack([0 * _ODD, _ODD, _ODD.T, _ODD ^ _ODD.T])  # A flip negates the odd frequencies along its axis.


def global_hash(grey: Array) -> Array:
    """Hash the signs of the lowest DCT frequencies. Unlike a median split, signs follow flips and rotations exactly."""
    spectrum = cv2.dct(resized(grey, (64, 64)).astype(np.float32))
    return np.packbits(spectrum[:_SIDE, :_SIDE] > 0)


def turned_hashes(packed: Array) -> Array:
    """The hash of the picture after each of the turns."""
    bits = np.unpackbits(packed).reshape(_SIDE, _SIDE) ^ _FLIPS
    return np.packbits(np.concatenate([bits, bits.transpose(0, 2, 1)])).reshape(TURNS, HASH_BYTES)


def turn_matrix(turn: int) -> Array:
    """The turn as a map of the unit square onto itself."""
    across, down = turn & 1, turn >> 1 & 1
    flip = np.array([[1 - 2 * across, 0, across], [0, 1 - 2 * down, down], [0, 0, 1]], float)
    return flip[[1, 0, 2]] if turn & 4 else flip
