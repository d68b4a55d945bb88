"""The first credential, the console's cookie, and the limits on signing in."""

import json
import os
import subprocess

import httpx
import pytest

from copyhound.api import signing_in
from copyhound.api.sessions import COOKIE, csrf_token
from rights.accounts.credentials import Credentials
from tests.support.api import ok, refused, serving
from tests.support.commands import COMMAND

PASSWORD = "a long password"


@pytest.fixture
def browser(server, studio):
    Credentials(server.backends).set_password(studio.owner.id, PASSWORD)
    return server.client("")


def sign_in(browser, secret=PASSWORD, name="Studio", **options):
    return browser.post("/sign-in", data={"name": name, "secret": secret}, **options)


def test_the_first_start_makes_the_only_credential_and_listens_on_loopback(settings, backends):
    command = [*COMMAND, "run", "api", "--port", "0", "--json"]
    with subprocess.Popen(command, env=os.environ | settings.environment(), stdout=subprocess.PIPE) as process:
        try:
            announced = json.loads(process.stdout.readline())
            with httpx.Client(base_url=announced["url"], timeout=180, trust_env=False) as client:
                refused(client.get("/api/v1/owners"), 401)
                keys = ok(client.get("/api/v1/keys", headers={"Authorization": f"Bearer {announced['operator_key']}"}))
        finally:
            process.terminate()
    assert process.returncode == 0 and announced["url"].startswith("http://127.0.0.1:")
    assert [key["name"] for key in keys["items"]] == ["first start"]
    assert not Credentials(backends).has_password(None) and Credentials(backends).first_operator_key() is None


def test_a_session_reads_by_its_cookie_and_changes_only_with_its_token(browser):
    attributes = set(sign_in(browser).headers["Set-Cookie"].lower().split("; "))
    assert {"httponly", "samesite=lax"} <= attributes and "secure" not in attributes
    token = browser.cookies[COOKIE]
    assert ok(browser.get("/api/v1/owners"))["items"][0]["name"] == "Studio"
    for headers in ({}, {"X-CSRF-Token": token}, {"X-CSRF-Token": csrf_token("another session")}):
        refused(browser.post("/api/v1/keys", json={}, headers=headers), 403)
    browser.headers["X-CSRF-Token"] = csrf_token(token)
    ok(browser.post("/api/v1/keys", json={}), 201)
    ok(browser.post("/sign-out"), 204)
    refused(browser.get("/api/v1/works", headers={"Cookie": f"{COOKIE}={token}"}), 401)


def test_the_cookie_is_secure_behind_https(backends):
    backends.settings = backends.settings.model_copy(update={"public_url": "https://copyhound.example"})
    with serving(backends) as server:
        response = sign_in(server.client(""), Credentials(backends).add_key(None)[1])
    assert "Secure" in response.headers["Set-Cookie"]


def test_a_session_ends_with_the_key_or_password_that_began_it(browser, api):
    key = ok(api.post("/keys", json={}), 201)
    endings = {
        key["api_key"]: lambda: api.delete(f"/keys/{key['id']}"),
        PASSWORD: lambda: api.put("/password", json={"password": "another password"}),
    }
    for secret, end in endings.items():
        sign_in(browser, secret)
        ok(browser.get("/api/v1/works"))
        ok(end(), 204)
        refused(browser.get("/api/v1/works"), 401)


def test_another_site_cannot_sign_a_visitor_in(browser, server):
    for headers in ({"Sec-Fetch-Site": "cross-site"}, {"Origin": "https://other.example"}, {"Origin": "null"}):
        assert sign_in(browser, headers=headers).status_code == 403
    assert sign_in(browser, headers={"Origin": server.url}).status_code == 303


def test_wrong_guesses_lock_the_name_then_the_address_but_never_a_key(browser, api, monkeypatch):
    monkeypatch.setattr(signing_in, "MAX_GUESSES_FOR_NAME", 2)
    monkeypatch.setattr(signing_in, "MAX_GUESSES_FROM_ADDRESS", 4)
    guesses = [("wrong", "Studio"), (PASSWORD, "Studio"), ("wrong", "STUDIO"), (PASSWORD, "Studio")]
    guesses += [("wrong", "Nobody"), ("wrong", "Anybody")]
    responses = [sign_in(browser, *guess) for guess in guesses]
    assert [response.status_code for response in responses] == [401, 303, 401, 429, 401, 429]
    assert 0 < int(responses[-1].headers["Retry-After"]) <= 900
    assert sign_in(browser, api.headers["Authorization"].split()[1]).status_code == 303
