"""Walks every route that the OpenAPI document lists, so a new route is tested, or fails here, without being named."""

import re
from dataclasses import dataclass

import pytest

from copyhound.api.conventions import PREFIX
from copyhound.operations.rejecting import reject_picture
from rights.accounts.owner_details import OwnerDetails
from rights.cases.store import Cases
from tests.support.api import ok, refused, zipped
from tests.support.findings import add_work, small_jpeg
from tests.support.notices import DETAILS, resolve_names
from tests.support.pictures import jpeg
from tests.support.records import rows_of
from tests.support.settlements import BILLING, partly_paid
from tests.support.tenants import Tenant

CHOICES = {"which": ("work", "copy", "aligned"), "action": ("cancel",), "provider": ("tineye",), "kind": ("dmca",)}
OPERATORS_ALONE = {"add_owner", "change_owner", "remove_owner", "get_status", "set_quota", "set_total_budget"}
OPERATORS_ALONE |= {"invite_owner", "retry_outbox", "set_sending"}
# By their turn the use is licensed. Their 409 shows that the owner got past the question of whose case it is.
CONFLICTS = {"edit_case_notice", "send_notice", "record_sent_notice", "accept_sublicense"}
# An owner's id goes here in a request that names no other record.
OWNER_FIELDS = {"owner", "owner_id"}


@dataclass
class Route:
    name: str
    method: str
    path: str
    query: set[str]
    fields: set[str]

    @property
    def names_a_record(self):
        return "_id}" in self.path or "ids" in self.fields

    def requests(self, names, hook_url, as_owner=False):
        """Arguments for `Client.request`, about the records in `names`."""
        content = contents(names, hook_url).get(self.name, {})
        assert content or not self.fields or self.name in ("allow_site", "end_license", "replay_deliveries"), self.name
        if as_owner and "owner" in self.query:
            content["params"] = {"owner": names["owner_id"]}
        elif as_owner:
            content.setdefault("data" if "files" in content else "json", {})[min(self.fields & OWNER_FIELDS)] = names[
                "owner_id"
            ]
        choices = [{name: one} for name, all in CHOICES.items() if f"{{{name}}}" in self.path for one in all]
        return [{"method": self.method, "url": self.path.format(**names, **one), **content} for one in choices or [{}]]


def contents(names, hook_url):
    picture = [("files", ("a.jpg", small_jpeg()))]
    return {
        "add_works": {"files": picture},
        "change_work": {"json": {"title": "Renamed"}},
        "edit_works": {"json": {"ids": [names["work_id"]], "creator": "Ada"}},
        "delete_works": {"json": {"ids": [names["work_id"]]}},
        "start_import": {"json": {"seeds": ["https://studio.example/"]}},
        "choose_import_pictures": {"json": {"pictures": []}},
        "merge_works": {"json": {"work": names["work_id"]}},
        "keep_works_apart": {"json": {"work": "Twin"}},
        "check_files": {"files": picture},
        "review_finding": {"json": {"note": "Seen"}},
        "change_case": {"json": {"note": "Seen"}},
        "merge_into_case": {"json": {"ids": [names["other_case_id"]]}},
        "split_from_case": {"json": {"site": "victim-shop.example"}},
        "review_findings": {"json": {"ids": [names["finding_id"]], "state": "confirmed"}},
        "undo_reviews": {"json": {"ids": [names["finding_id"]]}},
        "reject_picture": {"json": {"note": "Seen"}},
        "mark_own_part": {"json": {"left": 0.5}},
        "verify_evidence": {"files": {"file": ("a.zip", zipped({"manifest.sha256": ""}))}},
        "supply_evidence": {"files": {"file": ("a.jpg", jpeg(77))}, "data": {"url": "https://a.example/p"}},
        "add_license": {"json": {"work": "*", "domain": "a.example"}},
        "import_licenses": {"files": {"file": ("a.csv", "work,domain\n*,b.example")}},
        "import_hashes": {"files": {"file": ("a.txt", "5a" * 32)}, "data": {"method": "pdq"}},
        "start_crawl": {
            "json": {"seeds": ["https://studio.example/"], "purpose": "portfolio", "owner_id": names["owner_id"]}
        },
        "add_webhook": {"json": {"url": hook_url}},
        "change_webhook": {"json": {"enabled": True}},
        "add_email": {"json": {"address": "new@example.org"}},
        "change_email": {"json": {"digest": "daily"}},
        "invite_owner": {"json": {"address": "new@example.org"}},
        "add_owner": {"json": {"name": "Newcomer"}},
        "change_owner": {"json": {"domains": []}},
        "change_license": {"json": {"reference": "A-1"}},
        "mark_condition": {"json": {"condition": "territory"}},
        "set_price": {"json": {"name": "Web", "amount": "300 EUR"}},
        "make_offer": {"url": f"/cases/{names['unsettled_case_id']}/offers", "json": {"amount": "300 EUR"}},
        "issue_invoice": {"json": {"bill_to": BILLING.bill_to}},
        "record_payment": {"json": {"amount": "1", "paid_on": "2020-01-01"}},
        "void_invoice": {"json": {"reason": "A mistake"}},
        "set_share": {"json": {"creator": "*", "percent": 50}},
        "change_owner_details": {"json": {"legal_name": "Studio Ltd"}},
        "edit_case_notice": {"json": {"subject": "Pictures"}},
        "send_notice": {"json": {"version": "1", "signature": "Signer"}},
        "record_sent_notice": {"json": {"version": "1"}},
        "record_reply": {"json": {"kind": "fair_use"}},
        "resume_case": {"json": {"note": "Seen"}},
        "accept_sublicense": {"json": {"ends": "2001-01-01"}},
        "set_notice_template": {"json": {"text": "Subject: Pictures\n{{ material }}"}},
        "set_sending": {"json": {"daily_cap": 5}},
        "set_quota": {"json": {"limit": 5}},
        "change_discovery": {"json": {"private_collections": ["Family"]}},
        "change_provider": {"json": {"every": "7d"}},
        "set_total_budget": {"json": {"budget": 5}},
        "start_search": {"json": {"owner": names["owner_id"]}},
        "add_leads": {"json": {"urls": [hook_url]}},
        "import_leads": {"files": {"file": ("a.txt", hook_url)}},
        "add_key": {"json": {"name": "Laptop"}},
        "set_password": {"json": {"password": "a long password"}},
    }


@pytest.fixture
def routes(server):
    document = ok(server.client("").get("/openapi.json"))

    def fields(operation):
        body = operation.get("requestBody", {})
        models = re.findall(r"#/components/schemas/(\w+)", str(body))
        return {name for model in models for name in document["components"]["schemas"][model]["properties"]}

    found = [
        Route(
            operation["operationId"],
            method.upper(),
            path.removeprefix(PREFIX),
            {parameter["name"] for parameter in operation.get("parameters", ()) if parameter["in"] == "query"},
            fields(operation),
        )
        for path, operations in document["paths"].items()
        for method, operation in operations.items()
        if path.startswith(PREFIX)
    ]
    assert len(found) > 50
    # Reading comes first and deleting last, and a work is deleted after its findings.
    return sorted(
        found, key=lambda route: (route.method != "GET", route.method == "DELETE", route.name == "remove_work")
    )


@pytest.fixture
def victim(backends, web):
    resolve_names(backends)
    tenant = Tenant(backends, "Victim", web())
    # No role runs here, so mail is only queued.
    backends.settings = backends.settings.model_copy(
        update={"smtp_url": "smtp://127.0.0.1:1", "mail_from": "a@b.example"}
    )
    OwnerDetails(backends).change(tenant.owner.id, DETAILS)
    unsettled = tenant.see("https://victim-buyer.example/")  # A case with an offer could not be split.
    tenant.names["unsettled_case_id"] = Cases(backends).of_findings([unsettled.id])[unsettled.id].id
    tenant.names |= partly_paid(backends, tenant.see("https://victim-debtor.example/"))
    add_work(backends, tenant.owner, "Twin")
    add_work(backends, tenant.owner, "Version", version_of=tenant.names["work_id"])
    lookalike = tenant.see("https://victim-fan.example/other", work=add_work(backends, tenant.owner, "Imitated"))
    tenant.names["rejection_id"] = reject_picture(backends, lookalike.id, "Victim").rejection.id
    elsewhere = tenant.see("https://victim-shop.example/item")
    tenant.names["other_case_id"] = Cases(backends).of_findings([elsewhere.id])[elsewhere.id].id
    return tenant


def everything_of(tenant):
    rows = rows_of(tenant.backends, tenant.owner)
    assert len({table for table, _ in rows}) > 10
    return rows


def test_another_owners_record_is_answered_exactly_like_one_that_does_not_exist(server, routes, victim, web):
    stranger = server.client_of(Tenant(server.backends, "Stranger", web()).owner)
    unknown = {kind: name[:-6] + "777777" for kind, name in victim.names.items()}
    before, walked = everything_of(victim), 0

    def answers(route, names, **options):
        for request in route.requests(names, victim.hook_url, **options):
            detail = refused(stranger.request(**request), 404)
            yield re.sub("|".join(names.values()), "ID", detail)

    for route in routes:
        if route.names_a_record:
            assert list(answers(route, victim.names)) == list(answers(route, unknown)), route
        elif OWNER_FIELDS & (route.query | route.fields):
            assert list(answers(route, victim.names, as_owner=True)) == list(answers(route, unknown, as_owner=True)), (
                route
            )
        else:
            continue
        walked += 1
        for name in route.query & {"work_id", "license_id", "finding_id"}:
            refused(stranger.get(route.path, params={name: victim.names[name]}), 404)
    assert walked > 40
    assert refused(stranger.get("/works?owner=Victim"), 404) == refused(
        stranger.get("/works?owner=Nobody"), 404
    ).replace("Nobody", "Victim")
    assert everything_of(victim) == before
    assert [crawl["state"] for crawl in ok(server.client_of(victim.owner).get("/crawls"))["items"]] == ["running"]


@pytest.mark.both_databases
def test_those_same_requests_work_for_the_owner(server, routes, victim):
    """Without this, the 404s above could come from requests that are wrong for everybody."""
    client = server.client_of(victim.owner)
    for route in routes:
        as_owner = not route.names_a_record and bool(OWNER_FIELDS & (route.query | route.fields))
        for request in route.requests(victim.names, victim.hook_url, as_owner):
            response = client.request(**request)
            if route.name in CONFLICTS:
                refused(response, 409)
                continue
            assert response.status_code == 403 if route.name in OPERATORS_ALONE else response.is_success, (
                route,
                response.text,
            )


def test_no_list_or_count_changes_when_another_owner_has_records(server, routes, web):
    client = server.client_of(Tenant(server.backends, "Stranger", web()).owner)
    paths = [route.path for route in routes if route.method == "GET" and not route.names_a_record]
    paths += ["/findings?site=victim-fan.example", "/findings/groups?by=work", "/crawls?background=true&limit=1"]
    alone = {path: client.get(path).text for path in paths}
    Tenant(server.backends, "Victim", web())
    assert {path: client.get(path).text for path in paths} == alone


def test_uploading_or_checking_another_owners_picture_does_not_reveal_it(server, api, operator, victim, caplog):
    files = [("files", ("a.jpg", jpeg(3)))]
    ok(server.client_of(victim.owner).post("/works", files=files))
    assert [match["owner"] for match in ok(operator.post("/check", files=files))["items"][0]["matches"]] == ["Victim"]
    assert ok(api.post("/check", files=files))["items"] == [
        {"file": "a.jpg", "status": "ok", "matches": [], "possible": []}
    ]
    [result] = ok(api.post("/works", files=files))["items"]
    assert result["status"] == "registered" and "warning" not in result
    assert f"Work {result['id']}: Another owner" in caplog.text


def test_every_route_needs_a_key(server, routes, victim):
    for headers in ({}, {"Authorization": "Bearer chk_wrong"}, {"Cookie": "copyhound_session=wrong"}):
        client = server.client(headers=headers)
        for route in routes:
            response = client.request(**route.requests(victim.names, victim.hook_url)[0])
            refused(response, 401)
            assert response.headers["WWW-Authenticate"] == "Bearer"
