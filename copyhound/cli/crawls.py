"""`copyhound crawls`: list, inspect, pause, resume, retry and cancel."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer

from copyhound.cli.output import JsonFlag, emit, note, report, say, table
from copyhound.cli.session import open_backends
from copyhound.cli.waiting import OutageOption, fail_if_nothing_was_read, wait_for, warnings_of

if TYPE_CHECKING:
    from crawler.control.crawls import Crawls

app = typer.Typer(no_args_is_help=True, help="List, inspect, pause, retry and cancel crawls.")

CrawlId = Annotated[str, typer.Argument(metavar="ID", help="As `crawls list` shows it.")]


@contextmanager
def _crawls() -> Iterator["Crawls"]:
    from crawler.control.crawls import Crawls

    with open_backends() as backends:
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
        columns = ("id", "state", "seeds", "read", "queued", "pictures", "unread", "started_at", "next_run")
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
    """List a crawl's page URLs with their statuses, and the latest pictures that failed, each with its page."""
    with _crawls() as crawls:
        records = (record if as_json else {"page_url": ""} | record for record in crawls.urls(crawl_id, status))
        table(records, ("kind", "status", "url", "detail", "page_url"), as_json, "No such URLs.")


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
def retry(
    crawl_id: CrawlId,
    wait: Annotated[bool, typer.Option("--wait", help="Do it now, and return when all is done.")] = False,
    outage: OutageOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Try again the pages, source requests and pictures that failed or are waiting."""
    from backends.monitoring.heartbeats import live_processes
    from copyhound.operations.retrying import retry_crawl
    from crawler.control.crawls import Crawls

    with open_backends() as backends:
        retried = retry_crawl(backends, crawl_id)
        text = f"Retrying crawl {crawl_id}. Pages: {retried.pages:,}. Pictures: {retried.media:,}."
        if not (has_work := retried.pages or retried.media):
            text = f"Crawl {crawl_id} has nothing to retry."
        is_paused = Crawls(backends).get(crawl_id).state == "paused"
        if wait and not is_paused:
            note(text)
            wait_for(backends, crawl_id, outage)
            print_crawl(Crawls(backends).describe(crawl_id), as_json)
            fail_if_nothing_was_read(backends, crawl_id)
            return
        report(Crawls(backends).describe(crawl_id) | {"retried": vars(retried)}, as_json, text)
        if is_paused:
            note(f"The crawl is paused. `copyhound crawls resume {crawl_id}` goes on with it.")
        elif has_work and "crawler" not in live_processes(backends):
            note("No crawler is running. `copyhound status --wait` or `copyhound up` will do the crawl.")


@app.command()
def cancel(crawl_id: CrawlId, as_json: JsonFlag = False) -> None:
    """End a crawl and its repeats for good, and drop its waiting work. What it found stays."""
    from crawler.control.crawls import Crawls
    from workers.cancellation import drop_waiting

    with open_backends() as backends:
        crawls = Crawls(backends)
        drop_waiting(backends, cancelled := crawls.cancel(crawl_id).id)
        report(crawls.describe(cancelled), as_json, f"Cancelled crawl {crawl_id}.")


def print_crawl(crawl: Mapping[str, Any], as_json: bool) -> None:
    if as_json:
        emit(crawl)
        for line in warnings_of(crawl):
            note(line)
        return
    say(f"Crawl {crawl['id']} of {_seeds(crawl)}: {crawl['standing']}")
    times = {"Started": crawl["started_at"], "ended": crawl["ended_at"], "next run": crawl["next_run"]}
    say(", ".join(f"{name} {moment}" for name, moment in times.items() if moment) + "\n")
    rows = [
        {"kind": kind, "status": status, "count": f"{count:,}", "meaning": crawl["meanings"][kind][status]}
        for kind in ("pages", "media")
        for status, count in crawl[kind].items()
    ]
    table(rows, ("kind", "status", "count", "meaning"))
    if progress := crawl.get("focus_progress"):
        _print_focus(progress)
    if crawl["pending_jobs"]:
        fate = "drop" if crawl["state"] == "cancelled" else "finish"
        say(f"\nJobs that the workers have yet to {fate}: {crawl['pending_jobs']:,}")
    if warnings := warnings_of(crawl):
        say("\n" + "\n".join(warnings))


def _print_focus(progress: Mapping[str, Any]) -> None:
    say(
        f"\nPages chosen by the focus: {progress['chosen']:,}, of which to explore: {progress['explored']:,}. "
        f"Links waiting: {progress['candidates']:,}. Hosts with copies: {progress['hosts_with_copies']:,}."
    )
    if progress["best_hosts"]:
        table(progress["best_hosts"], ("host", "pages_with_copies"))


def _row(crawl: Mapping[str, Any]) -> dict[str, Any]:
    from crawler.control.page_statuses import READ_STATUSES

    return {
        **crawl,
        "seeds": _seeds(crawl),
        "read": sum(crawl["pages"].get(status, 0) for status in READ_STATUSES),
        "queued": crawl["pages"].get("queued", 0),
        "pictures": sum(crawl["media"].values()),
        "unread": sum(each["count"] for each in crawl["unread"]),
        "state": crawl["standing"] + (" (waiting)" if crawl["waiting"] else ""),
    }


def _seeds(crawl: Mapping[str, Any]) -> str:
    first, *others = crawl["seeds"]
    return f"{first} and {len(others):,} more" if others else str(first)
