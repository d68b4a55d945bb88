"""Issues invoices for offers, and voids them."""

import base64
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal

from sqlalchemy import func, select

from backends.connections import Backends
from backends.database.schema import invoice_files, invoices, licenses, offers
from backends.errors import Conflict, InputRefused, NotFound
from backends.texts import name_key
from rights.accounts.owner_details import OwnerDetails
from rights.accounts.owners import Owners
from rights.findings.judging import day_of
from rights.settlements import documents, rows
from rights.settlements.amounts import rounded
from rights.settlements.model import Invoice, Offer
from rights.settlements.offers import Offers
from rights.storage.ids import record_id
from rights.storage.transactions import owner_transaction
from rights.texts import one_line

DEFAULT_DAYS = 14
MAX_DAYS = 365
_MAX_ADDRESS_LINES = 10


@dataclass(frozen=True, kw_only=True)
class Billing:
    """What an invoice says beyond its offer."""

    bill_to: str  # The party's name, and on further lines their address.
    tax_percent: str = ""  # Added to the offer's amount.
    days: int = DEFAULT_DAYS  # Until it is due.
    note: str = ""


class Invoices:
    """Issues and reads invoices. With `owner_id`, another owner's record raises `NotFound`."""

    def __init__(self, backends: Backends, clock: Callable[[], float] = time.time) -> None:
        self._backends, self._clock = backends, clock
        self._offers = Offers(backends, clock)

    def with_offer(self, invoice_id: str, owner_id: str | None = None) -> tuple[Invoice, Offer]:
        of_invoice = select(invoices.c.offer_id).where(invoices.c.id == invoice_id).correlate(None)
        for offer in self._offers.where(offers.c.id.in_(of_invoice)):
            if owner_id in (None, offer.owner_id):
                return next(invoice for invoice in offer.invoices if invoice.id == invoice_id), offer
        raise NotFound(f"There is no invoice {invoice_id[:80]!r}.")

    def get(self, invoice_id: str, owner_id: str | None = None) -> Invoice:
        return self.with_offer(invoice_id, owner_id)[0]

    def issue(self, offer_id: str, billing: Billing, owner_id: str | None = None, by: str = "") -> Invoice:
        """Issue an invoice with the owner's next number. Issuing the same one again returns the existing one."""
        with owner_transaction(self._backends, self._offers.get(offer_id, owner_id).owner_id) as connection:
            offer = self._offers.get(offer_id)
            last = connection.scalar(select(func.max(invoices.c.serial)).where(invoices.c.owner_id == offer.owner_id))
            invoice = self._drafted(offer, billing, (last or 0) + 1)
            if issued := offer.invoice:
                if _billing_of(issued) == _billing_of(invoice):
                    return issued
                raise Conflict(
                    f"Invoice {issued.number} has been issued and cannot be changed. Void it to issue another."
                )
            if offer.status == "withdrawn":
                raise Conflict("The offer was withdrawn or replaced, so it cannot be invoiced.")
            if reason := self._offers.outdated_because(offer):
                raise Conflict(f"The offer is out of date. {reason} Make a new one, or withdraw it.")
            details = OwnerDetails(self._backends).get(offer.owner_id)
            if missing := details.missing("legal_name", "postal_address"):
                raise Conflict(f"An invoice needs your {' and '.join(missing)}. Enter your details first.")
            pdf = documents.invoice_pdf(invoice, offer, details)
            rows.insert(connection, invoices, invoice, number_key=name_key(invoice.number))
            connection.execute(
                invoice_files.insert().values(invoice_id=invoice.id, pdf_base64=base64.b64encode(pdf).decode())
            )
            rows.update(connection, offers, offer.id, status="invoiced")
            text = f"Issued invoice {invoice.number} for {invoice.money(invoice.total)}, due on {invoice.due_on}"
            self._offers.update_case(offer, "invoice", text, by)
        return invoice

    def void(self, invoice_id: str, reason: str, owner_id: str | None = None, by: str = "") -> Invoice:
        """Void an invoice. It keeps its number and its PDF, and its offer is open again."""
        with owner_transaction(self._backends, self.get(invoice_id, owner_id).owner_id) as connection:
            invoice, offer = self.with_offer(invoice_id)
            if not (reason := one_line(reason, 500)):
                raise InputRefused("Say why the invoice is void. The cancellation prints that.")
            if invoice.counted_payments:
                raise Conflict(f"{invoice.money(invoice.paid)} of it has been paid. Undo the payments first.")
            if not invoice.voided_on:
                rows.update(connection, invoices, invoice.id, voided_on=day_of(self._clock()), void_reason=reason)
                rows.update(connection, offers, offer.id, status="open")
                self._offers.update_case(offer, "invoice", f"Voided invoice {invoice.number}: {reason}", by)
            return self.get(invoice_id)

    def pdf(self, invoice_id: str, owner_id: str | None = None) -> bytes:
        """Return the invoice's PDF exactly as it was issued."""
        with self._backends.database.read() as connection:
            stored = select(invoice_files.c.pdf_base64).filter_by(invoice_id=self.get(invoice_id, owner_id).id)
            return base64.b64decode(connection.execute(stored).scalar_one())

    def cancellation_pdf(self, invoice_id: str, owner_id: str | None = None) -> bytes:
        if not (invoice := self.get(invoice_id, owner_id)).voided_on:
            raise Conflict(f"Invoice {invoice.number} is not void, so it has no cancellation.")
        return documents.cancellation_pdf(invoice, OwnerDetails(self._backends).get(invoice.owner_id))

    def offer_pdf(self, offer_id: str, owner_id: str | None = None) -> bytes:
        offer = self._offers.get(offer_id, owner_id)
        if offer.status == "withdrawn":
            raise Conflict("The offer was withdrawn or replaced, so there is nothing to send.")
        if offer.status == "open" and (reason := self._offers.outdated_because(offer)):
            raise Conflict(f"The offer is out of date. {reason} Make a new one, or withdraw it.")
        owner, details = Owners(self._backends).get(offer.owner_id), OwnerDetails(self._backends).get(offer.owner_id)
        return documents.offer_pdf(offer, details.model_copy(update={"legal_name": details.legal_name or owner.name}))

    def _drafted(self, offer: Offer, billing: Billing, serial: int) -> Invoice:
        address = [line for raw in billing.bill_to.splitlines() if (line := one_line(raw, 201))]
        if not 1 <= len(address) <= _MAX_ADDRESS_LINES or max(map(len, address)) > 200:
            raise InputRefused(
                f"Say whom to bill: a name and address, on 1 to {_MAX_ADDRESS_LINES} lines of 200 characters."
            )
        if not 0 <= billing.days <= MAX_DAYS:
            raise InputRefused(f"An invoice can be due in 0 to {MAX_DAYS} days.")
        percent, today = _read_percent(billing.tax_percent), day_of(self._clock())
        return Invoice(
            id=record_id("inv", offer.owner_id, str(serial)),
            owner_id=offer.owner_id,
            offer_id=offer.id,
            serial=serial,
            number=f"{self._series(offer.owner_id)}-{serial:04}",
            issued_on=today,
            due_on=today + timedelta(days=billing.days),
            bill_to="\n".join(address),
            note=one_line(billing.note, 2000),
            currency=offer.currency,
            net=offer.amount,
            tax_percent=percent,
            tax=rounded(offer.amount * percent / 100, offer.currency),
        )

    def _series(self, owner_id: str) -> str:
        """Return what an owner's numbers start with.

        It is chosen once, to differ from the references in their ledger.
        """
        with self._backends.database.read() as connection:
            if first := connection.scalar(select(invoices.c.number).filter_by(owner_id=owner_id, serial=1)):
                return str(first).rpartition("-")[0]
            used = connection.scalars(select(licenses.c.reference_key).filter_by(owner_id=owner_id)).all()
        series = "CH"
        while any(re.fullmatch(rf"{series.lower()}\d+", reference) for reference in used):
            series += "S"
        return series


def _billing_of(invoice: Invoice) -> tuple[object, ...]:
    return invoice.bill_to, invoice.tax_percent, invoice.due_on - invoice.issued_on, invoice.note


def _read_percent(text: str) -> Decimal:
    if not (found := re.fullmatch(r"\s*(?:([0-9]{1,2}(?:[.,][0-9]{1,3})?)\s*%?)?\s*", text)):
        raise InputRefused(f"{text[:60]!r} is not a tax rate. Write it like 19 or 8.1%.")
    return Decimal((found[1] or "0").replace(",", "."))
