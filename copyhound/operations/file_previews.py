"""Predicts what registering files would do to existing works, from their digests and without decoding them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from backends.connections import Backends
from backends.errors import InputRefused
from copyhound.operations.listing import Listing
from copyhound.operations.works import NewFile, changes_to, refuse_another_id, sha256_of
from rights.catalog.manifests import Manifest
from rights.catalog.works import Work, Works, work_id
from rights.findings.previews import VerdictPreview, preview


@dataclass(frozen=True)
class PlannedFile:
    """The predicted result for a file. `known` is the stored file that it is or replaces, and `changes` its new
    details.
    """

    file: str
    status: Literal["registered", "updated", "replaced", "unchanged", "refused"]
    known: Work | None = None
    changes: Mapping[str, Any] = field(default_factory=dict)
    error: str = ""

    @property
    def leaves_its_collection(self) -> bool:
        return bool(self.known and self.known.collection and "collection" in self.changes)

    def public(self) -> dict[str, Any]:
        record: dict[str, Any] = {"file": self.file, "status": self.status}
        if self.known:
            changes = {name: [getattr(self.known, name), value] for name, value in self.changes.items()}
            record |= {"id": self.known.work_id, "title": self.known.title, "changes": changes}
        return record | ({"error": self.error} if self.error else {})


def plan_file(backends: Backends, owner_id: str, new: NewFile) -> PlannedFile:
    """Predict what registering one file would do, without storing anything."""
    works, details = Works(backends), {name: text for name, text in new.details.items() if text}
    try:
        identity = work_id(owner_id, sha256_of(new.content))
        if known := works.get_many([identity]).get(identity):
            refuse_another_id(known, details.get("external_id", ""))
    except (InputRefused, OSError) as error:
        return PlannedFile(new.name, "refused", error=getattr(error, "strerror", None) or str(error))
    holder = works.find_by_external_id(owner_id, details.get("external_id", ""))
    if holder and holder.id != identity:
        return PlannedFile(new.name, "replaced", holder, changes_to(holder, details))
    if not known:
        return PlannedFile(new.name, "registered")
    changes = changes_to(known, details)
    return PlannedFile(new.name, "updated" if changes else "unchanged", known, changes)


def plan_listing(
    backends: Backends, owner_id: str, listing: Listing, manifest: Manifest | None, collection: str
) -> list[PlannedFile]:
    holders, planned = manifest.id_holders(map(str, listing)) if manifest else {}, []
    for file in listing:
        try:
            details = {"collection": collection} | (manifest.details_for(str(file), holders) if manifest else {})
            planned.append(plan_file(backends, owner_id, NewFile(listing.content_of(file), str(file), details)))
        except InputRefused as refusal:
            planned.append(PlannedFile(str(file), "refused", error=str(refusal)))
    return planned


def preview_files(backends: Backends, owner_id: str, planned: Iterable[PlannedFile]) -> VerdictPreview:
    """Return how verdicts would change if the planned files were registered."""
    return preview_details(backends, owner_id, {each.known.id: each.changes for each in planned if each.known})


def preview_details(backends: Backends, owner_id: str, changes: Mapping[str, Mapping[str, Any]]) -> VerdictPreview:
    """Return how verdicts would change if files got new details. `changes` maps file ids to those details."""

    def change() -> None:
        works = Works(backends)
        for file_id in works.get_many(id for id in changes if changes[id]):
            # Two rows may claim one external id. That has no bearing on verdicts, and registering refuses it.
            works.update(file_id, {name: value for name, value in changes[file_id].items() if name != "external_id"})

    return preview(backends, owner_id, change)[1]
