"""The records of registered pictures and videos."""

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field
from sqlalchemy import ColumnElement, Connection, bindparam, func, select, tuple_

from backends.clock import iso
from backends.connections import Backends
from backends.database import derived
from backends.database.schema import deleted_works, findings, work_hashes, work_twins, works
from backends.database.statements import batches, insert_all, insert_missing
from backends.database.text_search import indexed_has_words
from backends.errors import Conflict, NotFound
from backends.texts import name_key, searchable
from rights.cases.filing import withdraw_findings_of
from rights.evidence.timestamp_queue import queue_registrations
from rights.storage.cleanups import Cleanups, queue_deleted_work
from rights.storage.counts import subtract_findings_of
from rights.storage.ids import blob_folder, owner_of, record_id
from rights.storage.paging import MAX_LIMIT, Page, check_limit, iterate_pages, page_from_rows, parse_cursor, position
from rights.storage.transactions import bump_terms_revision, owner_transaction, queue_for_rejudging, queue_twins_of
from rights.texts import one_line

Line = Annotated[str, BeforeValidator(lambda text: one_line(text, 2000) if isinstance(text, str) else text)]

CropBox = tuple[float, float, float, float]  # Left, top, right and bottom, as shares of the upright picture's sides.

MAX_KEYWORDS = 200
# The fields of a file that its owner can edit.
DETAILS = (
    "external_id",
    "title",
    "collection",
    "creator",
    "notice",
    "credit",
    "license_url",
    "keywords",
    "caption",
    "path",
)


def keywords_of(given: Any) -> Any:
    """Parse keywords from a list, or from a text separated by semicolons, bars or else commas."""
    if isinstance(given, str):
        given = given.split(next((mark for mark in ";|" if mark in given), ","))
    if not isinstance(given, list | tuple):
        return given
    return list(dict.fromkeys(filter(None, (one_line(str(word), 200) for word in given))))[:MAX_KEYWORDS]


class Work(BaseModel):
    """One registered file. A work is represented by its first file, and its other files are its versions."""

    model_config = ConfigDict(frozen=True)

    id: str
    owner_id: str
    title: Line
    kind: Literal["picture", "video", "hash"] = "picture"
    sha256: str = ""
    collection: Line = ""
    creator: Line = ""
    notice: Line = ""
    credit: Line = ""
    license_url: Line = ""
    embedded_rights: list[Line] = []  # What the original file itself says, to tell whether a copy was stripped of it.
    file_name: Line = ""
    media_type: str = ""
    width: int | None = None
    height: int | None = None
    duration: float | None = None
    registered_at: float = Field(default_factory=time.time)
    external_id: Line = ""
    keywords: Annotated[list[str], BeforeValidator(keywords_of)] = []
    caption: Line = ""
    path: Line = ""  # The folder that the owner keeps the file in, with "/" between its parts.
    archived_at: float | None = None
    version_of: str | None = None
    replaced_at: float | None = None  # When another file took over its external id.
    own_part: CropBox | None = None  # What a copy has to show. None is the whole picture.

    @property
    def work_id(self) -> str:
        """Return the id of the work that this file belongs to."""
        return self.version_of or self.id

    @property
    def folder(self) -> str:
        return blob_folder(self.owner_id, "works", self.id)

    @property
    def original_blob(self) -> str:
        return f"{self.folder}original"

    @property
    def preview_blob(self) -> str:
        return f"{self.folder}preview.jpg"

    def having(self, **changes: Any) -> "Work":
        """Return a validated copy with these fields changed."""
        return Work.model_validate(self.model_dump() | changes)

    def public(self) -> dict[str, object]:
        times = {name: getattr(self, name) for name in ("registered_at", "archived_at", "replaced_at")}
        written = {name: None if moment is None else iso(moment) for name, moment in times.items()}
        return self.model_dump(exclude={"embedded_rights"}) | written


def work_id(owner_id: str, sha256: str) -> str:
    """Return the id of a file. The same owner and SHA-256 always give the same id."""
    return record_id("wrk", owner_id, sha256)


_WORKS = select(*(works.c[name] for name in Work.model_fields))
_IS_WORK = works.c.version_of.is_(None)
_BY_IDS = _WORKS.where(works.c.id.in_(bindparam("ids", expanding=True)))


class Works:
    """Stores works and their files. `owner_id` limits a method to that owner's works, and None means every owner."""

    def __init__(self, backends: Backends) -> None:
        self._backends = backends
        self._database = backends.database

    def put(self, work: Work) -> None:
        """Add or replace a record. Its blobs are the caller's to store first."""
        self.put_many(work.owner_id, [work])

    def put_many(self, owner_id: str, given: Sequence[Work]) -> None:
        """Like `put`, for many works of one owner in one transaction."""
        if stray := next((work for work in given if {owner_of(work.id), work.owner_id} != {owner_id}), None):
            raise ValueError(f"{stray.id} was not made by work_id() for {owner_id}")
        with owner_transaction(self._backends, owner_id) as connection:
            known = self.get_many(work.id for work in given)
            new = [work for work in given if work.id not in known]
            insert_all(connection, works, list(map(_row, new)))
            queue_registrations(connection, {work.id: work.sha256 for work in new if work.kind != "hash"})
            for some in batches(work.id for work in new):
                connection.execute(deleted_works.delete().where(deleted_works.c.work_id.in_(some)))
            if changed := [work for work in given if known.get(work.id, work) != work]:
                rows = [_row(work) | {"work_id": work.id} for work in changed]
                connection.execute(works.update().where(works.c.id == bindparam("work_id")), rows)
            versions = [work for work in new if work.version_of]
            before = (known[work.id] for work in changed)
            self._index_versions(connection, {work.work_id for work in (*versions, *changed, *before)})
            rejudged = [
                *versions,
                *(work for work in changed if _verdict_inputs(work) != _verdict_inputs(known[work.id])),
            ]
            if stale := [{"work_id": work.work_id} for work in rejudged]:
                bump_terms_revision(connection, owner_id)
                queue_for_rejudging(connection, owner_id, findings.c.work_id == bindparam("work_id"), for_each=stale)
                groups = self.files_of(work.work_id for work in rejudged).values()
                queue_twins_of(connection, owner_id, [file.id for group in groups for file in group])

    def _index_versions(self, connection: Connection, work_ids: Iterable[str]) -> None:
        """Store the search text of all of a work's files in its first file's row, which is the only one searched."""
        for group in self.files_of(work_ids).values():
            texts = dict.fromkeys(text for file in group for text in derived.work_texts(dict(file)))
            connection.execute(works.update().where(works.c.id == group[0].id).values(search_text=searchable(*texts)))

    def update(self, work_id: str, changes: Mapping[str, Any]) -> Work:
        """Change some fields of one file. Unlike `put`, this cannot bring back one that was deleted meanwhile.

        A work's first file stands for it even once it is replaced, so it follows the file that has its external id.
        """
        with owner_transaction(self._backends, self.file(work_id).owner_id):
            before = self.file(work_id)
            file = Work.model_validate(before.model_dump() | dict(changes))
            group = self.files(work_id)
            if file.external_id not in ("", before.external_id) and (
                holder := self.find_by_external_id(file.owner_id, file.external_id)
            ):
                raise Conflict(f"The external id {file.external_id!r} belongs to “{holder.title}” ({holder.work_id}).")
            shared = {name: getattr(file, name) for name in DETAILS if name in changes}
            if not file.external_id:
                file, shared["replaced_at"] = file.having(replaced_at=None), None
            followers = [
                other.model_copy(update=shared)
                for other in group
                if other.id != file.id and before.external_id and other.external_id == before.external_id
            ]
            self.put_many(file.owner_id, [file, *followers])
        return file

    def find_by_external_id(self, owner_id: str, external_id: str) -> Work | None:
        """Return the current file of an external id."""
        query = _WORKS.where(works.c.external_id == external_id, works.c.owner_id == owner_id)
        with self._database.read() as connection:
            row = connection.execute(query.where(works.c.replaced_at.is_(None))).first() if external_id else None
        return Work.model_validate(row._asdict()) if row else None

    def stamped_files(self, owner_id: str) -> Iterator[tuple[Work, str]]:
        """Return each of an owner's files, with the state that it had on disk when a sync last read it."""
        query = _WORKS.add_columns(works.c.file_stamp).where(works.c.owner_id == owner_id)
        with self._database.read() as connection:
            rows = connection.execute(query).all()
        return ((Work.model_validate(row._asdict()), row.file_stamp) for row in rows)

    def put_stamps(self, owner_id: str, stamps: Mapping[str, str]) -> None:
        """Store each file's stamp, by id. A stamp describes its state on disk, so that a sync can notice a change."""
        for some in batches(stamps.items(), 5000):
            with owner_transaction(self._backends, owner_id) as connection:
                rows = [{"file_id": file_id, "file_stamp": stamp} for file_id, stamp in some]
                connection.execute(works.update().where(works.c.id == bindparam("file_id")), rows)

    def put_hashes(self, hashes: Mapping[str, tuple[str, str]]) -> None:
        """Store the method and hex hash of works that have no file, by work id."""
        rows = [{"work_id": work_id, "method": method, "hex": text} for work_id, (method, text) in hashes.items()]
        with self._database.write() as connection:
            insert_missing(connection, work_hashes, rows)

    def hashes_of(self, work_ids: Iterable[str]) -> dict[str, tuple[str, str]]:
        with self._database.read() as connection:
            queries = (select(work_hashes).where(work_hashes.c.work_id.in_(some)) for some in batches(work_ids))
            return {row.work_id: (row.method, row.hex) for query in queries for row in connection.execute(query)}

    def get(self, work_id: str, owner_id: str | None = None) -> Work:
        """Return the work that has this id, or a version with it."""
        with self._database.read():
            file = self.file(work_id, owner_id)
            return self.file(file.version_of) if file.version_of else file

    def file(self, work_id: str, owner_id: str | None = None) -> Work:
        """Return the file with this id, even if it is a version of another work. Raises `NotFound`."""
        work = self.get_many([work_id]).get(work_id)
        if not work or owner_id not in (None, work.owner_id):
            raise NotFound(f"There is no work {work_id[:80]!r}. See `copyhound works list`.")
        return work

    def get_many(self, work_ids: Iterable[str]) -> dict[str, Work]:
        """Return the files that exist, in the order given."""
        wanted = dict.fromkeys(work_ids)
        with self._database.read() as connection:
            found = {row.id: row for some in batches(wanted) for row in connection.execute(_BY_IDS, {"ids": some})}
        return {work_id: Work.model_validate(found[work_id]._asdict()) for work_id in wanted if work_id in found}

    def works_of(self, file_ids: Iterable[str]) -> dict[str, Work]:
        """Return the work that each file belongs to, by the id given. Unknown ids are left out."""
        with self._database.read():
            files = self.get_many(file_ids)
            found = files | self.get_many({file.work_id for file in files.values()} - files.keys())
        return {file_id: found[file.work_id] for file_id, file in files.items() if file.work_id in found}

    def files(self, work_id: str) -> list[Work]:
        """Return the files of a work, given any of its ids: the one that stands for it, then the others by date."""
        return self.files_of([work_id]).get(work_id, [])

    def files_of(self, work_ids: Iterable[str]) -> dict[str, list[Work]]:
        """Like `files`, by the id given. Unknown ids are left out."""
        with self._database.read() as connection:
            given = self.works_of(work_ids)
            files = {work.id: [work] for work in given.values()}
            for some in batches(files):
                query = _WORKS.where(works.c.version_of.in_(some)).order_by(works.c.registered_at, works.c.id)
                for row in connection.execute(query):
                    files[row.version_of].append(Work.model_validate(row._asdict()))
        return {any_id: files[work.id] for any_id, work in given.items()}

    def near_twins(self, work_ids: Iterable[str]) -> dict[str, set[str]]:
        """Return, for each id, the ids of the owner's look-alike works, such as other frames of a burst."""
        twins: dict[str, set[str]] = {work_id: set() for work_id in work_ids}
        of_files: dict[str, set[str]] = defaultdict(set)
        pairs = select(work_twins.c.file_id, func.coalesce(works.c.version_of, works.c.id)).join(
            works, works.c.id == work_twins.c.twin_id
        )
        with self._database.read() as connection:
            files = self.files_of(twins)
            for some in batches({file.id for group in files.values() for file in group}):
                for file_id, twin_id in connection.execute(pairs.where(work_twins.c.file_id.in_(some))):
                    of_files[file_id].add(twin_id)
        for work_id, group in files.items():
            twins[work_id] = {twin_id for file in group for twin_id in of_files[file.id]} - {group[0].id}
        return twins

    def named(self, owner_id: str, name: str) -> list[Work]:
        """Return the works that `name` may mean, oldest first. Any version's names count.

        The first of these that fits decides: an id, an external id, a path, a title or a whole file name, and a file
        name with another extension or none.
        """
        if not (name := name.strip()):
            return []
        *folders, file_name = path_parts(name)
        stems = {derived.file_key(file_name), name_key(file_name)} - {""}
        lookups = (
            works.c.id == name,
            works.c.external_id == name,
            works.c.title_key == name_key(name),
            works.c.file_key.in_(stems),
        )
        with self._database.read() as connection:
            # The owner is checked here, because a condition on it makes SQLite choose the wrong index.
            by_id, by_external_id, by_title, by_stem = (
                [Work.model_validate(row._asdict()) for row in rows if row.owner_id == owner_id]
                for rows in (connection.execute(_WORKS.where(lookup)).all() for lookup in lookups)
            )
            if folders:
                by_stem = _closest_to(folders, by_stem)
            by_file_name = [file for file in by_stem if name_key(file.file_name) == name_key(file_name)]
            files = by_id or by_external_id or by_title + by_file_name or by_stem
            found = {work.id: work for work in self.works_of(file.id for file in files).values()}
        return sorted(found.values(), key=lambda work: (work.registered_at, work.id))

    def page(
        self,
        owner_id: str | None = None,
        cursor: str | None = None,
        limit: int = 50,
        text: str = "",
        archived: bool | None = None,
    ) -> Page[Work]:
        """Return a page of works, newest first.

        `text` is an id, or words that must all occur in the names and descriptions of the work's files.
        """
        return self._page(owner_id, cursor, limit, text, _IS_WORK, *_archived(archived))

    def _page(
        self, owner_id: str | None, cursor: str | None, limit: int, text: str, *conditions: ColumnElement[bool]
    ) -> Page[Work]:
        check_limit(limit)
        query = _WORKS.where(*conditions).order_by(works.c.registered_ms.desc(), works.c.id.desc()).limit(limit + 1)
        if owner_id:
            query = query.where(works.c.owner_id == owner_id)
        if cursor:
            query = query.where(tuple_(works.c.registered_ms, works.c.id) < parse_cursor(cursor))
        with self._database.read() as connection:
            rows = connection.execute(query.where(*self._matching(connection, text, for_a_page=True)))
            found = [Work.model_validate(row._asdict()) for row in rows]
        return page_from_rows(found, limit, lambda work: position(work.registered_at, work.id))

    def all(self, owner_id: str | None = None) -> Iterator[Work]:
        return iterate_pages(lambda cursor: self.page(owner_id, cursor, MAX_LIMIT))

    def all_files(self, owner_id: str | None = None) -> Iterator[Work]:
        return iterate_pages(lambda cursor: self._page(owner_id, cursor, MAX_LIMIT, ""))

    def count(self, owner_id: str | None = None, text: str = "", archived: bool | None = None) -> int:
        if text or archived is not None:
            return self._count(owner_id, text, _IS_WORK, *_archived(archived))
        with self._database.read():  # Each of these two reads only an index.
            return self.count_files(owner_id) - self._count(owner_id, "", ~_IS_WORK)

    def count_files(self, owner_id: str | None = None) -> int:
        return self._count(owner_id, "")

    def _count(self, owner_id: str | None, text: str, *conditions: ColumnElement[bool]) -> int:
        query = select(func.count()).select_from(works)
        if owner_id:
            query = query.where(works.c.owner_id == owner_id)
        with self._database.read() as connection:
            matching = self._matching(connection, text, for_a_page=False)
            return connection.execute(query.where(*conditions, *matching)).scalar_one()

    def _matching(self, connection: Connection, text: str, for_a_page: bool) -> list[ColumnElement[bool]]:
        if text.strip().startswith("wrk_") and (named := self.works_of([text.strip()])):
            return [works.c.id.in_([work.id for work in named.values()])]
        return indexed_has_words(connection, works, text, for_a_page)

    def described(self, given: Sequence[Work]) -> list[dict[str, Any]]:
        """Return works as the API and the command line show them, with their files and the current files' keywords."""
        files, records = self.files_of(work.id for work in given), []
        for work in given:
            group = files.get(work.id, [work])
            keywords = dict.fromkeys(word for file in group if not file.replaced_at for word in file.keywords)
            records.append(work.public() | {"keywords": list(keywords), "versions": [file.public() for file in group]})
        return records

    def current_file(self, file: Work) -> Work:
        """Return the file that replaced this one, or else this one."""
        return (self.find_by_external_id(file.owner_id, file.external_id) if file.replaced_at else None) or file

    def kinds(self, owner_id: str | None = None) -> dict[str, str]:
        """Return the kind of every file, by id."""
        query = select(works.c.id, works.c.kind).where(*([works.c.owner_id == owner_id] if owner_id else []))
        with self._database.read() as connection:
            return {row.id: row.kind for row in connection.execute(query)}

    def was_deleted(self, work_id: str) -> bool:
        """Return whether somebody removed this work, and has not registered it again."""
        with self._database.read() as connection:
            return bool(connection.scalar(select(deleted_works.c.work_id).where(deleted_works.c.work_id == work_id)))

    def remove(self, work_id: str, owner_id: str | None = None) -> Work:
        """Delete a work with its blobs, its findings, and their evidence, events and alerts."""
        work = self.get(work_id, owner_id)
        self.delete_rows(work)
        Cleanups(self._backends).run(time.time())
        return work

    def delete_rows(self, work: Work, remember: bool = True) -> None:
        """Delete a work's rows, which can share a transaction. Its blobs are left to the clean-up queue.

        Without `remember`, a portfolio import may register its files again.
        """
        with owner_transaction(self._backends, work.owner_id) as connection:
            for file in self.files(work.id):
                delete_work_rows(connection, file.id)
                if remember:
                    insert_missing(connection, deleted_works, [{"work_id": file.id, "owner_id": work.owner_id}])
            bump_terms_revision(connection, work.owner_id)


def delete_work_rows(connection: Connection, work_id: str) -> None:
    """Delete one file's row and findings, and enqueue the clean-up of their blobs."""
    queue_twins_of(connection, owner_of(work_id), [work_id])
    subtract_findings_of(connection, work_id)
    withdraw_findings_of(connection, work_id, time.time())
    queue_deleted_work(connection, work_id)
    connection.execute(works.delete().where(works.c.id == work_id))


def path_parts(path: str) -> list[str]:
    """Return the folders and file name in a path of any operating system."""
    return [part for part in path.replace("\\", "/").split("/") if part not in ("", ".", "..")] or [""]


def _closest_to(folders: Sequence[str], files: Sequence[Work]) -> list[Work]:
    """Return the files whose innermost folders agree longest with these. One whose folder is unknown comes last."""

    def agreement(file: Work) -> int:
        pairs = list(zip(reversed(folders), reversed(path_parts(file.path)), strict=False)) if file.path else []
        return len(pairs) if all(name_key(written) == name_key(stored) for written, stored in pairs) else -1

    best = max([0, *map(agreement, files)])
    return [file for file in files if agreement(file) == best]


def _archived(archived: bool | None) -> list[ColumnElement[bool]]:
    return [] if archived is None else [works.c.archived_at.is_not(None) if archived else works.c.archived_at.is_(None)]


def _row(work: Work) -> dict[str, Any]:
    fields = work.model_dump()
    return fields | derived.work_columns(fields)


def _verdict_inputs(work: Work) -> tuple[str, ...]:
    """Return what findings copy from a work, or draw their verdicts from."""
    return work.title, work.collection, work.license_url, work.creator
