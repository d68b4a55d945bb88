import pytest

from copyhound.api.limits import MAX_GUESSES_FOR_NAME
from copyhound.api.sessions import COOKIE
from rights.accounts.credentials import Credentials

PASSWORD = "a long password"


@pytest.fixture
def stranger(server):
    return server.client("")


def test_a_password_or_a_key_signs_in_and_leads_back_to_the_page_that_was_wanted(backends, studio, stranger):
    Credentials(backends).set_password(studio.owner.id, PASSWORD)
    _, key = Credentials(backends).add_key(studio.owner.id)
    assert stranger.get("/works?search=a+b").headers["Location"] == "/sign-in?next=%2Fworks%3Fsearch%3Da%2Bb"

    for fields in ({"name": " studio", "secret": PASSWORD}, {"secret": f"{key} "}):
        stranger.cookies.clear()
        answer = stranger.post("/sign-in", data=fields | {"next": "/works?search=a+b"})
        assert (answer.status_code, answer.headers["Location"]) == (303, "/works?search=a+b")
        assert "Harbour" in stranger.get("/works").text

    for elsewhere in ("//example.org", "/\\example.org", "https://example.org", "/\t/example.org", "javascript:0", ""):
        assert stranger.post("/sign-in", data={"secret": key, "next": elsewhere}).headers["Location"] == "/"


def test_refusals_say_why_and_begin_no_session(backends, studio, stranger):
    _, key = Credentials(backends).add_key(studio.owner.id)
    assert "link has expired" in stranger.get("/sign-in?token=old").text
    assert stranger.post("/sign-in", data={"secret": key}, headers={"Sec-Fetch-Site": "cross-site"}).status_code == 403
    assert stranger.post("/sign-in", data={"secret": "x" * 40_000}).status_code == 413
    assert stranger.post("/sign-in", files={"secret": b"x"}).status_code == 400

    guesses = [
        stranger.post("/sign-in", data={"name": "Studio", "secret": "wrong"}) for _ in range(MAX_GUESSES_FOR_NAME + 1)
    ]
    assert [guess.status_code for guess in guesses] == [401] * MAX_GUESSES_FOR_NAME + [429]
    assert 'value="Studio"' in guesses[0].text
    assert "Too many" in guesses[-1].text and guesses[-1].headers["Retry-After"]
    assert not stranger.cookies


def test_a_change_needs_the_pages_token_and_signing_out_ends_the_session(server, studio, owner):
    finding, cookie = studio.see(), owner.client.cookies[COOKIE]
    token = {"X-CSRF-Token": owner.open("/").find(".//meta[@name='csrf-token']").get("content")}

    for headers, status, state in (({}, 403, "new"), (token, 200, "dismissed")):
        answer = owner.client.patch(f"/api/v1/findings/{finding.id}", json={"state": "dismissed"}, headers=headers)
        assert (answer.status_code, studio.findings.get(finding.id).state) == (status, state)

    assert owner.client.post("/sign-out").status_code == 403
    assert owner.client.post("/sign-out", headers=token).status_code == 204
    assert server.client("", cookies={COOKIE: cookie}).get("/").headers["Location"] == "/sign-in"
