"""`copyhound webhooks`: where alerts go, and how their delivery went."""

from itertools import islice
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from copyhound.cli.output import JsonFlag, OwnerFilter, OwnerOption, note, report, table
from copyhound.cli.records import VerdictChoice, chosen, owner_filter
from copyhound.cli.session import open_backends
from rights.event_log.event_types import HELP

if TYPE_CHECKING:
    from rights.webhooks import Delivery

app = typer.Typer(help="Where alerts go.", no_args_is_help=True)

WebhookId = Annotated[str, typer.Argument(metavar="ID", help="As `webhooks list` shows it.")]


@app.command()
def add(
    url: Annotated[str, typer.Argument(help="Receives a signed POST for each event.")],
    owner: OwnerOption,
    events: Annotated[list[str] | None, typer.Option("--event", metavar="TYPE", help=f"Repeatable. {HELP}.")] = None,
    verdicts: Annotated[
        list[VerdictChoice] | None, typer.Option("--verdict", help="Repeatable. Default: infringing.")
    ] = None,
    format: Annotated[Literal["standard", "slack"] | None, typer.Option(help="Default: standard.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Add an endpoint, and print its signing secret. Adding its URL again changes its options."""
    from rights.accounts.owners import Owners
    from rights.webhooks import Webhooks

    with open_backends() as backends:
        webhooks, owner_id = Webhooks(backends), Owners(backends).find(owner).id
        known = webhooks.at(owner_id, url)
        webhook = webhooks.add(owner_id, url, events or (), chosen(verdicts), format)
    if known:
        note(f"That URL had a webhook already, which is now updated{'' if known.enabled else ' and enabled again'}.")
    text = f"Webhook {webhook.id} hears of {', '.join(webhook.verdicts)} findings.\nSigning secret: {webhook.secret}"
    report(webhook.public() | {"secret": webhook.secret, "updated": bool(known)}, as_json, text)


@app.command("list")
def list_webhooks(owner: OwnerFilter = None, as_json: JsonFlag = False) -> None:
    """List endpoints, with the deliveries that are waiting or have failed."""
    from rights.accounts.owners import Owners
    from rights.webhooks import Outbox, Webhooks

    with open_backends() as backends:
        backlogs = Outbox(backends).backlogs(Webhooks(backends).for_owner(owner_filter(backends, owner)))
        names = {found.id: found.name for found in Owners(backends).all()}
    records = (backlog.public() | {"owner": names.get(backlog.webhook.owner_id)} for backlog in backlogs)
    empty = "No webhooks. Add one with `copyhound webhooks add URL --owner NAME`."
    table(records, ("id", "owner", "url", "verdicts", "status", "waiting", "failed", "disabled_reason"), as_json, empty)


@app.command()
def test(webhook_id: WebhookId, as_json: JsonFlag = False) -> None:
    """Send a test event now."""
    from rights.webhooks import Outbox

    with open_backends() as backends:
        delivery = Outbox(backends).test(webhook_id)
    report(delivery.public(), as_json, f"{delivery.status.capitalize()}: {_last_answer(delivery)}")
    raise typer.Exit(0 if delivery.status == "delivered" else 1)


@app.command()
def log(
    webhook_id: WebhookId,
    limit: Annotated[int, typer.Option(min=1, help="How many to show.")] = 50,
    as_json: JsonFlag = False,
    status: Annotated[Literal["pending", "delivered", "failed"] | None, typer.Option(help="Only these.")] = None,
) -> None:
    """Show deliveries, newest first."""
    from rights.storage.paging import iterate_pages
    from rights.webhooks import Outbox

    def shown(delivery: "Delivery") -> dict[str, Any]:
        brief = {"attempts": len(delivery.attempts), "last_answer": _last_answer(delivery)}
        return delivery.public() | ({} if as_json else brief)

    with open_backends() as backends:
        deliveries = islice(
            iterate_pages(lambda cursor: Outbox(backends).log(webhook_id, cursor, 200, status=status)), limit
        )
        columns = ("id", "type", "status", "attempts", "last_answer", "next_attempt_at")
        table(map(shown, deliveries), columns, as_json, f"No {status} deliveries." if status else "No deliveries yet.")


@app.command()
def replay(
    webhook_id: WebhookId,
    event_id: Annotated[
        str | None, typer.Argument(metavar="[EVENT]", help="Default: all that are undelivered.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Send deliveries again, each under its first webhook-id."""
    from rights.webhooks import Outbox, Webhooks

    with open_backends() as backends:
        outbox = Outbox(backends)
        count = outbox.replay(webhook_id, event_id)
        while outbox.deliver(webhook_id):
            pass
        [backlog] = outbox.backlogs([Webhooks(backends).get(webhook_id)])
    left = backlog.waiting + backlog.failed
    text = f"Replayed: {count}." + (f" Still undelivered: {left}." if left else "")
    report({"id": webhook_id, "replayed": count, "undelivered": left}, as_json, text)
    note(f"`copyhound webhooks log {webhook_id}` shows the answers.")


@app.command()
def rotate(webhook_id: WebhookId, as_json: JsonFlag = False) -> None:
    """Make a new signing secret. The old one also signs for a day."""
    from rights.webhooks import Webhooks

    with open_backends() as backends:
        webhook = Webhooks(backends).rotate(webhook_id)
    report(webhook.public() | {"secret": webhook.secret}, as_json, f"New signing secret: {webhook.secret}")


@app.command()
def enable(webhook_id: WebhookId, as_json: JsonFlag = False) -> None:
    """Deliver to a disabled endpoint again."""
    from rights.webhooks import Webhooks

    with open_backends() as backends:
        webhook = Webhooks(backends).enable(webhook_id)
    report(webhook.public(), as_json, f"Enabled {webhook.id}.")


@app.command()
def disable(webhook_id: WebhookId, as_json: JsonFlag = False) -> None:
    """Stop delivering to an endpoint. Events meanwhile can be read with `copyhound events`."""
    from rights.webhooks import Webhooks
    from rights.webhooks.endpoints import DISABLED_BY_OPERATOR

    with open_backends() as backends:
        webhook = Webhooks(backends).disable(webhook_id, DISABLED_BY_OPERATOR)
    report(webhook.public(), as_json, f"Disabled {webhook.id}.")


@app.command()
def remove(webhook_id: WebhookId, as_json: JsonFlag = False) -> None:
    """Delete an endpoint with its log and whatever is queued for it."""
    from rights.webhooks import Webhooks

    with open_backends() as backends:
        webhook = Webhooks(backends).remove(webhook_id)
    report(webhook.public() | {"removed": True}, as_json, f"Removed {webhook.id}.")


def _last_answer(delivery: "Delivery") -> str:
    return "".join(attempt.error or f"HTTP {attempt.status}" for attempt in delivery.attempts[-1:])
