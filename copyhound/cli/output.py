"""Results go to stdout, as JSON lines or tables. Everything else goes to stderr."""

import json
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

import typer

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object a line, and nothing else.")]
OwnerOption = Annotated[str, typer.Option("--owner", metavar="NAME", help="The owner's name or id.")]
OwnerFilter = Annotated[str | None, typer.Option("--owner", metavar="NAME", help="Only this owner's.")]

# Control codes and direction overrides, with which crawled text could rewrite the terminal, and lone surrogates.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(value: object) -> str:
    """Return a value as text, with the characters that could control a terminal replaced."""
    if isinstance(value, list | tuple):
        value = ", ".join(map(str, value))
    return _UNPRINTABLE.sub("\ufffd", "" if value is None else str(value))


def emit(record: Mapping[str, Any]) -> None:
    """Print a record to stdout as one JSON line."""
    print(json.dumps(record, default=str), flush=True)


def say(text: str) -> None:
    """Print a line of the result to stdout."""
    print(printable(text), flush=True)


def note(text: str) -> None:
    """Print progress or advice to stderr."""
    print(printable(text), file=sys.stderr, flush=True)


def complain(text: str) -> None:
    """Print an error to stderr."""
    note(f"Error: {text}")


def report(record: Mapping[str, Any], as_json: bool, text: str) -> None:
    """Print one result to stdout, as JSON or as text."""
    if as_json:
        emit(record)
    else:
        say(text)


def table(records: Iterable[Mapping[str, Any]], columns: Sequence[str], as_json: bool = False, empty: str = "") -> None:
    """Print whole records as JSON lines, or some of their fields as a table."""
    if as_json:
        for record in records:
            emit(record)
        return
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    headings = (Column(name.replace("_", " ").capitalize(), overflow="fold", no_wrap=name == "id") for name in columns)
    grid = Table(*headings, box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for record in records:
        grid.add_row(*(Text(printable(record.get(name))) for name in columns))
    if grid.row_count:
        # In a pipe, a folded URL or id could not be found by grep.
        Console(width=None if sys.stdout.isatty() else 10_000).print(grid)
    elif empty:
        note(empty)


@contextmanager
def progress(description: str, total: int | None = None) -> Iterator[Callable[..., None]]:
    """A bar on a terminal's stderr. Call the result to advance by one, or with Rich's `update` arguments."""
    if not sys.stderr.isatty():
        yield lambda **_: None
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (bars.TextColumn("{task.description}", markup=False), bars.BarColumn(), bars.MofNCompleteColumn())
    options: dict[str, Any] = {"transient": True, "redirect_stdout": sys.stdout.isatty()}
    with bars.Progress(*columns, bars.TimeElapsedColumn(), console=Console(stderr=True), **options) as bar:
        task = bar.add_task(description, total=total)
        yield lambda **changes: bar.update(task, **(changes or {"advance": 1}))
