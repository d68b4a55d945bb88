"""`copyhound cases settle`: an offer, its invoice and the payments."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from backends.errors import Conflict, NotFound
from copyhound.cli.output import JsonFlag, emit, note, say, table
from copyhound.cli.previews import DryRun, unless_dry_run
from copyhound.cli.records import buffered_output_file
from copyhound.cli.session import open_backends

if TYPE_CHECKING:
    from backends.connections import Backends
    from rights.settlements.model import Invoice, Offer

_BY = "operator"
# The options that only qualify a step, by the options that ask for that step.
_QUALIFIERS = {
    ("offer", "price", "amount"): ("covers", "months", "until", "credit", "work"),
    ("invoice",): ("tax", "days", "remark"),
    ("paid",): ("on", "reference", "final"),
}


def _option(panel: str, help: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=help, rich_help_panel=panel, show_default=False, **settings)


def settle(
    case_id: Annotated[str, typer.Argument(metavar="ID", help="As `cases list` shows it.")],
    offer: Annotated[bool, _option("Offer", "Make an offer from the price list.", "--offer")] = False,
    price: Annotated[str, _option("Offer", "Make one with this price for every work.", metavar="NAME")] = "",
    amount: Annotated[str, _option("Offer", "Make one for an agreed total, such as '450 EUR'.")] = "",
    covers: Annotated[Literal["past", "future", "both"] | None, _option("Offer", "Default: both.")] = None,
    months: Annotated[int | None, _option("Offer", "How long the license runs. 0 is without end.")] = None,
    until: Annotated[datetime | None, _option("Offer", "The license's last day.", formats=["%Y-%m-%d"])] = None,
    credit: Annotated[str, _option("Offer", "Text that the pages must show.")] = "",
    work: Annotated[list[str] | None, _option("Offer", "Only this work. Repeatable.", metavar="ID")] = None,
    withdraw: Annotated[bool, _option("Offer", "Withdraw the open offer.", "--withdraw")] = False,
    invoice: Annotated[
        list[str] | None, _option("Invoice", "Invoice the offer to this name. Repeat for the address.", metavar="LINE")
    ] = None,
    tax: Annotated[str, _option("Invoice", "Add tax at this rate.", metavar="PERCENT")] = "",
    days: Annotated[int | None, _option("Invoice", "Days until it is due. Default: 14.")] = None,
    remark: Annotated[str, _option("Invoice", "Printed on the invoice.")] = "",
    void: Annotated[str | None, _option("Invoice", "Void the invoice.", metavar="REASON")] = None,
    number: Annotated[str, _option("Invoice", "Which invoice, if the case has several.")] = "",
    paid: Annotated[str | None, _option("Payment", "Record a payment, or `all`.", metavar="AMOUNT")] = None,
    on: Annotated[datetime | None, _option("Payment", "Its day. Default: today.", formats=["%Y-%m-%d"])] = None,
    reference: Annotated[str, _option("Payment", "Tells equal payments of one day apart.")] = "",
    final: Annotated[bool, _option("Payment", "Waive whatever it leaves unpaid.", "--final")] = False,
    undo: Annotated[str, _option("Payment", "Undo a mistaken payment.", metavar="PAYMENT_ID")] = "",
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write the open offer, or else the invoice, as PDF.")
    ] = None,
    cancellation: Annotated[bool, typer.Option("--cancellation", help="With -o: a void invoice's letter.")] = False,
    dry_run: DryRun = False,
    as_json: JsonFlag = False,
) -> None:
    """Show a case's offers, invoices and payments, after taking any steps that you name: all of them, or none."""
    _refuse_stray_options(dict(locals()))
    from copyhound.operations.settling import settlement_of
    from rights.cases.store import Cases
    from rights.findings import Findings
    from rights.findings.rejudging import postponed
    from rights.settlements.invoices import DEFAULT_DAYS, Billing, Invoices
    from rights.settlements.offers import Offers, Proposal
    from rights.settlements.payments import Payments
    from rights.storage.transactions import owner_transaction

    with open_backends() as backends:
        case = Cases(backends).get(case_id)
        offers, invoices, payments = Offers(backends), Invoices(backends), Payments(backends)

        def take_steps() -> None:
            with owner_transaction(backends, case.owner_id), postponed():
                if undo:
                    _invoice(offers.of_case(case.id), payments.invoice_of(undo, case.owner_id).number)
                    payments.undo(undo, by=_BY)
                if void is not None:
                    invoices.void(_invoice(offers.of_case(case.id), number).id, void, by=_BY)
                if withdraw:
                    offers.withdraw(_offer(offers.of_case(case.id)).id, by=_BY)
                if offer or price or amount:
                    period: dict[str, Any] = {
                        "covers": covers or "both",
                        "months": months,
                        "until": until and until.date(),
                    }
                    proposal = Proposal(price=price, amount=amount, credit=credit, work_ids=work or (), **period)
                    offers.make(case.id, proposal, by=_BY)
                chosen = number
                if invoice:
                    due_in = DEFAULT_DAYS if days is None else days
                    billing = Billing(bill_to="\n".join(invoice), tax_percent=tax, days=due_in, note=remark)
                    chosen = invoices.issue(_offer(offers.of_case(case.id)).id, billing, by=_BY).number
                if paid is not None:
                    due, received = _invoice(offers.of_case(case.id), chosen), "" if paid == "all" else paid
                    day = on.date() if on else None
                    if not payments.record(due.id, received, paid_on=day, reference=reference, is_final=final, by=_BY)[
                        1
                    ]:
                        note("That payment was on record already. Give a second one of that day its own --reference.")

        unless_dry_run(dry_run, backends, case.owner_id, take_steps, as_json)
        Findings(backends).rejudge(case.owner_id)
        _show(settlement_of(backends, case.id), as_json)
        if output:
            pdf = _pdf(backends, offers.of_case(case.id), "" if invoice else number, cancellation)
            with buffered_output_file(output) as file:
                file.write(pdf)
            note(f"Wrote {output}.")


def _refuse_stray_options(given: Mapping[str, Any]) -> None:
    named = {name for name, value in given.items() if value is not False and value not in (None, "", [])}
    for steps, qualifiers in _QUALIFIERS.items():
        if (stray := named.intersection(qualifiers)) and not named.intersection(steps):
            raise typer.BadParameter(f"--{min(stray)} goes with --{steps[0]}.")
    if given["paid"] is not None and not given["paid"].strip():
        raise typer.BadParameter("--paid needs an amount, or the word all.")


def _offer(offers: Sequence["Offer"]) -> "Offer":
    """The latest open offer, or else the latest that was invoiced."""
    for offer in sorted(offers, key=lambda offer: (offer.status != "open", -offer.made_at)):
        if offer.status != "withdrawn":
            return offer
    raise Conflict("The case has no offer. Make one with --offer.")


def _invoice(offers: Sequence["Offer"], number: str) -> "Invoice":
    """The one with this number, or else the only unpaid one, or else the latest."""
    issued = sorted((invoice for offer in offers for invoice in offer.invoices), key=lambda invoice: invoice.serial)
    if number:
        issued = [invoice for invoice in issued if number.upper() == invoice.number or number == invoice.id]
    if len(unpaid := [invoice for invoice in issued if invoice.outstanding]) > 1:
        raise Conflict(f"Say which invoice with --number: {', '.join(invoice.number for invoice in unpaid)}.")
    if not issued:
        raise NotFound(f"The case has no invoice {number[:80]!r}." if number else "The case has no invoice yet.")
    return (unpaid or issued)[-1]


def _pdf(backends: "Backends", offers: Sequence["Offer"], number: str, cancellation: bool) -> bytes:
    from rights.settlements.invoices import Invoices

    if cancellation:
        return Invoices(backends).cancellation_pdf(_invoice(offers, number).id)
    if number:
        return Invoices(backends).pdf(_invoice(offers, number).id)
    offer = _offer(offers)
    return Invoices(backends).pdf(offer.invoice.id) if offer.invoice else Invoices(backends).offer_pdf(offer.id)


def _show(settlement: Mapping[str, Any], as_json: bool) -> None:
    if as_json:
        emit(settlement)
        return
    for offer in settlement["offers"]:
        currency = offer["currency"]
        say(f"Offer of {offer['made_on']} ({offer['status']}): {offer['amount']} {currency}.")
        if offer["outdated"]:
            say(f"It is out of date. {offer['outdated']}")
        if offer["status"] != "withdrawn":
            say(f"{offer['period']}, on {', '.join(offer['sites'])}.")
            table(offer["lines"], ("title", "uses", "price", "amount"))
        for invoice in offer["invoices"]:
            sums = (
                f"{invoice['total']} {currency}, due on {invoice['due_on']}, with {invoice['outstanding']} outstanding"
            )
            say(f"Invoice {invoice['number']} ({invoice['status'].replace('_', ' ')}): {sums}.")
            table(invoice["payments"], ("id", "paid_on", "amount", "reference", "is_undone"))
            if invoice["license_id"]:
                say(f"Its license is {invoice['license_id']}.")
    if settlement["offerable"] and not any(offer["status"] == "open" for offer in settlement["offers"]):
        say("With --offer, you can offer a license for:")
        table(settlement["offerable"], ("work_id", "title", "uses"))
    elif not settlement["offers"]:
        say("The case has no use that money can be asked for.")
    for text in settlement["notes"]:
        note(f"Note: {text}")
