"""`--wait`, with a progress line."""

from typing import TYPE_CHECKING

from copyhound.cli.output import progress

if TYPE_CHECKING:
    from backends.connections import Backends


def wait_for(backends: "Backends", crawl_id: str | None = None) -> None:
    """Run the missing roles until one crawl has ended, or until nothing at all is pending."""
    from copyhound.operations.waiting import wait_until_done
    from crawler.crawls import Crawls

    crawls = Crawls(backends)
    with progress("Starting") as update:

        def show() -> None:
            described = [crawls.describe(each) for each in ([crawl_id] if crawl_id else crawls.open_ids()[:20])]

            def total(part: str, status: str | None = None) -> int:
                return sum(n for each in described for name, n in each[part].items() if status in (None, name))

            text = f"{total('media')} pictures, {total('media', 'matched')} matched; pages"
            update(description=text, total=total("pages"), completed=total("pages") - total("pages", "queued"))

        wait_until_done(backends, crawl_id, show)
