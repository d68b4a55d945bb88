"""Reports on sales and uses, and contributors' statements."""

from collections import defaultdict
from datetime import date
from decimal import Decimal
from typing import Annotated, Any, Literal, get_args

from fastapi import Query, Response
from pydantic import BeforeValidator

from backends.errors import InputRefused
from copyhound.api.conventions import Cursor, page_by_rank
from copyhound.console.viewing import CurrentViewer, page_router
from rights import reports
from rights.reports.shares import Shares

router = page_router()
Day = Annotated[date | None, BeforeValidator(lambda text: text or None)]  # A form sends an empty field too.
_MONEY: tuple[str, ...] = (
    "billed",
    "paid",
    "outstanding",
    "fees_due",
    "share_of_billed",
    "received",
    "share_of_received",
)
_MONEY += ("offered", "not_invoiced", "invoiced", "tax", "waived")
_GROUPINGS = {"uses": reports.Grouping, "settlements": reports.SettlementGrouping}
_COUNTS = ("sales", "uses", "infringing", "licensed", "own_site", "needs_review", "removed", "charged_uses")


@router.get("/reports")
def reports_page(
    viewer: CurrentViewer,
    tab: Literal["sales", "settlements", "uses", "statements"] = "sales",
    by: reports.SalesGrouping | reports.SettlementGrouping = "month",
    since: Day = None,
    until: Day = None,
    creator: Annotated[str, Query(max_length=2000)] = "",
    cursor: Cursor = None,
) -> Response:
    backends, period = viewer.services.backends, {"since": since, "until": until}
    report, problem, query = reports.Report((), []), "", dict[str, object](period)
    groupings = get_args(_GROUPINGS.get(tab, reports.SalesGrouping))
    # The grouping may be left over from another tab.
    grouping: Any = by if by in groupings else "licensee" if by == "license" and tab == "uses" else "month"
    try:
        if tab == "statements":
            make = reports.statement_lines if creator else reports.statements
            report = make(backends, viewer.owner_id, since, until, creator)
            query |= {"creator": creator, "lines": bool(creator)}
        elif tab == "sales":
            report, query["by"] = reports.sales_report(backends, grouping, viewer.owner_id, since, until), grouping
        elif tab == "settlements":
            report = reports.settlements_report(backends, grouping, viewer.owner_id, since, until)
            query["by"] = grouping
        else:
            report, query["by"] = reports.report(backends, grouping, viewer.owner_id, since, until), grouping
    except InputRefused as error:
        problem = str(error)
    hidden = {
        "work_id",
        "license_id",
        "case_id",
        "currency",
        "owner" if viewer.owner else "",
        "creator" if creator else "",
    }
    return viewer.page(
        "reports.html",
        tab=tab,
        by=grouping,
        creator=creator,
        period=period,
        problem=problem,
        groupings=groupings,
        columns=[name for name in report.columns if name not in hidden],
        page=page_by_rank(report.rows, cursor, 100),
        notes=report.notes,
        money=_MONEY,
        counts=_COUNTS,
        totals=_totals(report),
        download=viewer.link("/api/v1/reports" + f"/{tab}" * (tab != "uses"), format="csv", **query),
        shares=Shares(backends).all(viewer.owner_id) if viewer.owner_id and tab == "statements" else [],
    )


def _totals(report: reports.Report) -> dict[str, dict[str, Decimal]]:
    """Sum the report's money columns, by currency and then by column."""
    totals = defaultdict[str, dict[str, Decimal]](lambda: defaultdict(Decimal))
    for row in report.rows:
        for name in report.columns:
            if name in _MONEY and row[name]:
                totals[row["currency"]][name] += Decimal(row[name])
    return {currency: sums for currency, sums in sorted(totals.items()) if any(sums.values())}
