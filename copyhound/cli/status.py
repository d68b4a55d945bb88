"""`copyhound status`."""

from typing import Annotated

import typer

from copyhound.cli.output import JsonFlag, report
from copyhound.cli.session import open_backends
from copyhound.cli.waiting import OutageOption, wait_for

app = typer.Typer()


@app.command()
def status(
    wait: Annotated[bool, typer.Option("--wait", help="First finish all pending work, also after a crash.")] = False,
    as_json: JsonFlag = False,
    outage: OutageOption = None,
) -> None:
    """Show what is registered, what is running and what is pending."""
    from copyhound.operations import status as operation

    with open_backends() as backends:
        if wait:
            wait_for(backends, outage_seconds=outage)
        now = operation.status(backends)
    left = ", ".join(f"{count:,} {kind.replace('_', '-')}" for kind, count in now["pending"].items() if count)
    running = ", ".join(f"{unit} ({len(processes)})" for unit, processes in sorted(now["processes"].items()))
    lines = [
        f"Owners    {now['owners']:,}",
        f"Works     {now['works']:,}",
        f"Findings  {now['findings']:,}",
        f"Pending   {left or ('only the alerts below' if now['alerts']['waiting'] else 'nothing')}",
        f"Running   {running or 'nothing'}",
    ]
    if mail := ", ".join(f"{count:,} {state}" for state, count in now["mail"].items() if count):
        lines.append(f"Email     {mail}. See `copyhound emails log`.")
    for each in now["waiting"]:
        what = "page" if each["kind"] == "pages" else "picture"
        lines.append(
            f"Waiting   {each['count']:,} {what}{'s' * (each['count'] != 1)} of {each['crawl_id']} for {each['host']} "
            f"({each['reason']}), next try {each['next_try']}"
        )
    lines += [f"Held up   {each['crawl_id']}: {each['cause']}" for each in now["held_up"]]
    lines += [
        f"Alerts    {each['waiting']:,} waiting and {each['failed']:,} given up for {each['id']} at {each['host']} "
        f"({each['status'].replace('_', ' ')})"
        for each in now["alerts"]["webhooks"]
    ]
    if running:
        lines.append(
            f"Shards    {now['shards']['shards'] - now['shards']['unserved']} of {now['shards']['shards']} served"
        )
    elif left:
        lines.append("\nRun `copyhound status --wait` or `copyhound up` to do the pending work.")
    report(now, as_json, "\n".join(lines))
