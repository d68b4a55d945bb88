"""`copyhound upgrade`."""

from typing import Annotated

import typer

from backends.errors import Conflict
from copyhound.cli.output import JsonFlag, note, report
from copyhound.cli.session import open_backends

app = typer.Typer()


@app.command()
def upgrade(
    drop_old_data: Annotated[
        bool, typer.Option("--drop-old-data", help="Delete the records that Redis kept from before the upgrade.")
    ] = False,
    again: Annotated[
        bool,
        typer.Option("--again", help="Move those old records into an empty database. Later changes are not in them."),
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Bring the stored data up to this release. Any other command does that too."""
    from backends.formats import FORMAT_KEY, FORMAT_VERSION
    from backends.upgrade import old_data
    from backends.upgrade.move_to_sql import move_to_sql

    if again:
        with open_backends(restoring=True) as backends, backends.database.setup_lock():
            if not old_data.is_kept(backends) and backends.redis.get(FORMAT_KEY) != "1":
                raise Conflict("Redis has no records from before the upgrade. Restore a backup instead.")
            move_to_sql(backends, note)
    with open_backends() as backends:
        if drop_old_data:
            old_data.drop_old_data(backends)
        is_kept, location = old_data.is_kept(backends), backends.database.location
    kept = " Redis still has the old records; --drop-old-data deletes them." if is_kept else ""
    record = {"format": FORMAT_VERSION, "database": location, "old_data_kept": is_kept}
    report(record, as_json, f"The data is in format {FORMAT_VERSION}, and the records are in {location}.{kept}")
