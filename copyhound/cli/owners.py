"""`copyhound owners`: rights holders, their own domains, and who may sign in."""

import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from copyhound.cli import owner_details
from copyhound.cli.output import JsonFlag, printable, report, table
from copyhound.cli.previews import DryRun, unless_dry_run
from copyhound.cli.session import naming_file_errors, open_backends

if TYPE_CHECKING:
    from backends.connections import Backends

app = typer.Typer(help="Rights holders and their keys.", no_args_is_help=True)
app.add_typer(owner_details.app)

Name = Annotated[str, typer.Argument(metavar="NAME", help="The owner's name or id.")]
Holder = Annotated[str | None, typer.Argument(metavar="[NAME]", help="The owner's name or id.", show_default=False)]
OperatorFlag = Annotated[bool, typer.Option("--operator", help="The operator's, in place of an owner's.")]


@app.command()
def add(
    name: Annotated[str, typer.Argument(help="A person or an organisation.")],
    domains: Annotated[
        list[str] | None, typer.Option("--domain", help="A site of their own, subdomains included. Repeatable.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Add an owner, and print their first API key."""
    from rights.accounts.credentials import Credentials
    from rights.accounts.owners import Owners

    with open_backends() as backends:
        owner = Owners(backends).add(name, domains or ())
        _, secret = Credentials(backends).add_key(owner.id)
    text = f"Added {owner.name} ({owner.id}).\nAPI key, shown only now: {secret}"
    report(owner.public() | {"api_key": secret}, as_json, text)


@app.command("list")
def list_owners(as_json: JsonFlag = False) -> None:
    """List owners, with how many works and findings each has."""
    from rights.accounts.owners import Owners
    from rights.catalog.works import Works
    from rights.findings import Filters, Findings

    with open_backends() as backends:
        works, findings = Works(backends), Findings(backends)
        records = [
            owner.public()
            | {"works": works.count(owner.id), "findings": findings.totals(Filters(owner_id=owner.id)).count}
            for owner in Owners(backends).all()
        ]
    empty = "No owners yet. Add one with `copyhound owners add NAME`."
    table(records, ("id", "name", "domains", "works", "findings"), as_json, empty)


@app.command()
def domains(
    name: Name,
    added: Annotated[list[str] | None, typer.Option("--add", metavar="DOMAIN", help="Repeatable.")] = None,
    dropped: Annotated[list[str] | None, typer.Option("--remove", metavar="DOMAIN", help="Repeatable.")] = None,
    as_json: JsonFlag = False,
    dry_run: DryRun = False,
) -> None:
    """Show or change an owner's own sites. The findings on them are judged again."""
    from backends.errors import NotFound
    from rights.accounts.owners import Owners
    from rights.findings import Findings
    from rights.rules.domains import normalise_site

    with open_backends() as backends:
        owner = Owners(backends).find(name)
        unwanted = set(map(normalise_site, dropped or ()))
        if unknown := unwanted.difference(owner.domains):
            raise NotFound(f"{min(unknown)} is not one of this owner's sites: {', '.join(owner.domains) or 'none'}.")
        if added or dropped:
            change = partial(Owners(backends).set_domains, owner.id, {*owner.domains, *(added or ())} - unwanted)
            owner = unless_dry_run(dry_run, backends, owner.id, change, as_json)
        changed = Findings(backends).rejudge(owner.id)
    text = f"{owner.name}'s own sites: {', '.join(owner.domains) or 'none'}. Verdicts changed: {changed}."
    report(owner.public() | {"findings_changed": changed}, as_json, text)


@app.command()
def quota(
    name: Name,
    limit: Annotated[int | None, typer.Option("--set", metavar="URLS", min=0, help="URLs a month.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show or set how many URLs an owner's key may check or crawl in a month. It is zero until it is set."""
    from copyhound.operations.quotas import current_quota
    from rights.accounts.owners import Owners
    from rights.accounts.quotas import Quotas

    with open_backends() as backends:
        owner = Owners(backends).find(name)
        if limit is not None:
            Quotas(backends).set_limit(owner.id, limit)
        now = current_quota(backends, owner.id)
    text = f"{owner.name} has used {now.used:,} of {now.limit:,} URLs. The quota starts again on {now.resets_on}."
    report({"id": owner.id, "name": owner.name} | now.public(), as_json, text)


@app.command()
def shares(
    name: Name,
    given: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="CREATOR=PERCENT", help="* for all others, none to take away. Repeatable."),
    ] = None,
    since: Annotated[str, typer.Option(metavar="MONTH", help="The first month of --set. Default: all months.")] = "",
    file: Annotated[Path | None, typer.Option(help="A table with the columns creator, share and since.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show or set the part of each sale that goes to a work's creator."""
    from rights.accounts.owners import Owners
    from rights.reports.shares import Share, Shares, read_shares
    from rights.tables.reader import MAX_BYTES

    changes = [Share.of(text.rpartition("=")[0], text.rpartition("=")[2], since) for text in given or ()]
    if file:
        with naming_file_errors(file), file.open("rb") as source:
            changes[:0] = read_shares(source.read(MAX_BYTES + 1), file.name)
    with open_backends() as backends:
        owner = Owners(backends).find(name)
        Shares(backends).put(owner.id, changes)
        records = [share.public() for share in Shares(backends).all(owner.id)]
    table(records, ("creator", "percent", "since"), as_json, "No shares yet. Set one with --set 'CREATOR=50%'.")


@app.command()
def remove(
    name: Name,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Delete an owner with all their works, licenses, findings, evidence, webhooks and keys."""
    from copyhound.operations.owners import remove_owner
    from rights.accounts.owners import Owners

    if not (yes or sys.stdin.isatty()):
        raise typer.BadParameter("This cannot be undone. Add --yes to go ahead.")
    with open_backends() as backends:
        owner = Owners(backends).find(name)
        if not yes:
            typer.confirm(printable(f"Delete {owner.name} and all their data, evidence too?"), abort=True, err=True)
        remove_owner(backends, owner.id)
    report({"id": owner.id, "name": owner.name, "removed": True}, as_json, f"Removed {owner.name} and all their data.")


@app.command()
def keys(name: Holder = None, operator: OperatorFlag = False, as_json: JsonFlag = False) -> None:
    """List API keys. The keys themselves are not stored, so they cannot be shown."""
    from rights.accounts.credentials import Credentials

    with open_backends() as backends:
        records = [key.public() for key in Credentials(backends).keys(_owner_id(backends, name, operator))]
    table(records, ("id", "name", "created_at"), as_json, "No keys. Make one with `copyhound owners add-key`.")


@app.command()
def add_key(
    name: Holder = None,
    operator: OperatorFlag = False,
    label: Annotated[str, typer.Option(help="What the key is for.")] = "default",
    as_json: JsonFlag = False,
) -> None:
    """Make another API key."""
    from rights.accounts.credentials import Credentials

    with open_backends() as backends:
        key, secret = Credentials(backends).add_key(_owner_id(backends, name, operator), label)
    report(key.public() | {"api_key": secret}, as_json, f"API key {key.id}, shown only now: {secret}")


@app.command()
def revoke_key(
    key_id: Annotated[str, typer.Argument(metavar="ID", help="As `owners keys` shows it.")], as_json: JsonFlag = False
) -> None:
    """Revoke an API key at once."""
    from rights.accounts.credentials import Credentials

    with open_backends() as backends:
        key = Credentials(backends).revoke(key_id)
    report(key.public() | {"revoked": True}, as_json, f"Revoked {key.id} ({key.name}).")


@app.command()
def password(name: Holder = None, operator: OperatorFlag = False, as_json: JsonFlag = False) -> None:
    """Set the password for the console. It is asked for, or read from standard input."""
    from rights.accounts.credentials import Credentials

    with open_backends() as backends:
        owner_id = _owner_id(backends, name, operator)
        if sys.stdin.isatty():
            typed = typer.prompt("New password", hide_input=True, confirmation_prompt=True, err=True)
        else:
            typed = sys.stdin.readline().rstrip("\r\n")
        Credentials(backends).set_password(owner_id, typed)
    report({"owner_id": owner_id, "password_set": True}, as_json, "The password is set.")


def _owner_id(backends: "Backends", name: str | None, operator: bool) -> str | None:
    from rights.accounts.owners import Owners

    if bool(name) == operator:
        raise typer.BadParameter("Give an owner's name, or --operator.")
    return Owners(backends).find(name).id if name else None
