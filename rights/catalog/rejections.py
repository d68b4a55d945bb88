"""Rejections: pictures that an owner has said are not their work."""

from typing import Any

from pydantic import BaseModel, ConfigDict
from sqlalchemy import select

from backends.clock import iso
from backends.connections import Backends
from backends.database.schema import rejections
from backends.database.statements import batches, insert_missing
from backends.errors import NotFound
from rights.catalog.works import Works
from rights.storage.cleanups import Cleanups
from rights.storage.ids import blob_folder, owner_of, record_id
from rights.storage.transactions import owner_transaction


class Rejection(BaseModel):
    """An owner's statement that a matched picture is not the work."""

    model_config = ConfigDict(frozen=True)

    id: str
    file_id: str  # The version of the work that the picture was taken for.
    sha256: str
    page_url: str
    image_url: str
    by: str
    created_at: float
    sketch: list[int] = []  # The picture in 8 by 8 grey levels. Empty if only its digest is known.

    @property
    def preview_blob(self) -> str:
        return f"{blob_folder(owner_of(self.file_id), 'works', self.file_id)}{self.id}.jpg"

    def public(self) -> dict[str, Any]:
        told = self.model_dump(exclude={"sketch", "file_id"})
        return told | {"work_id": self.file_id, "created_at": iso(self.created_at), "has_preview": bool(self.sketch)}


def rejection_id(file_id: str, sha256: str) -> str:
    return record_id("rej", owner_of(file_id), file_id, sha256)


class Rejections:
    """Stores rejections and their previews."""

    def __init__(self, backends: Backends) -> None:
        self._backends = backends

    def add(self, rejection: Rejection, preview: bytes | None) -> Rejection:
        """Store a rejection and return it. If the picture was already rejected for that file, return that record."""
        with Cleanups(self._backends).guard_writes(rejection.file_id) as storing:
            Works(self._backends).file(rejection.file_id)
            if preview:
                self._backends.blobs.put(rejection.preview_blob, preview)
            with storing() as connection:
                insert_missing(connection, rejections, [rejection.model_dump()])
        return self.get(rejection.id)

    def get(self, rejection_id: str, owner_id: str | None = None) -> Rejection:
        with self._backends.database.read() as connection:
            row = connection.execute(select(rejections).where(rejections.c.id == rejection_id)).first()
        if not row or owner_id not in (None, owner_of(rejection_id)):
            raise NotFound(f"There is no rejected picture {rejection_id[:80]!r}. See `copyhound findings rejected`.")
        return Rejection.model_validate(row._asdict())

    def of_work(self, work_id: str) -> list[Rejection]:
        """Return the rejections of all of a work's versions, newest first."""
        file_ids = [file.id for file in Works(self._backends).files(work_id)]
        with self._backends.database.read() as connection:
            queries = (select(rejections).where(rejections.c.file_id.in_(some)) for some in batches(file_ids))
            found = [Rejection.model_validate(row._asdict()) for query in queries for row in connection.execute(query)]
        return sorted(found, key=lambda each: (-each.created_at, each.id))

    def remove(self, rejection: Rejection) -> None:
        with owner_transaction(self._backends, owner_of(rejection.id)) as connection:
            connection.execute(rejections.delete().where(rejections.c.id == rejection.id))
        self._backends.blobs.delete(rejection.preview_blob)
