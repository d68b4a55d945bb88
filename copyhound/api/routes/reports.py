"""Reports on uses and sales, and contributors' shares and statements."""

from datetime import date
from typing import Annotated, Literal

from fastapi import Query, Response
from fastapi.responses import JSONResponse
from pydantic import Field

from copyhound.api.access import CurrentCaller
from copyhound.api.conventions import Body, Json, OwnerField, OwnerQuery, Text, api_router
from copyhound.api.downloads import download, file_route_options
from copyhound.api.records import Record, Results
from copyhound.api.routes.findings import Filtered
from rights import reports
from rights.reports.shares import Share, Shares

router = api_router("reports")
Format = Literal["json", "csv"]
Day = Annotated[date | None, Query(description="By the date of the sale, this day included")]


class ShareChange(Body):
    creator: Text = Field(description="As their works name them, or * for all who have no share of their own")
    percent: Text | float = Field(description="Such as `50%`. `none` takes the share away")
    since: Text = Field("", description="The first month, such as 2030-01. By default all months")
    owner: OwnerField = None


class ShareRecord(Record):
    creator: str
    percent: str
    since: str | None


@router.get("/reports", **file_route_options("application/json", "text/csv"))
def get_report(
    caller: CurrentCaller,
    filters: Filtered,
    by: reports.Grouping = "work",
    format: Format = "json",
) -> Response:
    """Uses and the fees they earn, for the findings that meet the filters. Dismissed ones count only on request."""
    return _answer(reports.report(caller.services.backends, by, filters=filters), format, f"uses-by-{by}")


@router.get("/reports/sales", **file_route_options("application/json", "text/csv"))
def get_sales(
    caller: CurrentCaller,
    by: reports.SalesGrouping = "month",
    since: Day = None,
    until: Day = None,
    owner: OwnerQuery = None,
    format: Format = "json",
) -> Response:
    """What was billed and paid, by each sale's own date, whether or not a crawl has seen it."""
    report = reports.sales_report(caller.services.backends, by, caller.scope(owner), since, until)
    return _answer(report, format, f"sales-by-{by}")


@router.get("/reports/settlements", **file_route_options("application/json", "text/csv"))
def get_settlements(
    caller: CurrentCaller,
    by: reports.SettlementGrouping = "currency",
    since: Day = None,
    until: Day = None,
    owner: OwnerQuery = None,
    format: Format = "json",
) -> Response:
    """What was offered, invoiced and paid in cases, and what is outstanding. `by=invoice` lists every invoice."""
    report = reports.settlements_report(caller.services.backends, by, caller.scope(owner), since, until)
    return _answer(report, format, f"settlements-by-{by}")


@router.get("/reports/statements", **file_route_options("application/json", "text/csv"))
def get_statements(
    caller: CurrentCaller,
    creator: Annotated[str | None, Query(max_length=2000)] = None,
    lines: Annotated[bool, Query(description="A row for each sale and work")] = False,
    since: Day = None,
    until: Day = None,
    owner: OwnerQuery = None,
    format: Format = "json",
) -> Response:
    """What each creator's works earned in each month, and their share of it."""
    make = reports.statement_lines if lines else reports.statements
    return _answer(make(caller.services.backends, caller.scope(owner), since, until, creator), format, "statements")


@router.get("/shares", response_model=Results[ShareRecord])
def list_shares(caller: CurrentCaller, owner: OwnerQuery = None) -> Json:
    return {"items": [share.public() for share in Shares(caller.services.backends).all(caller.owner(owner).id)]}


@router.put("/shares", response_model=Results[ShareRecord])
def set_share(caller: CurrentCaller, change: ShareChange) -> Json:
    """Sets one creator's share, and answers with all of them."""
    owner = caller.owner(change.owner)
    Shares(caller.services.backends).put(owner.id, [Share.of(change.creator, str(change.percent), change.since)])
    return list_shares(caller, owner.id)


def _answer(report: reports.Report, format: Format, name: str) -> Response:
    if format == "csv":
        return download(report.csv(), f"{name}.csv", "text/csv")
    return JSONResponse({"items": report.rows} | ({"notes": report.notes} if report.notes else {}))
