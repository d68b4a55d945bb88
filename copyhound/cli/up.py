"""`copyhound up`."""

from collections.abc import Sequence
from typing import Annotated

import typer

from copyhound.cli.output import JsonFlag, emit, say
from copyhound.cli.session import open_backends
from copyhound.roles import PIPELINE_UNITS

PortOption = Annotated[int, typer.Option(min=0, max=65535, help="The console's and API's port. 0 takes a free one.")]
HostOption = Annotated[str, typer.Option(help="The address to listen on. 0.0.0.0 opens it to other machines.")]
DEFAULT_HOST, DEFAULT_PORT = "127.0.0.1", 8000

app = typer.Typer()


@app.command()
def up(port: PortOption = DEFAULT_PORT, host: HostOption = DEFAULT_HOST, as_json: JsonFlag = False) -> None:
    """Run every role on this machine, with the console, until Ctrl-C or SIGTERM."""
    serve_with_api((*PIPELINE_UNITS, "api"), host, port, as_json)


def serve_with_api(units: Sequence[str], host: str, port: int, as_json: bool) -> None:
    from copyhound.roles.serving import address_of, listen, serve_until_stopped
    from rights.accounts.credentials import Credentials
    from rights.mail.composing import note_console_address

    with listen(host, port) as listener, open_backends() as backends:

        def print_address() -> None:
            url, operator_key = address_of(listener), Credentials(backends).first_operator_key()
            note_console_address(backends, url)
            if as_json:
                emit({"url": url, **({"operator_key": operator_key} if operator_key else {})})
                return
            say(f"The console is at {url}. Ctrl-C stops it.")
            if operator_key:
                say(f"Sign in with the operator's key, which is shown only this once:\n\n    {operator_key}\n")

        serve_until_stopped(backends, units, listener, print_address)
