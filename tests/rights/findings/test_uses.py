"""A finding is one use, whatever its addresses, files and twins, and in whatever order they arrive."""

import io
import itertools
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import pytest

from backends.clock import DAY
from backends.database.revisions import reloading, stored_tables
from copyhound.operations.orphans import find_orphans
from rights.catalog.works import Works
from rights.evidence.export import write_export
from rights.evidence.verification import verify_export
from rights.findings import VERDICTS, Filters
from rights.findings.pending_links import CrawlLinkResults, awaited_crawls, release_overdue, resolve_pending_links
from rights.findings.regrouping import regroup
from rights.licenses import Licenses
from rights.notices import draft
from rights.reports import report
from rights.rules.addresses import page_identity
from rights.webhooks import Outbox, Webhooks
from tests.support.findings import Studio, add_work

pytestmark = pytest.mark.both_databases
SITE = "https://example.org"
ARTICLE = f"{SITE}/news/harbour"
CREDITED = {"caption": "Photo: Ann Lee", "link": ""}


class Watched(Studio):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.webhook = Webhooks(self.backends).add(self.owner.id, "http://127.0.0.1:9/", verdicts=VERDICTS)

    def see(self, *arguments, **fields):
        self.clock.now += 1
        return super().see(*arguments, **fields)

    def alerts(self):
        sent = {each.event.id for each in Outbox(self.backends).log(self.webhook.id, limit=100).items}
        events = [event for event in self.events() if event.id in sent]
        return [(event.type.removeprefix("finding."), event.data["verdict"]) for event in events]

    def all(self):
        found = list(self.findings.all(Filters(owner_id=self.owner.id), "oldest"))
        assert self.findings.totals(Filters(owner_id=self.owner.id)).count == len(found)
        return found

    def end_crawl(self, *read, **record):
        resolve_pending_links(
            self.backends, "crawl-1", CrawlLinkResults(set(map(page_identity, read)), **record), self.clock.now
        )
        assert not awaited_crawls(self.backends)

    def make_version(self, file, of):
        Works(self.backends).put(file.model_copy(update={"version_of": of and of.id}))

    def assert_evidence_is_whole(self):
        for finding in self.all():
            write_export(self.backends, finding, file := io.BytesIO())
            assert not verify_export(file).faults
        assert not find_orphans(self.backends).evidence_blobs


@pytest.fixture
def studio(backends):
    return Watched(backends)


def test_the_addresses_of_one_page_are_one_use_with_one_fee(studio):
    studio.grant(fee=Decimal(250), currency="EUR", max_pages=1)
    first = studio.see(f"{SITE}/p/?variant=2")
    for url in (f"{SITE}/p?lang=de", "http://www.example.org/p/index.html", f"{SITE}/p/"):
        studio.see(url)
    studio.see(f"{SITE}/shop/all/p", canonical_url=f"{SITE}/p/")

    (use,) = studio.all()
    assert (use.id, use.page_url, len(use.addresses), len(use.evidence)) == (first.id, f"{SITE}/p/", 5, 5)
    assert studio.alerts() == [("created", "licensed")]
    assert [row["fees_due"] for row in report(studio.backends, "work").rows] == ["250.00"]
    assert list(studio.findings.all(Filters(text="shop/all"))) == studio.findings.on_page(first.page_url) == [use]
    assert studio.see(f"{SITE}/p/?id=2").verdict == "infringing"
    studio.assert_evidence_is_whole()


@pytest.mark.parametrize(
    ("terms", "verdict"), [({"credit": "© Ann Lee", "max_pages": 1}, "licensed"), (None, "infringing")]
)
def test_an_article_and_its_teasers_give_one_alert_in_any_order(backends, terms, verdict):
    pages = [
        (ARTICLE, CREDITED),
        (f"{SITE}/story/7", CREDITED | {"canonical_url": ARTICLE}),
        (f"{SITE}/", {"link": f"{SITE}/story/7", "edits": ["cropped"]}),
    ]
    for number, order in enumerate(itertools.permutations(pages)):
        studio = Watched(backends, f"Studio {number}")
        if terms:
            studio.grant(alteration_allowed=False, **terms)
        ids = {studio.see(url, **fields).id for url, fields in order}
        (use,) = studio.all()
        assert (use.page_url, use.verdict, len(use.addresses)) == (ARTICLE, verdict, 3)
        assert studio.alerts() == [("created", verdict)]
        assert {studio.findings.get(each).id for each in ids} == {use.id}
    assert not awaited_crawls(backends)
    studio.assert_evidence_is_whole()


def test_workers_that_record_one_use_at_once_make_one_finding(studio):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(studio.see, [f"{ARTICLE}?variant={number}" for number in range(6)]))
    assert [len(use.addresses) for use in studio.all()] == [6]
    assert studio.alerts() == [("created", "infringing")]
    studio.assert_evidence_is_whole()


@pytest.mark.parametrize("tie", ["canonical_url", "link"])
@pytest.mark.parametrize(
    ("licensed", "thief"),
    [
        (ARTICLE, "https://thief.example/a"),
        (ARTICLE, f"{SITE}/shop/poster"),
        ("https://medium.com/@client/a", "https://medium.com/@thief/a"),
        ("https://client.wordpress.com/a", "https://thief.wordpress.com/a"),
    ],
)
def test_a_thief_cannot_hide_behind_a_licensed_page(studio, tie, licensed, thief):
    studio.grant(sites=("example.org/news", "medium.com/@client", "client.wordpress.com"))
    studio.see(licensed)
    studio.see(thief, **{tie: licensed})
    assert [use.verdict for use in studio.all()] == ["licensed", "infringing"]
    assert studio.alerts() == [("created", "licensed"), ("created", "infringing")]


@pytest.mark.parametrize("tie", ["canonical_url", "link"])
def test_pages_that_lead_to_one_without_the_work_are_each_a_use(studio, tie):
    studio.grant(max_pages=1)
    for number in range(3):
        studio.see(f"{SITE}/{number}", **{tie: ARTICLE})
    assert studio.alerts() == []
    studio.end_crawl(ARTICLE)
    assert [use.verdict for use in studio.all()] == ["licensed", "infringing", "infringing"]
    assert sorted(studio.alerts()) == [("created", "infringing")] * 2 + [("created", "licensed")]
    studio.see(f"{SITE}/2", crawl_id="crawl-2", **{tie: f"{SITE}/elsewhere"})
    assert len(studio.all()) == len(studio.alerts()) == 3
    studio.assert_evidence_is_whole()


def test_a_listing_of_two_articles_does_not_make_them_one(studio):
    for number in range(2):
        studio.see(f"{SITE}/{number}")
        studio.see(f"{SITE}/", link=f"{SITE}/{number}", image_url=f"{SITE}/{number}.jpg")
    assert len(studio.all()) == len(studio.alerts()) == 2


def test_an_alias_that_breaks_a_condition_carries_the_verdict(studio):
    studio.grant(max_size=1200)
    studio.see(ARTICLE)
    use = studio.see(f"{ARTICLE}?print=1", width=4000, height=3000)
    assert (use.verdict, use.page_url) == ("infringing", f"{ARTICLE}?print=1")


def test_a_page_that_enlarges_a_credited_picture_accuses_nobody(studio):
    studio.grant(credit="Ann Lee")
    studio.see(ARTICLE, caption="Photo: Ann Lee", link=f"{ARTICLE}/attachment")
    assert studio.see(f"{ARTICLE}/attachment").verdict == "needs_review"


def test_a_teaser_whose_article_was_not_read_accuses_nobody_and_is_followed_up(studio):
    studio.grant(credit="Ann Lee")
    studio.see(f"{SITE}/", link=ARTICLE)
    studio.end_crawl()
    assert studio.alerts() == [("created", "needs_review")]
    assert ARTICLE in studio.findings.take_due_revisits(studio.clock.now + 8 * DAY, 10)
    assert studio.see(ARTICLE, crawl_id="crawl-2", **CREDITED).verdict == "licensed"
    assert len(studio.all()) == 1


def test_a_long_crawl_holds_an_alert_for_an_hour_at_most(studio):
    studio.see(f"{SITE}/", link=ARTICLE)
    release_overdue(studio.backends, studio.clock.now + 3500)
    assert studio.alerts() == []
    release_overdue(studio.backends, studio.clock.now + 3700)
    assert studio.alerts() == [("created", "infringing")]


def test_a_teaser_is_followed_through_a_redirect(studio):
    studio.see(ARTICLE)
    studio.see(f"{SITE}/", link=f"{SITE}/?p=7")
    studio.end_crawl(ARTICLE, redirects={page_identity(f"{SITE}/?p=7"): ARTICLE})
    studio.see(f"{SITE}/", link=f"{SITE}/?p=7", crawl_id="crawl-2")
    assert len(studio.all()) == len(studio.alerts()) == 1


def test_folding_follows_the_licenses(studio):
    use = studio.see(ARTICLE)
    studio.see("https://shop.example.org/poster", canonical_url=ARTICLE)
    license = studio.grant(sites=("shop.example.org",))
    assert [(one.id == use.id, one.verdict) for one in studio.all()] == [(True, "infringing"), (False, "licensed")]
    Licenses(studio.backends).remove(license.id)
    studio.findings.rejudge(studio.owner.id)
    assert [one.id for one in studio.all()] == [use.id]
    assert studio.alerts() == [("created", "infringing"), ("created", "licensed")]
    assert "Also at: https://shop.example.org/poster" in draft("dmca", studio.all()[0], studio.work, studio.owner)
    studio.assert_evidence_is_whole()


def test_each_address_is_revisited_and_the_use_is_gone_only_when_all_are(studio):
    pages = [ARTICLE, f"{SITE}/"]
    use = [studio.see(pages[0]), studio.see(pages[1], link=ARTICLE)][-1]
    assert sorted(studio.findings.take_due_revisits(studio.clock.now + 8 * DAY, 10)) == sorted(pages)
    left = studio.findings.mark_removed(use.id, studio.clock.now, page_url=ARTICLE)
    assert (left.is_present, left.page_url) == (True, f"{SITE}/")
    assert not studio.findings.mark_removed(use.id, studio.clock.now, page_url=pages[1]).is_present
    studio.findings.review(use.id, "resolved")
    assert studio.see(f"{ARTICLE}?amp", crawl_id="crawl-2").state == "new"
    assert [kind for kind, _ in studio.alerts()] == ["created", "removed", "updated", "reopened"]


def test_versions_give_one_finding_and_a_license_for_any_of_them_covers_it(studio):
    grey = add_work(studio.backends, studio.owner, "Grey", version_of=studio.work.id)
    studio.see(ARTICLE)
    use = studio.see(ARTICLE, work=grey, image_url=f"{SITE}/grey.jpg", body=b"grey")
    assert (studio.all(), use.work_id, len(use.copies)) == ([use], studio.work.id, 2)
    studio.grant(work_ids=(grey.id,))
    assert studio.findings.get(use.id).verdict == "licensed"


def test_a_merge_and_a_split_keep_ids_reviews_and_evidence_and_send_no_alert(studio):
    grey = add_work(studio.backends, studio.owner, "Grey")
    studio.grant(work_ids=(grey.id,), fee=Decimal(900), currency="EUR")
    first, second = studio.see(ARTICLE), studio.see(ARTICLE, work=grey, image_url=f"{SITE}/grey.jpg", body=b"grey")
    alone = studio.see("https://thief.example/", work=grey)
    studio.findings.review(second.id, "confirmed", "Theirs")
    alerts = studio.alerts()

    studio.make_version(grey, studio.work)
    regroup(studio.backends, studio.owner.id, [studio.work.id])
    use, moved = studio.all()
    assert studio.findings.get(second.id) == use
    assert (use.id, use.verdict, use.state, len(use.evidence)) == (first.id, "licensed", "confirmed", 2)
    assert "Theirs" in [entry.note for entry in use.history]
    assert (moved.id, moved.work_id) == (alone.id, studio.work.id)
    assert [row["fees_due"] for row in report(studio.backends, "work").rows] == ["900.00"]
    studio.assert_evidence_is_whole()

    studio.make_version(grey, None)
    regroup(studio.backends, studio.owner.id, [studio.work.id, grey.id])
    assert {(one.id, one.work_id, one.verdict, len(one.evidence)) for one in studio.all()} == {
        (one.id, one.work_id, one.verdict, 1) for one in (first, second, alone)
    }
    assert studio.alerts() == alerts
    studio.assert_evidence_is_whole()


def test_an_archived_work_gets_no_new_finding_and_keeps_its_old_ones(studio):
    old = studio.see(ARTICLE)
    Works(studio.backends).update(studio.work.id, {"archived_at": studio.clock.now})
    assert studio.see(f"{SITE}/new") is None
    assert studio.see(ARTICLE, crawl_id="crawl-2").last_seen > old.last_seen
    assert len(studio.all()) == 1
    studio.assert_evidence_is_whole()


@pytest.mark.parametrize("named", ["work_ids", "collection"])
def test_a_tie_follows_the_license_of_either_frame(studio, named):
    twin = add_work(studio.backends, studio.owner, "Twin", collection="Sold")
    use = studio.see(twins=(twin.id,))
    assert studio.see(work=twin, twins=(studio.work.id,), crawl_id="crawl-2").work_id == studio.work.id
    license = studio.grant(**{named: {"work_ids": (twin.id,), "collection": "Sold"}[named]})
    assert [(one.id, one.license_id) for one in studio.all()] == [(use.id, license.id)]
    Licenses(studio.backends).remove(license.id)
    studio.findings.rejudge(studio.owner.id)
    assert [verdict for _, verdict in studio.alerts()] == ["infringing", "licensed", "infringing"]


def test_a_tie_ends_when_the_licensed_frame_is_removed(studio):
    twin = add_work(studio.backends, studio.owner, "Twin", collection="Sold")
    studio.grant(collection="Sold")
    assert studio.see(twins=(twin.id,)).verdict == "licensed"
    Works(studio.backends).remove(twin.id)
    studio.findings.rejudge_due(studio.clock.now)
    assert [one.verdict for one in studio.all()] == ["infringing"]


def test_a_frame_that_fits_better_takes_over_the_finding(studio):
    use, twin = studio.see(), add_work(studio.backends, studio.owner, "Twin")
    studio.see(work=twin, outfitted=(studio.work.id,), crawl_id="crawl-2")
    assert [(one.id, one.work_id, len(one.evidence)) for one in studio.all()] == [(use.id, twin.id, 2)]
    assert studio.alerts() == [("created", "infringing")]


@pytest.mark.parametrize("order", [1, -1])
def test_a_thumbnail_that_fits_two_frames_counts_for_the_one_in_its_article(studio, order):
    twin = add_work(studio.backends, studio.owner, "Twin")
    teaser = {"page_url": f"{SITE}/", "link": ARTICLE, "twins": (twin.id,), "body": b"small"}
    for fields in [teaser, {"page_url": ARTICLE, "work": twin, "outfitted": (studio.work.id,)}][::order]:
        studio.see(**fields)
    assert [(one.work_id, len(one.addresses)) for one in studio.all()] == [(twin.id, 2)]
    assert len(studio.alerts()) == 1


def test_twins_that_an_earlier_release_reported_side_by_side_stop_accusing_the_client(studio):
    twin = add_work(studio.backends, studio.owner, "Twin")
    studio.grant(work_ids=(twin.id,))
    wrong, right = studio.see(), studio.see(work=twin)
    alerts = studio.alerts()
    with studio.backends.database.write() as connection:
        rows = {
            name: connection.execute(one.select()).mappings().all() for name, one in stored_tables(connection).items()
        }
        with reloading(connection, "0001") as tables:
            for name, table in tables.items():
                connection.execute(table.delete())
                for row in rows[name]:
                    connection.execute(table.insert(), {key: row[key] for key in table.c.keys() if key != "row_number"})  # noqa: SIM118

    studio.findings.rejudge_due(studio.clock.now)
    assert [(one.id, one.verdict) for one in studio.all()] == [(wrong.id, "needs_review"), (right.id, "licensed")]
    studio.see(work=twin, outfitted=(studio.work.id,), crawl_id="crawl-2")
    assert [(one.work_id, one.verdict) for one in studio.all()] == [(twin.id, "licensed")]
    assert studio.findings.get(wrong.id) == studio.findings.get(right.id)
    assert studio.alerts() == alerts
