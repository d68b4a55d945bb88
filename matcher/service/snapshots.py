"""Snapshots of a seat's index in the blob store. They only save time: without one, a matcher loads from the catalog.

A snapshot is searched where it lies, as a mapped file. If the blob store is not on the home's own disk, that file is a
copy in the home, which the matchers of one machine share.
"""

from __future__ import annotations

import gc
import logging
import os
import shutil
import tempfile
import threading
import time
import zlib
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NoReturn

from backends.blobs.folder import FolderStore
from backends.connections import Backends
from backends.errors import CopyhoundError, NotFound
from backends.monitoring.metrics import count
from matcher.catalog import Catalog
from matcher.index.segments import INDEX_VERSION
from matcher.service.follower import ShardIndex
from matcher.signature import SIGNATURE_VERSION

logger = logging.getLogger(__name__)

PREFIX = "snapshots/"
COPIES_FOLDER = "snapshot-copies"
ABANDONED_SECONDS = 3600  # A scratch folder this old was left by a killed process.
_CHECKSUM_BYTES = 4
_CURRENT_PREFIX = f"{PREFIX}v{SIGNATURE_VERSION}.{INDEX_VERSION}-"


class Snapshots:
    """Saves and restores the snapshot of each seat, which is a matcher's numbered position."""

    def __init__(self, backends: Backends) -> None:
        self._blobs = backends.blobs
        self._catalog = Catalog(backends)
        # Not the system's temporary folder, which is often memory.
        self._scratch = backends.settings.home / "snapshot-scratch"
        self._copies = backends.settings.home / COPIES_FOLDER

    def restore(self, seat: int) -> ShardIndex:
        """The follower last saved for this seat, or an empty one."""
        try:
            self.discard_outdated()
            if self._blobs.exists(snapshot_name(seat)):
                follower = self._open(seat)
                count("matcher_snapshots", outcome="restored")
                return follower
        except (CopyhoundError, OSError, ValueError) as error:
            count("matcher_snapshots", outcome="unusable")
            logger.warning("Loading from the catalog, as the snapshot of seat %d cannot be used: %s", seat, error)
        return ShardIndex(self._catalog)

    def stamp(self, seat: int) -> str | None:
        """A token that changes with the seat's snapshot. None if it has none, or the store cannot say."""
        try:
            return self._blobs.get(_stamp_name(seat)).decode("ascii")
        except (CopyhoundError, ValueError):
            return None

    def save(self, follower: ShardIndex, seat: int) -> threading.Thread | None:
        """Save the follower as it is now, while the caller goes on using it. The thread ends when that is over.

        A forked child does the writing. It shares the index's memory and merges it on the way, so no search waits.
        """
        try:
            folder = self._scratch_folder()
            child = os.fork()
        except OSError as error:
            _note_failure(seat, error)
            return None
        path = Path(folder.name, "snapshot")
        if child == 0:
            _write_and_exit(follower, path)

        def upload() -> None:
            with folder:
                try:
                    if status := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]):
                        raise OSError(f"writing {path} ended with status {status}; is the disk full?")
                    self._blobs.put_file(snapshot_name(seat), path)
                    self._blobs.put(_stamp_name(seat), _stamp_of(path).encode())
                    if not self._in_place(seat):
                        self._keep_copy(seat, path)
                    count("matcher_snapshots", outcome="saved")
                except (CopyhoundError, OSError) as error:
                    _note_failure(seat, error)

        thread = threading.Thread(target=upload, name="snapshot")
        thread.start()
        return thread

    def keep_only(self, seats: Collection[int]) -> None:
        """Delete the snapshots of other seats and of other versions."""
        for name in set(self._blobs.names(PREFIX)) - {*map(snapshot_name, seats), *map(_stamp_name, seats)}:
            self._blobs.delete(name)

    def discard_outdated(self) -> None:
        """Delete snapshots of other versions, and this machine's copies of snapshots that were replaced or deleted."""
        for name in list(self._blobs.names(PREFIX)):
            if not name.startswith(_CURRENT_PREFIX):
                self._blobs.delete(name)
        for copy in self._copies.glob("*_*"):
            seat, _, stamp = copy.name.partition("_")
            with suppress(NotFound, ValueError):
                if self._blobs.get(_stamp_name(int(seat))) == stamp.encode():
                    continue
            copy.unlink(missing_ok=True)

    def _open(self, seat: int) -> ShardIndex:
        in_place = self._in_place(seat)
        path = in_place or self._local_copy(seat)
        with path.open("rb") as file:
            if file.read(_CHECKSUM_BYTES) != _checksum(file):
                if not in_place:
                    path.unlink(missing_ok=True)
                raise ValueError("it is damaged")
            return ShardIndex.restore(self._catalog, file, mapped=True)

    def _in_place(self, seat: int) -> Path | None:
        """Return the blob's own path if it is on the home's disk. A network share could take a mapped file away."""
        if not isinstance(self._blobs, FolderStore):
            return None
        self._scratch.mkdir(mode=0o700, parents=True, exist_ok=True)
        same_disk = self._blobs.root.stat().st_dev == self._scratch.stat().st_dev
        return self._blobs.root / snapshot_name(seat) if same_disk else None

    def _local_copy(self, seat: int) -> Path:
        for copy in self._copies.glob(f"{seat}_*"):  # Only the current one is left.
            return copy
        with self._scratch_folder() as folder:
            self._blobs.get_file(snapshot_name(seat), Path(folder, "snapshot"))
            return self._keep_copy(seat, Path(folder, "snapshot"))

    def _keep_copy(self, seat: int, path: Path) -> Path:
        copy = self._copies / f"{seat}_{_stamp_of(path)}"
        self._copies.mkdir(mode=0o700, exist_ok=True)
        try:
            os.link(path, copy)  # Unlike a rename, this keeps a copy that another matcher has just mapped.
        except FileExistsError:
            pass
        except OSError:
            path.replace(copy)
        return copy

    def _scratch_folder(self) -> tempfile.TemporaryDirectory[str]:
        self._scratch.mkdir(mode=0o700, parents=True, exist_ok=True)
        for folder in self._scratch.iterdir():
            with suppress(FileNotFoundError):
                if time.time() - folder.stat().st_mtime > ABANDONED_SECONDS:
                    shutil.rmtree(folder, ignore_errors=True)
        return tempfile.TemporaryDirectory(dir=self._scratch)


def snapshot_name(seat: int) -> str:
    return f"{_CURRENT_PREFIX}seat-{seat}"


def _stamp_name(seat: int) -> str:
    return f"{snapshot_name(seat)}.stamp"


def _stamp_of(path: Path) -> str:
    with path.open("rb") as file:
        return f"{file.read(_CHECKSUM_BYTES).hex()}-{path.stat().st_size}"


def _write_and_exit(follower: ShardIndex, path: Path) -> NoReturn:
    status = 1
    try:
        gc.disable()  # A collection would touch, and so copy, every shared page of objects.
        os.nice(10)
        with path.open("w+b") as file:
            file.write(bytes(_CHECKSUM_BYTES))
            follower.snapshot(file)
            checksum = _checksum(file)
            file.seek(0)
            file.write(checksum)
        status = 0
    finally:
        os._exit(status)  # A forked child must not run its parent's exit handlers, or return into its code.


def _checksum(file: BinaryIO) -> bytes:
    """Return the CRC-32 of the bytes after the stored checksum, and leave the file positioned at those bytes."""
    checksum = 0
    file.seek(_CHECKSUM_BYTES)
    while block := file.read(1 << 20):
        checksum = zlib.crc32(block, checksum)
    file.seek(_CHECKSUM_BYTES)
    return checksum.to_bytes(_CHECKSUM_BYTES)


def _note_failure(seat: int, error: Exception) -> None:
    count("matcher_snapshots", outcome="failed")
    logger.warning("No snapshot of seat %d was saved, so its next start takes longer: %s", seat, error)
