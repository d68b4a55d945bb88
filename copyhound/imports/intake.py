"""Records each file that an import finds, and puts it with the other sizes of its picture. Safe to repeat."""

import time
from contextlib import suppress
from functools import cached_property

from backends.connections import Backends
from backends.database.schema import import_files
from backends.errors import NotFound
from backends.jobs.sightings import Sighting
from copyhound.imports import sizes
from copyhound.imports.control import stored_preview
from copyhound.imports.registering import FileRegistrar
from copyhound.imports.titles import title_of
from copyhound.operations.works import PREVIEW_SIDE, sha256_of
from matcher.decoding import Picture, decode, preview_jpeg
from matcher.truncation import truncation_warning
from matcher.twins import PreparedPicture
from rights.catalog.imports import FILE_RETENTION_SECONDS, WAITING, FoundFile, Import, Imports
from rights.catalog.works import Works, work_id
from rights.storage.transactions import owner_transaction
from rights.texts import encodable


class Intake:
    def __init__(self, backends: Backends, of: Import, is_preview: bool) -> None:
        self._backends = backends
        self._import, self._is_preview = of, is_preview
        self._imports, self._works = Imports(backends), Works(backends)
        self._registrar = FileRegistrar(backends, of)

    def take(self, sighting: Sighting, page_url: str, data: bytes, picture: Picture) -> FoundFile:
        """The file as it then stands. Raises `NotFound` once the import is undone or its owner deleted."""
        if self._registrar.is_undone():
            raise NotFound("The import was undone.")
        sha256, preview = sha256_of(data), preview_jpeg(picture, PREVIEW_SIDE)
        if not (file := self._imports.file(self._import, sha256)):
            file = self._assessed(_described(self._import, sighting, page_url, data, picture))
            if file.status in WAITING:
                self._keep(sha256, data, preview)
            # The row comes before the comparison, so that of two sizes taken at once, the later finds the other.
            self._imports.add_file(self._import, file)
        if file.status in (*WAITING, "queued"):
            self._join_other_sizes(file, preview)
        if file.status == "queued":
            self._registrar.register(file, data)
        if file.status in ("queued", "added"):
            self._registrar.unite(sha256)
        return self._imports.file(self._import, sha256) or file

    @cached_property
    def _unwanted(self) -> dict[str, FoundFile]:
        return {file.sha256: file for file in self._imports.unwanted(self._import.owner_id, self._import)}

    def _assessed(self, file: FoundFile) -> FoundFile:
        file_id = work_id(self._import.owner_id, file.sha256)
        if work := self._works.works_of([file_id]).get(file_id):
            return file.model_copy(update={"status": "known", "picture_id": f"k{work.sha256[:15]}"})
        if self._works.was_deleted(file_id):
            earlier = self._unwanted.get(file.sha256, file)
            return file.model_copy(update={"status": "deleted", "picture_id": f"d{earlier.picture_id[-15:]}"})
        if like := sizes.resembling(file, list(self._unwanted.values())):
            what = "a picture that was left out before" if like.status == "left_out" else "a deleted work"
            return file.model_copy(update={"status": "left_out", "detail": f"It looks like {what}."})
        return file if self._is_preview else file.model_copy(update={"status": "queued", "queued_at": time.time()})

    def _keep(self, sha256: str, data: bytes, preview: bytes) -> None:
        self._imports.change(self._import, files_expire_at=time.time() + FILE_RETENTION_SECONDS)
        self._backends.blobs.put(self._import.original_blob(sha256), data)
        self._backends.blobs.put(self._import.preview_blob(sha256), preview)
        if self._registrar.is_undone():  # Its folder may have been cleared before these two were written.
            self._backends.blobs.delete_under(self._import.folder)

    def _join_other_sizes(self, file: FoundFile, preview: bytes) -> None:
        own, matched = _comparand(file, preview), list[FoundFile]()
        for sha256 in sizes.likeliest(file, self._imports.outlines(self._import)):
            other = self._imports.file(self._import, sha256)
            # A crop can be the same as two frames of a burst, so only a larger file may join two pictures.
            if not other or any(each.picture_id == other.picture_id for each in matched):
                continue
            if matched and file.pixels <= max(each.pixels for each in (other, *matched)):
                continue
            with suppress(NotFound):
                theirs = _comparand(other, stored_preview(self._backends, self._import, other))
                if sizes.show_one_picture(own, theirs, other.address_key == file.address_key):
                    matched.append(other)
        if matched:
            self._join([each.sha256 for each in (*matched, file)])

    def _join(self, digests: list[str]) -> None:
        with owner_transaction(self._backends, self._import.owner_id):
            ids = [each.picture_id for each in self._imports.files(self._import, import_files.c.sha256.in_(digests))]
            self._imports.change_files(self._import, import_files.c.picture_id.in_(ids), picture_id=ids[0])
            of_picture = import_files.c.picture_id == ids[0]
            # One size that is left out leaves out those that are not registered yet.
            for unwanted in self._imports.files(self._import, of_picture, import_files.c.status == "left_out")[:1]:
                is_found = import_files.c.status == "found"
                self._imports.change_files(
                    self._import, of_picture, is_found, status="left_out", detail=unwanted.detail
                )


def _described(of: Import, sighting: Sighting, page_url: str, data: bytes, picture: Picture) -> FoundFile:
    (title, rank), sha256 = title_of(sighting), sha256_of(data)
    return FoundFile(
        import_id=of.id,
        sha256=sha256,
        picture_id=sha256[:16],
        status="found",
        detail=truncation_warning(data),
        url=encodable(sighting.url),
        address_key=sizes.address_key(encodable(sighting.url)),
        page_url=encodable(page_url),
        title=title,
        title_rank=rank,
        caption=sighting.caption,
        credit=sighting.credit,
        width=picture.width,
        height=picture.height,
        sketch=sizes.sketch_of(picture),
    )


def _comparand(file: FoundFile, preview: bytes) -> PreparedPicture:
    return PreparedPicture(Picture(decode(preview).frames[0].rgb, file.width, file.height))
