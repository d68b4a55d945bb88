"""Normalises page URLs, so that each page is fetched once and gets one finding."""

import re
from urllib.parse import urlsplit

from w3lib.url import safe_url_string

from backends.web.rate_limits import host_of

MAX_LENGTH = 8192

# Parameters that name the visitor or the campaign, never the page. "sid" and "s" also name stories and searches,
# so they count only with a value that looks like a token.
_VISITOR_PARAMETER = re.compile(
    r"(?:phpsessid|jsessionid|aspsessionid\w*|\w*session_?id|sessid|oscsid|zenid|cfid|cftoken|replytocom"
    r"|utm_\w+|fbclid|gclid|dclid|msclkid|yclid|igshid|mc_cid|mc_eid|_ga|_gl)(?:=.*)?"
    r"|(?:sid|sess|session)=(?:(?=.*\d)(?=.*[a-z])[a-z\d]{8,}|[a-z\d]{16,}|[a-f\d-]{36})|s=[a-f\d]{32}",
    re.IGNORECASE,
)
_SESSION_IN_PATH = re.compile(r";(?:jsessionid|phpsessid|sessionid|sid)=[^/;]*|/\(S\([a-z\d]{24}\)\)", re.IGNORECASE)
HOST_NAME = re.compile(r"(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?|[\da-f:.]+", re.ASCII)


def normalise_page_url(url: str) -> str | None:
    """Return the URL without fragment, credentials, session ids and tracking parameters.

    Return None if it is not a valid http(s) URL.
    """
    if len(url) > MAX_LENGTH:
        return None
    try:
        parts = urlsplit(safe_url_string(url))
        name, port = parts.hostname or "", parts.port
    except ValueError:
        return None
    if parts.scheme not in ("http", "https") or not HOST_NAME.fullmatch(name) or port == 0:
        return None
    authority = f"[{name}]" if ":" in name else name
    if port not in (None, 80 if parts.scheme == "http" else 443):
        authority += f":{port}"
    path = _SESSION_IN_PATH.sub("", parts.path) or "/"
    query = "&".join(pair for pair in parts.query.split("&") if not _VISITOR_PARAMETER.fullmatch(pair))
    address = f"{parts.scheme}://{authority}{path}{'?' if query else ''}{query}"
    if _SESSION_IN_PATH.search(parts.path):  # Taking it out can leave a dot segment, or another id.
        return normalise_page_url(address)
    return address if len(address) <= MAX_LENGTH else None


def home_of(url: str) -> str:
    """Return the URL's host without "www.". A crawl that starts at the URL stays on this host, its *home*."""
    return host_of(url).removeprefix("www.")


def is_local(url: str) -> bool:
    """Return whether a source's cursor names a file on the crawler's machine."""
    return url[:5].lower() == "file:"
