"""What every blob store does."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path

from backends.errors import InputRefused


class BlobStore(ABC):
    """Names look like relative paths. A write is whole or absent. An outage raises `Unavailable`."""

    @abstractmethod
    def put(self, name: str, data: bytes, durable: bool = True) -> None:
        """`durable=False` skips waiting for the disk, for bytes that can be made again."""

    @abstractmethod
    def get(self, name: str) -> bytes:
        """Raises `NotFound`."""

    @abstractmethod
    def put_file(self, name: str, path: Path) -> None: ...

    @abstractmethod
    def get_file(self, name: str, path: Path) -> None:
        """Raises `NotFound`."""

    @abstractmethod
    def exists(self, name: str) -> bool: ...

    @abstractmethod
    def delete(self, name: str) -> None:
        """Does nothing if there is no such blob."""

    @abstractmethod
    def names(self, prefix: str = "") -> Iterator[str]:
        """The names that start with `prefix`, in no promised order."""

    def folders(self, prefix: str) -> set[str]:
        """The names of the folders directly in `prefix`, which ends with a slash."""
        paths = (name.removeprefix(prefix) for name in self.names(prefix))
        return {path.partition("/")[0] for path in paths if "/" in path}

    def delete_under(self, prefix: str) -> None:
        for name in list(self.names(checked(prefix.rstrip("/")) + "/")):
            self.delete(name)


def checked(name: str) -> str:
    if "\0" in name or any(not part or part.startswith(".") for part in name.split("/")):
        raise InputRefused(f"{name!r} is not a blob name.")
    return name
