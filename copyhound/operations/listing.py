"""The files to register, from folders and S3 prefixes. The list is kept on disk, so its length costs no memory."""

import os
import posixpath
import sqlite3
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Self

from backends.errors import InputRefused, TooLarge, Unavailable
from backends.jobs.time_limits import bulk_step
from copyhound.operations.inputs import (
    MAX_SIDECAR_BYTES,
    files_in,
    folder_of,
    is_ignored_file,
    picture_or_video,
    sidecar_names,
    sidecar_of,
)
from copyhound.operations.listed_files import stamp_of
from matcher.decoding.limits import check_bytes
from matcher.video import is_video
from matcher.video.limits import MAX_VIDEO_BYTES

if TYPE_CHECKING:
    from backends.blobs.s3 import S3Source

_TABLES = """
PRAGMA cache_size = -512;
CREATE TABLE files (location BLOB UNIQUE, source INTEGER, key TEXT, stamp TEXT, sidecar TEXT);
CREATE TABLE objects (key TEXT PRIMARY KEY, folder TEXT, stem TEXT, stamp TEXT);
"""


@dataclass(frozen=True)
class ListedFile:
    """One file to register, on disk or in S3."""

    location: str  # A path as it was named, or `s3://bucket/key`.
    source: int  # Which of the named files, folders and prefixes it came from.
    key: str  # Empty for a file on disk.
    stamp: str  # Changes whenever the content does. Empty if that cannot be told.
    sidecar_key: str

    def __str__(self) -> str:
        return self.location

    @property
    def name(self) -> str:
        return posixpath.basename(self.key) if self.key else Path(self.location).name

    @property
    def absolute_location(self) -> str:
        return self.location if self.key else os.path.abspath(self.location)


class Listing:
    """The distinct files to register, with those of a folder in the order of `files_in`. Use it in a `with` block."""

    def __init__(self, names: Sequence[str | Path], leaving_out: Path | None = None) -> None:
        """`names` are files, folders and `s3://` URLs. Raises `InputRefused` if they hold no file."""
        self._buckets: dict[int, S3Source] = {}
        self._folders: list[Path] = []
        with ExitStack() as stack:
            # With no name, SQLite makes a temporary file that not even a kill leaves behind.
            self._list = stack.enter_context(closing(sqlite3.connect("")))
            try:
                self._add_all(names, leaving_out)
            except sqlite3.OperationalError as error:
                raise Unavailable(f"Cannot write the list of files to a temporary file: {error}.") from error
            self._count: int = self._list.execute("SELECT count(*) FROM files").fetchone()[0]
            if not self._count:
                shown = (str(self._buckets.get(number, name)) for number, name in enumerate(names))
                raise InputRefused(f"There are no files in {', '.join(shown)}.")
            self._videos = (
                stack.enter_context(tempfile.TemporaryDirectory(prefix="copyhound-")) if self._buckets else ""
            )
            self._exits = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[ListedFile]:
        for location, *rest in self._list.execute("SELECT * FROM files ORDER BY rowid"):
            yield ListedFile(os.fsdecode(location), *rest)

    def folder_of(self, file: ListedFile) -> str:
        """Return the file's folder path, starting at the named folder or prefix that holds it."""
        if not file.key:
            return folder_of(Path(file.location), self._folders)
        named, folder = self._buckets[file.source].named, posixpath.dirname(file.key)
        above = posixpath.dirname(folder if file.key == named else named)
        return folder.removeprefix(above).strip("/")

    def content_of(self, file: ListedFile) -> bytes | Path:
        """A picture's bytes or a video's path. A downloaded video lasts until this process asks for another."""
        if not file.key:
            return picture_or_video(Path(file.location))
        with bulk_step(), self._buckets[file.source].reading(file.key) as (body, size):
            if not is_video(head := body.read(1024)):
                check_bytes(size)
                return head + body.read()
            if size > MAX_VIDEO_BYTES:
                raise TooLarge(f"The video is larger than the limit of {MAX_VIDEO_BYTES >> 30} GiB. Export it smaller.")
            path = Path(self._videos, str(os.getpid()))
            try:
                with path.open("wb") as copy:
                    copy.write(head)
                    copy.writelines(iter(lambda: body.read(1 << 20), b""))
            except OSError as error:
                if not error.strerror:  # The download's, and not the disk's.
                    raise
                raise InputRefused(f"It cannot be downloaded to {self._videos}: {error.strerror}.") from error
            return path

    def sidecar_of(self, file: ListedFile) -> bytes | None:
        if not file.sidecar_key:
            return None if file.key else sidecar_of(Path(file.location))
        with suppress(InputRefused), self._buckets[file.source].reading(file.sidecar_key) as (body, _):
            return body.read(MAX_SIDECAR_BYTES)
        return b"unreadable"

    def _add_all(self, names: Sequence[str | Path], leaving_out: Path | None) -> None:
        self._list.executescript(_TABLES)
        for number, name in enumerate(names):
            if str(name).lower().startswith("s3:"):
                self._add_objects(number, str(name))
            else:
                self._add_files(number, Path(name), leaving_out)

    def _add_files(self, source: int, named: Path, leaving_out: Path | None) -> None:
        if named.is_dir():
            self._folders.append(Path(os.path.abspath(named)))
        left_out = os.stat(leaving_out) if leaving_out and leaving_out.exists() else None
        for path in files_in([named]):
            stamp = ""
            with suppress(OSError):  # Reading it will name the cause.
                if left_out and os.path.samestat(path.stat(), left_out):
                    continue
                stamp = stamp_of([path.stat()])
            self._add(ListedFile(str(path), source, "", stamp, ""))

    def _add_objects(self, source: int, url: str) -> None:
        from backends.blobs.s3 import S3Source

        self._buckets[source] = bucket = S3Source(url)
        self._list.execute("DELETE FROM objects")
        rows = ((key, posixpath.dirname(key), posixpath.splitext(key)[0], stamp) for key, stamp in bucket.objects())
        self._list.executemany("INSERT OR IGNORE INTO objects VALUES (?, ?, ?, ?)", rows)
        for key, folder, stamp in self._list.execute(
            "SELECT key, folder, stamp FROM objects ORDER BY folder, stem, key"
        ):
            is_below = key.startswith(bucket.prefix) and not any(
                map(is_ignored_file, key[len(bucket.prefix) :].split("/"))
            )
            if is_below or key == bucket.named:
                beside = (posixpath.join(folder, name) for name in sidecar_names(posixpath.basename(key)))
                sidecar = next(filter(self._has_object, beside), "")
                self._add(ListedFile(bucket.location_of(key), source, key, stamp, sidecar))

    def _has_object(self, key: str) -> bool:
        return bool(self._list.execute("SELECT 1 FROM objects WHERE key = ?", [key]).fetchone())

    def _add(self, file: ListedFile) -> None:
        row = os.fsencode(file.location), file.source, file.key, file.stamp, file.sidecar_key
        self._list.execute("INSERT OR IGNORE INTO files VALUES (?, ?, ?, ?, ?)", row)
