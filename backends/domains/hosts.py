"""The host and the registrable domain of a URL, however it is written."""

import ipaddress
import re
from functools import lru_cache
from urllib.parse import SplitResult, urlsplit

import idna

from backends.domains.public_suffixes import suffix_list

_SCHEME = re.compile(r"([a-z][a-z0-9+.-]*:)?//", re.IGNORECASE)


def site_of(url: str) -> str:
    """Return the registrable domain of `url`.

    Tenants of a shared host, such as name.github.io, are sites of their own.
    """
    host = host_of(url)
    return registrable_domain(host) or host


@lru_cache(maxsize=1024)
def host_of(url: str) -> str:
    """Return the host of `url` in lower-case ASCII, or "" if it has none."""
    try:
        host = split_url(url).hostname or ""
        if not host.isascii():
            labels = idna.uts46_remap(host, std3_rules=False).split(".")
            host = ".".join(label if label.isascii() else idna.alabel(label).decode() for label in labels)
    except ValueError:
        return ""
    return host.removesuffix(".")


def split_url(url: str) -> SplitResult:
    """Like `urlsplit`, but also accepts a bare host name or IP address."""
    if ":" in url and is_ip_address(url):
        url = f"[{url}]"
    return urlsplit(url if _SCHEME.match(url) else f"//{url}")


def is_ip_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


def registrable_domain(host: str) -> str:
    """Return the domain one label below the public suffix, or "" for an address or a bare suffix."""
    if is_ip_address(host):
        return ""
    parts = suffix_list()(host)
    return parts.top_domain_under_public_suffix if parts.suffix else ".".join(host.split(".")[-2:])
