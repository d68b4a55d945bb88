"""What the commands about findings, events, webhooks and reports have in common."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from copyhound.cli.session import naming_file_errors

if TYPE_CHECKING:
    from backends.connections import Backends

# Typer takes a repeatable choice only as an enum, and the models' own types are too slow to import for --help.
VerdictChoice = StrEnum("VerdictChoice", ["infringing", "licensed", "own_site", "needs_review"])
StateChoice = StrEnum("StateChoice", ["new", "confirmed", "dismissed", "notice_sent", "resolved"])


def chosen(choices: list[Any] | None) -> list[Any]:
    """Return the values of a repeatable enum option."""
    return [choice.value for choice in choices or ()]


def owner_filter(backends: "Backends", name: str | None) -> str | None:
    """Return the id of the named owner, or None if no name was given."""
    from rights.accounts.owners import Owners

    return None if name is None else Owners(backends).find(name).id


@contextmanager
def buffered_output_file(path: Path) -> Iterator[IO[bytes]]:
    """Yield a temporary file that is copied to `path` on success, so that a failure keeps an earlier file intact."""
    with naming_file_errors(path), tempfile.TemporaryFile() as draft:
        yield draft
        draft.seek(0)
        with path.open("wb") as file:
            shutil.copyfileobj(draft, file)
