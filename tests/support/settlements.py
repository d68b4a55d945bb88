"""An owner who is ready to invoice, and a site that has used their work."""

from datetime import date

from rights.accounts.owner_details import OwnerDetails
from rights.cases.store import Cases
from rights.settlements.invoices import Billing, Invoices
from rights.settlements.offers import Offers, Proposal
from rights.settlements.payments import Payments
from rights.settlements.prices import Prices
from tests.support.cases import CaseStudio

DETAILS = {"legal_name": "Studio Ltd", "postal_address": "1 Quay\nPortsmouth", "payment_instructions": "Account 1234"}
BILLING = Billing(bill_to="Blog GmbH\nHauptstraße 1")


def partly_paid(backends, finding, text=""):
    """Invoice a finding's case, with `text` wherever a person can type some. Returns the ids of the records."""
    OwnerDetails(backends).change(finding.owner_id, DETAILS)
    price = Prices(backends).put(finding.owner_id, text or "Web", "300 EUR")
    offer = Offers(backends).make(Cases(backends).of_findings([finding.id])[finding.id].id, Proposal(credit=text))
    invoice = Invoices(backends).issue(offer.id, Billing(bill_to=text or BILLING.bill_to, note=text))
    [payment] = Payments(backends).record(invoice.id, "1", paid_on=date(2020, 1, 1), reference=text)[0].payments
    return {"price_id": price.id, "offer_id": offer.id, "invoice_id": invoice.id, "payment_id": payment.id}


class Biller(CaseStudio):
    def __init__(self, backends, *arguments, **options):
        super().__init__(backends, *arguments, **options)
        OwnerDetails(backends).change(self.owner.id, DETAILS)
        self.prices, self.offers = Prices(backends), Offers(backends, self.clock)
        self.invoices, self.payments = Invoices(backends, self.clock), Payments(backends, self.clock)
        self.prices.put(self.owner.id, "Web", "300 EUR")

    def offer(self, finding, **proposal):
        self.clock.now += 1
        return self.offers.make(self.case_of(finding).id, Proposal(**proposal))

    def invoice(self, finding, billing=BILLING, **proposal):
        return self.invoices.issue(self.offer(finding, **proposal).id, billing)

    def pay(self, invoice, *arguments, **options):
        return self.payments.record(invoice.id, *arguments, **options)[0]

    def verdict(self, finding):
        return self.findings.get(finding.id).verdict

    def standing(self, finding):
        case = self.case_of(finding)
        return case.state, case.money_outstanding
