"""`--dry-run` for the commands whose changes can flip verdicts."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from copyhound.cli.output import note, report

if TYPE_CHECKING:
    from backends.connections import Backends

Result = TypeVar("Result")
DryRun = Annotated[bool, typer.Option("--dry-run", help="Say what would change, verdicts too, and change nothing.")]


def unless_dry_run(
    dry_run: bool, backends: "Backends", owner_id: str, change: Callable[[], Result], as_json: bool
) -> Result:
    """Return the result of `change`. A dry run prints its effect on verdicts instead, and ends the command."""
    from rights.findings.previews import preview

    if not dry_run:
        return change()
    found = preview(backends, owner_id, change)[1]
    report(found.public(), as_json, found.in_words())
    note("This was a dry run, and nothing was changed.")
    raise typer.Exit
