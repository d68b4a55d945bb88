"""Decides which of a page's redirects are followed within its visit, so that the visit's cookies go along.

Any other redirect goes through the frontier, which fetches a page with many addresses once but never returns to one.
"""

import json
from contextlib import suppress
from urllib.parse import parse_qsl, urljoin, urlsplit

from backends.captures import Capture
from backends.cookies import Cookie, CookieJar
from backends.politeness import host_of
from crawler.addresses import page_address
from crawler.frontier import Entry
from crawler.harvest.urls import same_site
from crawler.runs import Run


def stays_in_visit(run: Run, entry: Entry, cookies: CookieJar, redirect: Capture, target: str) -> bool:
    """Return whether the redirect may be a detour that sets or tests a cookie, and then leads back to the page."""
    if page_address(target) == entry.url:
        return True  # Also the same page with a session id added.
    if redirect.status in (301, 308) and page_address(redirect.url) == entry.url:
        return False
    if not run.fetches_part(target, entry.home):
        return False
    return _names_page(target, entry.url) or (bool(cookies) and same_site(target, entry.url))


def cookies_of(entry: Entry) -> CookieJar:
    """Return the cookies that are stored in a frontier entry."""
    return CookieJar([Cookie(**fields) for fields in json.loads(entry.cookies or "[]")])


def as_text(cookies: CookieJar) -> str:
    """Serialise the jar as JSON, for `Entry.cookies`."""
    return json.dumps([vars(cookie) for cookie in cookies.cookies]) if cookies else ""


def _names_page(target: str, page_url: str) -> bool:
    """Return whether the target's query holds the page's address, as in `/gate?next=/page`."""
    is_same_host = host_of(target) == host_of(page_url)
    for _, value in parse_qsl(urlsplit(target).query):
        with suppress(ValueError):
            if (is_same_host or "//" in value) and "/" in value and page_address(urljoin(page_url, value)) == page_url:
                return True
    return False
