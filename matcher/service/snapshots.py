"""Snapshots of a seat's index in the blob store. They only save time: without one, a matcher loads from the catalog."""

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

from backends.connections import Backends
from backends.errors import CopyhoundError
from backends.metrics import count
from matcher.catalog import Catalog
from matcher.service.follower import Follower
from matcher.signature import SIGNATURE_VERSION

logger = logging.getLogger(__name__)

PREFIX = "snapshots/"
ABANDONED_SECONDS = 3600  # A scratch folder this old was left by a killed process.
_CHECKSUM_BYTES = 4


class Snapshots:
    def __init__(self, backends: Backends) -> None:
        self._blobs = backends.blobs
        self._catalog = Catalog(backends)
        # Not the system's temporary folder, which is often memory.
        self._scratch = backends.settings.home / "snapshot-scratch"

    def restore(self, seat: int) -> Follower:
        """The follower last saved for this seat, or an empty one."""
        try:
            if self._blobs.exists(snapshot_name(seat)):
                with self._scratch_folder() as folder:
                    self._blobs.get_file(snapshot_name(seat), Path(folder, "snapshot"))
                    with Path(folder, "snapshot").open("rb") as file:
                        if file.read(_CHECKSUM_BYTES) != _checksum(file):
                            raise ValueError("it is damaged")
                        follower = Follower.restore(self._catalog, file)
                count("matcher_snapshots", outcome="restored")
                return follower
        except (CopyhoundError, OSError, ValueError) as error:
            count("matcher_snapshots", outcome="unusable")
            logger.warning("Loading from the catalog, as the snapshot of seat %d cannot be used: %s", seat, error)
        return Follower(self._catalog)

    def save(self, follower: Follower, seat: int) -> threading.Thread | None:
        """Save the follower as it is now, while the caller goes on using it. The thread ends when that is over.

        A forked child does the writing. It shares the index's memory, so nothing is copied and no search waits.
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
                    count("matcher_snapshots", outcome="saved")
                except (CopyhoundError, OSError) as error:
                    _note_failure(seat, error)

        thread = threading.Thread(target=upload, name="snapshot")
        thread.start()
        return thread

    def keep_only(self, seats: Collection[int]) -> None:
        """Delete the snapshots of empty seats and of other signature versions."""
        for name in set(self._blobs.names(PREFIX)) - set(map(snapshot_name, seats)):
            self._blobs.delete(name)

    def _scratch_folder(self) -> tempfile.TemporaryDirectory[str]:
        self._scratch.mkdir(mode=0o700, parents=True, exist_ok=True)
        for folder in self._scratch.iterdir():
            with suppress(FileNotFoundError):
                if time.time() - folder.stat().st_mtime > ABANDONED_SECONDS:
                    shutil.rmtree(folder, ignore_errors=True)
        return tempfile.TemporaryDirectory(dir=self._scratch)


def snapshot_name(seat: int) -> str:
    return f"{PREFIX}v{SIGNATURE_VERSION}-seat-{seat}"


def _write_and_exit(follower: Follower, path: Path) -> NoReturn:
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
        os._exit(status)


def _checksum(file: BinaryIO) -> bytes:
    """Of all that follows the stored checksum. Leaves the file there."""
    checksum = 0
    file.seek(_CHECKSUM_BYTES)
    while block := file.read(1 << 20):
        checksum = zlib.crc32(block, checksum)
    file.seek(_CHECKSUM_BYTES)
    return checksum.to_bytes(_CHECKSUM_BYTES)


def _note_failure(seat: int, error: Exception) -> None:
    count("matcher_snapshots", outcome="failed")
    logger.warning("No snapshot of seat %d was saved, so its next start takes longer: %s", seat, error)
