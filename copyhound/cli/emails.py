"""`copyhound emails`: the addresses that get alerts, invitations, and the mail outbox."""

from typing import TYPE_CHECKING, Annotated, Literal

import typer

from copyhound.cli.output import JsonFlag, OwnerFilter, OwnerOption, note, report, table
from copyhound.cli.records import owner_filter
from copyhound.cli.session import open_backends

if TYPE_CHECKING:
    from backends.connections import Backends

app = typer.Typer(help="Addresses that get alerts by email.", no_args_is_help=True)

Address = Annotated[str, typer.Argument(metavar="ADDRESS", help="Such as ada@studio.example.")]


@app.command()
def add(
    address: Address,
    owner: OwnerOption,
    digest: Annotated[
        Literal["daily", "weekly"] | None, typer.Option(help="Collect alerts into one message. Default: at once.")
    ] = None,
    can_reset: Annotated[
        bool | None,
        typer.Option("--can-reset/--alerts-only", help="Whether it can reset the owner's password. Default: it can."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Send an owner's alerts to an address, with no confirmation. Adding it again changes its options."""
    from backends.smtp import is_configured
    from rights.accounts.owners import Owners
    from rights.mail.addresses import EmailAddresses

    with open_backends() as backends:
        found = Owners(backends).find(owner)
        added = EmailAddresses(backends).add(found.id, address, digest, confirmed=True, can_reset=can_reset)
        if not is_configured(backends.settings):
            note("Nothing is sent until the roles have COPYHOUND_SMTP_URL and COPYHOUND_MAIL_FROM.")
    when = f"as a {digest} digest" if digest else "at once"
    report(added.public() | {"owner": found.name}, as_json, f"{added.address} gets the alerts of {found.name} {when}.")


@app.command("list")
def list_emails(owner: OwnerFilter = None, as_json: JsonFlag = False) -> None:
    """List addresses, and whether each is active, unconfirmed or unsubscribed."""
    from rights.mail.addresses import EmailAddresses

    with open_backends() as backends:
        found, names = EmailAddresses(backends).for_owner(owner_filter(backends, owner)), _owner_names(backends)
    records = (each.public() | {"owner": names.get(each.owner_id)} for each in found)
    empty = "No email addresses. Add one with `copyhound emails add ADDRESS --owner NAME`."
    table(records, ("id", "owner", "address", "digest", "state", "can_reset"), as_json, empty)


@app.command()
def remove(
    name: Annotated[str, typer.Argument(metavar="ADDRESS", help="The address, or its id.")],
    owner: OwnerFilter = None,
    as_json: JsonFlag = False,
) -> None:
    """Remove an address, with the mail that has not gone to it yet."""
    from rights.mail.addresses import EmailAddresses

    with open_backends() as backends:
        addresses = EmailAddresses(backends)
        removed = addresses.remove(addresses.named(name, owner_filter(backends, owner)).id)
    report(removed.public(), as_json, f"Removed {removed.address}.")


@app.command()
def invite(address: Address, owner: OwnerOption, as_json: JsonFlag = False) -> None:
    """Email a link with which its reader chooses the owner's password, and gets their alerts."""
    from copyhound.operations.mailing import flush_mail
    from rights.accounts.owners import Owners
    from rights.mail import backlog, links

    with open_backends() as backends:
        invited = links.invite(backends, Owners(backends).find(owner).id, address)
        flush_mail(backends)
        mail = next(each for each in backlog.log(backends, invited.owner_id) if each.kind == "invitation")
    said = {"sent": "was sent", "pending": "is in the outbox"}.get(mail.status, "failed")
    text = f"The invitation to {invited.address} {said}. {mail.error}".strip()
    report(invited.public() | {"invitation": mail.public()}, as_json, text)
    raise typer.Exit(1 if mail.status == "failed" else 0)


@app.command()
def log(
    owner: OwnerFilter = None,
    status: Annotated[
        Literal["pending", "sent", "failed", "cancelled"] | None, typer.Option(help="Only these.")
    ] = None,
    limit: Annotated[int, typer.Option(min=1, max=100_000, help="How many to show.")] = 50,
    as_json: JsonFlag = False,
) -> None:
    """Show the outbox, newest first."""
    from rights.mail import backlog

    with open_backends() as backends:
        found, names = backlog.log(backends, owner_filter(backends, owner), status, limit), _owner_names(backends)
    records = (mail.public() | {"owner": names.get(mail.owner_id)} for mail in found)
    table(records, ("created_at", "owner", "kind", "recipients", "status", "error"), as_json, "No email.")


@app.command()
def retry(owner: OwnerFilter = None, as_json: JsonFlag = False) -> None:
    """Try now whatever waits for another attempt, and the alerts and reminders that failed."""
    from backends.smtp import sender
    from copyhound.operations.mailing import flush_mail
    from rights.mail import backlog

    with open_backends() as backends:
        sender(backends.settings)
        owner_id = owner_filter(backends, owner)
        tried = backlog.retry(backends, owner_id)
        flush_mail(backends)
        left = backlog.counts(backends, owner_id)
    text = (
        f"Tried {tried:,} again. Now {left['waiting'] + left['retrying']:,} wait, and {left['failed']:,} have failed."
    )
    report({"tried": tried, **left}, as_json, text)


def _owner_names(backends: "Backends") -> dict[str, str]:
    from rights.accounts.owners import Owners

    return {owner.id: owner.name for owner in Owners(backends).all()}
