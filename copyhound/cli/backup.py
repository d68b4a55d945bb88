"""`copyhound backup`."""

import os
import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from copyhound.cli.output import JsonFlag, progress, report
from copyhound.cli.session import naming_file_errors, open_backends

app = typer.Typer()


@app.command()
def backup(
    file: Annotated[Path, typer.Argument(help="The ZIP file to write. It holds secrets: keep it private.")],
    as_json: JsonFlag = False,
) -> None:
    """Write all data to one file. Running roles go on meanwhile."""
    from copyhound.operations.backups import back_up

    # Made beside its place and then renamed, so that a failure leaves an earlier backup as it was.
    with naming_file_errors(file), tempfile.TemporaryDirectory(dir=file.parent, prefix=".copyhound-") as folder:
        (draft := Path(folder, "backup")).touch(mode=0o600)
        with open_backends() as backends, draft.open("wb") as out, progress("Copying files") as advance:
            summary = back_up(backends, out, advance)
            out.flush()
            os.fsync(out.fileno())
        draft.replace(file)
    text = f"Wrote {summary.keys:,} records and {summary.blobs:,} files to {file}."
    report({"file": str(file), **asdict(summary)}, as_json, text)
