"""Marks the part of a work that is its owner's own, such as a product in front of a stock backdrop."""

from dataclasses import dataclass
from typing import Any

from backends.connections import Backends
from backends.errors import InputRefused
from backends.jobs.time_limits import note_progress
from copyhound.operations.carried_parts import carried_over
from copyhound.operations.works import rebuild_signature
from matcher.verification.claims import Claim
from rights.catalog.works import CropBox, Work, Works


@dataclass(frozen=True)
class OwnPartResult:
    """The file whose own part was marked, and the versions that could not be marked."""

    file: Work
    skipped: list[Work]  # Versions in which the part could not be located. They stay as they were.

    def public(self) -> dict[str, Any]:
        return {"id": self.file.id, "own_part": self.file.own_part, "skipped": [file.id for file in self.skipped]}


def mark_own_part(backends: Backends, file_id: str, part: CropBox | None, owner_id: str | None = None) -> OwnPartResult:
    """Mark the part in this file, and the same part of the scene in the work's other versions. None clears them all."""
    works = Works(backends)
    file = works.file(file_id, owner_id)
    if file.kind != "picture":
        raise InputRefused("A part can be marked only in a picture, and not in a video or a hash.")
    if part and not Claim(part=part).is_partial:
        part = None
    _store(backends, file, part)
    skipped = []
    for version in works.files(file.id):
        if version.id != file.id and version.kind == "picture":
            note_progress()
            try:
                _store(backends, version, part and carried_over(backends, file, part, version))
            except InputRefused:
                skipped.append(version)
    return OwnPartResult(works.file(file.id), skipped)


def _store(backends: Backends, file: Work, part: CropBox | None) -> None:
    if error := rebuild_signature(backends, file.having(own_part=part), stores_own_part=True).error:
        raise InputRefused(error)
