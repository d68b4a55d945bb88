"""The commands under `copyhound owners` for notices and invoices: details, templates and the daily cap."""

from pathlib import Path
from typing import Annotated

import typer

from copyhound.cli.notices import KindOption
from copyhound.cli.output import JsonFlag, report
from copyhound.cli.session import open_backends, read_text_file

app = typer.Typer()

Name = Annotated[str, typer.Argument(metavar="NAME", help="The owner's name or id.")]


@app.command()
def details(
    name: Name,
    legal_name: Annotated[str | None, typer.Option(help="The person or company that holds the rights.")] = None,
    address: Annotated[list[str] | None, typer.Option(help="The postal address. Repeat it for each line.")] = None,
    email: Annotated[str | None, typer.Option(help="Where the other side can reach the owner.")] = None,
    phone: Annotated[str | None, typer.Option(help="A telephone number.")] = None,
    signer: Annotated[str | None, typer.Option(help="The person who signs notices.")] = None,
    role: Annotated[str | None, typer.Option(help="The signer's role, such as photographer.")] = None,
    tax_number: Annotated[str | None, typer.Option(help="For invoices.")] = None,
    payment: Annotated[list[str] | None, typer.Option(help="How to pay an invoice. Repeat it for each line.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show or change the details for notices and invoices. An empty value clears one."""
    from rights.accounts.owner_details import OwnerDetails
    from rights.accounts.owners import Owners

    given = {
        "legal_name": legal_name,
        "postal_address": "\n".join(address) if address else None,
        "email": email,
        "phone": phone,
        "signer": signer,
        "signer_role": role,
        "tax_number": tax_number,
        "payment_instructions": "\n".join(payment) if payment else None,
    }
    changes = {field: text for field, text in given.items() if text is not None}
    with open_backends() as backends:
        owner, store = Owners(backends).find(name), OwnerDetails(backends)
        record = (store.change(owner.id, changes) if changes else store.get(owner.id)).model_dump()
    lines = (
        f"{field.replace('_', ' ').capitalize()}: {', '.join(text.splitlines()) or '-'}"
        for field, text in record.items()
    )
    report(record, as_json, "\n".join(lines))


@app.command()
def sending(
    name: Name,
    cap: Annotated[int | None, typer.Option(min=0, metavar="NOTICES", help="A day. 0 turns sending off.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show or set how many notices the server sends for an owner in a day. It sends none until this is set."""
    from rights.accounts.owners import Owners
    from rights.notices.limits import SendingLimits

    with open_backends() as backends:
        owner, limits = Owners(backends).find(name), SendingLimits(backends)
        limit = limits.get(owner.id) if cap is None else limits.set_cap(owner.id, cap)
    usage = f"on, and {limit.sent_today:,} of {limit.daily_cap:,} notices were sent today" if limit.daily_cap else "off"
    report({"id": owner.id, "name": owner.name} | limit.public(), as_json, f"Sending for {owner.name} is {usage}.")


@app.command()
def template(
    name: Name,
    kind: KindOption = None,
    file: Annotated[Path | None, typer.Option("--set", metavar="FILE", help="Use this text from now on.")] = None,
    reset: Annotated[bool, typer.Option("--reset", help="Go back to Copyhound's wording.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Show or change the template of one kind of notice, by default dmca."""
    from rights.accounts.owners import Owners
    from rights.notices.letters import MAX_TEMPLATE_LENGTH
    from rights.notices.store import Notices

    kind, given = kind or "dmca", read_text_file(file, 4 * MAX_TEMPLATE_LENGTH) if file else None
    with open_backends() as backends:
        owner = Owners(backends).find(name)
        if file or reset:
            Notices(backends).set_template(owner.id, kind, given)
        text = Notices(backends).template(owner.id, kind)
    report({"kind": kind, "text": text}, as_json, text.rstrip())
