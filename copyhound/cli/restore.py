"""`copyhound restore`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from copyhound.cli.output import JsonFlag, progress, report
from copyhound.cli.session import naming_file_errors, open_backends

app = typer.Typer()


@app.command()
def restore(
    file: Annotated[Path, typer.Argument(help="A file from `copyhound backup`.")], as_json: JsonFlag = False
) -> None:
    """Load a backup into an empty store of any kind. This is also how a laptop's data moves to a cluster."""
    from copyhound.operations.restoring import restore_backup

    with open_backends(restoring=True) as backends, naming_file_errors(file), progress("Copying files") as advance:
        summary = restore_backup(backends, file, advance)
    text = f"Restored {summary.keys:,} records and {summary.blobs:,} files, as they were at {summary.made_at}."
    report({"file": str(file), **asdict(summary)}, as_json, text)
