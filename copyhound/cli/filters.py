"""The options that narrow a list of findings, and a report on them."""

from collections.abc import Mapping
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from copyhound.cli.records import StateChoice, VerdictChoice, chosen, owner_filter

if TYPE_CHECKING:
    from backends.connections import Backends
    from rights.findings import Filters

Verdicts = Annotated[list[VerdictChoice] | None, typer.Option("--verdict", help="Repeatable.")]
States = Annotated[list[StateChoice] | None, typer.Option("--state", help="Repeatable.")]
Confidence = Annotated[Literal["confirmed", "possible"] | None, typer.Option(help="The matcher's.")]
Present = Annotated[bool | None, typer.Option("--present/--removed", help="Whether the copy is still up.")]
Site = Annotated[str | None, typer.Option(help="A whole site, such as example.org.")]
WorkId = Annotated[str | None, typer.Option(metavar="ID", help="As `works list` shows it.")]
Day = Annotated[
    datetime | None,
    typer.Option(
        formats=["%Y-%m-%d", "%Y-%m-%dT%H:%M:%SZ"], metavar="DATE", help="By first sighting in UTC, this day included."
    ),
]
CrawlId = Annotated[str | None, typer.Option(metavar="ID", help="Only what this crawl saw.")]
LicenseId = Annotated[str | None, typer.Option(metavar="ID", help="Only verdicts that rest on this license.")]
Collection = Annotated[str | None, typer.Option(metavar="NAME", help="Only works in this collection.")]
Search = Annotated[str, typer.Option(metavar="TEXT", help="Words in the page's URL or title, or the work's title.")]


def filters_from(backends: "Backends", options: Mapping[str, Any]) -> "Filters":
    """Build filters from a command's options. An unknown id is an error, since it would read as "no findings"."""
    from copyhound.operations.filtering import checked
    from rights.findings import Filters

    since, until = (options[name] and options[name].date() for name in ("since", "until"))
    filters = Filters(
        owner_id=owner_filter(backends, options["owner"]),
        verdicts=chosen(options["verdicts"]),
        states=chosen(options["states"]),
        confidence=options["confidence"],
        present=options["present"],
        site=options["site"],
        work_id=options["work"],
        since=since,
        until=until,
        crawl_id=options["crawl"],
        license_id=options["license"],
        collection=options["collection"],
        text=options["search"],
    )
    return checked(backends, filters, None)
