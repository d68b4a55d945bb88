"""`copyhound backup`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from copyhound.cli.output import JsonFlag, progress, report
from copyhound.cli.records import written_whole
from copyhound.cli.session import opened

app = typer.Typer()


@app.command()
def backup(
    file: Annotated[Path, typer.Argument(help="The ZIP file to write. It holds secrets: keep it private.")],
    as_json: JsonFlag = False,
) -> None:
    """Write all data to one file. Running roles wait while the records are read, and lose nothing."""
    from copyhound.operations.backups import back_up

    with opened() as backends, written_whole(file) as out, progress("Copying files") as advance:
        summary = back_up(backends, out, advance)
    text = f"Wrote {summary.keys:,} records and {summary.blobs:,} files to {file}."
    report({"file": str(file), **asdict(summary)}, as_json, text)
