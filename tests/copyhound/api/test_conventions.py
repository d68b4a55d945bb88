"""What holds for every route: paging, problem documents and headers."""

import json

import pytest
from redis import ConnectionError

from crawler.control.crawls import Crawls, CrawlSpec
from rights.accounts.owners import Owners
from rights.catalog.works import Works
from rights.webhooks import Webhooks
from tests.support.api import ok, refused
from tests.support.findings import add_work


def test_every_list_gives_the_same_records_in_pages_as_whole(operator, studio, web):
    backends, site = studio.backends, web()
    for number in range(5):
        Owners(backends).add(f"Owner {number}")
        webhook = Webhooks(backends).add(studio.owner.id, site.url(f"/{number}"))
        crawl = Crawls(backends).start(CrawlSpec(seeds=[site.url(f"/{page}") for page in range(5)]))
        studio.grant(licensee=f"Client {number}")
    for number in range(5):
        studio.see(f"https://site{number}.example/", work=add_work(backends, studio.owner, f"Work {number}"))
    paths = ["/owners", "/works", "/licenses", "/findings", "/findings/groups", "/events", "/crawls", "/webhooks"]
    for path in (*paths, f"/crawls/{crawl.id}/urls", f"/webhooks/{webhook.id}/deliveries"):
        pages = [ok(operator.get(path, params={"limit": 2}))]
        while pages[-1]["next_cursor"] and pages[-1]["items"]:
            pages.append(ok(operator.get(path, params={"limit": 2, "cursor": pages[-1]["next_cursor"]})))
        assert [len(page["items"]) for page in pages[:2]] == [2, 2], path
        assert [item for page in pages for item in page["items"]] == ok(operator.get(path))["items"], path
        assert "cursor" in refused(operator.get(path, params={"cursor": "not a cursor"}), 422), path
        assert "limit" in refused(operator.get(path, params={"limit": 1001}), 422), path


def test_a_wrong_request_is_a_problem_that_names_its_cause(api, studio):
    def sent(content, media_type="application/json"):
        return api.post("/keys", content=content, headers={"Content-Type": media_type})

    assert refused(api.get("/findings/fnd_wrong"), 404) == "There is no finding 'fnd_wrong'."
    assert "verdict" in refused(api.get("/findings?verdict=guilty"), 422)
    assert "nmae" in refused(api.post("/keys", json={"nmae": "Laptop"}), 422)
    assert "not valid JSON" in refused(sent('{"name": '), 422)
    assert "Content-Type: application/json" in refused(sent('{"name": "a"}', "application/x-www-form-urlencoded"), 422)
    refused(sent(json.dumps({"name": "\ud800"})), 422)
    refused(sent("[" * 100_000), 400)
    refused(api.get("/nothing"), 404)
    refused(response := api.put("/works"), 405)
    assert response.headers["Allow"] == "GET, POST"


@pytest.mark.parametrize(("error", "status"), [(ConnectionError("at 10.1.2.3"), 503), (KeyError("10.1.2.3"), 500)])
def test_a_failure_is_a_problem_that_gives_nothing_away(api, monkeypatch, error, status):
    def fail(*_):
        raise error

    monkeypatch.setattr(Works, "page", fail)
    response = api.get("/works")
    assert "10.1.2.3" not in refused(response, status)
    assert ("Retry-After" in response.headers) == (status == 503)
    assert response.headers["X-Content-Type-Options"] == "nosniff"


def test_every_answer_forbids_inline_and_foreign_content(server):
    for path in ("/", "/docs", "/healthz", "/openapi.json", "/api/v1/works", "/nothing"):
        headers = server.client("").get(path).headers
        policy = dict(rule.split(" ", 1) for rule in headers["Content-Security-Policy"].split("; "))
        assert policy["default-src"] == policy["frame-ancestors"] == "'none'"
        assert set(" ".join(policy.values()).split()) <= {"'none'", "'self'", "blob:"}
        assert headers["X-Content-Type-Options"] == "nosniff" and "Access-Control-Allow-Origin" not in headers


def test_metrics_need_the_operators_key_behind_a_proxy(server, api, operator):
    url, proxied = f"{server.url}/metrics", {"Forwarded": "for=unknown"}
    assert ok(server.client("").get("/healthz")) == {"status": "ok"}
    assert "copyhound_" in server.client().get(url).text
    refused(server.client().get(url, headers=proxied), 401)
    refused(api.get(url, headers=proxied), 403)
    assert operator.get(url, headers=proxied).is_success


@pytest.mark.parametrize("text", ["\ud800", "a\0b", "{x}*"], ids=["surrogate", "zero", "pattern"])
def test_odd_text_in_a_crawl_is_never_a_failure(operator, web, text):
    """Generated requests seldom get past a crawl's other checks, and hold no lone surrogates."""
    seed = web().url()
    fields = [{"seeds": [seed + text]}, {"include": [text]}, {"every": text}, {"source": text}, {text: 1}]
    fields += [{"purpose": "portfolio", "owner_id": text}, {"source": "wordpress", "source_options": {text: text}}]
    fields += [{"source": "wordpress", "seeds": [seed + text]}]
    for field in fields:
        content = json.dumps({"seeds": [seed]} | field)
        response = operator.post("/crawls", content=content, headers={"Content-Type": "application/json"})
        assert response.status_code in (201, 404, 422), field
    ok(operator.get("/crawls"))
