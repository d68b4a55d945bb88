import random
from collections import Counter
from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import select

from backends.database import derived_cases, schema
from backends.database.revisions import reloading
from backends.errors import Conflict, InputRefused, NotFound
from rights.cases import decisions
from rights.cases.merging import merge_cases, split_case
from rights.catalog.works import Works
from rights.findings.model import UrlCheck
from rights.licenses import Licenses
from rights.webhooks import Outbox, Webhooks
from tests.support.cases import CaseStudio
from tests.support.findings import add_work
from tests.support.pictures import jpeg


@pytest.fixture
def studio(backends):
    return CaseStudio(backends)


def page(studio, url, **fields):
    """A page with a title and words of its own, so that it is not taken for another address of an earlier one."""
    return studio.see(url, **{"page_title": url, "page_text": url} | fields)


def sites(studio, **options):
    return [case.site for case in studio.cases.all(studio.owner.id, **options)]


def test_a_case_is_one_owners_findings_against_one_party(backends, studio):
    for url in (
        "https://www.example.org/a",
        "http://blog.example.org/b",
        "https://anna.blogspot.com/post",
        "https://ben.blogspot.com/post",
        "https://instagram.com/anna/p/1",
        "https://www.instagram.com/Anna/p/2",
        "https://instagram.com/ben/",
        "https://studio.example/own",
    ):
        page(studio, url)
    page(CaseStudio(backends, "Other"), "https://example.org/a")
    assert {case.site: case.findings for case in studio.cases.all(studio.owner.id)} == {
        "example.org": 2,
        "anna.blogspot.com": 1,
        "ben.blogspot.com": 1,
        "instagram.com/anna": 2,
        "instagram.com/ben": 1,
    }
    assert sites(studio, search="https://www.instagram.com/anna/p/1") == ["instagram.com/anna"]
    assert sites(studio, search="BLOG.example.org") == ["example.org"]
    assert sites(studio, search="%") == sites(studio, search="[") == []


def test_a_client_has_no_case_until_the_license_ends(backends, studio):
    license = studio.grant()
    finding = page(studio, "https://example.org/a")
    assert sites(studio) == []
    Licenses(backends).remove(license.id)
    studio.findings.rejudge(studio.owner.id)
    assert (studio.case_of(finding).state, studio.case_of(finding).infringing) == ("new", 1)


def test_a_picture_on_many_pages_is_one_row_and_one_event(studio):
    findings = [page(studio, f"https://example.org/{number}") for number in range(12)]
    doubtful = page(studio, "https://example.org/x", confidence="possible", body=jpeg(5))
    case = studio.case_of(doubtful)
    rows = [(one.is_confirmed_match, one.findings, one.title) for one in studio.cases.pictures(case.id).items]
    assert rows == [(True, 12, "Harbour"), (False, 1, "Harbour")]
    assert (case.findings, case.works) == (13, 1)
    assert [event.type for event in studio.case_events()] == ["case.opened"]
    assert [event.type for event in studio.events()] == ["finding.created"] * 13
    first = studio.cases.findings_page(case.id, ["infringing"], limit=7)
    rest = studio.cases.findings_page(case.id, ["infringing"], cursor=first.next_cursor)
    assert sorted(one.id for one in first.items + rest.items) == sorted(one.id for one in findings)


def test_only_webhooks_that_asked_hear_of_cases(backends, studio):
    plain = Webhooks(backends).add(studio.owner.id, "https://hooks.example/plain")
    asking = Webhooks(backends).add(studio.owner.id, "https://hooks.example/cases", events=["case.*"])
    studio.remove(page(studio, "https://example.org/a"))
    heard = [sorted(one.event.type for one in Outbox(backends).log(hook.id).items) for hook in (plain, asking)]
    assert heard == [["finding.created", "finding.removed"], ["case.closed", "case.opened"]]


@pytest.mark.both_databases
def test_confirming_a_case_never_confirms_a_possible_match(studio, monkeypatch):
    monkeypatch.setattr(decisions, "_BATCH", 2)
    sure = [page(studio, f"https://example.org/{number}") for number in range(5)]
    doubtful = [
        page(studio, f"https://example.org/x{n}", confidence="possible", body=jpeg(5 + n // 2)) for n in range(3)
    ]
    case = studio.decide(sure[0], "confirmed")
    assert (case.state, case.unreviewed, case.infringing) == ("confirmed", 3, 5)
    assert [studio.state_of(one) for one in (*sure, *doubtful)] == ["confirmed"] * 5 + ["new"] * 3
    picture = next(one for one in studio.cases.pictures(case.id).items if one.findings == 2)
    studio.decide(sure[0], "confirmed", picture_id=picture.picture_id)
    assert [studio.findings.get(one.id).verdict for one in doubtful] == ["infringing", "infringing", "needs_review"]
    assert page(studio, "https://example.org/y", confidence="possible", body=jpeg(5)).state == "new"


def test_a_case_of_possible_matches_cannot_be_confirmed_unseen(studio):
    finding = page(studio, "https://example.org/a", confidence="possible")
    for decision in ("confirmed", "notice_sent"):
        with pytest.raises(Conflict):
            studio.decide(finding, decision)
    assert studio.case_of(finding).state == "new"


@pytest.mark.parametrize(
    ("decision", "inherited"), [("confirmed", "confirmed"), ("notice_sent", "confirmed"), ("dismissed", "dismissed")]
)
def test_later_pages_inherit_the_decision_and_are_still_judged(backends, studio, decision, inherited):
    studio.grant(sites=("example.org/client",))
    studio.decide(page(studio, "https://example.org/a"), decision)
    later = page(studio, "https://example.org/b")
    assert (later.state, later.verdict, studio.case_of(later).state) == (inherited, "infringing", decision)
    assert studio.events()[-1].data["state"] == inherited
    licensed = page(studio, "https://example.org/client/c")
    assert (licensed.state, licensed.verdict) == ("new", "licensed")
    assert page(studio, "https://example.org/d", confidence="possible", body=jpeg(5)).state == "new"
    assert page(studio, "https://example.org/e", work=add_work(backends, studio.owner, "Other")).state == "new"
    assert page(studio, "https://example.net/a").state == "new"
    assert studio.case_of(later).is_open


def test_dismissing_a_look_alike_does_not_hide_a_real_copy(studio):
    studio.decide(page(studio, "https://example.org/a", confidence="possible", body=jpeg(5)), "dismissed")
    real = page(studio, "https://example.org/b")
    assert (real.state, studio.case_of(real).state) == ("new", "new")


def test_taking_a_decision_back_restores_each_finding(studio):
    plain, noticed, dismissed = (page(studio, f"https://example.org/{number}") for number in range(3))
    studio.findings.review(dismissed.id, "dismissed")
    studio.decide(plain, "confirmed")
    studio.findings.review(noticed.id, "notice_sent")
    assert studio.case_of(plain).state == "notice_sent"
    studio.decide(plain, "dismissed")
    inheritor = page(studio, "https://example.org/later")
    case = studio.decide(plain, "new")
    assert [studio.state_of(one) for one in (plain, noticed, dismissed, inheritor)] == [
        *("new", "notice_sent", "dismissed", "new")
    ]
    assert (case.state, case.offences) == ("notice_sent", 1)
    assert page(studio, "https://example.org/latest").state == "new"


def test_repeating_a_decision_adds_nothing(studio):
    finding = page(studio, "https://example.org/a")
    case = studio.decide(finding, "confirmed")
    before = studio.cases.timeline(case.id), studio.case_events(), studio.events()
    studio.decide(finding, "confirmed")
    assert (studio.cases.timeline(case.id), studio.case_events(), studio.events()) == before


def test_a_case_closes_when_its_copies_are_gone_and_opens_when_one_returns(studio):
    one, other = page(studio, "https://example.org/a"), page(studio, "https://example.org/b")
    studio.decide(one, "notice_sent")
    studio.remove(one)
    assert studio.case_of(one).state == "notice_sent"
    studio.remove(other)
    case = studio.case_of(one)
    assert (case.state, case.outcome, case.is_repeat_offender) == ("closed", "removed", False)
    page(studio, "https://example.org/a", crawl_id="crawl-2")
    case = studio.case_of(one)
    assert (case.is_open, case.outcome, case.is_repeat_offender) == (True, "", True)
    assert [event.type for event in studio.case_events()][-2:] == ["case.closed", "case.reopened"]
    assert [entry.kind for entry in studio.cases.timeline(case.id)][-3:] == ["closed", "reopened", "repeat"]


def test_a_closed_case_says_when_its_file_is_still_served(studio):
    served, other = page(studio, "https://example.org/a"), page(studio, "https://example.net/a")
    studio.remove(served)
    studio.remove(other)
    for result, count in (("served", 1), ("gone", 0)):
        studio.clock.now += 1
        studio.findings.note_checks(
            served.id, served.page_url, [UrlCheck.of(served.image_url, result, studio.clock.now)]
        )
        case = studio.case_of(served)
        assert (case.state, case.still_served, case.is_repeat_offender) == ("closed", count, False)
        assert sites(studio)[0] == ("example.org" if count else "example.net")
        assert studio.case_events()[-1].data["still_served"] == count


def test_money_that_is_outstanding_keeps_a_case_open(studio):
    finding = page(studio, "https://example.org/a")
    case = studio.cases.set_money_outstanding(studio.case_of(finding).id, True)
    studio.remove(finding)
    assert studio.case_of(finding).is_open
    with pytest.raises(Conflict, match="Money is outstanding"):
        studio.decide(finding, "closed")
    assert studio.cases.set_money_outstanding(case.id, False).outcome == "removed"


@pytest.mark.parametrize("ending", ["license", "dismissed", "closed"])
def test_a_party_that_was_cleared_or_reopened_by_hand_is_no_repeat_offender(backends, studio, ending):
    finding = page(studio, "https://example.org/a")
    if ending == "license":
        license = studio.grant()
        assert studio.case_of(finding).outcome == "allowed"
        Licenses(backends).remove(license.id)
        studio.findings.rejudge(studio.owner.id)
    else:
        assert not studio.decide(finding, ending).is_open
        studio.decide(finding, "new")
    assert (studio.case_of(finding).state, studio.case_of(finding).offences) == ("new", 1)


def test_a_copy_seen_only_in_an_archive_is_not_taken_for_removed(studio):
    case = studio.case_of(page(studio, "https://example.org/a", provenance="archive"))
    assert (case.state, case.archived, case.infringing) == ("new", 1, 0)


@pytest.mark.both_databases
def test_the_inbox_is_ranked_by_what_deserves_attention(backends, studio):
    names = ("overdue", "again", "two-works", "one-work", "possible", "waiting", "closed")
    found = {
        name: page(studio, f"https://{name}.example/", confidence="possible" if name == "possible" else "confirmed")
        for name in reversed(names)
    }
    page(studio, "https://two-works.example/b", work=add_work(backends, studio.owner, "Other"))
    for name in ("overdue", "waiting"):
        studio.decide(found[name], "notice_sent")
    for name in ("again", "closed"):
        studio.remove(found[name])
    page(studio, "https://again.example/b")
    today = datetime.fromtimestamp(studio.clock.now, UTC).date()
    studio.cases.set_due(studio.case_of(found["overdue"]).id, today + timedelta(days=1))
    assert sites(studio)[0] == "again.example"
    studio.cases.rank_overdue(studio.clock.now + 3 * 86_400)
    assert sites(studio) == [f"{name}.example" for name in names]
    first = studio.cases.page(studio.owner.id, limit=3)
    assert [case.site for case in studio.cases.page(cursor=first.next_cursor).items] == sites(studio)[3:]


@pytest.mark.both_databases
def test_a_merge_takes_everything_and_a_split_takes_it_back(backends, studio):
    one, other = page(studio, "https://example.org/a"), page(studio, "https://example.net/a")
    kept, gone = studio.case_of(one), studio.decide(other, "notice_sent", note="Same company")
    merged = merge_cases(backends, kept.id, [gone.id], "Studio")
    assert (merged.findings, merged.works, merged.state, merged.offences) == (2, 1, "notice_sent", 1)
    assert studio.cases.get(gone.id) == merged == merge_cases(backends, kept.id, [gone.id])
    assert "Same company" in [entry.note for entry in studio.cases.timeline(kept.id)]
    later = page(studio, "https://example.net/b")
    assert (studio.case_of(later).id, later.state) == (kept.id, "new")  # The two cases differed on this picture.
    assert studio.cases.parties(kept.id) == ["example.org", "example.net"]
    split = split_case(backends, kept.id, site="example.net")
    assert (split.site, split.findings, studio.cases.get(kept.id).findings) == ("example.net", 2, 1)
    assert studio.case_of(page(studio, "https://example.net/c")).id == split.id


def test_later_findings_follow_a_prefix_or_a_work_that_was_split_off(backends, studio):
    other = add_work(backends, studio.owner, "Other")
    case = studio.case_of(page(studio, "https://market.example/shop/ben/1"))
    page(studio, "https://market.example/shop/anna/1")
    page(studio, "https://market.example/news", work=other)
    anna = split_case(backends, case.id, site="https://www.market.example/shop/anna/")
    of_work = split_case(backends, case.id, work_ids=[other.id])
    assert anna.site == "market.example/shop/anna"
    assert studio.case_of(page(studio, "https://market.example/shop/anna/2", work=other)).id == anna.id
    assert studio.case_of(page(studio, "https://market.example/more", work=other)).id == of_work.id
    assert studio.case_of(page(studio, "https://market.example/shop/annabel")).id == case.id


def test_impossible_merges_and_splits_change_nothing(backends, studio):
    stranger = CaseStudio(backends, "Other")
    case = studio.case_of(page(studio, "https://example.org/a"))
    foreign = page(stranger, "https://example.org/a")
    with pytest.raises(InputRefused, match="different owners"):
        merge_cases(backends, case.id, [stranger.case_of(foreign).id])
    with pytest.raises(NotFound):
        merge_cases(backends, case.id, [stranger.case_of(foreign).id], owner_id=studio.owner.id)
    for part in ({"site": "example.org"}, {"site": "example.net"}, {"finding_ids": [foreign.id]}):
        with pytest.raises(InputRefused):
            split_case(backends, case.id, **part)
    assert list(studio.cases.all(studio.owner.id)) == [case]


@pytest.mark.both_databases
def test_deleting_a_work_takes_its_cases_but_never_a_persons_notes(backends, studio):
    page(studio, "https://example.org/a")
    noted = studio.case_of(page(studio, "https://example.net/a"))
    studio.cases.add_entry(noted.id, "note", "Added a note", "Studio", "They phoned")
    Works(backends).remove(studio.work.id)
    assert [(case.id, case.outcome, case.findings) for case in studio.cases.all()] == [(noted.id, "empty", 0)]


def tally(studio, case):
    """A case's counts, taken from its findings themselves."""
    findings = list(studio.cases.findings(case.id))
    names = (derived_cases.counted_in(derived_cases.standing_of(vars(one)), one.state) for one in findings)
    counts = Counter(name for some in names for name in some)
    return {name: counts[name] for name in derived_cases.CASE_COUNTS}, len({one.work_id for one in findings})


@pytest.mark.parametrize("seed", range(4))
def test_whatever_happens_a_case_agrees_with_its_findings(backends, studio, seed):
    rng, works = random.Random(seed), [studio.work, add_work(backends, studio.owner, "Other")]

    def see():
        url = f"https://{rng.choice('abc')}.example/{rng.randrange(4)}{rng.choice(['', '?utm_source=x'])}"
        confidence = rng.choice(["confirmed", "confirmed", "possible"])
        studio.see(url, work=rng.choice(works), confidence=confidence, page_title=url[:19], crawl_id=str(rng.random()))

    def finding():
        return rng.choice(list(studio.findings.all()))

    def case_id():
        return rng.choice(list(studio.cases.all())).id

    steps = [
        *[see] * 5,
        lambda: studio.remove(finding()),
        lambda: studio.findings.review(finding().id, rng.choice(["new", "confirmed", "dismissed", "resolved"])),
        lambda: decisions.decide(backends, case_id(), rng.choice(["new", "confirmed", "dismissed", "closed"])),
        lambda: studio.grant(sites=(f"{rng.choice('abc')}.example/{rng.randrange(4)}",)),
        lambda: merge_cases(backends, case_id(), [case_id()]),
        lambda: split_case(backends, case_id(), work_ids=[rng.choice(works).id]),
    ]
    for step in [see, *rng.choices(steps, k=50)]:
        studio.clock.now += 1
        try:
            step()
        except (Conflict, InputRefused):
            continue
        for case in studio.cases.all():
            assert (case.counts(), case.works) == tally(studio, case)
            assert case.is_open or not (case.infringing or case.doubtful)
    at_issue = [one.id for one in studio.findings.all() if derived_cases.joins_a_case(vars(one))]
    assert studio.cases.of_findings(at_issue).keys() == set(at_issue)


@pytest.mark.both_databases
def test_the_migration_groups_findings_as_they_are_grouped_when_found(backends, studio):
    studio.grant(sites=("client.example",))
    other = add_work(backends, studio.owner, "Other")
    for site in ("new.example", "client.example", "instagram.com/anna", "noticed.example"):
        page(studio, f"https://{site}/a")
        page(studio, f"https://{site}/b", work=other, confidence="possible")
    studio.findings.review(page(studio, "https://noticed.example/c").id, "notice_sent")
    studio.findings.review(page(studio, "https://dismissed.example/").id, "dismissed")
    studio.remove(page(studio, "https://gone.example/"))

    def summary():
        varying = {"id", "opened_at", "updated_at", "closed_at"}
        return {
            case.site: (
                case.model_dump(exclude=varying),
                [one.public() for one in studio.cases.pictures(case.id).items],
            )
            for case in studio.cases.all()
        }

    expected = summary()
    with backends.database.write() as connection:
        names = ("owners", "works", "licenses", "findings", "copies", "store")
        rows = {name: connection.execute(select(schema.metadata.tables[name])).mappings().all() for name in names}
        with reloading(connection, "0009") as tables:
            for name in names:
                kept = [column for column in tables[name].columns.keys() if column != "row_number"]  # noqa: SIM118
                connection.execute(tables[name].insert(), [{each: row[each] for each in kept} for row in rows[name]])
    assert summary() == expected and len(expected) >= 5
    assert studio.case_of(page(studio, "https://new.example/later")).findings == 3
