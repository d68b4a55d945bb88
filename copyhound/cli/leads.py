"""`copyhound leads`."""

from typing import Annotated

import typer

from copyhound.cli.output import JsonFlag, OwnerFilter, report, table
from copyhound.cli.session import open_backends

app = typer.Typer(no_args_is_help=True, help="Pages that may show a work, and how checking them ended.")


@app.command("list")
def list_leads(
    owner: OwnerFilter = None,
    status: Annotated[
        str, typer.Option(metavar="NAME", help="queued, checking, matched, no_match, gone or unverified.")
    ] = "",
    provider: Annotated[str, typer.Option(metavar="NAME", help="Only the leads that came from here.")] = "",
    as_json: JsonFlag = False,
) -> None:
    """List leads, newest first."""
    from rights.accounts.owners import Owners
    from rights.discovery import Leads

    with open_backends() as backends:
        found = Leads(backends).all(Owners(backends).find(owner).id if owner else None, status, provider)
        empty = "No such leads. `copyhound providers list` shows whether the providers answered."
        table(
            (lead.public() for lead in found), ["id", "status", "provider", "work_id", "url", "detail"], as_json, empty
        )


@app.command()
def recheck(lead_id: Annotated[str, typer.Argument(metavar="ID")], as_json: JsonFlag = False) -> None:
    """Queue a lead to be fetched again."""
    from rights.discovery import Leads

    with open_backends() as backends:
        lead = Leads(backends).recheck(lead_id)
    report(lead.public(), as_json, f"{lead.url} is {lead.status}.")
