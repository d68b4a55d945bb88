from dataclasses import replace

from redis import Redis

from backends.jobs import ledger as ledger_module
from backends.jobs.ledger import Ledger, NewJob, Outcome
from backends.jobs.sightings import PageVisit, Sighting, submit_visit
from backends.web.captures import Capture


def test_a_job_is_held_once_and_claimed_once(backends):
    ledger, new = backends.ledger, NewJob("download", b"\xff", "crawl", "a")
    ledger.submit(new)
    ledger.submit(new)
    assert (ledger.pending(), ledger.backlog(), backends.broker.length("download")) == (1, 1, 1)
    assert ledger.claim(new.id).payload == b"\xff"
    assert ledger.claim(new.id) is None
    assert (ledger.pending("crawl"), ledger.backlog()) == (1, 0)


def test_finishing_counts_and_hands_on_exactly_once(backends):
    ledger, new = backends.ledger, NewJob("download", b"", "crawl")
    ledger.submit(new)
    job, problem = ledger.claim(new.id), Outcome("http://a.test/é", "not_found", "HTTP 404", "http://a.test/")
    then = [NewJob("identify", b"", "crawl"), NewJob("download", b"", "crawl", delay=1000)]
    assert ledger.finish(job, [Outcome("u", "no_match"), problem], then)
    assert not ledger.finish(job, [Outcome("u", "no_match")], then)
    ledger.sweep()
    assert ledger.tally("crawl") == {"no_match": 1, "not_found": 1}
    assert ledger.problems("crawl") == [problem]
    assert (ledger.pending("crawl"), ledger.enqueued("identify"), ledger.enqueued("download")) == (
        2,
        [then[0].id],
        [],
    )


def test_a_dead_workers_job_goes_to_another_and_counts_as_a_crash(backends):
    ledger, new = Ledger(backends.raw, backends.broker, lease_seconds=-1), NewJob("identify", b"")
    ledger.submit(new)
    first = ledger.claim(new.id)
    ledger.sweep()
    second = ledger.claim(new.id)
    assert (first.crashes, second.crashes) == (0, 1)
    assert not ledger.finish(first)
    ledger.defer(second, -1)
    ledger.sweep()
    assert ledger.claim(new.id).crashes == 1


def test_a_message_that_the_broker_lost_is_sent_again(backends, monkeypatch):
    monkeypatch.setattr(ledger_module, "LOST_AFTER_SECONDS", -1)
    backends.ledger.submit(NewJob("identify", b""))
    backends.ledger.sweep()
    assert backends.broker.length("identify") == 1
    Redis.from_url(backends.broker.url).delete("copyhound.identify")
    backends.ledger.sweep()
    assert backends.broker.length("identify") == 1


def test_a_visit_arrives_as_it_was_sent(backends):
    page = Capture("http://a.test/", b"\xff<p>", headers=[("A", "b")])
    visit = PageVisit("crawl", page.url, [Sighting("http://a.test/p.jpg", alt="é", data=b"\xfe")], page)
    submit_visit(backends, visit)
    (job_id,) = backends.ledger.enqueued("download")
    assert PageVisit.from_bytes(backends.ledger.claim(job_id).payload) == visit


def test_a_page_that_is_read_again_after_a_crash_is_not_counted_again(backends):
    ledger, visit = backends.ledger, PageVisit("crawl", "http://a.example/", [Sighting("http://a.example/a.jpg")])
    submit_visit(backends, visit)
    (job_id,) = ledger.enqueued("download")
    ledger.finish(ledger.claim(job_id))
    submit_visit(backends, visit)
    assert not ledger.pending()
    submit_visit(backends, replace(visit, page=Capture(visit.page_url, b"<p>The page, which a sitemap only listed")))
    assert ledger.pending() == 1
