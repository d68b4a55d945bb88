import random
from collections import Counter
from dataclasses import replace
from datetime import date, timedelta

import pytest
from sqlalchemy import select

from backends.database import schema, text_search
from backends.errors import InputRefused
from benchmarks.seeding import seed
from rights.accounts.owners import Owners
from rights.catalog.works import Works
from rights.findings import STATES, VERDICTS, Filters, Findings, queries
from rights.findings.judging import day_of
from rights.reports import report
from rights.storage.paging import iterate_pages
from tests.support.findings import Studio, add_work

pytestmark = pytest.mark.both_databases
ORDERS = {
    "date": (lambda finding: (round(finding.first_seen * 1000), finding.id), True),
    "oldest": (lambda finding: (round(finding.first_seen * 1000), finding.id), False),
    "score": (lambda finding: (finding.match["score"], finding.id), True),
    "site": (lambda finding: (finding.site, round(finding.first_seen * 1000), finding.id), False),
}


def passes(finding, filters, works):
    return (
        filters.owner_id in (None, finding.owner_id)
        and finding.verdict in (filters.verdicts or VERDICTS)
        and finding.state in (filters.states or STATES)
        and filters.confidence in (None, finding.confidence)
        and filters.present in (None, finding.is_present)
        and filters.site in (None, finding.site)
        and filters.work_id in (None, finding.work_id)
        and (filters.since or date.min) <= day_of(finding.first_seen) <= (filters.until or date.max)
        and filters.crawl_id in (None, finding.crawl_id)
        and filters.license_id in (None, finding.license_id)
        and filters.collection in (None, works[finding.work_id].collection)
        and all(word in f"{finding.page_url} {finding.title}".lower() for word in filters.text.lower().split())
    )


def random_filters(rng, stored, works):
    example = rng.choice(stored)
    offered = {
        "owner_id": example.owner_id,
        "verdicts": rng.sample(VERDICTS, rng.randint(1, 3)),
        "states": rng.sample(STATES, rng.randint(1, 4)),
        "confidence": example.confidence,
        "present": example.is_present,
        "site": example.site,
        "work_id": example.work_id,
        "since": day_of(example.first_seen) - timedelta(days=rng.choice((0, 100))),
        "until": day_of(example.first_seen) + timedelta(days=rng.choice((0, 100))),
        "crawl_id": example.crawl_id,
        "license_id": example.license_id,
        "collection": works[example.work_id].collection,
        "text": rng.choice((example.title.split()[0].upper(), f"articles/1 {example.site}", "/2")),
    }
    return Filters(**{name: value for name, value in offered.items() if rng.random() < 0.15})


@pytest.mark.parametrize("is_large", [False, True])
def test_every_filter_agrees_with_a_plain_scan_after_many_changes(backends, monkeypatch, is_large):
    if is_large:  # The plans that a million findings get.
        monkeypatch.setattr(queries, "_MAX_DIRECTLY_GROUPED", 0)
        monkeypatch.setattr(queries, "_MAX_DIRECTLY_SORTED", 10)
        monkeypatch.setattr(text_search, "_FEW_MATCHES", 3)
    rng, findings = random.Random(3), Findings(backends)
    owners = [Owners(backends).add(name) for name in "AB"]
    works = {work.id: work for owner in owners for work in seed(backends, owner, 14, 120, sites=6, licenses=3)}
    for finding in rng.sample(list(findings.all()), 40):
        findings.review(finding.id, rng.choice(STATES))
    Works(backends).remove(list(works)[1])
    with backends.database.read() as connection:
        stored = findings.get_many(connection.scalars(select(schema.findings.c.id)).all())
    for _ in range(50):
        filters, order = random_filters(rng, stored, works), rng.choice(list(ORDERS))
        key, is_descending = ORDERS[order]
        expected = sorted((one for one in stored if passes(one, filters, works)), key=key, reverse=is_descending)
        listed = iterate_pages(lambda cursor, filters=filters, order=order: findings.page(filters, cursor, 37, order))
        assert list(listed) == expected, filters
        totals = findings.totals(filters)
        assert totals.count == len(expected)
        assert +Counter(totals.verdicts) == Counter(finding.verdict for finding in expected)
        assert +Counter(totals.states) == Counter(finding.state for finding in expected)
        for by, field in (("site", "site"), ("work", "work_id")):
            counts = Counter(getattr(finding, field) for finding in expected)
            groups = list(iterate_pages(lambda cursor, by=by, filters=filters: findings.groups(by, filters, cursor, 4)))
            assert [(one.key, one.count) for one in groups] == sorted(counts.items(), key=lambda one: (-one[1], one[0]))
            for group in groups:
                assert group.verdicts == Counter(one.verdict for one in expected if getattr(one, field) == group.key)
        reported = [one for one in expected if filters.states or one.state != "dismissed"]
        for by in ("work", "site", "month"):
            rows = report(backends, by, filters=filters).rows
            assert sum(row["uses"] for row in rows) == len(reported)
            assert sum(row["removed"] for row in rows) == sum(not one.is_present for one in reported)
    last = max(day_of(finding.first_seen) for finding in stored)
    days = findings.by_day(None, last - timedelta(days=366), last)
    counted = {(day, verdict): count for day, counts in days.items() for verdict, count in counts.items() if count}
    assert counted == Counter((day_of(one.first_seen), one.verdict) for one in stored if one.state != "dismissed")


def test_a_finding_belongs_to_every_crawl_that_saw_it(backends):
    studio = Studio(backends)
    for crawl_id in ("first", "second", "third"):
        finding = studio.see(crawl_id=crawl_id)
    studio.see("https://example.org/other", crawl_id="third")
    assert studio.findings.page(Filters(crawl_id="first")).items == [finding]
    assert studio.findings.totals(Filters(crawl_id="third")).count == 2


def test_a_search_reads_text_as_a_person_types_it(backends):
    studio = Studio(backends)
    work = add_work(backends, studio.owner, "Zürich at dawn")
    finding = studio.see("https://example.org/stra%C3%9Fe/100%_a", work=work, page_title='The "best" view')
    studio.see("https://example.org/1000xa")
    for text in ("zurich", "DAWN zürich", "straße", "stra%C3%9Fe", "100%_a", '"best"', "zu da"):
        assert studio.findings.page(Filters(text=text)).items == [finding], text
        assert studio.findings.totals(Filters(text=text)).count == 1
    for text in ("zurich OR geneva", "NEAR(", "zur*", "\ud800\0\\"):
        assert studio.findings.page(Filters(text=text)).items == []
    Works(backends).update(work.id, {"title": "Geneva"})
    studio.findings.rejudge(studio.owner.id)
    assert [studio.findings.totals(Filters(text=text)).count for text in ("zurich", "geneva")] == [0, 1]


def test_a_period_that_ends_before_it_starts_is_refused():
    with pytest.raises(InputRefused, match="before it starts"):
        replace(Filters(since=date(2030, 1, 2)), until=date(2030, 1, 1))


def test_triaging_a_page_skips_nothing_on_the_next(backends):
    studio = Studio(backends)
    ids = {studio.see(f"https://example.org/{number}").id for number in range(7)}
    for finding in iterate_pages(lambda cursor: studio.findings.page(Filters(states=["new"]), cursor, 2)):
        studio.findings.review(finding.id, "dismissed")
        ids.remove(finding.id)
    assert not ids


def test_a_site_can_be_given_as_a_url_or_a_subdomain(backends):
    studio = Studio(backends)
    finding = studio.see()
    for site in ("EXAMPLE.org", "https://blog.example.org/x"):
        assert studio.findings.page(Filters(site=site)).items == [finding]
    for site in ("example", "\t", "[", "\ud800"):
        assert studio.findings.page(Filters(site=site)).items == []


@pytest.mark.parametrize(("cursor", "limit"), [("nonsense", 5), ("١", 5), ("-1", 5), (None, 0), (None, 1001)])
def test_a_wrong_cursor_or_limit_is_refused(backends, cursor, limit):
    with pytest.raises(InputRefused):
        Findings(backends).page(cursor=cursor, limit=limit)
    for order in ORDERS:
        with pytest.raises(InputRefused):
            Findings(backends).page(cursor=cursor, limit=limit, order=order)
    with pytest.raises(InputRefused):
        Findings(backends).groups("site", cursor=cursor, limit=limit)
    with pytest.raises(InputRefused):
        Works(backends).page(cursor=cursor, limit=limit)
