"""The records of registered pictures and videos."""

import time
from collections.abc import Iterable, Iterator
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from backends.clock import iso
from backends.connections import Backends
from backends.errors import NotFound
from backends.scripts import Script
from rights.changes import Change, note_change
from rights.owners import Owners
from rights.paging import MAX_LIMIT, Page, check_limit, every_item, newest, position, position_before
from rights.texts import folded, one_line
from rights.transactions import (
    TextRedis,
    Transaction,
    attempts,
    blob_folder,
    owner_key,
    owner_of,
    read_records,
    record_id,
)

Line = Annotated[str, BeforeValidator(lambda text: one_line(text, 2000) if isinstance(text, str) else text)]

# Reads one stretch of the list, so that a search of a million works never holds the server for long.
# ARGV: the position to start before, the number wanted, then the words. Replies with where to go on, then positions.
_SEARCH = Script("""
local wanted = tonumber(ARGV[2])
local stretch = #ARGV > 2 and 2500 or wanted
local entries = redis.call('ZREVRANGEBYLEX', KEYS[1], '(' .. ARGV[1], '-', 'LIMIT', 0, stretch)
local reply = {''}
for _, entry in ipairs(entries) do
  local tab, matches = string.find(entry, '\\t', 1, true), true
  for word = 3, #ARGV do matches = matches and string.find(entry, ARGV[word], tab, true) end
  if matches then reply[#reply + 1] = string.sub(entry, 1, tab - 1) end
  if #reply > wanted then return reply end
end
if #entries == stretch then reply[1] = string.match(entries[stretch], '^[^\\t]*') end
return reply
""")


class Work(BaseModel):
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

    @property
    def folder(self) -> str:
        return blob_folder(self.owner_id, "works", self.id)

    @property
    def original_blob(self) -> str:
        return f"{self.folder}original"

    @property
    def preview_blob(self) -> str:
        return f"{self.folder}preview.jpg"

    def public(self) -> dict[str, object]:
        return self.model_dump(exclude={"embedded_rights"}) | {"registered_at": iso(self.registered_at)}


def work_id(owner_id: str, sha256: str) -> str:
    """The same file registered again by the same owner is the same work."""
    return record_id("wrk", owner_id, sha256)


class Works:
    """Where a method takes `owner_id`, it sees only that owner's works; None sees everybody's."""

    def __init__(self, backends: Backends) -> None:
        self._backends = backends
        self._redis: TextRedis = backends.redis
        self._owners = Owners(backends)

    def put(self, work: Work) -> None:
        """Add or replace a record. Its blobs are the caller's to store first."""
        if owner_of(work.id) != work.owner_id:
            raise ValueError(f"{work.id} was not made by work_id() for {work.owner_id}")
        for _ in attempts():
            transaction, before = self._begin(work.id)
            transaction.write("HSET", _records(work.owner_id), work.id, work.model_dump_json())
            transaction.write("ZADD", _listing(work.owner_id), 0, _entry(work))
            if before and _judged_by(before) != _judged_by(work):
                note_change(transaction, Change(work_ids={work.id}))
            if transaction.commit():
                return
            self._owners.get(work.owner_id)

    def get(self, work_id: str, owner_id: str | None = None) -> Work:
        work = self.get_many([work_id]).get(work_id)
        if not work or owner_id not in (None, work.owner_id):
            raise NotFound(f"There is no work {work_id[:80]!r}. See `copyhound works list`.")
        return work

    def get_many(self, work_ids: Iterable[str]) -> dict[str, Work]:
        """Those that exist."""
        return {
            work.id: work for work in map(Work.model_validate_json, read_records(self._backends, "works", work_ids))
        }

    def page(
        self, owner_id: str | None = None, cursor: str | None = None, limit: int = 50, text: str = ""
    ) -> Page[Work]:
        """Newest first. Each word of `text` must be in the title, file name, collection or creator."""
        check_limit(limit)
        words, start, positions = folded(text).split()[:20], position_before(cursor), []
        for owner in self._owners.ids(owner_id):
            before, found = start, list[str]()
            while before and len(found) <= limit:
                before, *more = _SEARCH(self._redis, [_listing(owner)], [before, limit + 1, *words])
                found += more
            positions += found
        ids = newest(positions, limit)
        return Page(list(self.get_many(ids.items).values()), ids.next_cursor)

    def all(self, owner_id: str | None = None) -> Iterator[Work]:
        return every_item(lambda cursor: self.page(owner_id, cursor, MAX_LIMIT))

    def count(self, owner_id: str | None = None) -> int:
        pipeline = self._redis.pipeline(transaction=False)
        for owner in self._owners.ids(owner_id):
            pipeline.hlen(_records(owner))
        return sum(pipeline.execute())

    def remove(self, work_id: str, owner_id: str | None = None) -> Work:
        """Delete a work's blobs, its record and its findings with their evidence."""
        from rights.findings import Findings  # Findings are built on works.

        work = self.get(work_id, owner_id)
        # The record goes last, so a removal that a crash cut short is still listed and can be run again.
        self._backends.blobs.delete_under(work.folder)
        for _ in attempts():
            transaction, before = self._begin(work_id)
            transaction.write("HDEL", _records(work.owner_id), work_id)
            note_change(transaction, Change(work_ids={work_id}))
            if not before or transaction.commit():
                break
        Findings(self._backends).rejudge(work.owner_id)
        return work

    def _begin(self, work_id: str) -> tuple[Transaction, Work | None]:
        """A transaction that takes the work as it now stands off the list."""
        owner_id = owner_of(work_id)
        stored = self._redis.hget(_records(owner_id), work_id)
        transaction = Transaction(self._backends, owner_id)
        transaction.expect(stored, "HGET", _records(owner_id), work_id)
        before = Work.model_validate_json(stored) if stored else None
        if before:
            transaction.write("ZREM", _listing(owner_id), _entry(before))
        return transaction, before


def _records(owner_id: str) -> str:
    return owner_key(owner_id, "works")


def _listing(owner_id: str) -> str:
    return owner_key(owner_id, "works", "listing")


def _entry(work: Work) -> str:
    searchable = (folded(text)[:200] for text in (work.title, work.file_name, work.collection, work.creator))
    return f"{position(work.registered_at, work.id)}\t{' '.join(searchable)}"


def _judged_by(work: Work) -> tuple[str, ...]:
    """What findings copy from a work, or draw their verdicts from."""
    return work.title, work.collection, work.license_url, work.creator
