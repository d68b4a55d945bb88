"""Registers every file of a listing, and resumes an interrupted run without reading its files again."""

from collections.abc import Generator
from contextlib import closing, suppress

from backends.connections import OUTAGES, Backends
from copyhound.operations.listing import ListedFile, Listing
from copyhound.operations.works import NewFile, Registrar, Registration
from matcher.catalog import Catalog
from rights.accounts.owners import Owner
from rights.catalog.checkpoints import Checkpoints
from rights.catalog.manifests import Manifest

FILES_PER_CHECKPOINT = 50


def register_listing(
    backends: Backends, owner: Owner, listing: Listing, manifest: Manifest | None = None, collection: str = ""
) -> Generator[Registration, None, None]:
    """Register the files on every core, and yield the results in order. A bad file does not stop the others."""
    checkpoints, catalog = Checkpoints(backends, owner.id), Catalog(backends)
    holders = manifest.id_holders(map(str, listing)) if manifest else {}

    def described(file: ListedFile) -> NewFile:
        details = {"collection": collection} | (manifest.details_for(str(file), holders) if manifest else {})
        known_id = checkpoints.file_at(file.absolute_location, file.stamp) or ""
        if known_id and known_id not in catalog:  # Its signature was lost.
            known_id = ""
        content = b"" if known_id else listing.content_of(file)
        return NewFile(content, file.name, details, listing.folder_of(file), listing.sidecar_of(file), known_id)

    read: dict[str, tuple[str, str]] = {}
    with closing(Registrar(backends, owner).add_each(listing, described)) as registrations:
        try:
            for registration, file in zip(registrations, listing, strict=True):
                if registration.version and file.stamp:
                    read[file.absolute_location] = file.stamp, registration.version.id
                if len(read) >= FILES_PER_CHECKPOINT:
                    checkpoints.note_sources(read)
                    read = {}
                yield registration
        finally:
            with suppress(*OUTAGES):  # Then those files are read once more.
                checkpoints.note_sources(read)
