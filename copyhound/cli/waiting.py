"""`--wait`, with a progress line."""

import sys
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from copyhound.cli.output import note, progress

if TYPE_CHECKING:
    from backends.connections import Backends

OutageOption = Annotated[
    float | None,
    typer.Option(
        "--outage", min=0, metavar="SECONDS", help="Stop waiting when nothing has moved for this long. Default: 300."
    ),
]


def wait_for(
    backends: "Backends",
    crawl_id: str | None = None,
    outage_seconds: float | None = None,
    until: Callable[[], bool] = lambda: True,
) -> None:
    """Run the missing roles until one crawl has ended, or until nothing at all is pending, or an outage lasts.

    With no `crawl_id`, it then says what the crawls that it waited for could not read.
    """
    from copyhound.operations.waiting import STALL_SECONDS, wait_until_done
    from crawler.control.crawls import Crawls

    crawls = Crawls(backends)
    watched = dict.fromkeys([] if crawl_id else crawls.open_ids())
    with progress("Starting") as update:

        def show() -> None:
            open_ids = [crawl_id] if crawl_id else crawls.open_ids()
            watched.update(dict.fromkeys(open_ids))
            if not sys.stderr.isatty():  # There is no bar to show it on.
                return
            described = [crawls.describe(each) for each in open_ids[:20]]

            def total(part: str, status: str | None = None) -> int:
                return sum(n for each in described for name, n in each[part].items() if status in (None, name))

            text = f"{total('media')} pictures, {total('media', 'matched')} matched; pages"
            update(description=text, total=total("pages"), completed=total("pages") - total("pages", "queued"))

        wait_until_done(
            backends, crawl_id, show, STALL_SECONDS if outage_seconds is None else outage_seconds, note, until
        )
    if not crawl_id:
        for crawl in (crawls.describe(each) for each in watched if crawls.find(each)):
            # A lead has its own status, and its own retries.
            for line in warnings_of(crawl) if crawl["purpose"] != "discovery" else ():
                note(f"Crawl {crawl['id']}: {line}")


def warnings_of(crawl: Mapping[str, Any]) -> list[str]:
    """Return lines that say what a crawl could not read, what it waits for, and what to do about it."""
    lines = [*crawl["warnings"], *([f"Held up: {crawl['obstacle']}"] if crawl["obstacle"] else [])]
    if crawl["waiting"]:
        lines.append("The crawl has not ended. `copyhound status --wait` or `copyhound up` goes on with it.")
    if crawl["retryable"] and crawl["state"] != "cancelled":
        lines.append(f"`copyhound crawls retry {crawl['id']}` tries again what failed.")
    return lines


def fail_if_nothing_was_read(backends: "Backends", crawl_id: str) -> None:
    """Raise an error if the crawl read no page, so that it is not mistaken for one that found no copies."""
    from backends.errors import CopyhoundError
    from crawler.control.crawls import Crawls

    crawls = Crawls(backends)
    if reason := crawls.failure(crawl_id):
        raise CopyhoundError(f"No page could be read. {reason}")
    if (crawl := crawls.describe(crawl_id))["nothing_read"] and crawl["waiting"]:
        raise CopyhoundError("No page could be read yet. {host}: {reason}".format(**crawl["waiting"][0]))
