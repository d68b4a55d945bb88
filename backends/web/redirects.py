"""Reads redirects, for the callers that follow them one hop at a time."""

from backends.web.captures import REDIRECT_STATUSES, Capture
from backends.web.client import FetchFailed

MAX_REDIRECTS = 10
NOT_A_WEB_ADDRESS = "It redirects to something that is not an http or https address."


def location_of(capture: Capture) -> str | None:
    """Return the URL that a response redirects to, or None. Raises `FetchFailed` if it is not an http(s) URL."""
    if capture.status not in REDIRECT_STATUSES or not capture.header("Location"):
        return None
    if not (target := capture.redirect_target or "").lower().startswith(("http://", "https://")):
        raise FetchFailed("bad_url", NOT_A_WEB_ADDRESS)
    return target
