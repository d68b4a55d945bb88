"""Opens the backends for one command."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from backends.errors import InputRefused, Unavailable
from copyhound.cli.output import note

if TYPE_CHECKING:
    from backends.connections import Backends


@contextmanager
def open_backends(restoring: bool = False) -> Iterator["Backends"]:
    """Connect to the backends for one command, and turn an outage into an error with advice."""
    from backends.connections import OUTAGES
    from backends.settings import load_settings
    from backends.startup import connect

    try:
        with connect(load_settings(), restoring, on_progress=note) as backends:
            yield backends
    except Unavailable:
        raise
    except OUTAGES as error:
        raise Unavailable(f"Redis failed: {error} Run `copyhound doctor` to see why.") from error


@contextmanager
def naming_file_errors(path: Path) -> Iterator[None]:
    """Turn an `OSError` inside the block into an `InputRefused` that names the user's file."""
    try:
        yield
    except OSError as error:
        raise InputRefused(f"{path}: {error.strerror or error}.") from error


def read_text_file(path: Path, max_bytes: int) -> str:
    """Read a text file of at most `max_bytes`, in any encoding that an editor saves."""
    from rights.tables.encodings import decode_text

    with naming_file_errors(path), path.open("rb") as file:
        if len(data := file.read(max_bytes + 1)) > max_bytes:
            raise InputRefused(f"{path} is larger than the limit of {max_bytes:,} bytes.")
    return decode_text(data, path.name)
