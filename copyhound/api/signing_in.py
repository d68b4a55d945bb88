"""Signing in to the console: the limit on guesses, and the session's cookie."""

from math import ceil
from typing import Any
from urllib.parse import urlsplit

from fastapi import HTTPException, Request, Response

from backends.keys import digest, key
from backends.scripts import Script
from copyhound.api.limits import MAX_GUESSES_FOR_NAME, MAX_GUESSES_FROM_ADDRESS, SIGN_IN_WINDOW_SECONDS
from copyhound.api.services import services_of
from copyhound.api.sessions import COOKIE, SESSION_SECONDS
from rights.credentials import Principal
from rights.texts import folded

MAX_RESET_REQUESTS = 10
# Counts a guess before it is checked, so that many at once cannot pass the limit. Replies with the seconds to wait.
_GUESS = Script("""
if tonumber(redis.call('GET', KEYS[1]) or 0) >= tonumber(ARGV[1]) then
  return math.max(1, redis.call('TTL', KEYS[1]))
end
if redis.call('INCR', KEYS[1]) == 1 then redis.call('EXPIRE', KEYS[1], ARGV[2]) end
return 0
""")
_TAKE_BACK = Script("if redis.call('EXISTS', KEYS[1]) == 1 then redis.call('DECR', KEYS[1]) end")


def identify(request: Request, name: str, secret: str) -> Principal:
    """By an API key, or by a name and its password. Refuses with 401, or with 429 after too many wrong guesses."""
    refuse_other_sites(request)
    services = services_of(request)
    # A key cannot be guessed, so it works even while a stranger's guesses keep the password locked.
    if principal := services.credentials.authenticate(secret.strip()):
        return principal
    if not (principal := _guess(request, name, secret)):
        raise HTTPException(401, "That name and password, or that API key, is not right.")
    return principal


def check_current_password(request: Request, principal: Principal, secret: str) -> None:
    """One of the principal's API keys will do too. A wrong one counts as a guess, and leaves the session as it is."""
    holder = services_of(request).credentials.authenticate(secret.strip()) or _guess(request, principal.name, secret)
    if not holder or holder.owner_id != principal.owner_id:
        raise HTTPException(403, "The current password is not right, so nothing was changed.")


def limit_reset_requests(request: Request) -> None:
    """By the visitor's address only. A limit on what they typed would be one more thing that tells accounts apart."""
    counter = _guesses("reset", request.client.host if request.client else "")
    if wait := _GUESS(services_of(request).backends.redis, [counter], [MAX_RESET_REQUESTS, SIGN_IN_WINDOW_SECONDS]):
        raise HTTPException(429, f"Too many requests. Try again in {ceil(wait / 60)} min.")


def _guess(request: Request, name: str, password: str) -> Principal | None:
    services = services_of(request)
    limits = {_guesses("address", request.client.host if request.client else ""): MAX_GUESSES_FROM_ADDRESS}
    if name.strip():
        limits[_guesses("name", folded(name))] = MAX_GUESSES_FOR_NAME
    for counter, most in limits.items():
        if wait := _GUESS(services.backends.redis, [counter], [most, SIGN_IN_WINDOW_SECONDS]):
            detail = f"Too many wrong attempts. Try again in {ceil(wait / 60)} min, or sign in with an API key."
            raise HTTPException(429, detail, {"Retry-After": str(wait)})
    if principal := services.credentials.sign_in(name, password):
        for counter in limits:
            _TAKE_BACK(services.backends.redis, [counter], [])
    return principal


def start_session(request: Request, response: Response, principal: Principal) -> None:
    sessions = services_of(request).sessions
    if earlier := request.cookies.get(COOKIE):
        sessions.end(earlier)
    response.set_cookie(COOKIE, sessions.begin(principal), max_age=SESSION_SECONDS, **_cookie_options(request))


def end_session(request: Request, response: Response) -> None:
    services_of(request).sessions.end(request.cookies.get(COOKIE, ""))
    response.delete_cookie(COOKIE, **_cookie_options(request))


def _cookie_options(request: Request) -> dict[str, Any]:
    """Lax, so that a link in an alert opens the console signed in. No GET changes a record."""
    public_scheme = urlsplit(services_of(request).backends.settings.public_url or "").scheme
    return {"httponly": True, "samesite": "lax", "secure": "https" in (request.url.scheme, public_scheme)}


def refuse_other_sites(request: Request) -> None:
    """There is no CSRF token before there is a session, and another site could sign a visitor in as its author."""
    origin, fetch_site = request.headers.get("Origin"), request.headers.get("Sec-Fetch-Site")
    public_url = services_of(request).backends.settings.public_url or ""
    own_hosts = {request.headers.get("Host"), urlsplit(public_url).netloc} - {""}
    if (
        fetch_site not in ("same-origin", "none")
        if fetch_site
        else origin and origin.partition("://")[2] not in own_hosts
    ):
        raise HTTPException(403, "Sign in from the console's own page.")


def _guesses(kind: str, who: str) -> str:
    return key(f"guesses:{kind}:{digest(who)}")
