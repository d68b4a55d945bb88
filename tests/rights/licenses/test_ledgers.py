"""Sales ledgers as people keep them."""

from datetime import date
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from backends.errors import InputRefused
from rights.licenses import License, Terms
from rights.licenses.formats.exporting import licenses_as_csv
from rights.licenses.formats.portfolio import FileNames, Portfolio
from rights.licenses.formats.writing import write_licenses
from rights.tables.money import currency_of_format, read_signed_money
from tests.rights.licenses.test_formats import PORTFOLIO, any_terms, one, reading, row
from tests.rights.licenses.test_restrictions import workbook

SALE = Terms(
    reference="2030-014",
    work_ids=["w1"],
    licensee="Müller",
    sites=["example.org"],
    fee="1250.50",
    currency="EUR",
    fee_basis="flat",
    sold_on=date(2030, 3, 14),
    paid_on=date(2030, 4, 2),
)
LEDGERS = {
    "English": "Sales 2030\n\nID,Date,Invoice No.,Client,File,Title,Website,Usage,Territory,Term,"
    "Flat fee,VAT,Total,Paid\n"
    "March,,,,,,,,,,,,,\n"
    "1,14/03/2030,2030-014,Müller,a.tif,Harbour,example.org,Web,Worldwide,Perpetual,"
    '"€1,250.50",250.10,1500.60,02/04/2030\n'
    ',,,,,,Total,,,,"€1,250.50",250.10,1500.60,\n',
    "German": "Rechnungsausgangsbuch 2030\nRechnungsdatum;Rechnungs-Nr.;Kunde;Motiv;Webseite;Nutzung;Gebiet;Netto in €;"
    "MwSt.;Brutto;Abrechnung;Bezahlt am;Bemerkung\n"
    "14.03.2030;2030-014;Müller;Harbour;www.example.org;Online;weltweit;1.250,50;237,60;1.488,10;pauschal;02.04.30;Danke\n"
    "Summe;;;;;;;1.250,50;237,60;1.488,10;;;\n",
    "French": "Date de facture;N° de facture;Client;Titre;Site web;Utilisation;Territoire;Montant HT;TVA;Total TTC;"
    "Facturation;Payé le;Statut\n"
    "14 mars 2030;2030-014;Müller;Harbour;example.org;Site web;Monde;1\u202f250,50 €;250,10;1500,60;"
    "Forfait;2 avr. 2030;Payée\n"
    ";;;Total général;;;;1250,50;;;;;\n",
}


@pytest.mark.parametrize("language", LEDGERS)
def test_a_ledger_imports_as_it_is(language):
    assert one(LEDGERS[language]) == SALE
    assert any("is no license and was left out" in note for note in reading(LEDGERS[language]).warnings)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ({"fee": "120 EUR / year"}, {"fee": 120, "fee_basis": "period", "fee_period": "year"}),
        ({"fee": 9, "fee_basis": "per period", "fee_period": "monthly"}, {"fee_period": "month"}),
        ({"Fee (CHF)": "1'200.–"}, {"fee": 1200, "currency": "CHF", "fee_basis": "use", "unchecked": ()}),
        ({"Amount": "50 Euro", "Status": "Open"}, {"currency": "EUR", "marked_paid": False, "unchecked": ()}),
        ({"Amount": "50", "Paid": "50.00"}, {"marked_paid": True, "paid_on": None}),
        ({"Amount": "50", "Status": "Cancelled"}, {"fee": None, "unchecked": ("status: Cancelled",)}),
        ({"Invoice": "7", "reference": "A"}, {"reference": "A"}),
        ({"starts": "2030-02-01", "Laufzeit": "2 Jahre"}, {"ends": date(2032, 1, 31), "unchecked": ()}),
        ({"Date": "2030-02-01", "Term": "1 year"}, {"ends": None, "unchecked": ("term: 1 year",)}),
        ({"Invoice": "C1", "fee": "(€50.00)"}, {"fee": -50, "sites": (), "offline_only": True, "fee_basis": "flat"}),
        ({"usage": "Print", "domain": "print"}, {"sites": (), "offline_only": True}),
        ({"work": "", "domain": "", "client": "A", "fee": 80}, {"fee": 80, "sites": (), "offline_only": True}),
        ({"work": "Harbour, Мост"}, {"work_ids": ("w1", "w2")}),
    ],
)
def test_what_a_row_says_of_its_sale(cells, expected):
    assert one(row(**cells)).model_dump(include=set(expected)) == expected


def test_a_sale_without_a_site_accuses_nobody_and_licenses_nobody():
    terms = one(row(domain="", client="News", fee=80))
    assert terms.covers_page("https://any.example/") and "names no site" in terms.unchecked[0]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"fee": 9, "fee_basis": "per period"}, "needs its period"),
        ({"fee": 9, "basis": "sometimes"}, "not a fee basis"),
        ({"fee": 3000, "paid": "2000"}, "part payment"),
        ({"Invoice date": "01/02/2030"}, "ambiguous"),
        ({"file": "Мост"}, "different works"),
        ({"credit": "250.00"}, "looks like an amount"),
        ({"work": "*", "domain": "", "client": "News", "fee": 80}, "names no domain"),
    ],
)
def test_nothing_is_guessed(cells, message):
    with pytest.raises(InputRefused, match=message):
        reading(row(**cells))


def test_a_client_called_total_is_no_sum():
    assert one("work,client,domain,usage,fee\nHarbour,Total,,Print,5\n").licensee == "Total"


@pytest.mark.parametrize(
    ("number_format", "currency"),
    [
        ("#,##0.00\\ [$€-407];[Red]-#,##0.00", "EUR"),
        ('_-* #,##0.00\\ "€"_-;\\-* #,##0.00\\ "€"_-', "EUR"),
        ("[$$-409]#,##0.00", "USD"),
        ("[$$-C09]#,##0.00", "AUD"),
        ('"$"#,##0.00', "$"),
        ("[$£-809]#,##0", "GBP"),
        ("[$CHF]\\ #,##0.00", "CHF"),
        ('#,##0.00"CHF"', "CHF"),
        ("[$€-x-euro2] #,##0.00", "EUR"),
        ("#,##0.00\\ [$kr-41D]", "SEK"),
        ("_-* #,##0.00\\ _€_-", ""),
        ("[$-409]0.00", ""),
        ('0 "pcs"', ""),
    ],
)
def test_the_currency_of_a_number_format(number_format, currency):
    assert currency_of_format(number_format) == currency


def test_each_cell_of_a_workbook_has_its_own_currency():
    def formats(book):
        book["Sales"]["D2"].number_format, book["Sales"]["D3"].number_format = "0.00 [$€-1]", "[$$-409]0.00"

    rows = [
        ["Date", "Image", "Site", "Fee"],
        *([date(2030, 1, 2), "Harbour", "a.example", fee] for fee in (1, 2, 3)),
    ]
    read = reading(workbook(formats, Sales=rows))
    assert [terms.currency for terms in read.terms] == ["EUR", "USD", ""]
    assert [(before.currency, before.sold_on) for before, _ in read.reread] == [("", None)] * 3
    assert "no currency (1)" in read.warnings[0]


@given(st.integers(1, 10**8), st.sampled_from(["-{} €", "€-{}", "-€{}", "({} €)", "€ ({})", "{}- EUR", "−{} EUR"]))
def test_every_way_to_write_a_negative_amount(cents, form):
    assert read_signed_money(form.format(f"{Decimal(cents) / 100:,.2f}")) == (Decimal(-cents) / 100, "EUR")


def test_a_work_is_named_by_title_file_name_path_or_either_id():
    files = [
        FileNames("w1", "Dunes", "IMG_1.tif", external_id="A-1", path="2029/Coast"),
        FileNames("w2", "Dunes, web", "dunes-web.jpg", version_of="w1"),
        FileNames("w3", "Alps", "IMG_1.tif", path="2030/Alps"),
    ]
    portfolio = Portfolio("Studio", files)
    for name in ("w1", "A-1", "dunes", "Dunes, web", "DUNES-WEB.JPG", "Coast/IMG_1.tif", "D:\\2029\\coast\\img_1.CR3"):
        assert portfolio.select(name).work_ids == ("w1",), name
    for name, message in {"IMG_1.tif": "2 works", "Sea/IMG_1.tif": "no work", "AC/dunes-web": "no work"}.items():
        with pytest.raises(InputRefused, match=message):
            portfolio.select(name)


sales = st.sampled_from(
    [
        {},
        {"fee_basis": "flat", "sold_on": date(2030, 1, 2), "paid_on": date(2030, 2, 1)},
        {"fee_basis": "period", "fee_period": "quarter", "marked_paid": True},
        {"licensee": "=cmd|x", "reference": "-1+2", "credit": "@ann", "unchecked": ("[a]", "b | c")},
    ]
)


@given(any_terms, sales)
def test_an_exported_table_reads_back_the_same(terms, sale):
    terms = terms.model_copy(update=sale) if terms.fee is not None else terms
    data = b"".join(licenses_as_csv([License.of("own_aaaaaa", terms)], PORTFOLIO))
    assert one(data) == terms and b",=" not in data and b",@" not in data


@pytest.mark.parametrize("format", ["odrl", "rel"])
@pytest.mark.parametrize("basis", [{"fee_basis": "flat"}, {"fee_basis": "period", "fee_period": "year"}])
def test_a_rights_language_keeps_the_fees_basis(format, basis):
    terms = Terms(fee=5, currency="EUR", **basis)
    assert one(write_licenses([License.of("own_aaaaaa", terms)], PORTFOLIO, format)) == terms
