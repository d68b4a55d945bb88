"""`copyhound reports`: uses and fees by work, site, month or licensee."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

import typer

from copyhound.cli.output import JsonFlag, OwnerFilter, note, table
from copyhound.cli.records import owner_filter, written_whole
from copyhound.cli.session import opened

app = typer.Typer()

Day = Annotated[datetime | None, typer.Option(formats=["%Y-%m-%d"], help="By first sighting, this day included.")]


@app.command()
def reports(
    by: Annotated[Literal["work", "site", "month", "licensee"], typer.Option(help="What a row stands for.")] = "work",
    owner: OwnerFilter = None,
    since: Day = None,
    until: Day = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a CSV file for spreadsheets.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Count uses by verdict, and add up the fees that licenses charge for them."""
    from rights.reports import report

    with opened() as backends:
        first, last = (moment.date() if moment else None for moment in (since, until))
        result = report(backends, by, owner_filter(backends, owner), first, last)
    if csv:
        with written_whole(csv) as file:
            file.write(result.csv())
        note(f"Wrote {csv}. Rows: {len(result.rows)}.")
    if as_json or not csv:
        table(result.rows, result.columns, as_json, "No uses to report.")
