"""A license does what was typed or says what it did instead, and can be found again."""

from datetime import date

import pytest

from backends.errors import InputRefused, NotFound
from rights.licenses import Licenses, granting
from rights.licenses.amending import amend_license
from rights.licenses.scopes import site_for
from rights.reports import report, sales_report
from tests.support.findings import Studio, add_work

pytestmark = pytest.mark.both_databases


@pytest.fixture
def studio(backends):
    return Studio(backends)


def imported(studio, text, **options):
    return granting.import_licenses(studio.backends, studio.owner, text.encode(), "a.csv", **options)


def verdict(studio, finding):
    return studio.findings.get(finding.id).verdict


def test_an_import_says_that_a_license_was_ended_and_never_reopens_it(backends, studio):
    finding, table = studio.see(), "work,licensee,domain,reference\n*,News,example.org,R-1\n"
    [license] = imported(studio, table).licenses
    granting.end_license(backends, license.id)
    for sync in (False, True):
        again = imported(studio, table, sync=sync)
        assert again.ended_ids == {license.id} and "was ended" in again.warnings[0]
        assert verdict(studio, finding) == "infringing"
    assert not imported(studio, granting.export_licenses(backends, studio.owner, "csv")).ended_ids
    assert granting.reopen_license(backends, license.id)[1] == 1 and verdict(studio, finding) == "licensed"
    with pytest.raises(InputRefused, match="ran out on 2020-01-01"):
        granting.reopen_license(backends, studio.grant(ends=date(2020, 1, 1)).id)


def test_works_and_a_collection_are_both_granted_or_the_difference_is_told(backends, studio):
    in_it = studio.see(work=add_work(backends, studio.owner, "Dunes", collection="Travel"))
    table = "work,collection,domain,fee,sold\nHarbour,Travel,example.org,100 EUR flat,2020-01-01\n"
    assert any("licenses only the work" in note for note in imported(studio, table).warnings)
    assert verdict(studio, in_it) == "infringing"
    works, _ = imported(studio, table, with_collections=True).licenses
    assert verdict(studio, in_it) == verdict(studio, studio.see()) == "licensed"
    assert [row["billed"] for row in sales_report(backends, "month").rows] == ["100.00"]
    with pytest.raises(InputRefused, match="for works or for a collection"):
        amend_license(backends, works.id, {"work": "Harbour", "collection": "Travel"})
    with pytest.raises(InputRefused, match=r"For only example\.org/shop"):
        amend_license(backends, works.id, {"domain": "example.org/shop"})


def test_a_table_needs_no_column_of_works_if_it_has_collections(backends, studio):
    finding = studio.see(work=add_work(backends, studio.owner, "Dunes", collection="Travel"))
    imported(studio, "collection,licensee,domain\ntravel,News,example.org\n")
    assert verdict(studio, finding) == "licensed"
    with pytest.raises(InputRefused, match="no header row with: work"):
        imported(studio, "licensee,domain\nNews,example.org\n")


def test_a_condition_stays_met_through_imports_and_amendments(backends, studio):
    finding, table = studio.see(), "work,domain,territory,reference,licensee,credit\n*,example.org,DACH,R-1,News,{}\n"
    [license] = imported(studio, table.format("")).licenses
    assert verdict(studio, finding) == "needs_review"
    with pytest.raises(NotFound, match="It has: territory: DACH"):
        granting.mark_condition(backends, license.id, "purpose")
    assert granting.mark_condition(backends, license.id, "Territory")[1] == 1
    imported(studio, table.format("Some words"), sync=True)
    amend_license(backends, license.id, {"licensee": "Daily News"})
    assert verdict(studio, finding) == "licensed" and Licenses(backends).get(license.id).credit
    granting.mark_condition(backends, license.id, "territory", is_met=False)
    assert verdict(studio, finding) == "needs_review"
    [unplaced] = imported(studio, "work,client,invoice\nHarbour,Shop,R-2\n").licenses
    with pytest.raises(InputRefused, match="every site"):
        granting.mark_condition(backends, unplaced.id, "belongs")


def test_a_search_finds_licenses_by_their_works_whatever_the_accents(backends, studio):
    lake = add_work(backends, studio.owner, "Zürich lake", collection="Alps")
    version = add_work(backends, studio.owner, "Crop", version_of=lake.id)
    studio.grant(licensee="A", work_ids=(lake.id,))
    studio.grant(licensee="B", work_ids=(version.id,))
    studio.grant(licensee="Café", collection="Alps")
    studio.grant(licensee="D", work_ids=(studio.work.id,))
    add_work(backends, (other := Studio(backends, "Other")).owner, "Secret", collection="Alps")
    other.grant(licensee="E", collection="Alps")

    def found(text):
        return [license.licensee for license in Licenses(backends).for_owner(studio.owner.id, text)]

    assert found("zurich") == ["A", "B", "Café"] and found("CAFE lake") == ["Café"] and found("harb") == ["D"]
    assert found("secret") == found("%") == []


def test_allowing_works_after_an_earlier_allowance_was_amended(backends, studio):
    finding = studio.see()
    amend_license(backends, granting.allow_site(backends, finding).id, {"ends": "2020-01-01"})
    assert granting.allow_site(backends, finding) == granting.allow_site(backends, finding)
    assert verdict(studio, finding) == "licensed" and Licenses(backends).count(None) == 2


@pytest.mark.parametrize(
    ("url", "site"),
    [
        ("https://blog.example.org/post", "example.org"),
        ("http://127.0.0.2:8000/post", "127.0.0.2"),
        ("https://ann.wordpress.com/post", "ann.wordpress.com"),
        ("https://wordpress.com/blog/post", "wordpress.com/blog/post"),
        ("https://www.instagram.com/ann/reel/1", "instagram.com/ann"),
        ("https://www.instagram.com/p/AbC/", "instagram.com/p/AbC"),
        ("https://www.etsy.com/de/shop/AnnsPrints?page=2", "etsy.com/de/shop/AnnsPrints"),
        ("https://m.facebook.com/ann/photos/1", "m.facebook.com/ann"),
    ],
)
def test_the_site_for_a_page_is_its_party_and_no_more(url, site):
    assert site_for(url) == site


def test_allowing_a_site_or_renewing_keeps_the_fees_that_were_due(backends, studio):
    paying = studio.grant(licensee="News", fee=100, currency="EUR", max_pages=1)
    studio.see("https://example.org/1")
    studio.clock.now += 1
    over_the_limit = studio.see("https://example.org/2")

    def fees():
        uses = [(row["licensee"], row["fees_due"]) for row in report(backends, "licensee").rows if row["charged_uses"]]
        assert uses == [(row["licensee"], row["billed"]) for row in sales_report(backends, "licensee").rows]
        with_license = [finding for finding in studio.findings.all() if finding.license_id]
        assert sum(row["uses"] for row in report(backends, "licensee").rows) == len(with_license)
        return uses

    assert fees() == [("News", "200.00")]
    allowance = granting.allow_site(backends, over_the_limit)
    assert studio.findings.get(over_the_limit.id).license_id == allowance.id and fees() == [("News", "200.00")]
    granting.remove_license(backends, allowance.id)
    assert fees() == [("News", "200.00")]
    amend_license(backends, paying.id, {"domain": "elsewhere.example"})
    assert fees() == []

    studio.clock.now = 1_600_000_000
    studio.grant(licensee="Shop", sites=("shop.example",), fee=30, currency="EUR", ends=date(2020, 12, 31))
    early = studio.see("https://shop.example/")
    studio.clock.now = 1_700_000_000
    studio.grant(licensee="Shop", sites=("shop.example",), fee=50, currency="EUR", starts=date(2021, 1, 1))
    studio.see("https://shop.example/")
    assert verdict(studio, early) == "licensed" and fees() == [("Shop", "30.00")]
