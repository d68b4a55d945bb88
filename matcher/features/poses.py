"""A feature's position, size and angle, packed into 32 bits. Lengths are shares of the picture's longest side."""

from dataclasses import dataclass

import numpy as np

from matcher.rasters import Array

_MIN_SIZE = 1 / 512
_SIZES_PER_OCTAVE = 5
FILED_MIRRORED = np.uint32(1 << 31)
"""Set in a signature's pose when the feature's code is that of its mirror image."""


def size_steps(packed: Array) -> Array:
    """Each feature's size on a logarithmic scale from 0 to 31."""
    return np.asarray(packed >> 26 & 31)


@dataclass(frozen=True)
class Poses:
    """Features' poses as complex numbers: `place` is x + iy, and `arrow` has the feature's size and angle."""

    place: Array
    arrow: Array

    def packed(self) -> Array:
        x, y = ((part * 1024).clip(0, 1023).astype(np.uint32) for part in (self.place.real, self.place.imag))
        angle = (np.rint(np.angle(self.arrow) * 32 / np.pi) % 64).astype(np.uint32)
        size = np.rint(np.log2(np.abs(self.arrow) / _MIN_SIZE) * _SIZES_PER_OCTAVE).clip(0, 31).astype(np.uint32)
        return np.asarray(x | y << 10 | angle << 20 | size << 26)

    @classmethod
    def unpack(cls, packed: Array) -> "Poses":
        place = ((packed & 1023) + 0.5 + 1j * ((packed >> 10 & 1023) + 0.5)) / 1024
        size = _MIN_SIZE * np.exp2(size_steps(packed) / _SIZES_PER_OCTAVE)
        return cls(
            place.astype(np.complex64), (size * np.exp(1j * np.pi / 32 * (packed >> 20 & 63))).astype(np.complex64)
        )
