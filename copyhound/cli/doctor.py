"""`copyhound doctor`."""

from dataclasses import asdict
from typing import Annotated

import typer

from backends.errors import CopyhoundError
from copyhound.cli.output import JsonFlag, table
from copyhound.cli.session import open_backends

app = typer.Typer()


@app.command()
def doctor(
    as_json: JsonFlag = False,
    remove_orphans: Annotated[
        bool,
        typer.Option("--remove-orphans", "--fix", help="Delete the signatures, files and keys that no record names."),
    ] = False,
) -> None:
    """Check the settings, stores and roles, and say what to mend. The exit status is 1 if anything is broken."""
    from copyhound.operations.diagnosis import Diagnosis, diagnose

    try:
        with open_backends() as backends:
            found = list(diagnose(backends, remove_orphans))
    except CopyhoundError as error:
        found = [Diagnosis("start", "error", str(error))]
    table(map(asdict, found), ["check", "level", "detail"], as_json)
    raise typer.Exit(1 if any(diagnosis.level == "error" for diagnosis in found) else 0)
