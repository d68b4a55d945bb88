"""Walks every route of the console, so a page that is added later is held to the same rules."""

import re

import pytest

from backends.clock import DAY
from copyhound.console.site import ROUTERS
from crawler.control.crawls import Crawls, CrawlSpec
from rights.accounts.credentials import Credentials
from rights.accounts.owners import Owners
from rights.cases.store import Cases
from rights.webhooks import Webhooks
from tests.support.console import Visitor
from tests.support.findings import Studio, add_work, small_jpeg
from tests.support.imports import take
from tests.support.settlements import partly_paid

PUBLIC = {"/sign-in", "/docs", "/forgot-password"}
EMAILED = {"/email/confirm/{token}", "/email/unsubscribe/{token}", "/password/{token}"}
OPERATORS = {"/owners", "/health"}
ROUTES = [route for router in ROUTERS for route in router.routes]
PATHS = sorted({route.path for route in ROUTES if "GET" in route.methods} - PUBLIC - EMAILED)
MARKUP = "\"'><img src=//tracker.example/x onerror=alert(1)><script>alert(1)</script>\u202e"


def furnish(studio, text):
    """A record of every kind, with `text` wherever a person or a crawled page can put some. Returns their ids."""
    backends, owner_id = studio.backends, studio.owner.id
    details = dict.fromkeys(("collection", "creator", "credit", "notice", "license_url", "file_name"), text)
    work = add_work(backends, studio.owner, text, **details)
    webhook = Webhooks(backends).add(owner_id, f"https://hooks.example/{re.sub(r'[^!-~]', '', text)}")
    shown = {"page_title": text, "alt": text, "image_url": f"javascript:{text}"}
    finding = studio.see(f"https://secret-site.example/{text}", work=work, edits=[text], **shown)
    studio.findings.review(finding.id, note=text, by=text)
    case = Cases(backends).of_findings([finding.id])[finding.id]
    Cases(backends).add_entry(case.id, "note", text, text, text)
    partly_paid(backends, finding, text)
    license = studio.grant(licensee=text, reference=text, credit=text, fee=1, fee_basis="flat", currency=text)
    Credentials(backends).add_key(owner_id, text)
    spec = CrawlSpec(seeds=[f"https://studio.example/{text}"], purpose="portfolio", owner_id=owner_id, preview=True)
    crawl = Crawls(backends).start(spec)
    found = take(backends, crawl, small_jpeg(), f"https://studio.example/{text}", alt=text, credit=text)
    records = {"work": work, "finding": finding, "webhook": webhook, "crawl": crawl, "license": license}
    ids = {f"{kind}_id": record.id for kind, record in (records | {"case": case}).items()}
    return ids | {"picture_id": found.picture_id}


@pytest.fixture
def theirs(studio):
    return furnish(studio, "Secret")


def test_only_signing_in_and_out_and_emailed_links_take_anything_but_get():
    posted = {route.path for route in ROUTES if route.methods != {"GET"}}
    assert posted == {"/sign-in", "/sign-out", "/forgot-password", *EMAILED}


def test_a_stranger_is_sent_to_sign_in(server, theirs):
    stranger = server.client("")
    for path in PATHS:
        answer = stranger.get(path.format(**theirs))
        assert answer.status_code == 303 and answer.headers["Location"].startswith("/sign-in"), path
    for path in PUBLIC:
        assert stranger.get(path).status_code == 200


@pytest.mark.both_databases
def test_another_owners_records_are_as_if_they_did_not_exist(backends, server):
    rival = Studio(backends, "Rival")
    rival.see(seen_at=rival.clock.now - 100 * DAY)  # Off the chart, which moves at midnight.
    client, lists = Visitor(server, rival.owner).client, [path for path in PATHS if "{" not in path]
    lists += ["/findings?tab=all&by=work", "/findings?tab=all&site=secret-site.example", "/works?search=secret"]
    lists += ["/licenses?search=secret", "/crawls?background=true"]

    def seen(path):
        answer = client.get(path)
        return answer.status_code, re.sub(r">[^<]*</time>|<title>.*</title>|<div class=.dates.*", "", answer.text)

    before = {path: seen(path) for path in lists}
    studio = Studio(backends, "Secret studio")
    theirs = furnish(studio, "Secret")
    assert {path: seen(path) for path in lists} == before
    assert {path for path, (status, _) in before.items() if status != 200} == OPERATORS

    holder = Visitor(server, studio.owner).client
    named = [path for path in PATHS if "{" in path] + ["/findings?work_id={work_id}"]
    named += [f"{path}?owner={{owner_id}}" for path in PATHS if "{" not in path and path not in OPERATORS]
    real = theirs | {"owner_id": studio.owner.id}
    unknown = {name: record_id[:4] + "a" * (len(record_id) - 4) for name, record_id in real.items()}
    for path in named:
        assert holder.get(path.format(**real)).status_code == 200, path
        (status, text), nothing = seen(path.format(**real)), seen(path.format(**unknown))
        for name in real:
            text = text.replace(real[name], unknown[name])
        assert (status, text) == nothing and status == 404, path


def test_markup_stays_text_and_nothing_is_inline_or_from_elsewhere(backends, server):
    studio = Studio(backends, MARKUP)
    ids, pages_with_it = furnish(studio, MARKUP), set()
    for visitor, left_out in ((Visitor(server, studio.owner), OPERATORS), (Visitor(server, None), ())):
        for path in (path for path in [*PATHS, *PUBLIC] if path not in left_out and "thumbnail" not in path):
            document = visitor.open(path.format(**ids))
            assert not document.xpath("//style | //*[@style] | //script[not(@src)] | //@*[starts-with(name(), 'on')]")
            assert all(
                re.match("/[a-z]", url) for url in document.xpath("//@src | //link/@href | //form/@action[. != '/']")
            )
            for link in document.xpath("//a[not(starts-with(@href, '/') or starts-with(@href, '#'))]"):
                assert link.get("href").startswith("https://") and "noreferrer" in link.get("rel")
            assert "\u202e" not in document.text_content()
            if "<script>alert(1)</script>" in document.find(".//main").text_content():
                pages_with_it.add(path)
    assert {"/findings", "/findings/{finding_id}", "/works", "/licenses", "/webhooks", "/owners"} <= pages_with_it
    assert "script-src 'self';" in visitor.client.get("/").headers["Content-Security-Policy"]


@pytest.mark.both_databases
def test_an_empty_installation_says_what_to_do_next(backends, server, operator):
    assert "Add the first owner" in operator.read("/")
    assert all(operator.open(path) is not None for path in PATHS if "{" not in path)
    owner = Visitor(server, Owners(backends).add("New"))
    expected = {
        "/": "Start with your pictures",
        "/cases": "No cases yet",
        "/findings": "No copies found yet",
        "/works": "No works yet",
        "/licenses": "No licenses yet",
        "/webhooks": "No webhooks yet",
        "/crawls": "No imports yet",
    }
    for path, text in expected.items():
        assert text in owner.read(path)


def test_a_wrong_address_gets_a_page_that_says_so(owner, theirs):
    assert "may be mistyped" in owner.read("/nowhere", 404)
    assert "tab: Input should be 'review'" in owner.read("/findings?tab=nope", 422)
    assert "Only the operator" in owner.read("/health", 403)
    for path in PATHS:
        odd = dict.fromkeys(("cursor", "search", "site", "status", "work_id"), "\0{é}\ud7ff*")
        assert owner.client.get(path.format(**theirs), params=odd).status_code in (200, 403, 404, 422), path
        assert owner.client.get(path.format(**dict.fromkeys(theirs, "%00%7B%ff"))).status_code in (200, 403, 404), path
