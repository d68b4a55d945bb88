"""Hashes a file from the same pixels as other programs do, so that the hashes agree."""

from contextlib import suppress
from io import BytesIO

import numpy as np
from PIL import Image

from matcher.decoding import MAX_PIXELS, Picture, decode
from matcher.methods.interface import Method


def hash_file(data: bytes, method: Method, as_shown: bool = False) -> bytes:
    """Return a file's hash. Raises the same errors as `decode`.

    ImageHash and PDQ are given a file's stored pixels at full size, without its EXIF orientation, colour profile or
    transparency, so their hashes are taken likewise unless `as_shown` is set.
    """
    # Decoding first also applies the limits, before Pillow is handed the file.
    picture = decode(data, MAX_PIXELS).frames[0] if method.external and as_shown else decode(data).frames[0]
    if method.external and not as_shown:
        # What plain Pillow cannot read is in nobody's list, and is hashed as it is shown.
        with suppress(OSError, ValueError, SyntaxError), Image.open(BytesIO(data)) as image:
            opaque = image.convert("RGBA") if image.has_transparency_data else image
            picture = Picture(np.asarray(opaque.convert("RGB")), image.width, image.height)
    return method.hash(picture)
