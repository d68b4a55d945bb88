"""The home page: findings that await review, findings over time, and the sites with the most findings."""

import math
import time
from collections import Counter
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Literal

from fastapi import Response

from copyhound.console.viewing import CurrentViewer, page_router
from copyhound.operations.status import undelivered_alerts
from rights.findings import Filters
from rights.findings.judging import day_of

router = page_router()
Span = Literal["month", "quarter", "year"]
# The number of bars, and the days in each.
_BARS: dict[Span, tuple[int, int]] = {"month": (30, 1), "quarter": (30, 3), "year": (52, 7)}


@dataclass(frozen=True)
class Bar:
    """One bar of the findings chart: its first and last day, and its counts by verdict."""

    first: date
    last: date
    verdicts: Counter[str]


@router.get("/")
def overview(viewer: CurrentViewer, span: Span = "month") -> Response:
    findings, (count, width), today = viewer.services.findings, _BARS[span], day_of(time.time())
    bars = bars_of(findings.by_day(viewer.owner_id, today - timedelta(days=count * width - 1), today), width)
    kept = Filters(owner_id=viewer.owner_id, states=("new", "confirmed", "notice_sent", "resolved"))
    still_up = replace(kept, verdicts=["infringing"], states=("new", "confirmed", "notice_sent"), present=True)
    return viewer.page(
        "overview.html",
        span=span,
        alerts=undelivered_alerts(viewer.services.backends, viewer.owner_id),
        bars=bars,
        ceiling=ceiling_for(max(bar.verdicts.total() for bar in bars)),
        works=viewer.services.works.count(viewer.owner_id),
        totals=findings.totals(Filters(owner_id=viewer.owner_id)),
        still_up=findings.totals(still_up).count,
        sites=findings.groups("site", replace(kept, verdicts=("infringing", "needs_review")), limit=6).items,
        latest=findings.page(viewer.awaiting_review, limit=4).items,
    )


def bars_of(days: dict[date, dict[str, int]], width: int) -> list[Bar]:
    """Sum the daily verdict counts into bars of `width` days."""
    dates = list(days)
    stretches = (dates[start : start + width] for start in range(0, len(dates), width))
    return [Bar(each[0], each[-1], sum((Counter(days[day]) for day in each), Counter())) for each in stretches]


def ceiling_for(tallest: int) -> int:
    """A round number for the top of the axis, whose half is whole."""
    step: int = 2 * 10 ** max(0, len(str(tallest // 2)) - 1)
    return max(1, math.ceil(tallest / step)) * step
