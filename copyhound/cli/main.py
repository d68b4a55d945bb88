"""The `copyhound` command. A subcommand's module is imported only when it is used, so `--help` is instant."""

import gc
import importlib
import os
import re
import signal
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from backends.errors import CopyhoundError
from copyhound.cli.output import complain

COMMANDS = {
    "demo": "Try it: sample works, a sample site, a crawl, alerts and the console.",
    "scan": "Register a folder, crawl, wait and report, in one go.",
    "up": "Run every role on this machine, with the console, until stopped.",
    "run": "Run one role, for clusters.",
    "owners": "Rights holders and their keys.",
    "works": "Registered pictures and videos.",
    "imports": "Register the pictures of an owner's own site, and undo that.",
    "licenses": "Who may use which works.",
    "prices": "The price list that offers draw on.",
    "webhooks": "Where alerts go.",
    "emails": "Addresses that get alerts by email.",
    "discover": "Find copies on sites that nobody named.",
    "leads": "Pages that may show a work, and how checking them ended.",
    "providers": "Search services: consent, budgets, spend and yield.",
    "crawl": "Start a crawl.",
    "crawls": "List, inspect, pause, retry and cancel crawls.",
    "check": "Which works are in these files, folders or URLs?",
    "compare": "Is one picture a copy of another?",
    "cases": "Each site's findings, from a decision to removal or payment.",
    "findings": "List, review and export what was found.",
    "events": "Read what happened to findings, by cursor.",
    "reports": "Uses, sales, settlements, and contributors' statements.",
    "status": "What is running and what is pending.",
    "doctor": "Check the set-up and say what to mend.",
    "backup": "Write all data to one file.",
    "restore": "Load a backup into an empty store.",
    "upgrade": "Bring stored data up to this release.",
    "hash": "Print perceptual hashes.",
    "plan": "Hash lengths and thresholds from decision theory.",
    "evaluate": "Measure every method on your own pictures.",
}


class LazyGroup(TyperGroup):
    """A command group that imports a subcommand's module only when it is run."""

    def list_commands(self, ctx: Any) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        """A stand-in, enough to list the command. `resolve_command` loads the real one."""
        return TyperCommand(cmd_name, help=COMMANDS[cmd_name]) if cmd_name in COMMANDS else None

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        for word in args:
            # Python keeps bytes that are not text as lone surrogates. A file may have such a name, but nothing else.
            if re.search("[\ud800-\udfff]", word) and not os.path.lexists(re.sub("^--[a-z-]+=", "", word)):
                raise typer.BadParameter(f"{word!a} is not UTF-8. Check the terminal's encoding.")
        name, _, rest = super().resolve_command(ctx, args)
        return name, load_command(str(name)), rest

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except CopyhoundError as error:
            complain(str(error))
            raise typer.Exit(1) from error


def load_command(name: str) -> Any:
    module_app = importlib.import_module(f"copyhound.cli.{name}").app
    module_app._add_completion = False
    command = typer.main.get_command(module_app)
    command.name = name
    return command


app = typer.Typer(cls=LazyGroup, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("copyhound"))
        raise typer.Exit


@app.callback()
def copyhound(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Find copies of your pictures on the web, check them against your licenses, and keep the proof."""


def main() -> None:
    # Leaving by an exception runs the clean-up that stops what the command started.
    for ending in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(ending) != signal.SIG_IGN:
            signal.signal(ending, lambda number, _: sys.exit(128 + number))
    try:
        app(prog_name="copyhound")
    finally:
        gc.freeze()  # Spares the exit a walk over every object.
