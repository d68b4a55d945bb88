"""Locates the part that an owner marked in one version of a work in its other versions."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from backends.connections import Backends
from backends.errors import InputRefused, NotFound
from matcher.engine import compare
from matcher.verification.claims import Claim
from matcher.verification.geometry import project
from rights.catalog.works import CropBox, Work, Works
from workers.stages.previews import read_preview

_MAX_SOURCES = 3


def carried_over(backends: Backends, file: Work, part: CropBox, version: Work) -> CropBox:
    """The upright rectangle around the part, in the version's frame. Raises InputRefused if there is none."""
    picture = read_preview(backends.blobs, version.preview_blob)
    match = compare(read_preview(backends.blobs, file.preview_blob), picture)
    if not (match and match.transform):
        raise InputRefused("The versions do not line up.")
    corners = np.array([(x, y) for x in part[::2] for y in part[1::2]])
    moved = (project(np.array(match.transform), corners) / (picture.width, picture.height)).clip(0, 1).round(3)
    (left, top), (right, bottom) = moved.min(axis=0).tolist(), moved.max(axis=0).tolist()
    return Claim(part=(left, top, right, bottom)).part


def unmarked_versions(backends: Backends, file_id: str) -> Iterator[Work]:
    """The work's pictures that lack the part which another has, each with that part if it can be located."""
    pictures = [file for file in Works(backends).files(file_id) if file.kind == "picture"]
    marked = [(file, file.own_part) for file in pictures if file.own_part][:_MAX_SOURCES]
    for version in (file for file in pictures if not file.own_part):
        for file, part in marked:
            with suppress(InputRefused, NotFound):
                yield version.having(own_part=carried_over(backends, file, part, version))
                break
