"""Sites: reading them as people type them, and telling whether a page is on one.

A site is a domain ("example.org", subdomains included) or a URL prefix ("example.org/blog").
Scheme, port and a leading "www." never tell two sites apart.
"""

import re
from urllib.parse import SplitResult, unquote

from backends.domains.hosts import host_of as host_of
from backends.domains.hosts import is_ip_address, registrable_domain, split_url
from backends.domains.hosts import site_of as site_of
from backends.errors import InputRefused

_HOST_NAME = re.compile(r"(?=.{1,253}$)(?:[a-z0-9_-]{1,63}\.)+(?!\d+$)[a-z0-9-]{1,63}|localhost")


def normalise_domain(text: str) -> str:
    """Return the domain in `text`, which may be a whole URL: lower case, ASCII, without "www." or "*."."""
    host = host_of(text.strip()).removeprefix("*.").removeprefix(".")
    is_email = "@" in text and "/" not in text
    if is_email or not (is_ip_address(host) or _HOST_NAME.fullmatch(host)):
        raise InputRefused(f"{text[:80]!r} is not a domain. Write it like example.org.")
    # In www.gov.uk the "www" is the site's own name.
    if host.startswith("www.") and registrable_domain(host) not in (host, "") and "." in host[4:]:
        return host[4:]
    return host


def normalise_site(text: str) -> str:
    """Like `normalise_domain`, but a path is kept and makes a URL prefix."""
    return normalise_domain(text) + _location(split_url(text.strip()))


def covers(site: str, url: str) -> bool:
    """Return whether `url` is on a normalised site.

    A prefix ends at a path boundary: /blog does not cover /blogroll.
    """
    domain, slash, path = site.partition("/")
    host = host_of(url)
    if not slash:
        return host == domain or host.endswith(f".{domain}")
    location, prefix = _location(split_url(url)), slash + path
    following = location[len(prefix) : len(prefix) + 1]
    return host in (domain, f"www.{domain}") and location.startswith(prefix) and following in ("", "/", "?", "&")


def _location(parts: SplitResult) -> str:
    path = unquote(parts.path).rstrip("/")
    return f"{path or '/'}?{unquote(parts.query)}" if parts.query else path
