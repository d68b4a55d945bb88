"""The record of each portfolio import: the files that it found, and what became of them."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from pathlib import PurePosixPath
from typing import Any, Literal
from urllib.parse import unquote, urlsplit

from pydantic import BaseModel, ConfigDict
from sqlalchemy import ColumnElement, func, select

from backends.clock import DAY
from backends.connections import Backends
from backends.database.schema import deleted_works, import_files, imports
from backends.database.statements import batches, insert_missing
from rights.catalog.works import Line, Work, work_id
from rights.storage.ids import blob_folder
from rights.storage.transactions import owner_transaction

FILE_RETENTION_SECONDS = 14 * DAY  # How long files that are not registered stay in the blob store.
# "found" and "left_out" wait for the owner's choice, "queued" is being registered, "known" was a work already, and
# "deleted" is the file of a work that the owner deleted.
Status = Literal["found", "left_out", "queued", "added", "known", "deleted", "refused", "expired"]
WAITING: tuple[Status, ...] = ("found", "left_out")


class Import(BaseModel):
    """One import of an owner's portfolio site, which starts at `start_url`."""

    model_config = ConfigDict(frozen=True)

    id: str
    owner_id: str
    start_url: str
    started_at: float
    undone_at: float | None = None

    @property
    def folder(self) -> str:
        return blob_folder(self.owner_id, "imports", self.id)

    def original_blob(self, sha256: str) -> str:
        return f"{self.folder}{sha256}/original"

    def preview_blob(self, sha256: str) -> str:
        return f"{self.folder}{sha256}/preview.jpg"


class FoundFile(BaseModel):
    """An image file that a portfolio import found, and its status in that import."""

    model_config = ConfigDict(frozen=True)

    import_id: str
    sha256: str
    picture_id: str  # Shared by the files that show one picture, such as a thumbnail and its full size.
    status: Status
    detail: Line = ""  # Why it was left out or refused, or a warning.
    url: str
    address_key: str = ""  # The same for the URLs of one picture's sizes.
    page_url: str
    title: Line = ""
    title_rank: int = 0  # Of a picture's files, the one with the highest rank names it.
    caption: Line = ""
    credit: Line = ""
    width: int
    height: int
    sketch: str = ""  # A few hundred bytes by which a picture that looks alike is found.
    queued_at: float | None = None
    added_at: float | None = None

    @property
    def pixels(self) -> int:
        return self.width * self.height

    @property
    def file_name(self) -> str:
        return PurePosixPath(unquote(urlsplit(self.url).path)).name or "picture"

    @property
    def file_stem(self) -> str:
        return PurePosixPath(self.file_name).stem

    def added(self, file: Work) -> bool:
        """Return whether this import registered the file, rather than an upload before or since."""
        if self.status not in ("queued", "added") or self.queued_at is None:
            return False
        return self.queued_at <= file.registered_at <= (self.added_at or file.registered_at)


def title_source(files: Iterable[FoundFile]) -> FoundFile:
    """Return the file whose title the picture takes: the one with the highest `title_rank`, then the largest."""
    return max(files, key=lambda file: (file.title_rank, file.pixels))


class Imports:
    """Stores portfolio imports and the files that they found."""

    def __init__(self, backends: Backends) -> None:
        self._backends = backends
        self._read = backends.database.read

    def add(self, new: Import) -> Import:
        """Store an import unless it is stored, and return it as it stands."""
        if stored := self.find(new.id):
            return stored
        with owner_transaction(self._backends, new.owner_id) as connection:
            insert_missing(connection, imports, [new.model_dump()])
            return self.find(new.id) or new

    def find(self, import_id: str) -> Import | None:
        return next(iter(self._where(imports.c.id == import_id)), None)

    def for_owner(self, owner_id: str | None) -> list[Import]:
        """Return an owner's imports, newest first. With None, return every owner's."""
        return self._where(*([imports.c.owner_id == owner_id] if owner_id else []))

    def has_kept_files(self, of: Import) -> bool:
        return bool(self._where(imports.c.id == of.id, imports.c.files_expire_at > 0))

    def with_expired_files(self, now: float) -> list[Import]:
        return self._where(imports.c.files_expire_at <= now)

    def with_queued_files(self) -> list[Import]:
        queued = select(import_files.c.import_id).where(import_files.c.status == "queued")
        return self._where(imports.c.id.in_(queued), imports.c.undone_at.is_(None))

    def change(self, of: Import, **values: object) -> None:
        """Update columns of an import."""
        with owner_transaction(self._backends, of.owner_id) as connection:
            connection.execute(imports.update().where(imports.c.id == of.id), values)

    def add_file(self, of: Import, file: FoundFile) -> None:
        with owner_transaction(self._backends, of.owner_id) as connection:
            insert_missing(connection, import_files, [file.model_dump()])

    def change_files(self, of: Import, *conditions: ColumnElement[bool], **values: object) -> int:
        """Update the import's files that meet the conditions, and return how many there were."""
        with owner_transaction(self._backends, of.owner_id) as connection:
            statement = import_files.update().where(import_files.c.import_id == of.id, *conditions)
            return connection.execute(statement.values(**values)).rowcount

    def file(self, of: Import, sha256: str) -> FoundFile | None:
        return next(iter(self.files(of, import_files.c.sha256 == sha256)), None)

    def files(self, of: Import, *conditions: ColumnElement[bool]) -> list[FoundFile]:
        """Return the import's files that meet the conditions, in the order in which they were found."""
        query = select(import_files).where(import_files.c.import_id == of.id, *conditions)
        with self._read() as connection:
            rows = connection.execute(query.order_by(import_files.c.row_number))
            return [FoundFile.model_validate(row._asdict()) for row in rows]

    def pictures(self, of: Import, picture_ids: Sequence[str]) -> list[list[FoundFile]]:
        """Return the files of each picture, largest first. Unknown ids are left out."""
        found = defaultdict(list)
        for some in batches(picture_ids):
            for file in self.files(of, import_files.c.picture_id.in_(some)):
                found[file.picture_id].append(file)
        return [sorted(found[each], key=lambda file: -file.pixels) for each in picture_ids if each in found]

    def picture_ids(self, of: Import, statuses: Collection[Status] = ()) -> list[str]:
        """Return the ids of the import's pictures in the order found, optionally only those with these statuses."""
        query = select(import_files.c.picture_id).where(import_files.c.import_id == of.id)
        if statuses:
            query = query.where(import_files.c.status.in_(statuses))
        with self._read() as connection:
            grouped = query.group_by(import_files.c.picture_id).order_by(func.min(import_files.c.row_number))
            return list(connection.scalars(grouped))

    def counts(self, of: Import) -> dict[Status, int]:
        """Return the number of pictures that have a file of each status."""
        query = select(import_files.c.status, func.count(import_files.c.picture_id.distinct()))
        with self._read() as connection:
            rows = connection.execute(query.where(import_files.c.import_id == of.id).group_by(import_files.c.status))
            return {status: count for status, count in rows}  # noqa: C416

    def outlines(self, of: Import) -> Sequence[Any]:
        """Return the columns needed to guess which files show one picture, for the files that are new to the owner."""
        columns = (import_files.c[name] for name in ("sha256", "address_key", "page_url", "sketch"))
        is_new = import_files.c.status.in_((*WAITING, "queued", "added"))
        with self._read() as connection:
            return connection.execute(select(*columns).where(import_files.c.import_id == of.id, is_new)).all()

    def unwanted(self, owner_id: str, before: Import) -> list[FoundFile]:
        """Return the files that the owner left out of other imports, or whose works they have deleted."""
        others = select(imports.c.id).where(imports.c.owner_id == owner_id, imports.c.id != before.id)
        of_others = select(import_files).where(import_files.c.import_id.in_(others))
        with self._read() as connection:
            rows = list(connection.execute(of_others.where(import_files.c.status == "left_out")))
            if gone := set(connection.scalars(select(deleted_works.c.work_id).filter_by(owner_id=owner_id))):
                was_a_work = import_files.c.status.in_(("added", "known"))
                digests = connection.scalars(of_others.with_only_columns(import_files.c.sha256).where(was_a_work))
                for some in batches({each for each in digests if work_id(owner_id, each) in gone}):
                    rows += connection.execute(of_others.where(was_a_work, import_files.c.sha256.in_(some)))
        return [FoundFile.model_validate(row._asdict()) for row in rows]

    def _where(self, *conditions: ColumnElement[bool]) -> list[Import]:
        with self._read() as connection:
            rows = connection.execute(select(imports).where(*conditions).order_by(imports.c.started_at.desc()))
            return [Import.model_validate(row._asdict()) for row in rows]
