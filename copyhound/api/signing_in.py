"""Signing in to the console: the limit on guesses, and the session's cookie."""

from math import ceil
from typing import Any
from urllib.parse import urlsplit

from fastapi import HTTPException, Request, Response

from backends.redis_store.keys import digest, key
from backends.redis_store.scripts import Script
from copyhound.api.limits import MAX_GUESSES_FOR_NAME, MAX_GUESSES_FROM_ADDRESS, SIGN_IN_WINDOW_SECONDS
from copyhound.api.services import services_of
from copyhound.api.sessions import COOKIE, SESSION_SECONDS
from rights.accounts.credentials import Principal
from rights.texts import folded

MAX_RESET_REQUESTS = 10
# Counts a guess before it is checked, so that many at once cannot pass the limit. Replies with the seconds to wait.
_COUNT_ATTEMPT = Script("""
if tonumber(redis.call('GET', KEYS[1]) or 0) >= tonumber(ARGV[1]) then
  return math.max(1, redis.call('TTL', KEYS[1]))
end
if redis.call('INCR', KEYS[1]) == 1 then redis.call('EXPIRE', KEYS[1], ARGV[2]) end
return 0
""")
_UNCOUNT_ATTEMPT = Script("if redis.call('EXISTS', KEYS[1]) == 1 then redis.call('DECR', KEYS[1]) end")


def identify(request: Request, name: str, secret: str) -> Principal:
    """Authenticate by API key, or by name and password. Refuses with 401, or with 429 after too many wrong guesses."""
    refuse_other_sites(request)
    services = services_of(request)
    # A key cannot be guessed, so it works even while a stranger's guesses keep the password locked.
    if principal := services.credentials.authenticate(secret.strip()):
        return principal
    if not (principal := _try_password(request, name, secret)):
        raise HTTPException(401, "That name and password, or that API key, is not right.")
    return principal


def check_current_password(request: Request, principal: Principal, secret: str) -> None:
    """Refuse with 403 unless `secret` is the principal's password or one of their API keys.

    A wrong one counts as a guess, and leaves the session as it is.
    """
    holder = services_of(request).credentials.authenticate(secret.strip()) or _try_password(
        request, principal.name, secret
    )
    if not holder or holder.owner_id != principal.owner_id:
        raise HTTPException(403, "The current password is not right, so nothing was changed.")


def limit_reset_requests(request: Request) -> None:
    """Rate-limit password resets by IP address only. A limit by email address could reveal which accounts exist."""
    counter = _attempts_key("reset", request.client.host if request.client else "")
    if wait := _COUNT_ATTEMPT(
        services_of(request).backends.redis, [counter], [MAX_RESET_REQUESTS, SIGN_IN_WINDOW_SECONDS]
    ):
        raise HTTPException(429, f"Too many requests. Try again in {ceil(wait / 60)} min.")


def _try_password(request: Request, name: str, password: str) -> Principal | None:
    services = services_of(request)
    limits = {_attempts_key("address", request.client.host if request.client else ""): MAX_GUESSES_FROM_ADDRESS}
    if name.strip():
        limits[_attempts_key("name", folded(name))] = MAX_GUESSES_FOR_NAME
    for counter, most in limits.items():
        if wait := _COUNT_ATTEMPT(services.backends.redis, [counter], [most, SIGN_IN_WINDOW_SECONDS]):
            detail = f"Too many wrong attempts. Try again in {ceil(wait / 60)} min, or sign in with an API key."
            raise HTTPException(429, detail, {"Retry-After": str(wait)})
    if principal := services.credentials.sign_in(name, password):
        for counter in limits:
            _UNCOUNT_ATTEMPT(services.backends.redis, [counter], [])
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
    """Return the cookie's options. SameSite is Lax so that links in alerts open signed in; no GET changes a record."""
    public_scheme = urlsplit(services_of(request).backends.settings.public_url or "").scheme
    return {"httponly": True, "samesite": "lax", "secure": "https" in (request.url.scheme, public_scheme)}


def refuse_other_sites(request: Request) -> None:
    """Refuse cross-site requests. Sign-in has no CSRF token, so another site could sign a visitor in to its account."""
    origin, fetch_site = request.headers.get("Origin"), request.headers.get("Sec-Fetch-Site")
    public_url = services_of(request).backends.settings.public_url or ""
    own_hosts = {request.headers.get("Host"), urlsplit(public_url).netloc} - {""}
    if (
        fetch_site not in ("same-origin", "none")
        if fetch_site
        else origin and origin.partition("://")[2] not in own_hosts
    ):
        raise HTTPException(403, "Sign in from the console's own page.")


def _attempts_key(kind: str, who: str) -> str:
    return key(f"guesses:{kind}:{digest(who)}")
