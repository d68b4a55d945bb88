"""The Python API."""

from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Self

from backends.connections import connect
from backends.errors import InputRefused
from backends.settings import load_settings
from copyhound.operations.checking import Check, Checker
from copyhound.operations.comparing import Comparison
from copyhound.operations.works import Registrar, Registration
from matcher.matches import Match
from rights.owners import Owners

__all__ = ["Check", "Copyhound", "Match", "Registration", "compare"]

File = str | PathLike[str] | bytes


def compare(work: File, copy: File) -> Match | None:
    """Where `work` is in `copy`, if it is. Each is a picture's path or bytes. Raises `CopyhoundError` for a bad one."""
    return Comparison.of(_content(work)[0], _content(copy)[0]).match


class Copyhound:
    """The works of one installation, shared with the command line. Use it in a `with` block, or call `close`."""

    def __init__(self, home: str | PathLike[str] | None = None) -> None:
        """`home` overrides `COPYHOUND_HOME`. The other settings come from the environment."""
        self._exits = ExitStack()
        self._backends = self._exits.enter_context(connect(load_settings(**({"home": home} if home else {}))))
        self._checker = Checker(self._backends)

    def register(self, file: File, owner: str, title: str = "", collection: str = "") -> Registration:
        """Register a picture's bytes, or a picture's or video's path, for an owner who is added if new."""
        content, name = _content(file)
        registrar = Registrar(self._backends, Owners(self._backends).ensure(owner), self._checker.search)
        registration = registrar.add(content, name, title=title, collection=collection)
        if registration.error:
            raise InputRefused(f"{name}: {registration.error}")
        return registration

    def check(self, file: File) -> Check:
        """The registered works in a picture or video. A bad file is told by the result's `status` and `error`."""
        return self._checker.check(*_content(file))

    def close(self) -> None:
        self._exits.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _content(file: File) -> tuple[bytes | Path, str]:
    return (file, "untitled") if isinstance(file, bytes) else (Path(file), Path(file).name)
