from datetime import UTC, date, datetime

import pytest

from backends.clock import DAY
from backends.errors import InputRefused, NotFound
from rights.accounts.owners import Owners
from rights.catalog.works import Works
from rights.findings import Filters, lifecycle
from rights.licenses import Licenses
from tests.support.findings import Studio, add_work

pytestmark = pytest.mark.both_databases
NOON = datetime(2030, 3, 1, 12, tzinfo=UTC).timestamp()
PAGE = "https://blog.example.org/post"


@pytest.fixture
def studio(backends):
    return Studio(backends, now=NOON)


def captures(studio):
    return [name for name in studio.backends.blobs.names("owners/") if name.endswith(".warc.gz")]


def test_a_finding_has_the_public_fields_and_one_event(studio):
    finding = studio.see()
    assert finding.public() == {
        "id": finding.id,
        "work_id": studio.work.id,
        "title": "Harbour",
        "owner": "Studio",
        "page_url": PAGE,
        "image_url": "https://cdn.example.net/a.jpg",
        "confidence": "confirmed",
        "verdict": "infringing",
        "reason": "No license covers this work on blog.example.org",
        "state": "new",
        "first_seen": "2030-03-01T12:00:00Z",
        "last_seen": "2030-03-01T12:00:00Z",
        "removed_at": None,
        "availability": "up",
        "still_served": [],
        "provenance": "live",
        "site": "example.org",
        "license_id": None,
        "edits": ["resized"],
        "basis": "pixels",
        "caption": "",
        "agency": None,
        "found_by": "crawl",
        "address_count": 1,
    }
    assert [event.data for event in studio.events()] == [finding.public()]
    assert studio.findings.get(finding.id) == finding


def test_crawling_again_doubles_nothing(studio):
    first = studio.see()
    assert studio.see() == first
    studio.clock.now += DAY
    again = studio.see(crawl_id="crawl-2")
    assert (again.id, again.first_seen, again.last_seen) == (first.id, NOON, NOON + DAY)
    assert studio.story() == [("created", "infringing")]
    assert len(captures(studio)) == 1


def test_a_signed_address_that_changes_is_captured_once(studio):
    for visit in range(4):
        studio.clock.now += DAY
        finding = studio.see(image_url=f"https://cdn.example.net/a.jpg?token={visit}", crawl_id=f"crawl-{visit}")
    assert [copy.image_url for copy in finding.copies] == ["https://cdn.example.net/a.jpg?token=3"]
    assert len(captures(studio)) == 1


def test_own_domains_are_applied_when_they_change(studio):
    finding = studio.see()
    assert studio.see("https://www.studio.example/").verdict == "own_site"
    Owners(studio.backends).set_domains(studio.owner.id, ["https://blog.example.org/"])
    assert studio.findings.rejudge(studio.owner.id) == 2
    assert studio.findings.get(finding.id).verdict == "own_site"


def test_a_possible_match_accuses_nobody_until_a_person_confirms_it(studio):
    finding = studio.see(confidence="possible")
    assert finding.verdict == "needs_review"
    assert studio.findings.review(finding.id, "confirmed", "Same crop", by="Studio").verdict == "infringing"
    assert studio.see(confidence="possible", crawl_id="crawl-2").verdict == "infringing"
    assert studio.findings.review(finding.id, "new").verdict == "needs_review"
    assert studio.events()[1].previous == {"verdict": "needs_review", "state": "new"}
    history = studio.findings.get(finding.id).history
    assert (history[1].text, history[1].note, history[1].by) == ("Marked as confirmed", "Same crop", "Studio")


def test_a_confirmation_does_not_pass_to_another_picture(studio):
    studio.grant(alteration_allowed=False)
    studio.findings.review(studio.see(confidence="possible").id, "confirmed")
    other = studio.see(confidence="possible", image_url="https://cdn.example.net/b.jpg", edits=["cropped"], body=b"b")
    assert other.verdict == "licensed"


@pytest.mark.parametrize("order", [1, -1])
def test_the_worst_copy_on_a_page_carries_the_verdict_and_recrawls_do_not_flap(studio, order):
    studio.grant(alteration_allowed=False)
    copies = [{}, {"image_url": "https://cdn.example.net/crop.jpg", "edits": ["cropped"], "body": b"crop"}][::order]
    for visit in range(3):
        studio.clock.now += DAY
        finding = [studio.see(crawl_id=f"crawl-{visit}", **copy) for copy in copies][-1]
    assert (finding.verdict, finding.image_url) == ("infringing", "https://cdn.example.net/crop.jpg")
    assert finding.shown_evidence.image_url == finding.image_url
    assert [verdict for _, verdict in studio.story()].count("infringing") == 1


def test_a_copy_that_left_the_page_stops_carrying_the_verdict(studio):
    studio.grant(alteration_allowed=False)
    finding = studio.see(image_url="https://cdn.example.net/crop.jpg", edits=["cropped"], body=b"crop")
    studio.clock.now += DAY
    assert studio.see(crawl_id="crawl-2").verdict == "infringing"
    finding = studio.findings.mark_removed(finding.id, studio.clock.now, {"https://cdn.example.net/crop.jpg"})
    assert (finding.verdict, finding.is_present, len(finding.evidence)) == ("licensed", True, 2)


def test_a_copy_that_a_whole_crawl_passed_by_is_dropped(studio):
    studio.see(image_url="https://cdn.example.net/old.jpg", body=b"old")
    assert len(studio.see(crawl_id="crawl-2").copies) == 2
    assert len(studio.see(crawl_id="crawl-3").copies) == 1


def test_a_dismissal_sticks(studio):
    finding = studio.findings.review(studio.see().id, "dismissed")
    studio.findings.mark_removed(finding.id, NOON + 1)
    assert studio.see(seen_at=NOON + 2, crawl_id="crawl-2", body=b"changed").state == "dismissed"


def test_a_copy_is_removed_once_and_reopened_when_it_returns(studio):
    finding = studio.see()
    assert studio.findings.mark_removed(finding.id, NOON - 1).is_present
    studio.findings.mark_removed(finding.id, NOON + 10)
    assert studio.findings.mark_removed(finding.id, NOON + 20).removed_at == NOON + 10
    assert not studio.see().is_present, "a repeated message is no new sighting"
    studio.findings.review(finding.id, "resolved")
    back = studio.see(seen_at=NOON + 30, crawl_id="crawl-2")
    assert (back.is_present, back.state, len(back.evidence)) == (True, "new", 2)
    assert [kind for kind, _ in studio.story()] == ["created", "removed", "updated", "reopened"]


def test_outliving_a_license_is_judged_on_the_next_day_and_captured_again(studio):
    studio.grant(ends=date(2030, 3, 2), reference="L-12")
    finding, taken_down = studio.see(), studio.see("https://example.org/old")
    studio.findings.mark_removed(taken_down.id, NOON + 1)
    assert studio.findings.rejudge_due(NOON + 1.49 * DAY) == 0
    studio.clock.now = NOON + 1.5 * DAY
    assert studio.findings.rejudge_due(studio.clock.now) == 1
    assert studio.findings.get(finding.id).reason == "License L-12 for example.org ended on 2030-03-02"
    assert studio.findings.get(taken_down.id).verdict == "licensed"
    assert [evidence.verdict for evidence in studio.see(crawl_id="crawl-2").evidence] == ["licensed", "infringing"]


def test_a_license_that_starts_later_takes_effect_by_itself(studio):
    studio.grant(starts=date(2030, 3, 2))
    studio.see()
    studio.findings.rejudge_due(NOON + DAY)
    assert studio.story() == [("created", "infringing"), ("updated", "licensed")]


@pytest.mark.parametrize("sites", [("example.org",), ("blog.example.org/post",), ()])
@pytest.mark.parametrize("one_work", [True, False])
def test_adding_and_removing_a_license_rejudges(studio, sites, one_work):
    studio.see()
    license = studio.grant(sites=sites, work_ids=(studio.work.id,) * one_work)
    Licenses(studio.backends).remove(license.id)
    assert studio.findings.rejudge(studio.owner.id) == 1
    assert [verdict for _, verdict in studio.story()] == ["infringing", "licensed", "infringing"]


def test_a_license_for_a_public_suffix_reaches_all_its_sites(studio):
    finding = studio.see("https://www.leeds.gov.uk/news")
    studio.grant(sites=("gov.uk",))
    assert studio.findings.get(finding.id).verdict == "licensed"


def test_a_credit_is_judged_on_the_latest_text_of_the_page(studio):
    finding = studio.see(page_text="Photo: HARBOUR  studio")
    studio.grant(credit="Harbour Studio")
    assert studio.findings.get(finding.id).verdict == "licensed"
    assert studio.see(page=None, page_text="").verdict == "licensed"
    assert studio.see(page_text="").verdict == "infringing"
    assert studio.see(page_text="", alt="by Harbour Studio").verdict == "licensed"


def test_a_limit_on_pages_counts_the_earliest_and_frees_a_place_on_removal(studio):
    studio.grant(max_pages=2)
    pages = [studio.see(f"https://example.org/{number}", seen_at=NOON - number) for number in range(3)]

    def verdicts():
        return [studio.findings.get(page.id).verdict for page in pages]

    assert verdicts() == ["infringing", "licensed", "licensed"]
    studio.findings.mark_removed(pages[2].id, NOON)
    assert verdicts() == ["licensed"] * 3


def test_a_changed_work_changes_its_findings(studio):
    studio.grant(collection="Ports")
    finding = studio.see()
    Works(studio.backends).put(studio.work.model_copy(update={"collection": "Ports", "title": "Dawn"}))
    studio.findings.rejudge_due(NOON)
    finding = studio.findings.get(finding.id)
    assert (finding.verdict, finding.title) == ("licensed", "Dawn")


def test_an_earlier_date_is_kept_whether_it_comes_before_or_after_the_finding(studio):
    for days in (5, 9, 7):
        studio.findings.note_first_seen(studio.work.id, PAGE, NOON - days * DAY)
    finding = studio.see()
    assert finding.first_seen == NOON - 9 * DAY
    studio.findings.note_first_seen(studio.work.id, PAGE, NOON - 20 * DAY)
    assert [found.first_seen for found in studio.findings.all()] == [NOON - 20 * DAY]
    assert len(studio.events()) == 1


def test_removing_a_work_removes_its_findings_and_evidence(studio):
    studio.see()
    kept = studio.see(work=add_work(studio.backends, studio.owner, "Other"))
    Works(studio.backends).remove(studio.work.id)
    assert studio.see() is None
    assert list(studio.findings.all()) == studio.findings.on_page(PAGE) == [kept]
    assert studio.findings.totals().count == len(captures(studio)) == 1


def test_another_owners_finding_is_not_found(studio):
    finding, other = studio.see(), Studio(studio.backends, "Other")
    theirs = other.see()
    for wrong in (finding.id, "fnd_nothing", "", "\ud800{*}"):
        with pytest.raises(NotFound):
            other.findings.review(wrong, "dismissed", owner_id=other.owner.id)
    assert list(other.findings.all(Filters(owner_id=other.owner.id))) == [theirs]
    assert other.findings.totals(Filters(owner_id=other.owner.id, work_id=studio.work.id)).count == 0
    assert {found.id for found in studio.findings.on_page(PAGE)} == {finding.id, theirs.id}


def test_a_record_stays_small_whatever_the_page_does(studio):
    for number in range(lifecycle.MAX_EVIDENCE + 3):
        finding = studio.see(image_url=f"https://cdn.example.net/{number}", body=b"%d" % number, width=100 + number)
    assert len(finding.copies) == lifecycle.MAX_COPIES
    assert len(finding.evidence) == len(captures(studio)) == lifecycle.MAX_EVIDENCE
    assert finding.evidence[0].image_url.endswith("/0")
    assert {copy.evidence_id for copy in finding.copies} <= {evidence.id for evidence in finding.evidence}
    with pytest.raises(InputRefused, match="2,000"):
        studio.findings.review(finding.id, note="x" * 2001)


def test_history_keeps_every_entry(studio):
    finding = studio.see()
    for number in range(110):
        studio.clock.now += 1
        studio.findings.review(finding.id, ("confirmed", "new")[number % 2], f"Note {number}" * (number > 4))
    history = studio.findings.get(finding.id).history
    assert [entry.note for entry in history] == [""] * 6 + [f"Note {number}" for number in range(5, 110)]


def test_broken_text_from_a_page_is_stored(studio):
    finding = studio.see("https://example.org/\udcff", page_title="\x1b[2J\ud800", page_text="\ud800", alt="\x00")
    assert studio.findings.get(finding.id).page_title == "[2J?"
    assert studio.findings.on_page("https://example.org/\udcff") == [finding]


def test_open_findings_come_due_for_a_revisit(studio):
    open_one, noticed, dismissed, gone = (studio.see(f"https://example.org/{number}") for number in range(4))
    studio.see("https://studio.example/")
    studio.findings.review(noticed.id, "notice_sent")
    studio.findings.review(dismissed.id, "dismissed")
    studio.findings.mark_removed(gone.id, NOON)

    def due(days, limit=10):
        return sorted(studio.findings.take_due_revisits(NOON + days * DAY, limit))

    assert due(0.9) == []
    assert due(1.1) == [noticed.page_url]
    assert due(1.2) == []
    assert sorted(due(8, limit=2) + due(8)) == [open_one.page_url, noticed.page_url, gone.page_url]
    assert due(100) == [open_one.page_url, noticed.page_url]
    studio.findings.review(dismissed.id, "new")
    assert due(100) == [dismissed.page_url]
