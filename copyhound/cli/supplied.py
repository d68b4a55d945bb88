"""`copyhound findings supply`."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from copyhound.cli.output import JsonFlag, OwnerOption, note, table
from copyhound.cli.session import naming_file_errors, open_backends


def supply(
    file: Annotated[Path, typer.Argument(help="A screenshot, or a page saved as HTML, ZIP, MHTML or PDF.")],
    owner: OwnerOption,
    url: Annotated[str, typer.Option("--url", metavar="URL", help="The page that the file shows. It is not fetched.")],
    seen_on: Annotated[
        datetime | None, typer.Option(formats=["%Y-%m-%d"], metavar="DATE", help="When it was saved. Default: today.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Record findings from the owner's own evidence of a page that Copyhound may not fetch."""
    from copyhound.discovery.supplied import supply_evidence
    from copyhound.discovery.supplied_files import MAX_BYTES
    from rights.accounts.owners import Owners

    with naming_file_errors(file), file.open("rb") as source:
        data = source.read(MAX_BYTES + 1)
    with open_backends() as backends:
        day = seen_on.date() if seen_on else None
        result = supply_evidence(backends, Owners(backends).find(owner).id, url, data, file.name, day)
    table(result.public()["items"], ("id", "verdict", "title", "reason"), as_json)
    for text in result.notes:
        note(text)
