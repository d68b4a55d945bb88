"""The `crawl` and `crawls` commands."""

import pytest

from backends.jobs.copy_reports import report_copy
from backends.jobs.sightings import PageVisit, Sighting, submit_visit
from crawler.control.crawls import Crawls
from crawler.scheduling.frontier import Frontier
from tests.support.commands import invoke
from workers.stages.batches import Batch, BatchItem

SEED = "https://example.org/"


def test_a_crawl_is_started_listed_paused_resumed_and_cancelled(settings):
    options = ["--depth", 2, "--max-pages", 5, "--delay", 3, "--exclude", "a", "--exclude", "b", "--every", "7d"]
    started = invoke(settings, "crawl", SEED, *options, "--scope", "host", "--json")
    [crawl] = started.lines
    asked = {"depth": 2, "max_pages": 5, "delay": 3, "exclude": ["a", "b"], "every": 604_800, "scope": "host"}
    assert crawl.items() >= asked.items() and "No crawler is running" in started.stderr
    assert invoke(settings, "crawls", "list", "--json").lines == [crawl]
    for action, state in [("pause", "paused"), ("resume", "running"), ("cancel", "cancelled")]:
        assert invoke(settings, "crawls", action, crawl["id"], "--json").lines[0]["state"] == state
    assert crawl["id"] in invoke(settings, "crawls", "list").stdout
    assert "has ended" in invoke(settings, "crawls", "resume", crawl["id"], status=1).stderr


def test_cancelling_drops_a_crawls_waiting_jobs_and_no_others(settings, backends):
    cancelled, other = (invoke(settings, "crawl", SEED, "--json").lines[0]["id"] for _ in range(2))
    for crawl_id in (cancelled, other):
        submit_visit(backends, PageVisit(crawl_id, SEED, [Sighting(SEED + "a.jpg"), Sighting(SEED + "b.jpg")]))
        batch = Batch(crawl_id, SEED, 0, 0, None, b"", 0, "lineage", [])
        for task, delay in [("download", 900), ("identify", 0), ("video", 0)]:
            backends.ledger.submit(batch.job(task, [BatchItem(Sighting(SEED + task))], delay))
    invoke(settings, "crawls", "cancel", cancelled)
    [shown] = invoke(settings, "crawls", "show", cancelled, "--json").lines
    assert (shown["pages"], shown["media"], shown["pending_jobs"]) == ({"cancelled": 1}, {"cancelled": 5}, 0)
    assert backends.ledger.pending() == backends.ledger.pending(other) == 4


def test_a_focused_crawl_needs_any_scope_and_shows_where_it_found_copies(settings, backends):
    assert "scope" in invoke(settings, "crawl", SEED, "--focus", status=1).stderr
    [crawl] = invoke(settings, "crawl", SEED, "--scope", "any", "--focus", "--json").lines
    assert crawl["focus"] and crawl["focus_progress"]["hosts_with_copies"] == 0
    report_copy(backends, crawl["id"], "anybody", "https://thief.example/a", "https://thief.example/a.jpg")
    shown = invoke(settings, "crawls", "show", crawl["id"]).stdout
    assert "Hosts with copies: 1." in shown and "thief.example" in shown


def test_the_default_pace_is_the_setting(settings):
    assert invoke(settings.model_copy(update={"crawl_delay": 2}), "crawl", SEED, "--json").lines[0]["delay"] == 2


def test_statuses_are_explained_and_a_sites_text_stays_text(settings, backends):
    crawl = Crawls(backends).get(invoke(settings, "crawl", SEED, "--json").lines[0]["id"])
    frontier = Frontier(backends, crawl.id, crawl.spec)
    frontier.finish(*frontier.claim(1), "connection_failed", "[red]\x1b[2J")
    assert "The connection was refused or broke" in invoke(settings, "crawls", "show", crawl.id).stdout
    listed = invoke(settings, "crawls", "urls", crawl.id, "--status", "connection_failed").stdout
    assert SEED in listed and "[red]" in listed and "\x1b" not in listed
    assert "no status" in invoke(settings, "crawls", "urls", crawl.id, "--status", "bad", status=1).stderr


def test_a_file_becomes_a_seed_for_a_source(settings, tmp_path):
    (path := tmp_path / "list.txt").write_text(SEED)
    assert invoke(settings, "crawl", path, "--source", "urls", "--json").lines[0]["seeds"] == [path.as_uri()]


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (["crawl", "ftp://example.org/"], 1, "not an http or https URL"),
        (["crawl", SEED, "--every", "often"], 1, "7d"),
        (["crawl", SEED, "--source", "none"], 1, "wordpress"),
        (["crawl", "missing.txt", "--source", "urls"], 1, "missing.txt"),
        (["crawl", SEED, "--source", "urls", "--source-option", "key"], 2, "KEY=VALUE"),
        (["crawl", SEED, "--depth", "-1"], 2, "depth"),
        (["crawls", "show", "crw_none"], 1, "crawls list"),
    ],
)
def test_bad_input_is_refused_and_starts_nothing(settings, arguments, status, cause):
    assert cause in invoke(settings, *arguments, status=status).stderr
    assert invoke(settings, "crawls", "list", "--json").lines == []
