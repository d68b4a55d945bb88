"""The price list, and a case's offers, invoices and payments."""

from datetime import date
from typing import Annotated, Literal

from fastapi import Query, Response
from pydantic import Field

from copyhound.api.access import CurrentCaller
from copyhound.api.conventions import Body, Json, OwnerField, OwnerQuery, Text, api_router
from copyhound.api.downloads import download, file_route_options
from copyhound.api.previews import DryRun, apply_or_preview
from copyhound.api.records import Record, Results
from copyhound.operations.settling import settlement_of
from rights.settlements.invoices import DEFAULT_DAYS, MAX_DAYS, Billing, Invoices
from rights.settlements.model import Covers, OfferStatus
from rights.settlements.offers import Offers, Proposal
from rights.settlements.payments import Payments
from rights.settlements.prices import DEFAULT_MONTHS, MAX_MONTHS, Per, Prices
from rights.storage.ids import owner_of

router = api_router("settlement")
_PDF = "application/pdf"
Amount = Annotated[str, Field(max_length=60)] | int | float
Months = Annotated[int, Field(ge=0, le=MAX_MONTHS, description="How long the license runs. 0 is without end")]


class PriceDraft(Body):
    name: Text = Field(description="A price of the same name is replaced")
    amount: Text = Field(description="Such as `300 EUR`")
    per: Per = "use"
    months: Months = DEFAULT_MONTHS
    collection: Text = Field("", description="Its works get this price unless an offer names another")
    owner: OwnerField = None


class OfferDraft(Body):
    price: Text = Field("", description="One price's name or id, for every work. By default each work's own")
    amount: Amount = Field("", description="An agreed total before tax, in place of the prices")
    covers: Covers = "both"
    months: Months | None = None
    until: date | None = Field(None, description="The license's last day, in place of `months`")
    credit: Annotated[str, Field(max_length=200, description="Text that the pages must show")] = ""
    work_ids: list[Text] = Field([], max_length=10_000, description="By default every work that can be offered")


class InvoiceDraft(Body):
    bill_to: Text = Field(description="A name, and on further lines the address")
    tax_percent: Amount = Field("", description="Added to the offer's amount")
    days: int = Field(DEFAULT_DAYS, ge=0, le=MAX_DAYS, description="Until it is due")
    note: Text = Field("", description="Printed on the invoice")


class Voiding(Body):
    reason: Annotated[str, Field(max_length=500, description="Printed on the cancellation")]


class PaymentDraft(Body):
    amount: Amount = Field("", description="In the invoice's currency. By default all that is outstanding")
    paid_on: date | None = Field(None, description="By default today")
    reference: Annotated[str, Field(max_length=200, description="Tells equal payments of one day apart")] = ""
    final: bool = Field(False, description="Waive whatever this leaves unpaid")


class PriceRecord(Record):
    id: str
    name: str
    amount: str
    currency: str
    per: Per
    months: int
    collection: str


class InvoiceRecord(Record):
    id: str
    number: str
    status: Literal["open", "partly_paid", "paid", "void"]
    currency: str
    total: str
    paid: str
    outstanding: str
    license_id: str | None = Field(description="The license that paying it made")
    payments: list[Record]


class OfferRecord(Record):
    id: str
    case_id: str
    status: OfferStatus
    amount: str
    currency: str
    covers: Covers
    sites: list[str]
    lines: list[Record] = Field(description="One for each work")
    invoices: list[InvoiceRecord]


class SettlementRecord(Record):
    case_id: str
    offers: list[OfferRecord] = Field(description="Oldest first")
    offerable: list[Record] = Field(description="The works that a new offer would be for, with their number of uses")
    left_out: dict[str, int] = Field(description="How many uses it would leave out, by reason")


@router.get("/prices", response_model=Results[PriceRecord])
def list_prices(caller: CurrentCaller, owner: OwnerQuery = None) -> Json:
    return {"items": [price.public() for price in Prices(caller.services.backends).all(caller.owner(owner).id)]}


@router.post("/prices", response_model=PriceRecord)
def set_price(caller: CurrentCaller, draft: PriceDraft) -> Json:
    """Adds or replaces a price. Offers that were already made keep their amounts."""
    fields = draft.model_dump(exclude={"owner"})
    return Prices(caller.services.backends).put(caller.owner(draft.owner).id, **fields).public()


@router.delete("/prices/{price_id}", status_code=204)
def remove_price(caller: CurrentCaller, price_id: str) -> None:
    store, owner_id = Prices(caller.services.backends), caller.owner_id or owner_of(price_id)
    store.remove(owner_id, store.find(owner_id, price_id).id)


@router.get("/cases/{case_id}/settlement", response_model=SettlementRecord)
def get_settlement(caller: CurrentCaller, case_id: str) -> Json:
    return settlement_of(caller.services.backends, case_id, caller.owner_id)


@router.post("/cases/{case_id}/offers", status_code=201, response_model=OfferRecord)
def make_offer(caller: CurrentCaller, case_id: str, draft: OfferDraft | None = None) -> Json:
    """Makes an offer, replacing the case's offers that are not invoiced. It never includes a merely possible match."""
    draft = draft or OfferDraft()
    proposal = Proposal(**draft.model_dump(exclude={"amount"}), amount=str(draft.amount))
    return Offers(caller.services.backends).make(case_id, proposal, caller.owner_id, caller.principal.name).public()


@router.get("/offers/{offer_id}/pdf", **file_route_options(_PDF))
def download_offer(caller: CurrentCaller, offer_id: str) -> Response:
    return download(Invoices(caller.services.backends).offer_pdf(offer_id, caller.owner_id), f"{offer_id}.pdf", _PDF)


@router.post("/offers/{offer_id}/invoice", status_code=201, response_model=InvoiceRecord)
def issue_invoice(caller: CurrentCaller, offer_id: str, draft: InvoiceDraft) -> Json:
    """Issues an invoice with the owner's next number. Repeating the request returns the same invoice."""
    billing = Billing(**draft.model_dump(exclude={"tax_percent"}), tax_percent=str(draft.tax_percent))
    return Invoices(caller.services.backends).issue(offer_id, billing, caller.owner_id, caller.principal.name).public()


@router.get("/invoices/{invoice_id}", response_model=InvoiceRecord)
def get_invoice(caller: CurrentCaller, invoice_id: str) -> Json:
    return Invoices(caller.services.backends).get(invoice_id, caller.owner_id).public()


@router.get("/invoices/{invoice_id}/pdf", **file_route_options(_PDF))
def download_invoice(
    caller: CurrentCaller,
    invoice_id: str,
    cancellation: Annotated[bool, Query(description="For a void invoice: the letter that says so")] = False,
) -> Response:
    """Returns the invoice's PDF, always exactly as it was issued."""
    store = Invoices(caller.services.backends)
    invoice = store.get(invoice_id, caller.owner_id)
    if cancellation:
        return download(store.cancellation_pdf(invoice.id), f"{invoice.number}-cancellation.pdf", _PDF)
    return download(store.pdf(invoice.id), f"{invoice.number}{'-void' * bool(invoice.voided_on)}.pdf", _PDF)


@router.post("/invoices/{invoice_id}/payments", response_model=InvoiceRecord)
def record_payment(caller: CurrentCaller, invoice_id: str, draft: PaymentDraft, dry_run: DryRun = False) -> Json:
    """Records a payment. Paying in full makes the license. `repeated` says that this payment was on record, and was not
    added again.
    """
    invoice = Invoices(caller.services.backends).get(invoice_id, caller.owner_id)

    def record() -> Json:
        paid, is_new = Payments(caller.services.backends).record(
            invoice.id,
            str(draft.amount),
            paid_on=draft.paid_on,
            reference=draft.reference,
            is_final=draft.final,
            by=caller.principal.name,
        )
        return paid.public() | {"repeated": not is_new}

    return apply_or_preview(caller, invoice.owner_id, dry_run, record)


@router.post("/payments/{payment_id}/undo", response_model=InvoiceRecord)
def undo_payment(caller: CurrentCaller, payment_id: str, dry_run: DryRun = False) -> Json:
    """Undoes a payment that was recorded by mistake. The license that it made is removed."""
    store, by = Payments(caller.services.backends), caller.principal.name
    owner_id = store.invoice_of(payment_id, caller.owner_id).owner_id
    return apply_or_preview(caller, owner_id, dry_run, lambda: store.undo(payment_id, by=by).public())


@router.post("/invoices/{invoice_id}/void", response_model=InvoiceRecord)
def void_invoice(caller: CurrentCaller, invoice_id: str, voiding: Voiding) -> Json:
    """Voids an invoice. It keeps its number, and its offer is open again."""
    store = Invoices(caller.services.backends)
    return store.void(invoice_id, voiding.reason, caller.owner_id, caller.principal.name).public()


@router.post("/offers/{offer_id}/withdraw", response_model=OfferRecord)
def withdraw_offer(caller: CurrentCaller, offer_id: str) -> Json:
    return Offers(caller.services.backends).withdraw(offer_id, caller.owner_id, caller.principal.name).public()
