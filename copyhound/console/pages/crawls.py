"""Crawls and their progress. An owner sees only their own imports and searches."""

from dataclasses import dataclass
from typing import Annotated, Self

from fastapi import Query, Response

from backends.jobs.media_statuses import FAILURE_STATUSES
from backends.monitoring.heartbeats import live_processes
from copyhound.api.conventions import Cursor, Json
from copyhound.api.routes import crawls as api
from copyhound.console.viewing import CurrentViewer, Viewer, page_router
from copyhound.console.wording import is_past
from crawler.control.page_statuses import READ_STATUSES
from crawler.sources import source_names

router = page_router()
_SOURCES = source_names()  # Finding plug-ins reads every installed package, which is too slow for a request.
_FAILURES = FAILURE_STATUSES | {"partly_read"}


@dataclass(frozen=True)
class Tally:
    """The number of a crawl's pages or media URLs that have one status."""

    kind: str
    status: str
    count: int
    meaning: str


@dataclass(frozen=True)
class Progress:
    """A crawl's counts, as its page shows them."""

    read: int
    queued: int
    pictures: int
    failures: list[Tally]
    others: list[Tally]

    @classmethod
    def of(cls, crawl: Json) -> Self:
        tallies = [
            Tally(kind, status, count, crawl["meanings"][kind][status])
            for kind in ("pages", "media")
            for status, count in crawl[kind].items()
            if count
        ]
        return cls(
            read=sum(crawl["pages"].get(status, 0) for status in READ_STATUSES),
            queued=crawl["pages"].get("queued", 0),
            pictures=sum(crawl["media"].values()),
            failures=sorted((each for each in tallies if each.status in _FAILURES), key=lambda each: -each.count),
            others=[each for each in tallies if each.status not in _FAILURES],
        )

    @property
    def failed(self) -> int:
        return sum(tally.count for tally in self.failures)


def _stalled(viewer: Viewer, crawls: list[Json]) -> str:
    """Return a warning if any of these crawls has work but a role that it needs is not running, or else ""."""
    has_work = any(
        crawl["standing"] in ("starting", "running")
        or (crawl["standing"] == "repeating" and is_past(crawl["next_run"]))
        for crawl in crawls
    )
    if not has_work or {"crawler", "download", "identify"} <= live_processes(viewer.services.backends).keys():
        return ""
    advice = "Health says which." if viewer.is_operator else "Tell the operator."
    return f"Crawls are waiting, because a part of Copyhound is not running. Nothing is lost. {advice}"


@router.get("/crawls")
def crawl_list(viewer: CurrentViewer, background: bool = False, cursor: Cursor = None) -> Response:
    page = api.list_crawls(viewer.caller, background, cursor)
    return viewer.page(
        "crawls.html",
        crawls=[(crawl, Progress.of(crawl)) for crawl in page["items"]],
        next_cursor=page["next_cursor"],
        background=background,
        sources=_SOURCES,
        stalled=_stalled(viewer, page["items"]),
    )


@router.get("/crawls/{crawl_id}")
def crawl_page(viewer: CurrentViewer, crawl_id: str) -> Response:
    crawl = api.get_crawl(viewer.caller, crawl_id)
    return viewer.page("crawl.html", crawl=crawl, progress=Progress.of(crawl), stalled=_stalled(viewer, [crawl]))


@router.get("/crawls/{crawl_id}/urls")
def crawl_urls(
    viewer: CurrentViewer, crawl_id: str, status: Annotated[str, Query(max_length=40)] = "", cursor: Cursor = None
) -> Response:
    page = api.list_crawl_urls(viewer.caller, crawl_id, status or None, cursor, 100)
    return viewer.page("crawl_urls.html", crawl_id=crawl_id, status=status, page=page)
