"""`copyhound providers`."""

import time
from typing import Annotated, Any

import typer

from copyhound.cli.output import JsonFlag, OwnerFilter, OwnerOption, note, report, table
from copyhound.cli.session import open_backends

app = typer.Typer(no_args_is_help=True, help="Search services: consent, budgets, spend and yield.")
Name = Annotated[str, typer.Argument(metavar="PROVIDER", help="google-vision, tineye, serpapi, searxng or a plug-in.")]
NameOrWatch = Annotated[str, typer.Argument(metavar="PROVIDER", help="A provider, or site-watch.")]


@app.command("list")
def list_providers(owner: OwnerFilter = None, as_json: JsonFlag = False) -> None:
    """Show each provider's set-up, this month's queries, and the leads and findings that it gave."""
    from copyhound.discovery.control import describe_providers
    from rights.accounts.owners import Owners

    with open_backends() as backends:
        records = describe_providers(backends, Owners(backends).find(owner).id if owner else None, for_operator=True)
    of_owner = ["consent", "queries", "detail"] if owner else []
    columns = ["provider", "set_up", "all_owners_queries", "leads", "findings", *of_owner]
    table(records if as_json else map(_in_words, records), columns, as_json)


def _in_words(record: dict[str, Any]) -> dict[str, Any]:
    return record | {
        "set_up": "yes" if record["is_configured"] else f"needs {record['missing_setting']}",
        "all_owners_queries": "{used:,} of {limit:,}".format(**record["total_budget"]),
        "queries": "{used:,} of {limit:,}".format(**record["budget"]) if "budget" in record else "",
        "leads": sum(record["leads"].values()),
    }


@app.command()
def on(
    name: NameOrWatch,
    owner: OwnerOption,
    every: Annotated[
        str | None, typer.Option(metavar="TIME", help="How often to ask about each work. At first: 30d.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Record the owner's consent. Copyhound then asks the provider by itself."""
    from copyhound.discovery.control import configure_provider
    from rights.accounts.owners import Owners

    with open_backends() as backends:
        configure_provider(backends, Owners(backends).find(owner).id, name, "on", every)
    report({"provider": name, "consent": "on"}, as_json, f"{name} is on for {owner}.")


@app.command()
def off(name: NameOrWatch, owner: OwnerOption, as_json: JsonFlag = False) -> None:
    """Record the owner's opt-out, which `discover --provider` does not override."""
    from copyhound.discovery.control import configure_provider
    from rights.accounts.owners import Owners

    with open_backends() as backends:
        configure_provider(backends, Owners(backends).find(owner).id, name, "off")
    report({"provider": name, "consent": "off"}, as_json, f"{name} is off for {owner}.")


@app.command()
def budget(
    name: Name,
    queries: Annotated[int, typer.Argument(metavar="N", min=0, help="Queries in a calendar month.")],
    owner: Annotated[str | None, typer.Option(metavar="NAME", help="Default: all owners together.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Set a provider's monthly budget."""
    from copyhound.discovery.control import budgets_of
    from rights.accounts.owners import Owners

    with open_backends() as backends:
        budgets, now = budgets_of(backends, name), time.time()
        if owner:
            owner_id = Owners(backends).find(owner).id
            budgets.set_for_owner(owner_id, queries, now)
        else:
            budgets.set_total(queries, now)
        total = budgets.total(now)
        changed = budgets.of_owner(owner_id, now) if owner else total
    text = f"{name}: {changed.used:,} of {queries:,} queries are used this month by {owner or 'all owners'}."
    report({"provider": name} | changed.public(), as_json, text)
    if queries > total.limit:
        note(f"The budget for all owners is {total.limit:,}. Raise it too, by leaving out --owner.")


@app.command()
def private(
    owner: OwnerOption,
    collections: Annotated[list[str] | None, typer.Argument(metavar="COLLECTION...")] = None,
    undo: Annotated[bool, typer.Option("--undo", help="Let providers see these collections again.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Keep collections from every provider, and list those that are kept."""
    from backends.database.derived import collection_key
    from rights.accounts.owners import Owners
    from rights.discovery.choices import ProviderChoices
    from rights.storage.transactions import owner_transaction

    with open_backends() as backends:
        owner_id, choices, given = Owners(backends).find(owner).id, ProviderChoices(backends), collections or []
        with owner_transaction(backends, owner_id):
            named = set(map(collection_key, given))
            kept = [name for name in choices.private_collections(owner_id) if collection_key(name) not in named]
            if given:
                choices.set_private_collections(owner_id, kept if undo else [*kept, *given], time.time())
            names = choices.private_collections(owner_id)
        for name in choices.unknown_collections(owner_id, names):
            note(f"No work is in {name!r} yet. Check the spelling.")
    report({"private_collections": names}, as_json, f"Never sent to a provider: {', '.join(names) or 'no collection'}.")
