"""`copyhound crawls`: list, inspect, pause, resume and cancel."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer

from copyhound.cli.output import JsonFlag, emit, report, say, table
from copyhound.cli.session import opened

if TYPE_CHECKING:
    from crawler.crawls import Crawls

app = typer.Typer(no_args_is_help=True, help="List, inspect, pause and cancel crawls.")

CrawlId = Annotated[str, typer.Argument(metavar="ID", help="As `crawls list` shows it.")]


@contextmanager
def _crawls() -> Iterator["Crawls"]:
    from crawler.crawls import Crawls

    with opened() as backends:
        yield Crawls(backends)


@app.command("list")
def list_crawls(
    limit: Annotated[int, typer.Option(min=1, max=100_000, metavar="N", help="Show the newest N.")] = 50,
    background: Annotated[bool, typer.Option("--all", help="Include revisits and look-backs.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """List crawls, newest first."""
    with _crawls() as crawls:
        described = (crawls.describe(crawl.id) for crawl in crawls.page(None, limit, background)[0])
        columns = ("id", "state", "seeds", "read", "queued", "pictures", "started_at", "next_run")
        table(
            described if as_json else map(_row, described),
            columns,
            as_json,
            "No crawls yet. Try `copyhound crawl URL`.",
        )


@app.command()
def show(crawl_id: CrawlId, as_json: JsonFlag = False) -> None:
    """Count a crawl's pages and pictures by status, and explain each status."""
    with _crawls() as crawls:
        print_crawl(crawls.describe(crawl_id), as_json)


@app.command()
def urls(
    crawl_id: CrawlId,
    status: Annotated[str | None, typer.Option(metavar="NAME", help="Only URLs with this status.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """List a crawl's page URLs with their statuses, and the latest pictures that failed."""
    with _crawls() as crawls:
        table(crawls.urls(crawl_id, status), ("kind", "status", "url", "detail"), as_json, "No such URLs.")


@app.command()
def pause(crawl_id: CrawlId, as_json: JsonFlag = False) -> None:
    """Fetch no more pages, and hold back the repeats, until resumed."""
    with _crawls() as crawls:
        report(crawls.describe(crawls.pause(crawl_id).id), as_json, f"Paused crawl {crawl_id}.")


@app.command()
def resume(crawl_id: CrawlId, as_json: JsonFlag = False) -> None:
    """Go on with a paused crawl."""
    with _crawls() as crawls:
        report(crawls.describe(crawls.resume(crawl_id).id), as_json, f"Resumed crawl {crawl_id}.")


@app.command()
def cancel(crawl_id: CrawlId, as_json: JsonFlag = False) -> None:
    """End a crawl and its repeats for good, and drop its waiting work. What it found stays."""
    from crawler.crawls import Crawls
    from workers.cancellation import drop_waiting

    with opened() as backends:
        crawls = Crawls(backends)
        drop_waiting(backends, cancelled := crawls.cancel(crawl_id).id)
        report(crawls.describe(cancelled), as_json, f"Cancelled crawl {crawl_id}.")


def print_crawl(crawl: Mapping[str, Any], as_json: bool) -> None:
    if as_json:
        emit(crawl)
        return
    say(f"Crawl {crawl['id']} of {_seeds(crawl)}: {crawl['state']}")
    times = {"Started": crawl["started_at"], "ended": crawl["ended_at"], "next run": crawl["next_run"]}
    say(", ".join(f"{name} {moment}" for name, moment in times.items() if moment) + "\n")
    rows = [
        {"kind": kind, "status": status, "count": f"{count:,}", "meaning": crawl["meanings"][kind][status]}
        for kind in ("pages", "media")
        for status, count in crawl[kind].items()
    ]
    table(rows, ("kind", "status", "count", "meaning"))
    if crawl["pending_jobs"]:
        fate = "drop" if crawl["state"] == "cancelled" else "finish"
        say(f"\nJobs that the workers have yet to {fate}: {crawl['pending_jobs']:,}")


def _row(crawl: Mapping[str, Any]) -> dict[str, Any]:
    from crawler.statuses import READ_STATUSES

    return {
        **crawl,
        "seeds": _seeds(crawl),
        "read": sum(crawl["pages"].get(status, 0) for status in READ_STATUSES),
        "queued": crawl["pages"].get("queued", 0),
        "pictures": sum(crawl["media"].values()),
    }


def _seeds(crawl: Mapping[str, Any]) -> str:
    first, *others = crawl["seeds"]
    return f"{first} and {len(others):,} more" if others else str(first)
