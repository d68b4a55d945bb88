"""`copyhound events`: what happened to findings, read by cursor."""

from collections.abc import Iterator
from itertools import islice
from typing import Annotated, Any

import typer

from copyhound.cli.output import JsonFlag, OwnerFilter, note, table
from copyhound.cli.records import owner_filter
from copyhound.cli.session import open_backends
from rights.event_log.event_types import HELP

app = typer.Typer()
_TABLE_ROWS = 200


@app.command()
def events(
    owner: OwnerFilter = None,
    after: Annotated[str | None, typer.Option(metavar="CURSOR", help="The cursor of the last event read.")] = None,
    limit: Annotated[int | None, typer.Option(min=1, help=f"Default: {_TABLE_ROWS}, or all with --json.")] = None,
    as_json: JsonFlag = False,
    finding: Annotated[str | None, typer.Option(metavar="ID", help="Only this finding's.")] = None,
    types: Annotated[list[str] | None, typer.Option("--type", metavar="TYPE", help=f"Repeatable. {HELP}.")] = None,
) -> None:
    """Read what happened to findings, or with --type to works, oldest first."""
    from rights.event_log.events import Events
    from rights.findings import Findings
    from rights.storage.paging import MAX_LIMIT

    def records(store: Events, owner_id: str | None, cursor: str | None) -> Iterator[dict[str, Any]]:
        while (page := store.after(owner_id, cursor, MAX_LIMIT, finding, types or ())).items:
            yield from (event.model_dump() | {"cursor": following} for following, event in page.items)
            cursor = page.next_cursor

    with open_backends() as backends:
        if finding:
            Findings(backends).get(finding)
        found = records(Events(backends), owner_filter(backends, owner), after)
        if as_json:
            table(islice(found, limit), (), as_json)
            return
        rows = [record | record["data"] | {"type": record["type"]} for record in islice(found, limit or _TABLE_ROWS)]
    table(rows, ("timestamp", "type", "id", "verdict", "state", "page_url"), empty="No events.")
    if rows:
        note(f"Go on with --after {rows[-1]['cursor']}")
