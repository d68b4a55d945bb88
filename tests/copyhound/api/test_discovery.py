import gzip

import pytest

from copyhound.discovery.checking import LeadChecker
from crawler.control.crawls import Crawls
from rights.accounts.quotas import Quotas
from tests.support.api import ok, refused
from tests.support.providers import KEY

LOG = b'192.0.2.7 - - [01/Jan/2026:10:00:00 +0000] "GET /a.jpg HTTP/1.1" 200 512 "https://fan.example/" "Mozilla/5.0"\n'


@pytest.fixture
def settings(settings, web):
    return settings.model_copy(update={"tineye_key": KEY, "tineye_url": web().url()})


def tineye_in(response):
    assert KEY not in response.text
    return next(each for each in ok(response)["providers"] if each["provider"] == "tineye")


def test_an_owner_consents_and_the_operator_sets_the_budgets(api, operator):
    path = "/discovery/providers/tineye"
    assert tineye_in(api.get("/discovery"))["consent"] == "unset"
    assert "Turn one on" in refused(api.post("/discovery/searches"), 409)
    assert "COPYHOUND_SERPAPI_KEY" in refused(api.patch("/discovery/providers/serpapi", json={"enabled": True}), 409)
    assert "length of time" in refused(api.patch(path, json={"enabled": True, "every": "often"}), 422)
    refused(api.patch("/discovery/providers/bing", json={"enabled": True}), 404)
    refused(api.patch(path, json={"enabled": True, "budget": 10**6}), 403)
    assert not ok(api.get("/discovery"))["watches_sites"]
    ok(operator.patch(path, json={"owner": "Studio", "budget": 7}))
    assert tineye_in(operator.put(f"{path}/budget", json={"budget": 9}))["total_budget"]["limit"] == 9
    shown = tineye_in(api.patch(path, json={"enabled": True, "every": "7d"}))
    assert (shown["consent"], shown["every"], shown["budget"]["limit"]) == ("on", 604_800, 7)
    assert shown["total_budget"] is None and ok(api.post("/discovery/searches"), 202)["watches_sites"]


def test_an_owners_leads_count_against_their_quota_and_the_operators_do_not(backends, studio, api, operator):
    urls = {"urls": ["https://blog.example/1", "blog.example/2"]}
    refused(api.post("/leads", json=urls), 403)
    Quotas(backends).set_limit(studio.owner.id, 3)
    assert ok(api.post("/leads", json=urls), 202)["added"] == 2
    assert ok(api.post("/leads", json=urls), 202)["known"] == 2
    log = {"files": {"file": ("access.log.gz", gzip.compress(LOG))}, "data": {"kind": "access-log"}}
    assert ok(api.post("/leads/import", **log), 202)["added"] == 1
    refused(api.post("/leads", json={"urls": ["https://blog.example/3"]}), 429)
    ok(operator.post("/leads", json={"urls": ["https://blog.example/3"], "owner": "Studio"}), 202)
    first = ok(api.get("/leads?status=queued&limit=3"))
    assert len(first["items"] + ok(api.get(f"/leads?cursor={first['next_cursor']}"))["items"]) == 4
    assert ok(api.get("/leads?provider=access-log"))["items"][0]["kind"] == "site"


def test_bad_input_is_refused_with_its_cause(operator, studio):
    assert "no web address" in refused(operator.post("/leads", json={"urls": ["hello"], "owner": "Studio"}), 422)
    assert "unverified" in refused(operator.get("/leads?status=lost"), 422)


def test_an_owner_cannot_see_the_crawls_of_their_leads(backends, api, operator, web):
    """Such a crawl counts every owner's matches."""
    ok(operator.post("/leads", json={"urls": [web().url("/post")], "owner": "Studio"}), 202)
    LeadChecker(backends).start_due(2**31)
    [crawl_id] = Crawls(backends).open_ids()
    assert not ok(api.get("/crawls?background=true"))["items"]
    refused(api.get(f"/crawls/{crawl_id}"), 404)
    ok(operator.post(f"/crawls/{crawl_id}/cancel"))
    LeadChecker(backends).end_finished(2**31)
    assert [(lead["status"], lead["reason"]) for lead in ok(api.get("/leads"))["items"]] == [
        ("unverified", "cancelled")
    ]
