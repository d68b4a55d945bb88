"""Blobs as files."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from backends.blobs.store import BlobStore, checked_blob_name
from backends.errors import NotFound, Unavailable
from backends.jobs.time_limits import bulk_step


class FolderStore(BlobStore):
    """A blob store in a local folder. Each write goes to a temporary file that is then renamed."""

    def __init__(self, root: Path) -> None:
        self.root = root

    def put(self, name: str, data: bytes, durable: bool = True) -> None:
        with self._writing(name, durable) as file:
            file.write(data)

    def put_file(self, name: str, path: Path) -> None:
        with bulk_step(), path.open("rb") as source, self._writing(name, durable=True) as file:
            shutil.copyfileobj(source, file)

    def get(self, name: str) -> bytes:
        with self._reading(name) as file:
            return file.read()

    def get_file(self, name: str, path: Path) -> None:
        with bulk_step(), self._reading(name) as file, path.open("wb") as target:
            shutil.copyfileobj(file, target)

    def exists(self, name: str) -> bool:
        return self._path(name).is_file()

    def delete(self, name: str) -> None:
        self._path(name).unlink(missing_ok=True)

    def names(self, prefix: str = "") -> Iterator[str]:
        for folder, _, files in os.walk(self.root / prefix.rpartition("/")[0]):
            found = (Path(folder, file).relative_to(self.root).as_posix() for file in files if file[0] != ".")
            yield from (name for name in sorted(found) if name.startswith(prefix))

    def folders(self, prefix: str) -> set[str]:
        return set(next((folders for _, folders, _ in os.walk(self.root / prefix)), ()))

    def delete_under(self, prefix: str) -> None:
        super().delete_under(prefix)
        shutil.rmtree(self._path(prefix.rstrip("/")), ignore_errors=True)

    def _path(self, name: str) -> Path:
        return self.root / checked_blob_name(name)

    @contextmanager
    def _reading(self, name: str) -> Iterator[BinaryIO]:
        try:
            with self._path(name).open("rb") as file:
                yield file
        except FileNotFoundError:
            raise NotFound(f"The blob store has no {name}.") from None
        except OSError as error:
            raise Unavailable(f"Cannot read {name} from {self.root}: {error.strerror}.") from error

    @contextmanager
    def _writing(self, name: str, durable: bool) -> Iterator[BinaryIO]:
        path = self._path(name)
        partial = path.with_name(f".{secrets.token_hex(8)}")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                yield file
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            partial.replace(path)
        except OSError as error:
            raise Unavailable(f"Cannot write to {self.root}: {error.strerror}.") from error
        finally:
            with suppress(OSError):
                partial.unlink()
