"""An offer, the invoices that were issued for it, and their payments."""

from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict

from rights.cases.model import CaseState
from rights.rules.domains import covers
from rights.settlements.amounts import in_words, rounded

Covers = Literal["past", "future", "both"]
OfferStatus = Literal["open", "invoiced", "paid", "withdrawn"]
LIVE_STATUSES: tuple[OfferStatus, ...] = ("open", "invoiced")  # Money is expected.


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True)

    def having(self, **changes: object) -> Self:
        return self.model_copy(update=changes)


class OfferLine(_Record):
    """One work's uses, and what is asked for them."""

    work_id: str
    title: str
    finding_ids: list[str]
    pages: list[str]  # Of the first few uses.
    amount: Decimal
    price: str = ""  # The name of the price that applied. Empty for an agreed amount.

    def public(self) -> dict[str, Any]:
        return self.model_dump(mode="json") | {"uses": len(self.finding_ids)}


class Payment(_Record):
    """A payment of all or part of an invoice."""

    id: str
    invoice_id: str
    rank: int
    amount: Decimal
    paid_on: date
    reference: str = ""
    is_final: bool = False
    is_undone: bool = False


class Invoice(_Record):
    """An invoice for an offer, with its payments."""

    id: str
    owner_id: str
    offer_id: str
    serial: int
    number: str
    issued_on: date
    due_on: date
    bill_to: str
    note: str
    currency: str
    net: Decimal
    tax_percent: Decimal
    tax: Decimal
    voided_on: date | None = None
    void_reason: str = ""
    license_id: str | None = None
    payments: list[Payment] = []

    @property
    def total(self) -> Decimal:
        return self.net + self.tax

    @property
    def counted_payments(self) -> list[Payment]:
        return [payment for payment in self.payments if not payment.is_undone]

    @property
    def paid(self) -> Decimal:
        return rounded(sum(payment.amount for payment in self.counted_payments), self.currency)

    @property
    def waived(self) -> Decimal:
        is_waived = any(payment.is_final for payment in self.counted_payments)
        return self.total - self.paid if is_waived else rounded(0, self.currency)

    @property
    def outstanding(self) -> Decimal:
        return rounded(0, self.currency) if self.voided_on else self.total - self.paid - self.waived

    @property
    def status(self) -> Literal["open", "partly_paid", "paid", "void"]:
        return "void" if self.voided_on else "paid" if not self.outstanding else "partly_paid" if self.paid else "open"

    @property
    def licensee(self) -> str:
        return self.bill_to.partition("\n")[0]

    def money(self, amount: Decimal) -> str:
        return in_words(amount, self.currency)

    def public(self) -> dict[str, Any]:
        sums = {name: f"{getattr(self, name):f}" for name in ("total", "paid", "waived", "outstanding")}
        return self.model_dump(mode="json", exclude={"serial"}) | sums | {"status": self.status}


class Offer(_Record):
    """The terms on which a party can have a license for some works, and the price."""

    id: str
    owner_id: str
    case_id: str
    case_state: CaseState
    party: str
    status: OfferStatus = "open"
    made_at: float
    covers: Covers
    starts: date | None  # None if the past is covered.
    ends: date | None  # As agreed. See `last_day`.
    settled_on: date | None = None  # When the payment that completed it was recorded.
    credit: str
    sites: list[str]
    lines: list[OfferLine]
    currency: str
    invoices: list[Invoice] = []  # Oldest first. All but the last are void.

    @property
    def amount(self) -> Decimal:
        return rounded(sum(line.amount for line in self.lines), self.currency)

    @property
    def made_on(self) -> date:
        return datetime.fromtimestamp(self.made_at, UTC).date()

    @property
    def last_day(self) -> date | None:
        """The last day of the offered license. None means no end or, for past use alone, not known yet."""
        return self.ends or (self.settled_on if self.covers == "past" else None)

    @property
    def invoice(self) -> Invoice | None:
        return next((invoice for invoice in self.invoices if not invoice.voided_on), None)

    @property
    def terms(self) -> dict[str, Any]:
        """The offer's terms as a dict, which is equal for offers of the same license at the same price."""
        return self.model_dump(include={"covers", "starts", "ends", "credit", "sites", "lines", "currency"})

    @property
    def period_in_words(self) -> str:
        if self.covers == "past":
            return f"Past use, up to and including {self.last_day or 'the day on which payment is confirmed'}"
        until = f"up to and including {self.ends}" if self.ends else "without end"
        return f"Use from {self.starts}, {until}" if self.starts else f"Past use, and further use {until}"

    def covers_page(self, url: str) -> bool:
        return any(covers(site, url) for site in self.sites)

    def public(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude={"case_state", "made_at"}) | {
            "made_on": self.made_on.isoformat(),
            "amount": f"{self.amount:f}",
            "lines": [line.public() for line in self.lines],
            "invoices": [invoice.public() for invoice in self.invoices],
        }
