"""The `--csv` option of `copyhound findings list`."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from copyhound.cli.output import note
from copyhound.cli.records import buffered_output_file

if TYPE_CHECKING:
    from backends.connections import Backends
    from rights.findings import Finding

CsvOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write a CSV file for spreadsheets, or with - to standard output.")
]


def write_csv(path: Path, chunks: Iterable[bytes]) -> None:
    if str(path) == "-":
        sys.stdout.buffer.writelines(chunks)
        return
    with buffered_output_file(path) as file:
        file.writelines(chunks)


def write_findings(backends: "Backends", findings: Iterable["Finding"], path: Path) -> None:
    from copyhound.operations.exporting import findings_as_csv

    write_csv(path, findings_as_csv(backends, findings))
    if str(path) != "-":
        note(f"Wrote {path}.")
