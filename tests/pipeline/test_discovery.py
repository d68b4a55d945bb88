"""From a lead to a finding or a status, through the real roles."""

import time

import pytest

from backends.clock import DAY
from copyhound.discovery.checking import LeadChecker
from copyhound.discovery.control import configure_provider
from copyhound.discovery.intake import submit_leads
from copyhound.discovery.schedule import can_advance
from copyhound.operations.status import pending
from rights.accounts.quotas import Quotas
from rights.discovery import Leads, NewLead
from rights.discovery.queue import LeadQueue
from rights.findings import Findings
from tests.support.commands import invoke
from tests.support.pictures import jpeg
from tests.support.pipeline import Inbox, page
from tests.support.providers import STAND_INS
from tests.support.web import Reply


def check(pipeline, owner, *urls, kind="page", charged=False, **fields):
    submit_leads(pipeline.backends, owner.id, [NewLead(url, kind, "list", **fields) for url in urls], charged)
    pipeline.settle()
    by_url = {lead.url: lead for lead in Leads(pipeline.backends).all(owner.id, provider="list")}
    return [by_url[url] for url in urls]


def watches(pipeline, owner):
    return list(Leads(pipeline.backends).all(owner.id, provider="site-watch"))


def pages_found(pipeline, owner):
    return sorted(finding.page_url for finding in pipeline.findings(owner))


@pytest.mark.parametrize(("seed", "name"), list(enumerate(STAND_INS, 900)))
def test_a_provider_leads_to_an_alert_with_no_url_typed(pipeline, web, seed, name):
    owner, site, stand_in = pipeline.owner(Harbour=jpeg(seed)), web(), STAND_INS[name](web())
    inbox, settings = Inbox(pipeline.backends, owner, web()), pipeline.backends.settings
    site["/copy"], site["/a.jpg"], site["/other"], site["/b.jpg"] = (
        page("/a.jpg"),
        jpeg(seed),
        page("/b.jpg"),
        jpeg(899),
    )
    stand_in.pages = {site.url("/copy"): site.url("/a.jpg"), site.url("/other"): site.url("/b.jpg")}
    invoke(settings.model_copy(update=stand_in.settings), "discover", "--owner", owner.id, "--provider", name)
    pipeline.settle()
    [finding], [alert] = pipeline.findings(owner), inbox.alerts.values()
    assert (alert["data"]["page_url"], alert["data"]["verdict"]) == (site.url("/copy"), "infringing")
    assert finding.found_by == alert["data"]["found_by"] == name
    counts = Leads(pipeline.backends).counts(owner.id)
    assert (counts[name].findings, counts["site-watch"].findings) == (1, 0)
    listed = invoke(settings, "leads", "list", "--owner", owner.id, "--provider", name, "--json").lines
    assert {lead["url"]: (lead["status"], lead["finding_id"], lead["work_id"]) for lead in listed} == {
        site.url("/copy"): ("matched", finding.id, finding.work_id),
        site.url("/other"): ("no_match", None, finding.work_id),
    }


def test_no_match_is_said_only_of_a_page_that_was_really_compared(pipeline, web):
    owner, site, closed = pipeline.owner(Harbour=jpeg(910)), web(), web()
    closed.close()
    site["/robots.txt"] = "User-agent: *\nDisallow: /private"
    site["/a.jpg"], site["/b.jpg"], site["/blocked.jpg"] = jpeg(910), jpeg(899), Reply("No", 403)
    site["/post"], site["/login"], site["/count.gif"] = page("/a.jpg"), page("/b.jpg"), "ok"
    cases = {
        "/moved": (Reply("", 301, {"Location": "/post"}), "matched", ""),
        "/other": (page("/b.jpg", "/dead.jpg", "/count.gif"), "no_match", ""),
        "/deleted": (Reply("", 410), "gone", ""),
        "/private": (page("/a.jpg"), "unverified", "robots_forbidden"),
        "/members": (Reply("", 302, {"Location": "/login"}), "unverified", "sign_in"),
        "/refused": (Reply("", 403), "unverified", "http_error"),
        "/app": (
            "<title>Shop</title><div id=root></div><a href=/1></a><a href=/2></a><a href=/3></a>",
            "unverified",
            "no_pictures",
        ),
        "/protected": (page("/b.jpg", "/blocked.jpg"), "unverified", "pictures_failed"),
        "/hidden": (page("/private/a.jpg"), "unverified", "pictures_forbidden"),
        "/loop": (Reply("", 301, {"Location": "/loop"}), "unverified", "too_many_redirects"),
    }
    for path, (reply, *_) in cases.items():
        site[path] = reply
    *leads, down, bad = check(pipeline, owner, *map(site.url, cases), closed.url(), "ftp://files.example/a")
    assert [(lead.status, lead.reason) for lead in leads] == [case[1:] for case in cases.values()]
    assert all(lead.detail for lead in leads if lead.status == "unverified") and not site.asked("/private")
    assert (down.status, bad.reason, bad.due_at) == ("unverified", "bad_url", None)
    assert down.due_at == pytest.approx(time.time() + 3600, abs=600)
    assert pages_found(pipeline, owner) == [site.url("/post")]


def test_a_picture_is_a_finding_of_its_own_only_if_no_known_page_shows_it(pipeline, web):
    owner, site = pipeline.owner(Harbour=jpeg(911)), web()
    site["/post"], site["/a.jpg"], site["/loose.jpg"], site["/left.jpg"] = page("/a.jpg"), *[jpeg(911)] * 3
    check(pipeline, owner, site.url("/post"))
    [finding] = pipeline.findings(owner)
    shown, loose = check(
        pipeline, owner, site.url("/a.jpg"), site.url("/loose.jpg"), kind="picture", work_id=finding.work_id
    )
    assert shown.finding_id == finding.id and loose.status == "matched"
    check(pipeline, owner, site.url("/deleted-post"), image_url=site.url("/left.jpg"))
    assert pages_found(pipeline, owner) == [site.url(path) for path in ("/left.jpg", "/loose.jpg", "/post")]


def test_another_owners_work_on_a_lead_is_not_revealed(pipeline, web):
    owner, other, site = pipeline.owner(Harbour=jpeg(912)), pipeline.owner(Dunes=jpeg(913)), web()
    site["/post"], site["/a.jpg"] = page("/a.jpg"), jpeg(913)
    assert check(pipeline, owner, site.url("/post"))[0].status == "no_match"
    assert [finding.found_by for finding in pipeline.findings(other)] == ["crawl"] and not watches(pipeline, other)


def test_a_site_gets_a_crawl_that_the_owners_quota_bounds(pipeline, web):
    owner, small, large = pipeline.owner(Harbour=jpeg(914)), web("127.0.0.2"), web("127.0.0.3")
    small["/"], small["/post"], small["/a.jpg"] = page(links=["/post"]), page("/a.jpg"), jpeg(914)
    large["*"], large["/b.jpg"] = page("/b.jpg", links=[f"/{name}" for name in "abcdefgh"]), jpeg(899)
    quotas = Quotas(pipeline.backends)
    quotas.set_limit(owner.id, 6)
    [found] = check(pipeline, owner, small.url(), kind="site", charged=True)
    assert found.status == "matched" and quotas.get(owner.id).used == 2
    [cut] = check(pipeline, owner, large.url(), kind="site", charged=True)
    assert (cut.status, cut.reason) == ("unverified", "page_limit") and quotas.get(owner.id).used == 6
    assert len([request for request in large.requests if "." not in request.path]) == 4


def test_an_offending_account_is_crawled_and_watched_with_back_off(pipeline, web):
    backends, owner, site = pipeline.backends, pipeline.owner(Harbour=jpeg(915), Dunes=jpeg(916)), web()
    site["/a.jpg"], site["/b.jpg"] = jpeg(915), jpeg(916)
    site["/@Taker/1"], site["/@Taker/2"], site["/@other/1"] = page("/a.jpg"), page("/b.jpg"), page("/b.jpg")
    site["/@Taker"] = page(links=["/@Taker/2", "/@Taker/3", "/@other/1", "/@Taker2", "/"])
    pipeline.crawl(site.url("/@Taker/1"))
    assert not watches(pipeline, owner) and not site.asked("/@Taker")
    configure_provider(backends, owner.id, "site-watch", "on")
    pipeline.settle()
    assert pages_found(pipeline, owner) == [site.url("/@Taker/1"), site.url("/@Taker/2")]
    assert [finding.found_by for finding in pipeline.findings(owner)] == ["site-watch", "crawl"]
    assert not any(map(site.asked, ("/@other/1", "/@Taker2", "/")))

    def days_until_next_crawl():
        [watch] = watches(pipeline, owner)
        return watch.due_at and round((watch.due_at - time.time()) / DAY)

    def crawl_when_due():
        checker, queue = LeadChecker(backends), LeadQueue(backends)
        checker._start(queue.take(owner.id, "site", watches(pipeline, owner)[0].due_at), time.time())
        pipeline.settle()
        return days_until_next_crawl()

    assert [days_until_next_crawl(), crawl_when_due(), crawl_when_due()] == [2, 4, 8]
    site["/@Taker/3"] = page("/a.jpg")
    assert crawl_when_due() == 2 and len(pipeline.findings(owner)) == 3
    for finding in pipeline.findings(owner):
        Findings(backends).review(finding.id, "dismissed")
    requests = len(site.requests)
    assert crawl_when_due() is None and len(site.requests) == requests


def test_an_owner_can_opt_out_of_watching(pipeline, web):
    owner, site = pipeline.owner(Harbour=jpeg(917)), web()
    site["/post"], site["/a.jpg"] = page("/a.jpg"), jpeg(917)
    configure_provider(pipeline.backends, owner.id, "site-watch", "off")
    assert check(pipeline, owner, site.url("/post"))[0].status == "matched"
    assert not watches(pipeline, owner) and not site.asked("/")


def test_leads_whose_crawl_never_started_are_fetched_after_all(pipeline, web):
    backends, owner, site = pipeline.backends, pipeline.owner(Harbour=jpeg(918)), web()
    site["/post"], site["/a.jpg"] = page("/a.jpg"), jpeg(918)
    with backends.database.write():
        leads = [NewLead(site.url("/post"), "page", provider) for provider in ("tineye", "serpapi")]
        Leads(backends).submit(owner.id, leads)
        configure_provider(backends, owner.id, "site-watch", "off")
        lost = LeadQueue(backends).take(owner.id, "page", time.time())
    assert len(LeadQueue(backends).leads_of(lost)) == 2
    LeadChecker(backends).end_finished(time.time() + 60)
    pipeline.settle()
    assert [lead.status for lead in Leads(backends).all(owner.id)] == ["matched"] * 2 and len(site.asked("/post")) == 1


def test_an_access_log_and_a_list_give_leads(pipeline, web, tmp_path):
    owner, hotlinker, listed = pipeline.owner(Harbour=jpeg(919)), web("127.0.0.4"), web("127.0.0.5")
    for site in (hotlinker, listed):
        site["/"], site["/post"], site["/a.jpg"] = page(links=["/post"]), page("/a.jpg"), jpeg(919)
    referrer = hotlinker.url()
    line = f'192.0.2.7 - - [01/Jan/2026:10:00:00 +0000] "GET /a.jpg HTTP/1.1" 200 512 "{referrer}" "Mozilla/5.0"\n'
    (tmp_path / "access.log").write_text(line)
    (tmp_path / "list.csv").write_text(f"Page URL,Seen\n{listed.url('/post')},yesterday\n")
    files = ["--access-log", tmp_path / "access.log", "--leads", tmp_path / "list.csv"]
    invoke(pipeline.backends.settings, "discover", "--owner", owner.id, *files, "--dry-run")
    assert not list(Leads(pipeline.backends).all(owner.id))
    invoke(pipeline.backends.settings, "discover", "--owner", owner.id, *files)
    pipeline.settle()
    assert pages_found(pipeline, owner) == [hotlinker.url("/post"), listed.url("/post")]


def test_waiting_goes_on_for_leads_that_no_crawl_has_taken_yet(pipeline, web):
    backends, owner = pipeline.backends, pipeline.owner(Harbour=jpeg(920))
    assert not can_advance(backends)
    with backends.database.write():  # The chore sees nothing of this until it ends.
        Leads(backends).submit(owner.id, [NewLead(web().url("/post"), "page", "list")])
        assert can_advance(backends) and pending(backends)["discovery"] == 1
    pipeline.settle()
    assert [lead.status for lead in Leads(backends).all(owner.id)] == ["gone"]
