"""The findings inbox."""

from collections import Counter
from dataclasses import dataclass, replace
from datetime import date
from typing import Annotated, Literal

from fastapi import Query, Response

from copyhound.api.conventions import Cursor
from copyhound.console.viewing import CurrentViewer, Viewer, page_router
from copyhound.operations.filtering import checked
from rights.findings import STATES, VERDICTS, Dimension, Filters, Finding, Group, Order
from rights.findings.model import Confidence
from rights.licenses import Licenses
from rights.rules.verdicts import Verdict

router = page_router()

Tab = Literal[
    "review", "gone", "open", "doubtful", "confirmed", "notice_sent", "resolved", "dismissed", "allowed", "all"
]
Arrangement = Literal[Dimension, "date", "oldest", "score", "site_name"]
Id = Annotated[str, Query(max_length=80)]
ROWS, GROUPS, ROWS_PER_GROUP = 50, 10, 4
_ORDERS: dict[str, Order] = {"oldest": "oldest", "score": "score", "site_name": "site"}


@dataclass(frozen=True)
class Section:
    """One group of findings in the inbox. `group` is None for a list that is not grouped."""

    group: Group | None
    findings: list[Finding]


@router.get("/findings")
def inbox(
    viewer: CurrentViewer,
    tab: Tab = "review",
    by: Arrangement = "site",
    verdict: Literal[Verdict, ""] = "",
    confidence: Literal[Confidence, ""] = "",
    presence: Literal["up", "gone", "archive", ""] = "",
    site: Annotated[str, Query(max_length=300)] = "",
    work_id: Id = "",
    cursor: Cursor = None,
    search: Annotated[str, Query(max_length=500)] = "",
    since: date | Literal[""] = "",
    until: date | Literal[""] = "",
    collection: Annotated[str, Query(max_length=2000)] = "",
    crawl_id: Id = "",
    license_id: Id = "",
) -> Response:
    services = viewer.services
    is_reversed = bool(since and until and until < since)
    period = sorted((since, until)) if is_reversed else (since, until)
    chosen = Filters(
        owner_id=viewer.owner_id,
        verdicts=[verdict] if verdict else (),
        confidence=confidence or None,
        present={"up": True, "gone": False}.get(presence),
        provenance="archive" if presence == "archive" else None,
        site=site.strip() or None,
        work_id=work_id or None,
        since=period[0] or None,
        until=period[1] or None,
        collection=collection.strip() or None,
        crawl_id=crawl_id or None,
        license_id=license_id or None,
        text=search.strip(),
    )
    chosen = checked(services.backends, chosen, viewer.caller.owner_id)
    tabs = {name: _within(filters, chosen) for name, filters in _tabs(viewer).items()}
    can_group = not (chosen.site or chosen.work_id)
    by = by if can_group or by not in ("site", "work") else "date"
    with services.backends.database.read():  # The counts and the list are of the same moment.
        statuses = services.findings.statuses(chosen)
        not_gone = services.findings.statuses(replace(chosen, without_gone=True))
        sections, next_cursor = _sections(viewer, tabs[tab], by, cursor)
    # The overview leads to these two. They overlap the others, so each is shown only while it is chosen.
    shown = {name: filters for name, filters in tabs.items() if name not in ("open", "doubtful") or name == tab}
    counted = {"review": statuses if presence == "gone" else not_gone, "gone": statuses - not_gone}
    typed = {"site": site, "search": search, "since": period[0], "until": period[1], "collection": collection}
    return viewer.page(
        "inbox.html",
        tab=tab,
        counts={name: _count(counted.get(name, statuses), filters) for name, filters in shown.items()},
        sections=sections,
        next_cursor=next_cursor,
        can_group=can_group,
        chosen={"by": by, "verdict": verdict, "confidence": confidence, "presence": presence} | typed,
        ids={"work_id": work_id, "crawl_id": crawl_id, "license_id": license_id},
        is_filtered=chosen != Filters(owner_id=viewer.owner_id),
        report_filters=_as_parameters(chosen),
        work=services.works.get(work_id) if work_id else None,
        license=Licenses(services.backends).get(license_id) if license_id else None,
    )


def _count(statuses: Counter[tuple[str, str]], tab: Filters | None) -> int:
    if not tab:
        return 0
    return sum(statuses[state, verdict] for state in tab.states or STATES for verdict in tab.verdicts or VERDICTS)


def _as_parameters(chosen: Filters) -> dict[str, str]:
    """Convert the filters to the query parameters of the API's report route."""
    names = (
        "confidence",
        "present",
        "provenance",
        "site",
        "work_id",
        "since",
        "until",
        "collection",
        "crawl_id",
        "license_id",
    )
    given = {name: getattr(chosen, name) for name in names}
    given |= {"owner": chosen.owner_id, "verdict": next(iter(chosen.verdicts), None), "search": chosen.text or None}
    return {name: str(value) for name, value in given.items() if value is not None}


def _tabs(viewer: Viewer) -> dict[Tab, Filters]:
    return {
        "review": viewer.awaiting_review,
        "gone": replace(viewer.awaiting_review, without_gone=False, present=False),
        "open": Filters(verdicts=["infringing"], states=["new", "confirmed", "notice_sent"]),
        "confirmed": Filters(states=["confirmed"]),
        "notice_sent": Filters(states=["notice_sent"]),
        "resolved": Filters(states=["resolved"]),
        "dismissed": Filters(states=["dismissed"]),
        "doubtful": Filters(
            verdicts=["infringing", "needs_review"], states=[state for state in STATES if state != "dismissed"]
        ),
        "allowed": Filters(verdicts=["licensed", "own_site"]),
        "all": Filters(),
    }


def _within(tab: Filters, chosen: Filters) -> Filters | None:
    """Combine a tab's filters with the chosen ones, or return None if no finding can meet both."""
    if tab.verdicts and not set(chosen.verdicts) <= set(tab.verdicts):
        return None
    if tab.present is False and chosen.present:
        return None
    return replace(
        chosen,
        verdicts=chosen.verdicts or tab.verdicts,
        states=tab.states,
        present=chosen.present if tab.present is None else tab.present,
        without_gone=tab.without_gone and chosen.present is not False,
    )


def _sections(
    viewer: Viewer, filters: Filters | None, by: Arrangement, cursor: str | None
) -> tuple[list[Section], str | None]:
    findings = viewer.services.findings
    if not filters:
        return [], None
    if by != "site" and by != "work":
        page = findings.page(filters, cursor, ROWS, _ORDERS.get(by, "date"))
        return [Section(None, page.items)] if page.items else [], page.next_cursor
    groups, sections = findings.groups(by, filters, cursor, GROUPS), []
    for group in groups.items:
        narrowed = replace(filters, site=group.key) if by == "site" else replace(filters, work_id=group.key)
        if newest := findings.page(narrowed, limit=ROWS_PER_GROUP).items:
            sections.append(Section(group, newest))
    return sections, groups.next_cursor
