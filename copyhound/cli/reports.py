"""`copyhound reports`: uses, sales, and contributors' statements."""

from typing import Annotated, Any, Literal, cast, get_args

import typer

from copyhound.cli import filters as options
from copyhound.cli.exports import CsvOption, write_csv
from copyhound.cli.output import JsonFlag, OwnerFilter, note, table
from copyhound.cli.session import open_backends

app = typer.Typer()

Grouping = Literal["work", "site", "month", "licensee", "creator", "collection", "license", "currency", "invoice"]
_ON_FINDINGS = (
    "verdicts",
    "states",
    "confidence",
    "present",
    "site",
    "work",
    "crawl",
    "license",
    "collection",
    "search",
)


@app.command()
def reports(
    by: Annotated[Grouping | None, typer.Option(help="What a row stands for. Default: work, or currency.")] = None,
    owner: OwnerFilter = None,
    since: options.Day = None,
    until: options.Day = None,
    csv: CsvOption = None,
    as_json: JsonFlag = False,
    verdicts: options.Verdicts = None,
    states: options.States = None,
    confidence: options.Confidence = None,
    present: options.Present = None,
    site: options.Site = None,
    work: options.WorkId = None,
    crawl: options.CrawlId = None,
    license: options.LicenseId = None,
    collection: options.Collection = None,
    search: options.Search = "",
    sales: Annotated[bool, typer.Option("--sales", help="What was billed and paid, by the sale's date.")] = False,
    statements: Annotated[bool, typer.Option("--statements", help="Each creator's months, with their share.")] = False,
    creator: Annotated[
        str | None, typer.Option(metavar="NAME", help="With --statements: this creator's, sale by sale.")
    ] = None,
    settlements: Annotated[bool, typer.Option("--settlements", help="What cases were offered and have paid.")] = False,
) -> None:
    """Count uses by verdict and add up the fees for each use, with the filters of findings. Or report on sales."""
    given = dict(locals())
    from rights import reports as made

    if sales + statements + settlements > 1 or (creator and not statements):
        raise typer.BadParameter("Give --sales, --settlements or --statements, not two. --creator goes with the last.")
    groupings = made.SettlementGrouping if settlements else made.SalesGrouping if sales or statements else made.Grouping
    if (grouping := cast(Any, by or get_args(groupings)[0])) not in get_args(groupings):
        raise typer.BadParameter(
            f"--by {by} goes with --{'sales' if by in get_args(made.SalesGrouping) else 'settlements'}."
        )
    if (sales or statements or settlements) and any(given[name] not in (None, "", []) for name in _ON_FINDINGS):
        raise typer.BadParameter("These reports take --owner, --since and --until, and no filter on findings.")
    with open_backends() as backends:
        filters = options.filters_from(backends, given)
        scope = filters.owner_id, filters.since, filters.until
        if statements:
            result = (made.statement_lines if creator else made.statements)(backends, *scope, creator)
        elif sales:
            result = made.sales_report(backends, grouping, *scope)
        elif settlements:
            result = made.settlements_report(backends, grouping, *scope)
        else:
            result = made.report(backends, grouping, filters=filters)
    if csv:
        write_csv(csv, [result.csv()])
        note(f"Wrote {csv}. Rows: {len(result.rows)}.")
    if as_json or not csv:
        subject = "settlements" if settlements else "sales" if sales or statements else "uses"
        table(result.rows, result.columns, as_json, f"No {subject} to report.")
    for text in result.notes:
        note(f"Note: {text}")
