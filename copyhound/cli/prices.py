"""`copyhound prices`: the price list that offers draw on."""

from typing import Annotated, Literal

import typer

from copyhound.cli.output import JsonFlag, OwnerOption, report, table
from copyhound.cli.session import open_backends

app = typer.Typer(help="The price list that offers draw on.", no_args_is_help=True)

Name = Annotated[str, typer.Argument(help="Such as Web, or Online shop.")]


@app.command("set")
def set_price(
    name: Name,
    amount: Annotated[str, typer.Argument(help="Such as '300 EUR'.")],
    owner: OwnerOption,
    per: Annotated[Literal["use", "work"], typer.Option(help="What it is due for.")] = "use",
    months: Annotated[int, typer.Option(help="How long the license runs. 0 is without end.")] = 12,
    collection: Annotated[str, typer.Option(help="Make it the usual price of this collection's works.")] = "",
    as_json: JsonFlag = False,
) -> None:
    """Add a price, or replace the one of this name."""
    from rights.accounts.owners import Owners
    from rights.settlements.prices import Prices

    with open_backends() as backends:
        price = Prices(backends).put(Owners(backends).find(owner).id, name, amount, per, months, collection)
    report(price.public(), as_json, f"{price.name}: {price.in_words()}.")


@app.command("list")
def list_prices(owner: OwnerOption, as_json: JsonFlag = False) -> None:
    """List prices. The first one without a collection applies to works that have no other."""
    from rights.accounts.owners import Owners
    from rights.settlements.prices import Prices

    with open_backends() as backends:
        records = [price.public() for price in Prices(backends).all(Owners(backends).find(owner).id)]
    empty = "No prices yet. Add one with `copyhound prices set Web '300 EUR' --owner NAME`."
    table(records, ("name", "amount", "currency", "per", "months", "collection"), as_json, empty)


@app.command()
def remove(name: Name, owner: OwnerOption, as_json: JsonFlag = False) -> None:
    """Remove a price. Offers that were made keep their amounts."""
    from rights.accounts.owners import Owners
    from rights.settlements.prices import Prices

    with open_backends() as backends:
        price = Prices(backends).remove(Owners(backends).find(owner).id, name)
    report({"id": price.id, "removed": True}, as_json, f"Removed the price {price.name}.")
