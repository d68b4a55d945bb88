"""`copyhound run`."""

from typing import Annotated, Literal

import typer

from copyhound.cli.output import JsonFlag, report
from copyhound.cli.session import open_backends
from copyhound.cli.up import DEFAULT_HOST, DEFAULT_PORT, HostOption, PortOption, serve_with_api
from copyhound.roles import UNITS_OF_ROLE

app = typer.Typer()


@app.command()
def run(
    role: Annotated[Literal["crawler", "worker", "matcher", "api"], typer.Argument(help="What this machine does.")],
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="UNIT", help=f"Only these of a worker's units: {', '.join(UNITS_OF_ROLE['worker'])}."),
    ] = None,
    port: PortOption = DEFAULT_PORT,
    host: HostOption = DEFAULT_HOST,
    as_json: JsonFlag = False,
) -> None:
    """Run one role until SIGTERM, which lets it finish the work in hand. Start as many of each as you need."""
    units = list(dict.fromkeys(only or UNITS_OF_ROLE[role]))
    if strangers := set(units) - set(UNITS_OF_ROLE[role]):
        raise typer.BadParameter(
            f"{min(strangers)} is not one of {', '.join(UNITS_OF_ROLE[role])}", param_hint="--only"
        )
    if role == "api":
        serve_with_api(units, host, port, as_json)
        return
    from copyhound.roles.serving import serve_until_stopped

    with open_backends() as backends:
        started = {"role": role, "units": units}
        serve_until_stopped(backends, units, on_start=lambda: report(started, as_json, f"The {role} is running."))
