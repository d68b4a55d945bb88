from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from backends.clock import DAY
from backends.errors import Conflict, InputRefused
from copyhound.operations.owners import remove_owner
from rights.accounts.owner_details import OwnerDetails
from rights.cases.merging import merge_cases
from rights.catalog.archiving import delete_work
from rights.licenses import Licenses, granting
from rights.notices.replies import Replies
from rights.reports import sales_report, settlements_report, statements
from rights.settlements.amounts import apportioned, read_sum
from rights.settlements.invoices import Billing
from tests.support.findings import add_work
from tests.support.pdfs import pdf_contains
from tests.support.records import traces_of
from tests.support.settlements import BILLING, Biller

NOON = 1_592_222_400  # 2020-06-15


@pytest.fixture
def biller(backends):
    return Biller(backends, now=NOON)


def sums(backends, *columns):
    return {row["currency"]: [row[name] for name in columns] for row in settlements_report(backends).rows}


def sales(backends, by="month"):
    return [(row[by], row["billed"], row["paid"]) for row in sales_report(backends, by).rows]


def test_an_offer_asks_only_for_uses_that_are_sure_and_unlicensed(backends, biller):
    possible = biller.see("https://example.org/0", confidence="possible")
    with pytest.raises(Conflict, match=r"only possible matches \(1\)"):
        biller.offer(possible, amount="100 EUR")
    first, _, wrong = (biller.see(f"https://example.org/{number}") for number in (1, 2, 3))
    biller.findings.review(wrong.id, "dismissed")
    uncredited = add_work(backends, biller.owner, "Cliff")
    biller.grant(work_ids=(uncredited.id,), credit="Somebody Else")
    biller.see("https://example.org/4", work=uncredited)
    dunes = add_work(backends, biller.owner, "Dunes", collection="Fine art")
    biller.prices.put(biller.owner.id, "Art", "1.000,00 €", "work", 6, "fine art")
    for number in (5, 6):
        biller.see(f"https://example.org/{number}", work=dunes)

    offer = biller.offer(first)
    assert [(line.title, len(line.finding_ids), line.amount) for line in offer.lines] == [
        ("Dunes", 2, 1000),
        ("Harbour", 2, 600),
    ]
    assert offer.ends == date(2020, 12, 14) and biller.standing(first) == ("offered", True)
    assert +biller.offers.offerable(biller.case_of(first)).left_out == {"possible": 1, "dismissed": 1, "credit": 1}
    assert biller.offer(first).id == offer.id and not pdf_contains(biller.invoices.offer_pdf(offer.id), "example.org/0")
    agreed = biller.offer(first, amount="100.01")
    assert [str(line.amount) for line in agreed.lines] == ["62.51", "37.50"]
    assert sums(backends, "offered", "not_invoiced", "outstanding") == {"EUR": ["100.01", "100.01", "0.00"]}
    with pytest.raises(Conflict, match="withdrawn or replaced"):
        biller.invoices.issue(offer.id, BILLING)
    biller.findings.review(first.id, "dismissed")
    with pytest.raises(Conflict, match="now dismissed"):
        biller.invoices.issue(agreed.id, BILLING)
    biller.prices.put(biller.owner.id, "art", "900 USD", collection="Fine art")
    with pytest.raises(InputRefused, match="EUR and USD"):
        biller.offer(first)
    biller.offers.withdraw(agreed.id)
    assert biller.standing(first) == ("new", False) and sums(backends, "offered") == {}


@pytest.mark.both_databases
def test_invoices_are_numbered_without_gaps_and_never_change(backends, biller):
    biller.grant(reference="CH-0001", sites=("client.example",))
    offers = [biller.offer(biller.see(f"https://site{number}.example/")) for number in range(3)]
    with pytest.raises(InputRefused, match="not a tax rate"):
        biller.invoices.issue(offers[0].id, replace(BILLING, tax_percent="190"))
    billing = Billing(bill_to="株式会社 #[x] <b>\nΑθήνα", tax_percent="8,1 %")
    with ThreadPoolExecutor(6) as pool:
        issued = list(pool.map(lambda offer: biller.invoices.issue(offer.id, billing), offers * 2))
    assert sorted(invoice.number for invoice in issued[:3]) == ["CHS-0001", "CHS-0002", "CHS-0003"]
    assert issued[:3] == issued[3:]
    invoice, pdf = issued[0], biller.invoices.pdf(issued[0].id)
    for text in (invoice.number, "株式会社 #[x] <b>", "Αθήνα", "24.30 EUR", "324.30 EUR", "Account 1234", "2020-06-29"):
        assert pdf_contains(pdf, text), text
    with pytest.raises(Conflict, match="cannot be changed"):
        biller.invoices.issue(offers[0].id, BILLING)

    OwnerDetails(backends).change(biller.owner.id, {"legal_name": "Renamed"})
    assert biller.invoices.void(invoice.id, "Wrong name") == biller.invoices.void(invoice.id, "Again")
    assert pdf_contains(biller.invoices.cancellation_pdf(invoice.id), "Wrong name")
    with pytest.raises(Conflict, match="is void"):
        biller.pay(invoice)
    assert biller.invoices.issue(offers[0].id, BILLING).number == "CHS-0004"
    assert (other := Biller(backends, "Other")).invoice(other.see()).number == "CH-0001"
    delete_work(backends, biller.work.id)
    register = settlements_report(backends, "invoice", biller.owner.id).rows
    assert [row["invoice"] for row in register] == [f"CHS-000{number}" for number in (1, 2, 3, 4)]
    assert sorted(row["outstanding"] for row in register) == ["0.00", "300.00", "324.30", "324.30"]
    assert biller.invoices.pdf(invoice.id) == pdf
    remove_owner(backends, biller.owner.id)
    assert not traces_of(backends, biller.owner.id)


@pytest.mark.both_databases
def test_payments_in_parts_twice_by_mistake_and_in_another_currency(backends, biller):
    finding = biller.see()
    invoice = biller.invoice(finding, replace(BILLING, tax_percent="20"))
    for text, cause in [("360 USD", "converts no"), ("3600", "more than"), ("-5", "above zero"), ("0.001", "")]:
        with pytest.raises(InputRefused, match=cause or None):
            biller.pay(invoice, text)
    with pytest.raises(InputRefused, match="in the future"):
        biller.pay(invoice, paid_on=date(2020, 7, 1))
    assert [biller.payments.record(invoice.id, "120 €")[1] for _ in range(2)] == [True, False]
    assert biller.pay(invoice, "120", reference="Second part").outstanding == 120
    assert biller.verdict(finding) == "infringing" and sales(backends) == [("2020-06", "300.00", "200.00")]
    with pytest.raises(Conflict, match="Undo the payments"):
        biller.invoices.void(invoice.id, "No")

    biller.clock.now += 30 * DAY
    paid = biller.pay(invoice)
    assert paid == biller.pay(invoice) and paid.status == "paid"
    assert biller.verdict(finding) == "licensed" and biller.standing(finding) == ("settled", False)
    assert sums(backends, "offered", "invoiced", "paid", "outstanding") == {
        "EUR": ["300.00", "360.00", "360.00", "0.00"]
    }
    received = [(row["month"], row["billed"], row["received"]) for row in statements(backends).rows]
    assert received == [("2020-06", "300.00", "200.00"), ("2020-07", "0.00", "100.00")]

    for _ in range(2):
        assert biller.payments.undo(paid.payments[-1].id).outstanding == 120
    assert biller.verdict(finding) == "infringing" and biller.standing(finding) == ("offered", True)
    assert not Licenses(backends).count(None) and not biller.case_of(finding).is_repeat_offender
    assert biller.pay(invoice, "114", is_final=True).waived == 6 and biller.verdict(finding) == "licensed"
    # The owner's own ledger lists the same invoice.
    ledger = f"work,invoice,client,amount,date\n,{invoice.number},Blog GmbH,300 EUR,2020-06-15\n"
    granting.import_licenses(backends, biller.owner, ledger.encode(), "a.csv", fee_basis="flat")
    assert Licenses(backends).count(None) == 2 and sales(backends) == [("2020-06", "295.00", "295.00")]


@pytest.mark.parametrize(
    ("covers", "gone", "today", "next_month", "in_two_years"),
    [
        ("past", "licensed", "licensed", "infringing", "infringing"),
        ("future", "infringing", "licensed", "licensed", "infringing"),
        ("both", "licensed", "licensed", "licensed", "infringing"),
    ],
)
def test_the_license_covers_the_agreed_time_party_and_works(
    backends, biller, covers, gone, today, next_month, in_two_years
):
    taken_down, still_up = biller.see("https://instagram.com/ann/1"), biller.see("https://instagram.com/ann/2")
    biller.remove(taken_down)
    biller.clock.now += 3 * DAY
    invoice = biller.pay(biller.invoice(still_up, covers=covers))
    assert invoice.net == (300 if covers == "future" else 600) and biller.standing(still_up) == ("settled", False)
    assert (biller.verdict(taken_down), biller.verdict(still_up)) == (gone, today)
    assert biller.see("https://instagram.com/anna/1").verdict == "infringing"
    assert (
        biller.see("https://instagram.com/ann/3", work=add_work(backends, biller.owner, "Dunes")).verdict
        == "infringing"
    )
    for days, expected in ((30, next_month), (700, in_two_years)):
        biller.clock.now += days * DAY
        biller.findings.rejudge_due(biller.clock.now)
        assert (biller.verdict(taken_down), biller.verdict(still_up)) == (gone, expected)


def test_money_that_is_due_outlives_removal_allowing_and_merging(backends, biller):
    removed, allowed, bought = (biller.see(f"https://{name}.example/") for name in ("removed", "allowed", "bought"))
    invoice = biller.invoice(removed, amount="5000 JPY")
    biller.remove(removed)
    assert biller.standing(removed) == ("offered", True)
    with pytest.raises(Conflict, match="covered by an invoice"):
        biller.offer(removed)

    offers = biller.offer(allowed), biller.offer(bought)
    granting.allow_site(backends, allowed)
    biller.grant(sites=("bought.example",), reference="Agency 7")
    second = biller.invoices.issue(offers[0].id, BILLING)
    with pytest.raises(Conflict, match="now allowed"):
        biller.invoices.issue(offers[1].id, BILLING)
    biller.offers.withdraw(offers[1].id)
    assert biller.standing(bought) == ("closed", False)
    assert sums(backends, "outstanding") == {"EUR": ["300.00"], "JPY": ["5000"]}

    biller.pay(second)
    merge_cases(backends, biller.case_of(allowed).id, [biller.case_of(removed).id])
    assert biller.case_of(allowed).money_outstanding and len(biller.offers.of_case(biller.case_of(allowed).id)) == 2
    biller.pay(invoice)
    assert biller.standing(removed) == ("settled", False)


def test_a_license_for_the_past_runs_until_the_payment_that_counts(biller):
    finding = biller.see()
    biller.payments.undo(biller.pay(invoice := biller.invoice(finding, covers="past")).payments[0].id)
    biller.clock.now += 5 * DAY
    biller.pay(invoice)
    assert biller.verdict(finding) == "licensed"
    biller.clock.now += 5 * DAY
    assert biller.offer(biller.see()).amount == 300


def test_an_offer_is_not_invoiced_once_their_license_has_proved_real(backends, biller):
    offer = biller.offer(finding := biller.see())
    replies = Replies(backends, biller.clock)
    replies.record(biller.case_of(finding), "license")
    replies.accept_license(biller.case_of(finding))
    with pytest.raises(Conflict, match="now allowed"):
        biller.invoices.issue(offer.id, BILLING)


def test_paying_for_some_works_leaves_the_case_open_for_the_others(backends, biller):
    paid_for, other = biller.see(), biller.see(work=add_work(backends, biller.owner, "Dunes"))
    biller.pay(biller.invoice(paid_for, work_ids=[biller.work.id]))
    assert biller.case_of(other).is_open and not biller.case_of(other).money_outstanding
    assert [line.title for line in biller.offer(other).lines] == ["Dunes"]


@pytest.mark.parametrize("text", ["300", "$300", "0 EUR", "1e30 EUR", "NaN EUR", "10.5 JPY", "1.250 EUR", "", "x" * 99])
def test_an_amount_that_is_unclear_is_refused(text):
    with pytest.raises(InputRefused):
        read_sum(text)


@given(st.integers(0, 10**9), st.lists(st.integers(1, 10**7), min_size=1, max_size=9))
def test_parts_add_up_and_are_within_a_cent_of_their_share(cents, weights):
    amount = Decimal(cents) / 100
    parts = apportioned(amount, weights, "EUR")
    assert sum(parts) == amount
    assert all(
        abs(part - amount * weight / sum(weights)) < Decimal("0.01")
        for part, weight in zip(parts, weights, strict=True)
    )
