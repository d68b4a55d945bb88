import time
from datetime import UTC, datetime
from io import BytesIO

import lxml.html
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from backends.clock import DAY
from crawler.control.crawls import Crawls, CrawlSpec
from rights.cases.store import Cases
from rights.catalog.works import Works
from rights.mail import backlog
from rights.mail.addresses import EmailAddresses, next_digest_at
from rights.mail.alerts import MAX_HOLD_SECONDS, queue_due_alerts
from rights.storage import retention
from tests.support.findings import Studio, add_work
from tests.support.mail import PUBLIC_URL, deliver, text_of


@pytest.fixture
def studio(mailing):
    studio = Studio(mailing)
    studio.see("https://before.example/")
    studio.address = EmailAddresses(mailing).add(studio.owner.id, "ada@studio.example", confirmed=True)
    return studio


@pytest.fixture
def arriving(mailing, smtp):
    """The messages that the chores would send so many seconds from now."""

    def after(seconds=10):
        known = len(smtp.envelopes)
        queue_due_alerts(mailing, time.time() + seconds)
        deliver(mailing, seconds)
        return smtp.messages()[known:]

    return after


@pytest.mark.both_databases
def test_many_pages_of_a_slow_crawl_make_one_message(mailing, studio, arriving, web):
    crawl = Crawls(mailing).start(CrawlSpec(seeds=[web().url()]))
    for number in range(6):
        studio.see(f"https://blog.example.org/{number}", crawl_id=crawl.id, page_title=f"Post {number}")
        assert arriving() == []
    [message] = arriving(MAX_HOLD_SECONDS + 1)
    assert message["Subject"] == "New copy of “Harbour” on example.org"
    assert "on 6 pages" in text_of(message) and "before.example" not in text_of(message)
    assert message["List-Unsubscribe-Post"] == "List-Unsubscribe=One-Click"
    page = lxml.html.fromstring(text_of(message, "html"))
    [case] = Cases(mailing).all(studio.owner.id, search="example.org")
    assert f"{PUBLIC_URL}/cases/{case.id}" in page.xpath("//@href") and f"/cases/{case.id}" in text_of(message)
    assert all(link.startswith(PUBLIC_URL) for link in page.xpath("//@href"))
    attached = {part["Content-ID"]: part.get_content() for part in message.walk() if part["Content-ID"]}
    assert [Image.open(BytesIO(attached[f"<{url[4:]}>"])).size for url in page.xpath("//@src")] == [(96, 72)] * 2

    studio.see("https://www.example.org/later", crawl_id=crawl.id, page_title="Later")
    assert arriving(2 * MAX_HOLD_SECONDS) == []
    studio.see("https://other.example/")
    assert [each["Subject"] for each in arriving(DAY)] == ["New copy of “Harbour” on other.example"]


def test_a_possible_match_accuses_nobody_and_its_confirmed_copy_is_news(studio, arriving):
    studio.see("https://blog.example.org/a", confidence="possible")
    [message] = arriving()
    assert message["Subject"] == "Possible match for “Harbour” on example.org"
    for text in (text_of(message), lxml.html.fromstring(text_of(message, "html")).text_content()):
        assert "may not be your work" in text
        assert not any(word in text.lower().replace("copyhound", "") for word in ("infring", "copy", "license"))
    studio.see("https://blog.example.org/b", confidence="possible", page_title="B")
    studio.see("https://blog.example.org/c", page_title="C")
    [message] = arriving(20)
    assert "on 1 page. A confirmed copy" in text_of(message)


def test_what_the_owner_did_or_allowed_is_no_news(studio, arriving):
    studio.see("https://studio.example/own")
    studio.findings.review(studio.see("https://dismissed.example/").id, "dismissed")
    studio.see("https://blog.example.org/client")
    studio.grant()
    assert arriving() == []
    doubtful = studio.see("https://doubt.example/", confidence="possible")
    assert len(arriving(20)) == 1
    studio.findings.review(doubtful.id, "confirmed")
    assert arriving(30) == []


def test_a_copy_that_returns_is_news_once(studio, arriving):
    finding, subjects = studio.see(), [each["Subject"] for each in arriving()]
    for later in (20, 30):
        studio.clock.now += 1
        studio.findings.mark_removed(finding.id, studio.clock.now)
        studio.clock.now += 1
        studio.see()
        subjects += [each["Subject"] for each in arriving(later)]
    assert [each.partition(" “")[0] for each in subjects] == ["New copy of", "Back again: a copy of"]


@pytest.mark.parametrize("digest", ["daily", "weekly"])
def test_a_digest_collects_until_its_hour_and_outlasts_an_outage(mailing, smtp, studio, arriving, digest):
    due_at = EmailAddresses(mailing).set_options(studio.address.id, digest).alerts_due_at - time.time()
    for number in range(22):
        studio.see(f"https://site{number}.example/", confidence="confirmed" if number else "possible")
    assert arriving(due_at - 60) == []
    smtp.stop()
    assert arriving(due_at + 1) == []
    assert backlog.counts(mailing) == {"waiting": 0, "retrying": 1, "failed": 0}
    retention.trim(mailing, time.time() + 200 * DAY)
    smtp.start()
    [message] = arriving(due_at + 100)
    assert message["Subject"] == f"{digest.capitalize()} digest: 21 copies, 1 possible match on 22 sites"
    assert "And 2 more cases." in text_of(message)
    assert arriving(due_at + 8 * DAY) == []


@given(st.integers(0, 2**32))
def test_digests_are_due_at_seven_and_weekly_ones_on_mondays(now):
    daily, weekly = next_digest_at("daily", now), next_digest_at("weekly", now)
    assert 0 < daily - now <= DAY and 0 < weekly - now <= 7 * DAY
    assert (
        f"{datetime.fromtimestamp(daily, UTC):%T} {datetime.fromtimestamp(weekly, UTC):%w %T}" == "07:00:00 1 07:00:00"
    )


def test_titles_stay_text_and_other_owners_stay_out(mailing, smtp, studio, arriving):
    title = "<script>alert(1)</script>\r\nBcc: x@example.org =?utf-8?q?=0AX-Evil:_1?= 東京\u202e"
    work = add_work(mailing, studio.owner, title)
    mailing.blobs.put(work.preview_blob, b"damaged")
    studio.see(work=work)
    Studio(mailing, "Rival").see("https://secret.example/")
    [message] = arriving()
    assert smtp.envelopes[0].rcpt_tos == ["ada@studio.example"] and not (message["Bcc"] or message["X-Evil"])
    page = lxml.html.fromstring(text_of(message, "html"))
    assert not page.xpath("//script") and "<script>alert(1)</script> Bcc" in page.text_content()
    assert "東京" in message["Subject"] and "secret" not in text_of(message)
    Works(mailing).remove(work.id)
    assert arriving(20) == []
