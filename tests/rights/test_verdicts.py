from datetime import date, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rights.licenses import License, Terms
from rights.rules.verdicts import Use, judge

TODAY = date(2025, 6, 1)
DAY = timedelta(days=1)


def license(**terms):
    return License.of("own_aaaaaa", Terms(**{"reference": "L-12", "sites": ["example.org"]} | terms))


def use(**facts):
    usual = {"work_id": "w", "page_url": "https://www.example.org/a", "on": TODAY, "page_text": "Some words"}
    return Use(**usual | facts)


@pytest.mark.parametrize(
    ("terms", "facts", "verdict", "words"),
    [
        ({}, {}, "licensed", "License L-12 for example.org allows this use"),
        ({"sites": []}, {}, "licensed", "L-12 allows"),
        ({"sites": ["other.example"]}, {"image_url": "https://other.example/a.jpg"}, "infringing", "No license"),
        ({"work_ids": ["v"]}, {}, "infringing", "No license covers this work on www.example.org"),
        ({"collection": "Coast"}, {"collection": "coast"}, "licensed", "allows"),
        ({"collection": "Coast"}, {}, "infringing", "No license"),
        ({"starts": TODAY, "ends": TODAY}, {}, "licensed", "until 2025-06-01"),
        ({"ends": date(2025, 3, 1)}, {}, "infringing", "License L-12 for example.org ended on 2025-03-01"),
        ({"starts": TODAY + DAY}, {}, "infringing", "does not start until 2025-06-02"),
        ({"credit": "© José O'Neil-Strauß"}, {"page_text": "(C)JOSE\u0301\xa0 O’Ne\xadil–STRAUSS"}, "licensed", ""),
        ({"credit": "Ann"}, {}, "infringing", 'requires the credit "Ann"'),
        ({"credit": "Ann"}, {"page_text": ""}, "needs_review", "text was not read"),
        ({"alteration_allowed": False}, {"edits": ["resized", "recompressed"]}, "licensed", ""),
        ({"alteration_allowed": False}, {"edits": ["resized", "cropped"]}, "infringing", "altered (cropped)"),
        ({"max_size": 800}, {"width": 800, "height": 600}, "licensed", ""),
        ({"max_size": 800}, {"width": 600, "height": 801}, "infringing", "600 x 801"),
        ({"max_size": 800}, {}, "needs_review", "size is not known"),
        ({"max_pages": 1}, {"earlier_pages": ["https://other.example/"]}, "licensed", ""),
        ({"max_pages": 1}, {"earlier_pages": ["https://example.org/b"]}, "infringing", "1 page, but this is page 2"),
        ({"unchecked": ["territory: DE"]}, {}, "needs_review", "territory: DE"),
        ({"unchecked": ["territory: DE"], "ends": TODAY - DAY}, {}, "infringing", "ended"),
        ({}, {"confidence": "possible"}, "licensed", ""),
        ({"work_ids": ["v"]}, {"confidence": "possible"}, "needs_review", "possible match"),
        ({"work_ids": ["v"]}, {"confidence": "possible", "confirmed_by_person": True}, "infringing", "No license"),
        ({}, {"page_url": "https://shop.own.example/"}, "own_site", "own.example"),
        ({"work_ids": ["v"]}, {"image_url": "https://own.example/a.jpg"}, "infringing", "embeds"),
    ],
)
def test_each_condition(terms, facts, verdict, words):
    judgement = judge(use(**facts), ["own.example"], [license(**terms)])
    assert judgement.verdict == verdict
    assert words in judgement.reason


@pytest.mark.parametrize(
    ("deed", "facts", "verdict"),
    [
        ("publicdomain/zero/1.0/", {}, "licensed"),
        ("licenses/by/4.0/deed.de", {"page_text": "by Ann"}, "licensed"),
        ("licenses/by/4.0/", {}, "needs_review"),
        ("licenses/by-nc/2.0/", {"page_text": "by Ann"}, "needs_review"),
        ("licenses/by-sa/4.0/", {"page_text": "by Ann", "edits": ["cropped"]}, "needs_review"),
        ("licenses/by-nd/4.0/", {"page_text": "by Ann", "edits": ["cropped"]}, "infringing"),
    ],
)
def test_a_work_published_under_creative_commons_is_licensed_to_everyone(deed, facts, verdict):
    judgement = judge(use(license_url=f"https://creativecommons.org/{deed}", creator="Ann", **facts), [], [])
    assert (judgement.verdict, judgement.license_id) == (verdict, None)


def test_a_renewal_outranks_the_license_it_follows():
    old, renewal = license(ends=TODAY - DAY), license(starts=TODAY, credit="Ann")
    assert judge(use(), [], [old, renewal]).license_id == renewal.id


@st.composite
def licenses(draw):
    first, last = sorted(TODAY + draw(st.integers(-5, 5)) * DAY for _ in range(2))
    return license(
        starts=draw(st.sampled_from([None, first])),
        ends=draw(st.sampled_from([None, last, date.max])),
        credit=draw(st.sampled_from(["", "words", "Ann"])),
        unchecked=draw(st.sampled_from([[], ["purpose"]])),
    )


@given(st.lists(licenses(), max_size=4), licenses())
def test_rules_that_hold_for_any_licenses(granted, another):
    judgement = judge(use(), [], granted)
    assert judge(use(), [], granted[::-1]) == judgement
    assert judge(use(on=judgement.valid_until or TODAY + 99 * DAY), [], granted) == judgement
    assert judge(use(confidence="possible"), [], granted).verdict != "infringing"
    severity = ["licensed", "needs_review", "infringing"].index
    assert severity(judge(use(), [], [*granted, another]).verdict) <= severity(judgement.verdict)
