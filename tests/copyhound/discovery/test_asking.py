"""Consent, budgets, priority and schedules, through the command line and the chore."""

import os
import subprocess
import threading
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from io import BytesIO

import pytest
from PIL import Image

from backends.clock import DAY
from copyhound.discovery.control import budgets_of, configure_provider, describe_providers, search_now
from copyhound.discovery.provider_runs import ProviderRun
from copyhound.discovery.providers import load_provider
from copyhound.discovery.schedule import ask_due_providers
from copyhound.operations.owners import remove_owner
from rights.discovery import Leads
from rights.discovery.budgets import BudgetSpent
from rights.discovery.choices import ProviderChoices
from rights.discovery.model import LeadResult
from rights.discovery.queue import LeadQueue
from tests.support.commands import COMMAND, invoke
from tests.support.findings import Studio, add_work
from tests.support.pictures import encoded, photo
from tests.support.providers import KEY, Searxng, TinEye
from tests.support.records import rows_of
from tests.support.waiting import eventually
from tests.support.web import Reply

pytestmark = pytest.mark.both_databases


@pytest.fixture
def tineye(web):
    return TinEye(web())


@pytest.fixture
def searxng(web):
    return Searxng(web())


@pytest.fixture
def settings(settings, tineye, searxng):
    return settings.model_copy(update=tineye.settings | searxng.settings)


@pytest.fixture
def discover(settings, studio):
    def run(*arguments, provider="tineye", status=0):
        named = ["--provider", provider] if provider else []
        return invoke(settings, "discover", "--owner", "Studio", *named, "--json", *arguments, status=status)

    return run


def add_works(studio, *titles, **fields):
    return [add_work(studio.backends, studio.owner, title, **fields) for title in titles]


def planned(discover, *arguments, **options):
    return [work["title"] for work in discover("--dry-run", *arguments, **options).lines[0]["works"]]


def run_chore(backends, later=0):
    """As if `later` seconds had passed since anything was scheduled."""
    ask_due_providers(backends, time.time() + later)


def test_nothing_is_sent_without_consent(backends, studio, discover, tineye):
    assert "no provider turned on" in discover(provider=None, status=1).stderr
    run_chore(backends)
    assert not tineye.sent
    discover()
    search_now(backends, studio.owner.id)
    run_chore(backends, DAY)
    assert len(tineye.sent) == 1  # Naming it was consent for that run alone.


def test_naming_a_provider_does_not_override_an_opt_out(settings, discover, tineye):
    invoke(settings, "providers", "off", "tineye", "--owner", "Studio")
    assert discover("--every", "1d", status=1).lines[0]["status"] == "opted_out"
    assert discover("--dry-run").lines[0]["queries"] == 0
    assert invoke(settings, "providers", "list", "--owner", "Studio", "--json").lines[1]["consent"] == "off"
    assert not tineye.site.requests


def test_private_collections_and_archived_works_are_never_sent(settings, studio, discover, tineye):
    add_works(studio, "Wedding", collection="Family  Album")
    add_works(studio, "Old", archived_at=1.0)
    add_works(studio, "Hash", kind="hash")
    [portrait] = add_works(studio, "Portrait")
    add_works(studio, "Portrait crop", version_of=portrait.id, collection="family album")
    result = invoke(settings, "providers", "private", "--owner", "Studio", "FAMILY album", "Famly")
    assert "'Famly'" in result.stderr and "FAMILY" not in result.stderr
    assert planned(discover) == ["Harbour"] and not tineye.sent
    discover()
    assert len(tineye.sent) == 1
    invoke(settings, "providers", "private", "--owner", "Studio", "--undo", "family album")
    assert planned(discover) == ["Wedding", "Portrait", "Harbour"]


@pytest.mark.parametrize("change", ["opt out", "collection"])
def test_a_change_of_mind_stops_a_run_that_is_under_way(backends, studio, discover, tineye, change):
    add_works(studio, "Second", collection="Private")

    def change_mind(_):
        if change == "opt out":
            configure_provider(backends, studio.owner.id, "tineye", "off")
        else:
            ProviderChoices(backends).set_private_collections(studio.owner.id, ["Private"], time.time())

    tineye.replies = [change_mind]
    discover(status=None)
    assert len(tineye.sent) == 1


def test_a_reduced_copy_without_metadata_is_sent(backends, studio, discover, tineye):
    (exif := Image.Exif())[315] = "A hidden name"
    preview = encoded(photo(1, (1000, 750)), exif=exif, comment=b"A hidden name", icc_profile=b"A hidden name")
    backends.blobs.put(studio.work.preview_blob, preview)
    discover()
    assert Image.open(BytesIO(tineye.sent[0])).size == (640, 480) and b"hidden" not in tineye.sent[0]


def test_a_budget_holds_across_runs_and_pages(studio, discover, tineye):
    add_works(studio, "Second", "Third")
    tineye.pages = {f"https://blog.example/{number}": "https://blog.example/a.jpg" for number in range(150)}
    assert planned(discover, "--budget", "2") == ["Harbour", "Second"]
    [first], [second] = discover("--budget", "3").lines, discover().lines
    assert (first["status"], first["queries"], first["leads"], first["works_left"]) == ("budget_spent", 3, 250, 2)
    assert (second["status"], second["queries"], len(tineye.sent)) == ("budget_spent", 0, 3)


def test_owners_share_the_total_budget_in_a_race_and_deleting_one_gives_nothing_back(backends, tineye):
    studios = [Studio(backends, f"Studio {number}") for number in range(3)]
    for studio in studios:
        add_works(studio, *"abcdef")
    budgets, now = budgets_of(backends, "tineye"), time.time()
    budgets.set_total(11, now)
    budgets.set_for_owner(studios[0].owner.id, 2, now)

    def run(studio):
        return ProviderRun(
            backends, studio.owner.id, load_provider("tineye", backends.settings), now, is_named=True
        ).run()

    with ThreadPoolExecutor(6) as pool:
        assert sum(report.queries for report in pool.map(run, studios * 2)) == len(tineye.sent) == 11
    used = [budgets.of_owner(studio.owner.id, now).used for studio in studios]
    assert sum(used) == 11 and used[0] <= 2
    remove_owner(backends, studios[1].owner.id)
    assert not rows_of(backends, studios[1].owner)
    with pytest.raises(BudgetSpent):
        budgets.charge(studios[2].owner.id, now)
    budgets.charge(studios[2].owner.id, now + 32 * DAY)


def test_a_query_in_flight_at_a_crash_stays_counted_and_its_work_stays_first(settings, studio, discover, tineye):
    release = threading.Event()
    tineye.replies = [lambda _: release.wait(60) and None]
    arguments = ["discover", "--owner", "Studio", "--provider", "tineye", "--budget", "2"]
    with subprocess.Popen([*COMMAND, *arguments], env=os.environ | settings.environment()) as process:
        eventually(lambda: tineye.sent)
        process.kill()
    release.set()
    assert discover().lines[0]["works"] == {"answered": 1}
    assert discover().lines[0]["status"] == "budget_spent" and len(tineye.sent) == 2


def test_new_works_go_first_then_those_that_yielded_then_the_longest_unasked(backends, studio, discover, tineye):
    _, fruitful = add_works(studio, "Second", "Fruitful")
    tineye.pages = {"https://blog.example.org/post": "https://blog.example.org/a.jpg"}
    discover()
    queue = LeadQueue(backends)
    for lead in queue.leads_of(queue.take(studio.owner.id, "page", time.time())):
        if lead.work_id == fruitful.id:
            queue.end(lead, LeadResult("matched", finding_id=studio.see(work=fruitful).id), time.time())
    add_works(studio, "New")
    assert planned(discover) == ["New", "Fruitful", "Harbour", "Second"]
    discover("--budget", "6")
    assert planned(discover, "--budget", "99") == ["Fruitful", "Second", "New", "Harbour"]


def test_a_text_that_works_share_is_asked_once(studio, discover, searxng):
    add_works(studio, "Dunes", "IMG_0001", creator="Studio North")
    assert discover("--dry-run", provider="searxng").lines[0]["queries"] == 3
    discover(provider="searxng")
    assert searxng.sent == ['"Harbour"', '"Dunes"', '"Studio North"']


def test_a_short_pause_is_waited_out_and_a_long_one_binds_later_runs(discover, tineye):
    tineye.replies = [Reply("", 429, {"Retry-After": 1}), None, Reply("", 429, {"Retry-After": 600})]
    assert discover().lines[0]["status"] == "answered"
    assert [discover(status=1).lines[0]["status"] for _ in range(2)] == ["rate_limited"] * 2
    assert len(tineye.sent) == 3


def test_one_failure_neither_stops_the_run_nor_passes_for_no_copies(studio, discover, tineye):
    add_works(studio, *"abcde")
    tineye.replies = [Reply("", 503)]
    result = discover(status=1)
    assert (result.lines[0]["status"], result.lines[0]["works"]) == ("outage", {"outage": 1, "answered": 5})
    assert "copies may have been missed" in result.stderr and planned(discover)[0] == "Harbour"
    tineye.replies = [Reply("", 503)] * 6
    assert discover(status=1).lines[0]["queries"] == 3


def test_a_wrong_key_costs_nothing_and_is_stored_nowhere(backends, settings, studio, tmp_path, caplog):
    caplog.set_level("DEBUG")
    wrong = settings.model_copy(update={"tineye_key": (secret := "wrong-key-0123456789")})
    arguments = ["discover", "--owner", "Studio", "--provider", "tineye", "--provider", "searxng", "--every", "1d"]
    result = invoke(wrong, *arguments, status=1)
    assert "tineye: key_refused" in result.stdout and "searxng: 1 work," in result.stdout
    assert budgets_of(backends, "tineye").total(time.time()).used == 0
    invoke(wrong, "backup", tmp_path / "all.zip")
    with zipfile.ZipFile(tmp_path / "all.zip") as backup:
        stored = b"".join(map(backup.read, backup.namelist())).decode("latin-1")
    assert "Bad key ***" in stored
    assert not any(key in text for key in (secret, KEY) for text in (stored, result.stdout, result.stderr, caplog.text))
    assert "Bad key" not in str(describe_providers(backends, studio.owner.id, for_operator=False))


def test_a_provider_without_its_key_says_which_to_set(discover):
    assert "COPYHOUND_SERPAPI_KEY" in discover(provider="serpapi", status=1).lines[0]["detail"]
    assert "Choose one of" in discover(provider="bing", status=1).stderr


def test_a_provider_that_is_on_is_asked_about_new_works_and_again_on_schedule(backends, studio, tineye):
    tineye.pages = {"https://blog.example/post?utm_source=x": "https://blog.example/a.jpg"}
    configure_provider(backends, studio.owner.id, "tineye", "on")
    run_chore(backends)
    assert [lead.url for lead in Leads(backends).all()] == ["https://blog.example/post"]
    assert not ProviderChoices(backends).due(time.time())
    run_chore(backends, 7200)
    assert len(tineye.sent) == 1
    add_works(studio, "New")
    run_chore(backends)
    assert len(tineye.sent) == 2
    search_now(backends, studio.owner.id)
    run_chore(backends)
    assert len(tineye.sent) == 4
    configure_provider(backends, studio.owner.id, "tineye", every=1)
    eventually(lambda: run_chore(backends) or len(tineye.sent) >= 6)


@pytest.mark.parametrize("cause", ["outage", "rate_limited", "quota_spent", "budget_spent"])
def test_the_chore_backs_off_and_is_not_pending_while_it_cannot_ask(backends, studio, tineye, cause):
    add_works(studio, *"abcd")
    tineye.replies = [tineye.error({"outage": 503, "rate_limited": 429}.get(cause, 402), "No")] * 9
    configure_provider(backends, studio.owner.id, "tineye", "on", budget=0 if cause == "budget_spent" else None)
    run_chore(backends)
    add_works(studio, "New")
    assert ProviderChoices(backends).get(studio.owner.id, "tineye").status == cause
    assert not ProviderChoices(backends).due(time.time() + 10) and ProviderChoices(backends).due(time.time() + 3601)
