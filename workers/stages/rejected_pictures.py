"""Recognises the pictures that an owner has rejected for a work, and near-identical files."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from backends.connections import Backends
from backends.errors import InputRefused, NotFound
from matcher.decoding import Picture
from matcher.rasters import grey_of, resized
from matcher.twins import PreparedPicture, sameness
from rights.catalog.rejections import Rejection
from rights.catalog.works import Work
from workers.stages.previews import read_preview

MAX_COMPARED = 8  # Of a work's rejected pictures, those that look most like the file.


def sketch_of(picture: Picture) -> list[int]:
    """Return an 8 by 8 greyscale thumbnail as a flat list, for ranking rejected pictures by similarity."""
    return [int(level) for level in resized(grey_of(picture.rgb), (8, 8)).ravel()]


class RejectedPictures:
    """Compares a matched picture with the pictures that the owner marked as "not my picture"."""

    def __init__(self, backends: Backends) -> None:
        self._blobs = backends.blobs
        self._comparand = lru_cache(maxsize=2 * MAX_COMPARED)(self._read)

    def among(
        self, rejections: Sequence[Rejection], file: Work, sha256: str, picture: Picture | None
    ) -> Rejection | None:
        """Return the rejection that covers this picture, which matched the registered `file`, or None."""
        exact = next((each for each in rejections if each.sha256 == sha256), None)
        if exact or not (picture and rejections):
            return exact
        copy, sketch = PreparedPicture(picture), np.array(sketch_of(picture))
        pictured = (each for each in rejections if each.sketch)
        for rejection in sorted(pictured, key=lambda each: float(np.std(each.sketch - sketch)))[:MAX_COMPARED]:
            try:
                if self._covers(self._comparand(rejection.preview_blob), file, copy):
                    return rejection
            except (NotFound, InputRefused):  # It was taken back meanwhile, or its preview is damaged.
                continue
        return None

    def _covers(self, rejected: PreparedPicture, file: Work, copy: PreparedPicture) -> bool:
        """Return whether the copy is the rejected picture.

        A true copy can resemble a rejected look-alike too, but it is then closer to the work than the look-alike is.
        """
        degree = sameness(rejected, copy)
        if not degree or file.kind != "picture":
            return bool(degree)
        work = self._comparand(file.preview_blob)
        to_work = sameness(work, copy)
        return to_work < degree or to_work <= sameness(work, rejected)

    def _read(self, blob: str) -> PreparedPicture:
        return PreparedPicture(read_preview(self._blobs, blob))
