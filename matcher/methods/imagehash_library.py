"""Wraps a 64-bit hash of the ImageHash library as a method."""

from collections.abc import Callable

import numpy as np
from imagehash import ImageHash
from PIL import Image

from matcher.decoding import Picture
from matcher.methods.binary import BinaryMethod
from matcher.methods.grey import Grey, Signs


def library_method(
    name: str, function: Callable[[Image.Image], ImageHash], size: tuple[int, int], effective_bits: int
) -> BinaryMethod:
    """Build a method from an ImageHash function.

    `size` is what the library itself shrinks to. Shrinking first lets eight orientations share that cost.
    """

    def reduce(picture: Picture) -> Grey:
        return np.asarray(Image.fromarray(picture.rgb).convert("L").resize(size, Image.Resampling.LANCZOS))

    def quantise(small: Grey) -> Signs:
        return np.where(function(Image.fromarray(small)).hash, 1, -1).astype(np.int8)

    return BinaryMethod(name, 64, effective_bits, reduce, quantise, external=True)
