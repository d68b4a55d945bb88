import json
import re
from datetime import date
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from backends.errors import InputRefused
from rights.licenses import License, Terms
from rights.licenses.formats.portfolio import FileNames, Portfolio
from rights.licenses.formats.reading import read_licenses
from rights.licenses.formats.writing import write_licenses

WORKS = [
    FileNames("w1", "Harbour", "a.jpg", "Coast"),
    FileNames("w2", "Мост"),
    FileNames("w3", "Twin"),
    FileNames("w4", "Twin"),
]
PORTFOLIO = Portfolio("Studio", WORKS)
SITE = {"leftOperand": "virtualLocation", "operator": "eq", "rightOperand": "example.org"}


def reading(data, portfolio=PORTFOLIO):
    return read_licenses(data.encode() if isinstance(data, str) else data, "f", portfolio)


def one(data):
    (terms,) = reading(data).terms
    return terms


def row(**cells):
    return json.dumps({"work": "Harbour", "domain": "example.org"} | cells)


def policy(rule=(), **more):
    permission = {"target": "https://example.com/photos/a.jpg", "action": "display"} | dict(rule)
    return json.dumps({"@type": "Set", "permission": [permission]} | more)


def constraint(*parts):
    return dict(zip(("leftOperand", "operator", "rightOperand"), parts, strict=True))


def rel(conditions="", right="play"):
    resource = '<digitalResource><nonSecureIndirect URI="urn:photo:Harbour"/></digitalResource>'
    return f"<license><grant><{right}/>{resource}<allConditions>{conditions}</allConditions></grant></license>"


def test_a_table_with_every_condition():
    table = (
        "Work;Client;Website;Valid from;Expires;Credit;Alteration;Max size;Pages;Fee;Territory;Notes;Embargo\n"
        "harbour;News;https://www.Example.org/, b.example;1.3.2025;never;© Ann;no;1200x800 px;3;49,50 €;World;hi;May\n"
    )
    assert one(table) == Terms(
        work_ids=["w1"],
        licensee="News",
        sites=["example.org", "b.example"],
        starts=date(2025, 3, 1),
        credit="© Ann",
        alteration_allowed=False,
        max_size=1200,
        max_pages=3,
        fee=Decimal("49.5"),
        currency="EUR",
        unchecked=["embargo: May"],
    )


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (row(work="*"), {"work_ids": ()}),
        (row(work=["a.jpg", "w2"]), {"work_ids": ("w1", "w2")}),
        (row(work="", collection="coast"), {"collection": "Coast"}),
        (row(domain="*"), {"sites": ()}),
        (row(url_prefix="https://example.org/blog/"), {"sites": ("example.org/blog",)}),
        (row(fee="1.25E+03"), {"fee": 1250}),
        (row(domain="", license="cc-by-nd-4.0"), {"credit": "Studio", "alteration_allowed": False, "sites": ()}),
        ("work,domain,credit\nМост,example.org,Иван\n".encode("cp1251"), {"work_ids": ("w2",), "credit": "Иван"}),
        (policy({"constraint": constraint("dateTime", "lt", "2025-01-01T00:00Z")}), {"ends": date(2024, 12, 31)}),
        (policy({"constraint": constraint("odrl:dateTime", "gt", "2025-01-01")}), {"starts": date(2025, 1, 2)}),
        (policy({"constraint": {"and": {"@list": [SITE]}}}), {"sites": ("example.org",), "unchecked": ()}),
        (policy({"assignee": "https://example.org/"}), {"sites": ("example.org",), "unchecked": ()}),
        (policy({"duty": {"action": "attribute", "attributedParty": "Ann"}}), {"credit": "Ann", "unchecked": ()}),
        (policy(prohibition={"action": "modify"}), {"alteration_allowed": False, "unchecked": ()}),
        (policy({"action": "use"}, prohibition={"action": "modify"}, conflict="perm"), {"alteration_allowed": True}),
        (
            rel("<validityInterval><notAfter>2026-12-31T23:59:59</notAfter></validityInterval>"),
            {"ends": date(2026, 12, 31)},
        ),
    ],
)
def test_what_is_understood(data, expected):
    assert one(data).model_dump(include=set(expected)) == expected


@pytest.mark.parametrize(
    ("data", "named"),
    [
        (row(territory="Germany"), "territory: Germany"),
        (row(license="CC BY-NC"), "non-commercial"),
        (policy({"constraint": constraint("spatial", "eq", "DEU")}), "spatial eq DEU"),
        (policy({"constraint": SITE | {"operator": "neq"}}), "virtualLocation neq example.org"),
        (policy({"constraint": {"or": [SITE, constraint("purpose", "eq", "news")]}}), "purpose eq news"),
        (policy({"constraint": {"@id": "urn:elsewhere"}}), "urn:elsewhere"),
        (policy({"assignee": "https://example.com/people/1"}), "names no site"),
        (policy({"duty": {"action": "inform"}}), "duty: inform"),
        (policy({"action": "ex:view"}), "ex:view"),
        (policy({"ex:embargo": "May"}), "ex:embargo: May"),
        (policy({"action": "use"}, prohibition={"action": "print"}), "voids the policy"),
        (policy(prohibition={"action": "modify", "constraint": SITE}), "prohibition: modify"),
        (policy(profile="urn:other"), "unknown profile urn:other"),
        (policy(inheritFrom="urn:parent"), "urn:parent"),
        (rel("<territory><location><country>iso:DE</country></location></territory>"), "country iso:DE"),
        (rel("<exerciseLimit><count>3</count></exerciseLimit>"), "exerciseLimit count 3"),
        (rel("<trackReport/>", "adapt").replace("</license>", rel().removeprefix("<license>")), "right to adapt"),
        (rel(right="broadcast"), "broadcast"),
    ],
)
def test_a_condition_that_cannot_be_checked_is_kept_by_name(data, named):
    (condition,) = one(data).unchecked
    assert named in condition


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("work,domain\nHarbor,example.org\nTwin,example.org\n", "(?s)row 2.*mean 'Harbour'.*row 3.*w3, w4"),
        (row(domain=""), "names no domain"),
        (row(work=""), "names no work"),
        (row(starts="2025-02-01", ends="2025-01-01"), "before it starts"),
        (row(ends="01/02/2025"), "in ends, '01/02/2025' is ambiguous"),
        (row(credit="yes"), "text that the page must show"),
        (row(fee="-5"), "not an amount"),
        ('{"work": "*", "ends": "2020", "ends": ""}', "twice"),
        ('{"a":' * 5000, "nested too deeply"),
        (policy({"action": "print"}), "(?s)holds no license.*print"),
        (policy({"target": "urn:other"}), "no work 'urn:other'"),
        ('<!DOCTYPE license [<!ENTITY a "b">]><license>&a;</license>', "DOCTYPE"),
        ("<license><encryptedGrant/></license>", "encrypted"),
        ("<license><grant>", "not well-formed"),
        ('<license licensePartId="a"><grant licensePartIdRef="b"/></license>', "part 'b'"),
    ],
    ids=lambda _: "",
)
def test_a_refusal_names_the_cause(data, message):
    with pytest.raises(InputRefused, match=message):
        reading(data)


words = st.sampled_from(["", "Ann", 'Müller & <Söhne> "x"', "https://example.org/"])
any_terms = st.builds(
    lambda works, money, **rest: Terms(**works, **money, **rest),
    works=st.sampled_from([{}, {"collection": "Coast"}, {"work_ids": ["w2", "w3"]}]),
    money=st.sampled_from([{}, {"fee": 0}, {"fee": "0.005", "currency": "$"}, {"fee": 1200, "currency": "EUR"}]),
    reference=words,
    licensee=words,
    credit=words,
    sites=st.lists(st.sampled_from(["example.org", "example.net/café", "example.com/?p=1", "::1"])),
    starts=st.sampled_from([None, date(2024, 1, 1)]),
    ends=st.sampled_from([None, date(2024, 1, 1), date.max]),
    alteration_allowed=st.booleans(),
    max_size=st.sampled_from([None, 800]),
    max_pages=st.sampled_from([None, 2]),
    preset=st.sampled_from(["", "CC BY-SA 4.0"]),
    unchecked=st.lists(words.filter(bool)),
    offline_only=st.booleans(),
)


@pytest.mark.parametrize("format", ["odrl", "rel"])
@settings(max_examples=60)
@given(terms=st.lists(any_terms, min_size=1, max_size=2))
def test_what_is_exported_reads_back_the_same(format, terms):
    licenses = [License.of("own_aaaaaa", each) for each in terms]
    assert reading(write_licenses(licenses, PORTFOLIO, format)).terms == terms


@pytest.mark.parametrize("format", ["odrl", "rel"])
def test_a_license_for_many_works_reads_back(format):
    works = [FileNames(f"w{number}", f"Title {number}") for number in range(1200)]
    portfolio, terms = Portfolio("Studio", works), Terms(work_ids=[work.id for work in works])
    assert reading(write_licenses([License.of("own_aaaaaa", terms)], portfolio, format), portfolio).terms == [terms]


def test_the_examples_of_the_odrl_standard(shared):
    refused, conditions = set(), {}
    for path in sorted((shared / "samples" / "odrl").glob("*.json")):
        number, uris = int(path.stem[-2:]), set(re.findall(r'"(http://example[^"]+)"', path.read_text()))
        portfolio = Portfolio("Studio", [FileNames(f"w{index}", uri) for index, uri in enumerate(sorted(uris))])
        try:
            conditions[number] = str([terms.unchecked for terms in reading(path.read_bytes(), portfolio).terms])
        except InputRefused:
            refused.add(number)
    # These permit nothing, or only indexing or printing.
    assert refused == {5, 10, 15, 16, 19, 24, 25}
    assert conditions[1] == "[()]"
    for number, named in {11: "runningTime lt 60", 12: "foaf:age", 18: "acceptTracking", 27: "reviewPolicy"}.items():
        assert named in conditions[number]
