"""Payments that an owner records by hand, and the license that paying an invoice in full makes."""

import time
from collections.abc import Callable
from datetime import date, timedelta
from decimal import Decimal

from sqlalchemy import Connection, select

from backends.connections import Backends
from backends.database.schema import invoices, offers, payments
from backends.errors import Conflict, InputRefused, NotFound
from rights.cases.model import CaseState
from rights.cases.store import Cases
from rights.catalog.works import Works
from rights.findings import Findings
from rights.findings.judging import day_of
from rights.licenses import License, Licenses, Terms
from rights.settlements import rows
from rights.settlements.amounts import read_sum
from rights.settlements.invoices import Invoices
from rights.settlements.model import Invoice, Offer, Payment
from rights.settlements.offers import Offers
from rights.storage.ids import record_id
from rights.storage.transactions import owner_transaction
from rights.texts import folded, one_line


class Payments:
    """Records and undoes payments. Each change returns the invoice once its findings have been judged again."""

    def __init__(self, backends: Backends, clock: Callable[[], float] = time.time) -> None:
        self._backends, self._clock = backends, clock
        self._offers, self._invoices = Offers(backends, clock), Invoices(backends, clock)

    def record(
        self,
        invoice_id: str,
        amount: str = "",
        *,
        paid_on: date | None = None,
        reference: str = "",
        is_final: bool = False,
        owner_id: str | None = None,
        by: str = "",
    ) -> tuple[Invoice, bool]:
        """Record a payment, by default of all that is outstanding. With `is_final`, the rest is waived.

        Also returns whether it is new. One with the amount, day and reference of an earlier one is taken for that.
        """
        today, reference = day_of(self._clock()), one_line(reference, 200)
        with owner_transaction(self._backends, self._invoices.get(invoice_id, owner_id).owner_id) as connection:
            invoice, offer = self._invoices.with_offer(invoice_id)
            if invoice.voided_on:
                raise Conflict(f"Invoice {invoice.number} is void, so it cannot be paid.")
            if (paid_on := paid_on or today) > today + timedelta(days=1):  # It is tomorrow already east of Greenwich.
                raise InputRefused(f"{paid_on} is in the future. Record a payment once it has arrived.")
            received = _amount_for(invoice, amount) if amount.strip() else invoice.outstanding
            alike = (
                one
                for one in invoice.counted_payments
                if (one.paid_on, folded(one.reference)) == (paid_on, folded(reference))
            )
            same = next((one for one in alike if received in (0, one.amount)), None)
            if same and not (is_final and invoice.outstanding):
                return invoice, False
            if same:
                rows.update(connection, payments, same.id, is_final=True)
                text = f"Accepted {invoice.money(invoice.paid)} as all that is due on invoice {invoice.number}"
            else:
                _refuse_too_much(invoice, received)
                rank = len(invoice.payments)
                payment = Payment(
                    id=record_id("pay", invoice.owner_id, invoice.id, str(rank)),
                    invoice_id=invoice.id,
                    rank=rank,
                    amount=received,
                    paid_on=paid_on,
                    reference=reference,
                    is_final=is_final and received < invoice.outstanding,
                )
                rows.insert(connection, payments, payment)
                text = f"Received {invoice.money(received)} on {paid_on} for invoice {invoice.number}"
            if self._invoices.get(invoice_id).outstanding:
                self._offers.update_case(offer, "payment", text, by)
            else:
                self._settle(connection, offer, invoice, text, by)
        return self._rejudged(invoice), not same

    def invoice_of(self, payment_id: str, owner_id: str | None = None) -> Invoice:
        query = select(invoices.c.id, invoices.c.owner_id).join(payments).where(payments.c.id == payment_id)
        with self._backends.database.read() as connection:
            if (row := connection.execute(query).first()) and owner_id in (None, row.owner_id):
                return self._invoices.get(row.id)
        raise NotFound(f"There is no payment {payment_id[:80]!r}.")

    def undo(self, payment_id: str, owner_id: str | None = None, by: str = "") -> Invoice:
        """Undo a payment.

        It stays on record but no longer counts, and any waiver or license that it caused is removed.
        """
        invoice = self.invoice_of(payment_id, owner_id)
        with owner_transaction(self._backends, invoice.owner_id) as connection:
            invoice, offer = self._invoices.with_offer(invoice.id)
            for payment in (one for one in invoice.counted_payments if one.id == payment_id):
                connection.execute(payments.update().where(payments.c.invoice_id == invoice.id).values(is_final=False))
                rows.update(connection, payments, payment.id, is_undone=True)
                rows.update(connection, offers, offer.id, status="invoiced", settled_on=None)
                if invoice.license_id:
                    Licenses(self._backends).remove(invoice.license_id)
                text = f"Undid the payment of {invoice.money(payment.amount)} for invoice {invoice.number}"
                self._offers.update_case(offer, "payment", text, by, "offered" if offer.status == "paid" else None)
        return self._rejudged(invoice)

    def _settle(self, connection: Connection, offer: Offer, invoice: Invoice, text: str, by: str) -> None:
        """Grant the license for a paid invoice. The license has no fee, since reports count the invoice."""
        offer = offer.having(settled_on=day_of(self._clock()))
        terms = Terms(
            reference=invoice.number,
            licensee=invoice.licensee,
            work_ids=tuple(line.work_id for line in offer.lines),
            sites=tuple(offer.sites),
            starts=offer.starts,
            ends=offer.last_day,
            credit=offer.credit,
        )
        license = License(id=record_id("lic", offer.owner_id, invoice.id), owner_id=offer.owner_id, **dict(terms))
        Licenses(self._backends).add_many(offer.owner_id, [license])
        rows.update(connection, invoices, invoice.id, license_id=license.id)
        rows.update(connection, offers, offer.id, status="paid", settled_on=offer.settled_on)
        state: CaseState | None = "settled" if self._covers_all_that_infringes(offer, license) else None
        self._offers.update_case(offer, "payment", f"{text}. It is paid, and the license is made", by, state)

    def _covers_all_that_infringes(self, offer: Offer, license: License) -> bool:
        work_ids = {work.id for work in Works(self._backends).works_of(license.work_ids).values()}
        is_in_force = license.status(day_of(self._clock())) == "active"
        still_up = Cases(self._backends).findings(offer.case_id, ["infringing"])
        return all(is_in_force and one.work_id in work_ids and license.covers_page(one.page_url) for one in still_up)

    def _rejudged(self, invoice: Invoice) -> Invoice:
        Findings(self._backends, self._clock).rejudge(invoice.owner_id)
        return self._invoices.get(invoice.id)


def _amount_for(invoice: Invoice, text: str) -> Decimal:
    amount, currency = read_sum(text, invoice.currency)
    if currency != invoice.currency:
        raise InputRefused(
            f"Invoice {invoice.number} is in {invoice.currency}, and Copyhound converts no currency. "
            f"Enter what the payment is worth in {invoice.currency}, and note the {currency} in its reference."
        )
    return amount


def _refuse_too_much(invoice: Invoice, amount: Decimal) -> None:
    if not invoice.outstanding:
        raise Conflict(f"Invoice {invoice.number} is paid already.")
    if amount > invoice.outstanding:
        raise InputRefused(
            f"{invoice.money(amount)} is more than the {invoice.money(invoice.outstanding)} that is outstanding. "
            "If too much was paid, record what was due and return the rest."
        )
