"""The command line, the API and the console agree on how things stand, and none of them flatters."""

import socket
import time

import pytest

from backends.jobs.ledger import NewJob, Outcome
from backends.web.client import FetchFailed
from backends.web.robots import RobotsCache
from copyhound.monitoring import exposition
from crawler.control.crawls import Crawls, CrawlSpec
from crawler.scheduling.frontier import Frontier
from rights.findings import Filters
from rights.webhooks import Outbox, Webhooks
from tests.support.api import ok, refused
from tests.support.commands import invoke
from tests.support.console import Visitor, text_of
from tests.support.web import Reply

SEED = "https://example.org/"


def finish(backends, crawl, status="fetched"):
    frontier = Frontier(backends, crawl.id, crawl.spec)
    for entry in frontier.claim(1):
        frontier.finish(entry, status, "")


@pytest.mark.both_databases
def test_alerts_that_wait_on_a_failing_receiver_are_counted_everywhere(settings, backends, server, studio, web):
    receiver, outbox = web(), Outbox(backends)
    receiver["/secret-path"] = Reply("busy", 502)
    webhook = Webhooks(backends).add(studio.owner.id, receiver.url("/secret-path"))
    outbox.test(webhook.id)
    assert outbox.undelivered() == []
    studio.see("https://a.example/"), studio.see("https://b.example/")
    outbox.deliver(webhook.id)

    status = ok(server.client_of(None).get("/status"))
    assert (status["pending"]["alerts"], status["alerts"]["waiting"], status["alerts"]["failed"]) == (0, 2, 0)
    assert "secret-path" not in str(status)
    assert f"2 waiting and 0 given up for {webhook.id}" in invoke(settings, "status").stdout
    assert b'copyhound_undelivered_alerts{state="waiting"} 2.0' in exposition(backends)
    health, owner = Visitor(server, None).read("/health"), Visitor(server, studio.owner)
    assert "2Alerts to send" in health and "is failing: 2 alerts waiting" in health
    assert "is failing: 2 alerts waiting" in owner.read("/")
    assert "Failing" in owner.read("/webhooks")

    receiver["/secret-path"] = "ok"
    assert invoke(settings, "webhooks", "replay", webhook.id).stdout.strip() == "Replayed: 2."
    assert "webhook at" not in owner.read("/") and "Active" in owner.read("/webhooks")


def test_a_webhook_says_who_disabled_it_and_that_adding_it_again_updates_it(settings, server, studio, web):
    owner, draft = server.client_of(studio.owner), {"url": web().url("/hook")}
    added = ok(owner.post("/webhooks", json=draft | {"update": False}), 201)
    path = f"/webhooks/{added['id']}"
    for client, reason in ((owner, "Disabled by its owner"), (server.client_of(None), "Disabled by the operator")):
        assert ok(client.patch(path, json={"enabled": False}))["disabled_reason"] == reason
    assert "enable it again" in refused(owner.post("/webhooks", json=draft | {"update": False}), 409)
    assert (added["updated"], ok(owner.post("/webhooks", json=draft), 201)["updated"]) == (False, True)
    [disabled] = invoke(settings, "webhooks", "disable", added["id"], "--json").lines
    assert disabled["disabled_reason"] == "Disabled by the operator"
    assert "updated and enabled again" in invoke(settings, "webhooks", "add", draft["url"], "--owner", "Studio").stderr


def test_a_repeating_crawl_reads_as_repeating_paused_or_stopped_between_its_runs(settings, backends, server):
    crawls, operator = Crawls(backends), Visitor(server, None)

    def standings():
        shown = [text_of(badge).lower() for badge in operator.open("/crawls").find_class("badge")]
        assert shown == [crawl["standing"] for crawl in invoke(settings, "crawls", "list", "--json").lines]
        return shown

    first = crawls.start(CrawlSpec(seeds=[SEED], every="1h"))
    assert "a part of Copyhound is not running" in operator.read(f"/crawls/{first.id}")
    finish(backends, first)
    assert standings() == ["repeating"]
    crawls.pause(first.id)
    assert standings() == ["paused"]
    crawls.resume(first.id)
    crawls.advance(time.time() + 3601)
    finish(backends, crawls.page()[0][0])
    assert standings() == ["repeating", "finished"]
    crawls.cancel(first.id)
    finish(backends, crawls.start(CrawlSpec(seeds=[SEED])), "http_error")
    assert standings() == ["failed", "stopped", "finished"]


def test_a_closed_port_is_not_blamed_on_robots_txt(backends):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{unused.getsockname()[1]}/"
        with pytest.raises(FetchFailed) as failure:
            RobotsCache(backends).rules(url).check(url)
    assert failure.value.status == "connection_failed" and "robots" not in failure.value.detail
    assert failure.value.is_retryable


def test_a_failed_picture_names_its_page(settings, backends, server):
    crawl, page_url = Crawls(backends).start(CrawlSpec(seeds=[SEED])), "https://example.org/p/1"
    backends.ledger.submit(job := NewJob("download", b"", crawl.id))
    lost = Outcome("https://cdn.example/a.jpg", "not_found", "HTTP 404", page_url)
    backends.ledger.finish(backends.ledger.claim(job.id), [lost])
    assert f"On {page_url}" in Visitor(server, None).read(f"/crawls/{crawl.id}/urls?status=not_found")
    assert page_url in invoke(settings, "crawls", "urls", crawl.id).stdout


def test_a_fault_in_a_crawls_option_names_the_option(settings):
    assert "--retry-for: 'soon'" in invoke(settings, "crawl", SEED, "--retry-for", "soon", status=1).stderr


@pytest.mark.both_databases
def test_a_gone_finding_leaves_the_review_tab_and_an_archived_one_stays(server, studio):
    owner = Visitor(server, studio.owner)

    def listed(query):
        page = owner.open(f"/findings?{query}")
        rows = {row.get("data-id") for row in page.find_class("row")}
        assert text_of(page.xpath("//*[@id='tabs']/a[@aria-current]/span")[0]) == str(len(rows))
        return rows

    up, gone = studio.see("https://a.example/1"), studio.see("https://a.example/2")
    studio.findings.mark_removed(gone.id, studio.clock.now + 1)
    assert (listed(""), listed("tab=gone")) == ({up.id}, {gone.id})
    archived = studio.see("https://a.example/3", provenance="archive")
    for query in ("by=site", "by=work", "by=date", "site=a.example", "search=harbour", "since=2001-01-01"):
        assert (listed(query), listed(f"{query}&tab=gone")) == ({up.id, archived.id}, {gone.id}), query
    assert (listed("presence=gone"), listed("presence=up&tab=gone")) == ({gone.id}, set())
    assert "Review 2 findings" in owner.read("/")
    assert studio.findings.groups("site", Filters(without_gone=True)).items[0].count == 2


def test_a_review_or_an_undo_from_an_out_of_date_view_changes_nothing(settings, server, studio):
    client, (one, other) = server.client_of(studio.owner), (studio.see(f"https://{n}.example/") for n in "ab")
    ids = [one.id, other.id]
    ok(client.patch(f"/findings/{other.id}", json={"state": "notice_sent", "if_state": "new"}))
    assert "notice sent" in refused(
        client.patch(f"/findings/{other.id}", json={"state": "dismissed", "if_state": "new"}), 409
    )
    refused(
        client.post(
            "/findings/review", json={"ids": ids, "state": "dismissed", "if_states": dict.fromkeys(ids, "new")}
        ),
        409,
    )
    refused(client.post("/findings/undo", json={"ids": ids[::-1]}), 409)
    refused(client.post("/findings/undo", json={"ids": [other.id], "if_state": "confirmed"}), 409)
    assert [finding.state for finding in studio.findings.get_many(ids)] == ["new", "notice_sent"]
    assert invoke(settings, "findings", "undo", other.id, "--json").lines[0]["state"] == "new"
