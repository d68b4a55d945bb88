"""What `findings recheck` and `cases recheck` share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from copyhound.cli.output import note, table
from copyhound.cli.waiting import wait_for, warnings_of

if TYPE_CHECKING:
    from backends.connections import Backends
    from rights.findings import Finding

WaitFlag = Annotated[bool, typer.Option("--wait/--no-wait", help="Do the check now and print what it found.")]


def recheck_and_show(
    backends: "Backends", subject_id: str, findings: Sequence["Finding"], wait: bool, as_json: bool
) -> None:
    from copyhound.operations.rechecking import start_recheck
    from crawler.control.crawls import Crawls
    from rights.findings import Findings

    for crawl_id in start_recheck(backends, subject_id, findings):
        note(f"Started crawl {crawl_id}.")
        if wait:
            wait_for(backends, crawl_id)
            for line in warnings_of(Crawls(backends).describe(crawl_id)):
                note(line)
    if wait:
        records = [each.public() for each in Findings(backends).get_many(finding.id for finding in findings)]
        table(records, ("id", "availability", "last_seen", "page_url"), as_json)
        for url in sorted({url for record in records for url in record["still_served"]}):
            note(f"Dropped from its page, but still served: {url}")
