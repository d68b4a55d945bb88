"""`copyhound owners details`: what notices and invoices say about an owner."""

from typing import Annotated

import typer

from copyhound.cli.output import JsonFlag, report
from copyhound.cli.session import opened

app = typer.Typer()


@app.command()
def details(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The owner's name or id.")],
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
    from rights.owner_details import OwnerDetails
    from rights.owners import Owners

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
    with opened() as backends:
        owner, store = Owners(backends).find(name), OwnerDetails(backends)
        record = (store.change(owner.id, changes) if changes else store.get(owner.id)).model_dump()
    lines = (
        f"{field.replace('_', ' ').capitalize()}: {', '.join(text.splitlines()) or '-'}"
        for field, text in record.items()
    )
    report(record, as_json, "\n".join(lines))
