"""Decides which of a page's redirects are followed within its visit, so that the visit's cookies go along.

Any other redirect goes through the frontier, which fetches a page with many addresses once but never returns to one.
"""

import json
from contextlib import suppress
from urllib.parse import parse_qsl, urljoin, urlsplit

from backends.web.captures import Capture
from backends.web.cookies import Cookie, CookieJar
from backends.web.rate_limits import host_of
from crawler.harvest.urls import same_site
from crawler.scheduling.frontier import FrontierEntry
from crawler.scheduling.runs import CrawlRun
from crawler.urls.normalization import normalise_page_url


def should_follow_inline(
    run: CrawlRun, entry: FrontierEntry, cookies: CookieJar, redirect: Capture, target: str
) -> bool:
    """Return whether the redirect may be a detour that sets or tests a cookie, and then leads back to the page."""
    if normalise_page_url(target) == entry.url:
        return True  # Also the same page with a session id added.
    if redirect.status in (301, 308) and normalise_page_url(redirect.url) == entry.url:
        return False
    if not run.fetches_part(target, entry.home):
        return False
    return _names_page(target, entry.url) or (bool(cookies) and same_site(target, entry.url))


def cookies_of(entry: FrontierEntry) -> CookieJar:
    """Return the cookies that are stored in a frontier entry."""
    return CookieJar([Cookie(**fields) for fields in json.loads(entry.cookies or "[]")])


def cookies_to_json(cookies: CookieJar) -> str:
    """Serialise the jar as JSON, for `Entry.cookies`."""
    return json.dumps([vars(cookie) for cookie in cookies.cookies]) if cookies else ""


def _names_page(target: str, page_url: str) -> bool:
    """Return whether the target's query holds the page's address, as in `/gate?next=/page`."""
    is_same_host = host_of(target) == host_of(page_url)
    for _, value in parse_qsl(urlsplit(target).query):
        with suppress(ValueError):
            if (
                (is_same_host or "//" in value)
                and "/" in value
                and normalise_page_url(urljoin(page_url, value)) == page_url
            ):
                return True
    return False
