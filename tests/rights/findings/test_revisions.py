"""Races and crashes. The interleavings are forced, so none of these depends on who wins."""

import itertools
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import pytest
from sqlalchemy import Connection

from backends.errors import NotFound, Unavailable
from copyhound.operations.owners import finish_deletions, remove_owner
from rights.accounts.owners import Owners
from rights.catalog.works import Works
from rights.evidence.store import WARC, EvidenceStore
from rights.findings import Filters, Findings
from rights.findings.snapshots import FindingsSnapshot
from rights.licenses import Licenses
from rights.webhooks import Outbox, Webhooks
from tests.support.findings import Studio, add_work, observation
from tests.support.records import all_rows, traces_of

pytestmark = pytest.mark.both_databases
PAGE = "https://blog.example.org/post"


class Killed(BaseException):
    pass


@pytest.fixture
def studio(backends):
    studio = Studio(backends)
    studio.webhook = Webhooks(backends).add(studio.owner.id, "http://127.0.0.1:9/never-called")
    return studio


def alerts(studio):
    return sorted(delivery.event.id for delivery in Outbox(studio.backends).log(studio.webhook.id, limit=1000).items)


def blobs(studio, ending=""):
    return [name for name in studio.backends.blobs.names("owners/") if "/findings/" in name and name.endswith(ending)]


def before_next_commit(monkeypatch, rival):
    def commit(revision, *arguments, **options):
        monkeypatch.undo()
        rival()
        return revision.commit(*arguments, **options)

    monkeypatch.setattr(FindingsSnapshot, "commit", commit)


@contextmanager
def killed_after(backends, steps):
    """Ends the block after so many calls to any store. The list is filled if that happened."""
    calls, killed = itertools.count(1), []

    def deadly(function):
        def call(*arguments, **options):
            if killed:
                raise Killed
            reply = function(*arguments, **options)
            if next(calls) == steps:
                killed.append(True)
                raise Killed
            return reply

        return call

    with pytest.MonkeyPatch.context() as patch, suppress(Killed):
        patch.setattr(backends.redis, "execute_command", deadly(backends.redis.execute_command))
        patch.setattr(Connection, "execute", deadly(Connection.execute))
        patch.setattr(Connection, "commit", deadly(Connection.commit))
        patch.setattr(backends.blobs, "delete_under", deadly(backends.blobs.delete_under))
        patch.setattr(backends.blobs, "put", deadly(backends.blobs.put))
        yield killed


def test_many_workers_make_one_finding_one_event_one_alert_and_one_capture(studio):
    seen = observation(studio.work)
    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(lambda _: Findings(studio.backends).record(seen), range(8)))
    assert len({finding.id for finding in found}) == studio.findings.totals().count == 1
    assert alerts(studio) == [event.id for event in studio.events()]
    assert len(alerts(studio)) == len(blobs(studio, WARC)) == 1


def test_the_worker_that_loses_a_race_takes_its_capture_away(studio, monkeypatch):
    before_next_commit(monkeypatch, studio.see)
    finding = studio.see()
    assert len(blobs(studio, WARC)) == len(finding.evidence) == len(studio.events()) == 1
    assert EvidenceStore(studio.backends.blobs).read(finding, WARC)


def test_a_license_added_while_a_worker_judges_prevents_the_accusation(studio, monkeypatch):
    before_next_commit(monkeypatch, studio.grant)
    finding = studio.see()
    assert (finding.verdict, finding.evidence[0].verdict) == ("licensed", "licensed")
    assert alerts(studio) == []


def test_a_review_and_a_rejudgement_both_stand(studio, monkeypatch):
    first, second = studio.see(), studio.see("https://other.example/")
    before_next_commit(monkeypatch, studio.grant)
    studio.findings.review(first.id, "confirmed", "Mine")
    studio.grant(sites=("other.example",), rejudge=False)
    before_next_commit(monkeypatch, lambda: studio.findings.review(second.id, "confirmed", "Mine"))
    studio.findings.rejudge(studio.owner.id)
    for finding in studio.findings.all():
        assert (finding.verdict, finding.state) == ("licensed", "confirmed")
        assert [entry.note for entry in finding.history].count("Mine") == 1
    assert [event.previous.get("verdict") for event in studio.events()].count("infringing") == 2


def test_two_pages_cannot_both_take_a_licenses_last_place(studio, monkeypatch):
    studio.grant(max_pages=1)
    before_next_commit(monkeypatch, lambda: studio.see("https://example.org/first", seen_at=studio.clock.now - 1))
    assert studio.see().verdict == "infringing"
    assert studio.story() == [("created", "licensed"), ("created", "infringing")]


def test_a_work_removed_while_a_worker_records_leaves_nothing(studio, monkeypatch):
    before_next_commit(monkeypatch, lambda: Works(studio.backends).remove(studio.work.id))
    assert studio.see() is None
    assert (studio.findings.totals().count, blobs(studio), alerts(studio)) == (0, [], [])


def test_a_webhook_removed_meanwhile_is_left_no_queue(studio, monkeypatch):
    before_next_commit(monkeypatch, lambda: Webhooks(studio.backends).remove(studio.webhook.id))
    studio.see()
    assert traces_of(studio.backends, studio.webhook.id) == []


def test_a_commit_whose_reply_was_lost_is_not_doubled_by_the_retry(studio, monkeypatch):
    commit = Connection.commit

    def unanswered(connection):
        monkeypatch.undo()
        commit(connection)
        raise Unavailable("The connection broke")

    for change in (studio.see, lambda: studio.findings.review(studio.see().id, "confirmed", "Mine")):
        monkeypatch.setattr(Connection, "commit", unanswered)
        with pytest.raises(Unavailable):
            change()
        finding = change()
    assert [entry.note for entry in finding.history] == ["", "Mine"]
    assert (len(studio.events()), len(alerts(studio)), len(blobs(studio, WARC))) == (2, 2, 1)


def test_no_finding_is_stored_without_its_evidence(studio, monkeypatch):
    def full(name, data):
        raise Unavailable("No space left")

    monkeypatch.setattr(studio.backends.blobs, "put", full)
    with pytest.raises(Unavailable):
        studio.see(page=None, page_text="")
    assert (studio.findings.totals().count, studio.events()) == (0, [])


def test_a_crash_at_any_step_of_recording_is_made_good_by_the_retry(studio):
    for steps in itertools.count(1):
        page = f"https://example.org/{steps}"
        with killed_after(studio.backends, steps) as killed:
            Findings(studio.backends).record(observation(studio.work, page))
        finding = studio.see(page)
        assert studio.findings.on_page(page) == [finding]
        assert EvidenceStore(studio.backends.blobs).read(finding, WARC)
        if not killed:
            break
    assert steps > 8
    assert studio.findings.totals().count == len(studio.events()) == steps
    assert alerts(studio) == sorted(event.id for event in studio.events())
    assert len(studio.findings.take_due_revisits(studio.clock.now + 1e6, 1000)) == steps


def test_a_license_rejudges_only_the_findings_that_it_touches(studio):
    other = add_work(studio.backends, studio.owner, "Other", collection="Ports")
    pages = ("https://example.org/", "https://a.example.org/", "https://notexample.org/", "https://b.example/")
    ids = {(work.title, page): studio.see(page, work=work).id for work in (studio.work, other) for page in pages}

    def touched(**terms):
        studio.grant(rejudge=False, **terms)
        queued = {row.finding_id for row in all_rows(studio.backends).get("rejudge_queue", ())}
        studio.findings.rejudge(studio.owner.id)
        assert "rejudge_queue" not in all_rows(studio.backends)
        return {use for use, finding_id in ids.items() if finding_id in queued}

    assert touched(work_ids=(other.id,)) == {("Other", page) for page in pages[:2]}
    assert touched(collection="ports", sites=("b.example",)) == {("Other", pages[3])}
    assert touched(sites=("a.example.org",)) == {("Other", pages[1]), ("Harbour", pages[1])}
    assert touched(sites=("elsewhere.example",)) == set()
    assert touched(sites=()) == set(ids)


def test_a_crash_at_any_step_of_rejudging_is_made_good_by_the_chore(studio):
    for steps in itertools.count(1):
        site = f"site-{steps}.example"
        license = studio.grant(sites=(site,))
        studio.see(f"https://{site}/")
        Licenses(studio.backends).remove(license.id)
        with killed_after(studio.backends, steps) as killed:
            Findings(studio.backends).rejudge(studio.owner.id)
        studio.findings.rejudge_due(studio.clock.now)
        if not killed:
            break
    assert steps > 5
    assert studio.findings.totals(Filters(verdicts=["infringing"])).count == len(alerts(studio)) == steps


def test_a_crash_at_any_step_of_removing_a_work_leaves_nothing_in_the_end(studio):
    for steps in itertools.count(1):
        work = add_work(studio.backends, studio.owner, f"Work {steps}")
        studio.see(work=work)
        with killed_after(studio.backends, steps) as killed:
            Works(studio.backends).remove(work.id)
        with suppress(NotFound):
            Works(studio.backends).remove(work.id)
        finish_deletions(studio.backends, time.time())
        assert (studio.findings.totals().count, blobs(studio), studio.findings.on_page(PAGE)) == (0, [], [])
        assert [table for table, _ in traces_of(studio.backends, work.id)] == ["deleted_works"]
        if not killed:
            break


def test_a_crash_at_any_step_of_a_purge_leaves_nothing_in_the_end(backends):
    for steps in itertools.count(1):
        studio = Studio(backends)
        Webhooks(backends).add(studio.owner.id, "http://127.0.0.1:9/never-called")
        studio.see()
        with killed_after(backends, steps) as killed:
            remove_owner(backends, studio.owner.id)
        finish_deletions(backends, time.time())
        if Owners(backends).ids():
            assert studio.findings.on_page(PAGE), "a purge that had not begun has removed nothing"
            remove_owner(backends, studio.owner.id)
        assert (all_rows(backends), traces_of(backends, studio.owner.id)) == ({}, [])
        assert list(backends.blobs.names("owners/")) == []
        if not killed:
            break
