"""Works registered after a crawl are found in it, by commands that start and stop what they need."""

from types import SimpleNamespace

import pytest
from PIL import ImageOps

from backends.clock import iso
from backends.jobs.sightings import PageVisit, Sighting
from copyhound.operations.look_back import LookBack
from copyhound.operations.works import Registrar
from copyhound.roles.handlers import handlers_for
from crawler.control.crawls import Crawls
from matcher.history import History
from matcher.service import shard_health
from rights.accounts.owners import Owners
from rights.findings import Findings
from tests.support.commands import invoke, run
from tests.support.matchers import start_matcher
from tests.support.pictures import encoded, jpeg, photo
from tests.support.pipeline import Inbox, page
from tests.support.waiting import eventually


def test_works_registered_later_give_ordinary_findings_dated_from_the_crawl(backends, settings, web, tmp_path):
    site, owner = web(), Owners(backends).add("Studio")
    inbox = Inbox(backends, owner, web())
    pictures = {
        "small": encoded(photo(1).resize((300, 225))),
        "crop": encoded(ImageOps.mirror(photo(2)).crop((30, 20, 440, 340))),
        "taken-down": jpeg(1),
        "unrelated": jpeg(3),
    }
    site["/"] = page(links=[f"/{name}" for name in pictures])
    for name, content in pictures.items():
        site[f"/{name}"], site[f"/{name}.jpg"] = page(f"/{name}.jpg"), content
    (crawled,) = run(settings, "crawl", site.url(), "--wait", "--json").lines
    assert crawled["media"] == {"no_match": 4}
    crawl = Crawls(backends).get(crawled["id"])
    site["/taken-down"] = page()

    Registrar(backends, owner).add(jpeg(1), "work1.jpg")
    assert invoke(settings, "status", "--json").lines[0]["pending"]["look_back"] == 1
    (tmp_path / "work2.jpg").write_bytes(jpeg(2))
    run(settings, "works", "add", tmp_path / "work2.jpg", "--owner", "Studio", "--wait")

    findings = sorted(Findings(backends).all(), key=lambda found: found.title)
    assert [(found.page_url, found.verdict, len(found.evidence)) for found in findings] == [
        (site.url(path), "infringing", 1) for path in ("/small", "/crop")
    ]
    assert all(crawl.started_at <= found.first_seen <= crawl.ended_at < found.last_seen for found in findings)
    assert sorted(alert["data"]["first_seen"] for alert in inbox.alerts.values()) == sorted(
        iso(found.first_seen) for found in findings
    )
    assert len(site.asked("/")) == 1


@pytest.fixture
def sighted(backends, settings):
    """Takes one page with one embedded picture through the workers' stages, in this process."""

    def through_the_stages(page_url, content, **details):
        visit = PageVisit("crw_1", page_url, [Sighting(f"{page_url}#picture", data=content)], **details)
        (job,) = handlers_for("download", backends)["visit"](
            SimpleNamespace(id="visit", payload=visit.to_bytes(), crashes=0)
        ).then
        handlers_for("identify", backends)["identify"](SimpleNamespace(payload=job.payload, crashes=0))

    with start_matcher(settings):
        eventually(lambda: not shard_health(backends)["unserved"])
        yield through_the_stages


def test_a_page_is_fetched_again_the_way_that_showed_the_picture(backends, sighted):
    plain, scripted = "http://127.0.0.1/plain", "http://127.0.0.1/scripted"
    sighted(plain, jpeg(1))
    sighted(scripted, jpeg(1), screenshot=encoded(photo(2), "PNG"))
    work = Registrar(backends, Owners(backends).add("Studio")).add(jpeg(1), "work.jpg").work
    LookBack(backends).run(SimpleNamespace(payload=work.id.encode()))
    crawls, _ = Crawls(backends).page(background=True)
    assert {crawl.spec.render: crawl.spec.seeds for crawl in crawls} == {False: [plain], True: [scripted]}


def test_a_work_registered_after_a_search_and_before_its_history_is_not_missed(backends, sighted, monkeypatch):
    registrar, remember = Registrar(backends, Owners(backends).add("Studio")), History.remember

    def too_late_for_look_back(history, pictures):
        registrar.add(jpeg(1), "work.jpg")
        remember(history, pictures)

    monkeypatch.setattr(History, "remember", too_late_for_look_back)
    sighted("http://127.0.0.1/page", jpeg(1))
    assert [finding.title for finding in Findings(backends).all()] == ["work"]
