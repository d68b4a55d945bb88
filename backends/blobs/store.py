"""The interface of a blob store."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path

from backends.errors import InputRefused


class BlobStore(ABC):
    """Stores bytes under names that look like relative paths. Writes are atomic. An outage raises `Unavailable`."""

    @abstractmethod
    def put(self, name: str, data: bytes, durable: bool = True) -> None:
        """Store the bytes. `durable=False` skips the sync to disk, for bytes that can be made again."""

    @abstractmethod
    def get(self, name: str) -> bytes:
        """Return the blob's bytes, or raise `NotFound`."""

    @abstractmethod
    def put_file(self, name: str, path: Path) -> None: ...

    @abstractmethod
    def get_file(self, name: str, path: Path) -> None:
        """Copy the blob to a local file, or raise `NotFound`."""

    @abstractmethod
    def exists(self, name: str) -> bool: ...

    @abstractmethod
    def delete(self, name: str) -> None:
        """Delete the blob, if it exists."""

    @abstractmethod
    def names(self, prefix: str = "") -> Iterator[str]:
        """Yield the names that start with `prefix`, in no particular order."""

    def folders(self, prefix: str) -> set[str]:
        """Return the names of the folders directly in `prefix`, which ends with a slash."""
        paths = (name.removeprefix(prefix) for name in self.names(prefix))
        return {path.partition("/")[0] for path in paths if "/" in path}

    def delete_under(self, prefix: str) -> None:
        for name in list(self.names(checked_blob_name(prefix.rstrip("/")) + "/")):
            self.delete(name)


def checked_blob_name(name: str) -> str:
    """Return the name if it is a valid blob name, and otherwise raise `InputRefused`."""
    if "\0" in name or any(not part or part.startswith(".") for part in name.split("/")):
        raise InputRefused(f"{name!r} is not a blob name.")
    return name
