"""Whatever restricts a license is applied, or left to a person, or named in a note."""

import io
import json
from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook
from openpyxl.comments import Comment

from backends.errors import InputRefused, TooLarge
from rights.accounts.owners import Owners
from rights.licenses import License, Licenses, Terms
from rights.licenses.granting import import_licenses
from rights.rules.verdicts import Use, judge
from rights.tables import reader
from tests.rights.licenses.test_formats import SITE, one, policy, reading, rel, row


def verdict(data, url="https://example.org/a"):
    licenses = [License.of("own_aaaaaa", terms) for terms in reading(data).terms]
    use = Use(work_id="w1", page_url=url, on=date(2025, 1, 1), page_text="Studio", width=800, height=600)
    return judge(use, [], licenses).verdict


def table(heading, cell, domain="example.org"):
    return f'work,domain,reference,{heading}\nHarbour,{domain},R,"{cell}"\n'


def workbook(prepare=None, **sheets):
    book, file = Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for cells in rows:
            sheet.append(cells)
    if prepare:
        prepare(book)
    book.save(file)
    return file.getvalue()


RESTRICTIONS = [
    ("Licence type", "Print only"),
    ("Licence type", "Editorial"),
    ("Licence type", "Non-commercial"),
    ("Licence type", "Digital print"),
    ("Licence type", "1 year"),
    ("License", "Nur Druck"),
    ("License", "印刷のみ"),
    ("Preset", "Internal use"),
    ("License URL", "https://example.com/terms"),
    ("License", "https://creativecommons.org/licenses/by/4.0/ print only"),
    ("Usage", "Web, homepage"),
    ("Usage", "No web"),
    ("Usage", "Web ✗"),
    ("Media", "Social media"),
    ("Restrictions", "Web"),
    ("Notes", "Print only"),
    ("Usage notes", "Not for advertising"),
    ("Description", "No social media"),
    ("Comment", "Print"),
    ("Order type", "Print only"),
    ("Invoice status", "Cancelled"),
    ("May be modified", "no"),
    ("Owner approval", "needed"),
    ("Max size (cm)", "20"),
    ("Client (print only)", "News"),
    ("", "Embargoed"),
]


@pytest.mark.parametrize(("heading", "cell"), RESTRICTIONS)
def test_a_restriction_makes_no_web_use_licensed(heading, cell):
    assert verdict(table(heading, cell)) == verdict(row(**{heading: cell})) == "needs_review"
    assert cell.split(" ")[-1] in one(table(heading, cell)).unchecked[0]


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("Usage", "Web"),
        ("Usage", "Print + Online"),
        ("Media", "All media"),
        ("Licence type", "Web only"),
        ("Licence type", "Royalty-free"),
        ("Licence type", "Non-exclusive, web"),
        ("Licence", "L-204"),
        ("Restrictions", "Web use only"),
        ("Notes", "Paid by cheque, see print@example.org"),
        ("Invoice", "17"),
        ("Notes", "Ask Max"),
        ("Description", "Paper boats"),
        ("Contact", "By phone only"),
        ("Pages (max)", "3"),
    ],
)
def test_what_a_web_page_meets_is_no_condition(heading, cell):
    assert verdict(table(heading, cell)) == "licensed"


@pytest.mark.parametrize("domain", ["", "*"])
@pytest.mark.parametrize(
    ("heading", "cell"),
    [("Licence type", "Print only"), ("Usage", "Print, 1/4 page"), ("Medium", "Billboard"), ("Print only", "yes")],
)
def test_a_print_license_without_a_site_is_kept_and_shelters_no_page(heading, cell, domain):
    data = table(heading, cell, domain)
    assert one(data).offline_only
    assert verdict(data, "https://stranger.example/") == "infringing"
    assert "covers no web page" in reading(data).warnings[-1]


@pytest.mark.parametrize(
    ("heading", "cell"), [("Restrictions", "Print"), ("Usage", "No print"), ("Usage", "Print and blog")]
)
def test_a_license_that_may_cover_the_web_accuses_nobody(heading, cell):
    assert verdict(table(heading, cell, "*")) == "needs_review"
    with pytest.raises(InputRefused, match="names no domain"):
        reading(table(heading, cell, ""))


@given(
    st.sampled_from(["Licence type", "Usage", "Media"]), st.from_regex(r"(Web )?q[a-z]{2,8}( only)?", fullmatch=True)
)
def test_one_unknown_word_is_enough_for_review(heading, cell):
    assert verdict(table(heading, cell)) == "needs_review"


def test_cells_under_a_repeated_heading_or_beyond_the_last_are_kept():
    assert one("work,domain,Limit,Limit\nHarbour,example.org,A,B\n").unchecked == ("limit: A", "limit: B")
    beyond = workbook(Sales=[["work", "domain"], ["Harbour", "example.org", "print only"]])
    assert one(beyond).unchecked == ("note: print only",)


def test_what_stands_around_the_licenses_is_named():
    def annotate(book):
        book["Old"].sheet_state = "hidden"
        book["Sales"]["A3"].comment = Comment("No web", "Studio")

    rows = [["All for print only"], ["work", "domain"], ["Harbour", "example.org"]]
    notes = " ".join(reading(workbook(annotate, Sales=rows, Old=rows)).warnings)
    assert all(
        part in notes for part in ("'Old' is hidden", "Comments on cells", "'All for print only' stands outside")
    )
    (note,) = reading(f'{{"scope": "print", "licenses": [{row()}]}}').warnings
    assert 'scope: "print"' in note


@pytest.mark.parametrize(
    ("data", "named"),
    [
        (policy(**{"dc:description": "For print only"}), "For print only"),
        (policy({"dc:rights": "Editorial"}), "Editorial"),
        (policy(**{"dc:conformsTo": "urn:house-terms"}), "urn:house-terms"),
        (policy(**{"dc:conformsTo": "CC BY-NC 4.0"}), "non-commercial"),
        (policy(**{"dc:conformsTo": "CC BY-ND 4.0"}), "no alteration"),
        (policy({"action": {"rdf:value": "display", "ex:medium": "paper"}}), "paper"),
        (policy({"constraint": SITE | {"ex:section": "news"}}), "news"),
        (rel().replace("<grant>", "<title>Print only</title><grant>"), "Print only"),
        (rel().replace("<grant>", "<embargo>May</embargo><grant>"), "embargo May"),
        (rel().replace("<play/>", "<play><medium>paper</medium></play>"), "medium paper"),
    ],
)
def test_restrictions_outside_a_rights_languages_constraints(data, named):
    read = reading(data)
    assert named in one(data).unchecked[0] and named in read.warnings[0]
    assert [before.unchecked for before, _ in read.reread] == [()]


def many(count, format):
    rule = {"target": "Harbour", "action": "display"}
    rows = [["work", "domain"], ["Harbour", "example.org"]]
    return {
        "csv": "work,domain\n" + "Harbour,example.org\n" * count,
        "sheets": workbook(**{f"S{number}": rows for number in range(count)}),
        "json": f"[{','.join([row()] * count)}]",
        "wrapped json": f'{{"licenses": [{",".join([row()] * count)}]}}',
        "json lines": f"{row()}\n" * count,
        "odrl policies": json.dumps({"@graph": [{"permission": rule}] * count}),
        "odrl rules": json.dumps({"permission": [rule] * count}),
        "odrl targets": json.dumps({"permission": rule | {"target": ["Harbour"] * count}}),
        "rel licenses": f"<licenseGroup>{rel() * count}</licenseGroup>",
        "rel grants": f"<license>{rel().removeprefix('<license>').removesuffix('</license>') * count}</license>",
    }[format]


@pytest.mark.parametrize(
    "format",
    [
        *("csv", "sheets", "json", "wrapped json", "json lines"),
        *("odrl policies", "odrl rules", "odrl targets", "rel licenses", "rel grants"),
    ],
)
def test_the_row_limit_holds_in_every_format(format, monkeypatch):
    monkeypatch.setattr(reader, "MAX_ROWS", 3)
    assert reading(many(3, format)).terms
    with pytest.raises(TooLarge, match=r"more than 3 .*Split it"):
        reading(many(4, format))


LEDGER = b"work,domain,Licence type,Usage\n*,print.example,Print only,\n*,web.example,,Web\n*,plain.example,,\n"
# What version 0.1.0 stored for those rows.
FIRST_RELEASE = [
    Terms(reference="Print only", sites=["print.example"]),
    Terms(sites=["web.example"], unchecked=["purpose: Web"]),
    Terms(sites=["plain.example"]),
]


@pytest.fixture
def owner(backends):
    owner = Owners(backends).add("Studio")
    Licenses(backends).add_many(owner.id, [License.of(owner.id, terms) for terms in FIRST_RELEASE])
    return owner


def test_licenses_of_the_first_release_are_corrected_in_place(backends, owner):
    store, ids = Licenses(backends), [License.of(owner.id, terms).id for terms in FIRST_RELEASE]
    store.end(ids[0], date(2030, 1, 1))
    assert import_licenses(backends, owner, LEDGER, "f", dry_run=True).new_ids == set()
    assert store.get(ids[0]).unchecked == ()

    for amendments in (2, 0):
        imported = import_licenses(backends, owner, LEDGER, "f")
        assert (imported.new_ids, [license.id for license in imported.licenses]) == (set(), ids)
        assert sum("is read now" in warning for warning in imported.warnings) == amendments
    assert {license.id for license in store.for_owner(owner.id)} == set(ids)
    assert [store.get(id).unchecked for id in ids] == [("license type: Print only",), (), ()]
    assert store.get(ids[0]).ended_on == date(2030, 1, 1)


def test_a_row_with_the_earlier_terms_of_a_corrected_license_is_another_license(backends, owner):
    import_licenses(backends, owner, LEDGER, "f")
    other = b"work,domain,reference\n*,print.example,Print only\n"
    assert [len(import_licenses(backends, owner, other, "f").new_ids) for _ in range(2)] == [1, 0]
    assert len(Licenses(backends).for_owner(owner.id)) == 4
