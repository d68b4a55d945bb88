"""`copyhound status`."""

from typing import Annotated

import typer

from copyhound.cli.output import JsonFlag, report
from copyhound.cli.session import opened
from copyhound.cli.waiting import wait_for

app = typer.Typer()


@app.command()
def status(
    wait: Annotated[bool, typer.Option("--wait", help="First finish all pending work, also after a crash.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Show what is registered, what is running and what is pending."""
    from copyhound.operations import status as operation

    with opened() as backends:
        if wait:
            wait_for(backends)
        now = operation.status(backends)
    left = ", ".join(f"{count:,} {kind.replace('_', '-')}" for kind, count in now["pending"].items() if count)
    running = ", ".join(f"{unit} ({len(processes)})" for unit, processes in sorted(now["processes"].items()))
    lines = [
        f"Owners    {now['owners']:,}",
        f"Works     {now['works']:,}",
        f"Findings  {now['findings']:,}",
        f"Pending   {left or 'nothing'}",
        f"Running   {running or 'nothing'}",
    ]
    if running:
        lines.append(
            f"Shards    {now['shards']['shards'] - now['shards']['unserved']} of {now['shards']['shards']} served"
        )
    elif left:
        lines.append("\nRun `copyhound status --wait` or `copyhound up` to do the pending work.")
    report(now, as_json, "\n".join(lines))
