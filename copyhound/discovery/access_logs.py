"""Leads from an owner's access log: the referrer of a request for a picture names who shows that picture.

Nothing of a line is kept but its referrer, and no message quotes a line, so no visitor's address leaves this module.
"""

import ipaddress
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from urllib.parse import unquote, urlsplit

from backends.errors import InputRefused
from copyhound.discovery.access_logs_formats import LineParser, LogFile, LoggedRequest
from copyhound.discovery.lead_lists import ParsedLeads
from crawler.harvest.urls import kind_by_name, kind_by_type
from crawler.urls.normalization import normalise_page_url
from rights.discovery.model import NewLead
from rights.rules.domains import covers, host_of, normalise_site

PROVIDER = "access-log"
MAX_SITES = 10_000
MAX_PAGES_PER_SITE = 50
MAX_PAGES = 20_000
MAX_REFERRER_CHARACTERS = 2048
_MAX_LINES_LISTED = 5
_LINES_BEFORE_GIVING_UP = 100_000
_FORMATS = "Apache's or nginx's combined format, CloudFront's, or JSON lines from Caddy or Cloudflare"
_COUNTRY = r"(?:com?\.)?[a-z]{2,3}"
# Whole host names only: sites.google.com and tieba.baidu.com carry other people's pages.
_SEARCH_OR_MAIL = re.compile(
    rf"(?:(?:www\d?|m|images?|lens|search|encrypted|news|mail|cn|html|lite|pic|wap)\.)*"
    rf"(?:(?:google|yandex)\.{_COUNTRY}|(?:bing|duckduckgo|baidu|qwant|startpage|sogou|so|ask|tineye|kagi|mojeek)\.com"
    r"|ecosia\.org|ya\.ru|perplexity\.ai)"
    rf"|(?:[\w-]+\.)*(?:search|mail)\.(?:yahoo|aol|brave|naver|daum|seznam|proton)\.{_COUNTRY}"
    r"|outlook\.(?:live|office|office365)\.com"
)
_ICON = re.compile(r"\.ico$|/(?:favicon|apple-touch-icon)[^/]*$", re.IGNORECASE)
_PICTURE_IN_QUERY = re.compile(r"[.=](?:jpe?g|png|webp|avif|gif)(?:&|$)", re.IGNORECASE)
_LEFT_OUT = {
    "own": "from your own sites",
    "search": "from search engines and webmail",
    "failed": "that your server refused or failed",
    "unusable": "whose referrer is no web page",
    "unnamed": "without a referrer",
}


def read_access_log(path: Path | str, own_domains: Iterable[str] = (), file_name: str | None = None) -> ParsedLeads:
    """Return leads for the pages and sites that requested pictures, those with the most requests first.

    `file_name` is what messages call the file. Raises InputRefused if no line could have named a referrer.
    """
    name, log = file_name or Path(path).name, LogFile(Path(path))
    parser, referrers = LineParser(), _Referrers(own_domains)
    requests = without_field = unreadable = 0
    first_unreadable: list[str] = []
    for number, line in enumerate(log, 1):
        if not (line := line.strip(" \ufeff\0\x1a\r")) or line.isspace():
            continue
        if line.startswith("#"):
            parser.read_comment(line)
        elif request := parser.parse(line):
            requests += 1
            without_field += request.referrer is None
            referrers.add(request)
        else:
            unreadable += 1
            if unreadable <= _MAX_LINES_LISTED:
                first_unreadable.append(f"{number:,}")
            if not requests and unreadable == _LINES_BEFORE_GIVING_UP:
                break
    if not requests:
        fault = "is damaged or cut short" if log.is_damaged else "has no line in a known format"
        raise InputRefused(f"{name} {fault if unreadable or log.is_damaged else 'holds no requests'}. Give {_FORMATS}.")
    if without_field == requests:
        raise InputRefused(
            f"{name} does not record referrers. Use the combined log format, or add the field cs(Referer) "
            "in CloudFront or ClientRequestReferer in Cloudflare."
        )
    notes = [f"{name} has {_counted(requests, 'request')}, {referrers.picture_requests:,} of them for pictures."]
    if unreadable:
        lines = ", ".join(first_unreadable) + (" and more" if unreadable > _MAX_LINES_LISTED else "")
        notes.append(f"{_counted(unreadable, 'line')} could not be read (line {lines}).")
    if without_field:
        notes.append(f"The format of {_counted(without_field, 'line')} does not record the referrer.")
    if log.is_damaged:
        notes.append(f"{name} is damaged or cut short. Only the lines before that point were read.")
    return ParsedLeads(referrers.leads(), notes + referrers.notes(), unreadable)


@dataclass
class _Site:
    requests: int = 0  # Those that name no page, or a page past the limits.
    pages: Counter[str] = field(default_factory=Counter)


class _Referrers:
    """Counts requests for pictures by referrer, up to fixed numbers of sites and pages."""

    def __init__(self, own_domains: Iterable[str]) -> None:
        self._own = [normalise_site(domain) for domain in own_domains]
        self._classify = lru_cache(maxsize=4096)(self._classify_uncached)
        self._sites: dict[str, _Site] = {}
        self._pages = self._over_limit = self.picture_requests = 0
        self._left_out: Counter[str] = Counter()

    def add(self, request: LoggedRequest) -> None:
        if not _is_for_picture(request):
            return
        self.picture_requests += 1
        if not request.referrer or request.referrer == "-":
            self._left_out["unnamed"] += 1
            return
        referrer = request.referrer
        if len(referrer) > MAX_REFERRER_CHARACTERS:
            referrer = "/".join(referrer[:MAX_REFERRER_CHARACTERS].split("/")[:3])
        reason, origin, page = self._classify(referrer, request.host[:256])
        if not reason and not 200 <= request.status < 400:
            reason = "failed"
        if not reason and _contains_client_address(origin, request.client):
            reason = "unusable"
        if reason:
            self._left_out[reason] += 1
        else:
            self._count(origin, origin if _contains_client_address(page, request.client) else page)

    def leads(self) -> list[NewLead]:
        counted = [(site.requests, NewLead(origin, "site", PROVIDER)) for origin, site in self._sites.items()]
        for site in self._sites.values():
            counted += [(requests, NewLead(page, "page", PROVIDER)) for page, requests in site.pages.items()]
        return [lead for requests, lead in sorted(counted, key=lambda pair: -pair[0]) if requests]

    def notes(self) -> list[str]:
        parts = [f"{self._left_out[reason]:,} {words}" for reason, words in _LEFT_OUT.items() if self._left_out[reason]]
        notes = [f"Requests for pictures that gave no lead: {', '.join(parts)}."] if parts else []
        if self._over_limit:
            notes.append(
                f"The log names more than {MAX_SITES:,} sites, and {_counted(self._over_limit, 'request')} from the "
                "later ones gave no lead. Split the log to read those."
            )
        return notes

    def _count(self, origin: str, page: str) -> None:
        if origin not in self._sites and len(self._sites) == MAX_SITES:
            self._over_limit += 1
            return
        site = self._sites.get(origin) or self._sites.setdefault(origin, _Site())
        has_room = len(site.pages) < MAX_PAGES_PER_SITE and self._pages < MAX_PAGES
        if page != origin and (page in site.pages or has_room):
            self._pages += page not in site.pages
            site.pages[page] += 1
        else:
            site.requests += 1

    def _classify_uncached(self, referrer: str, served_host: str) -> tuple[str, str, str]:
        """Return (reason, origin, page). The reason is "" unless the referrer is to be left out."""
        if not (page := normalise_page_url(referrer.strip())):
            return "unusable", "", ""
        parts = urlsplit(page)
        served = re.sub(r"^www\.|:(?:80|443)$", "", served_host.lower())
        if parts.netloc.removeprefix("www.") == served or any(covers(site, page) for site in self._own):
            return "own", "", ""
        if _SEARCH_OR_MAIL.fullmatch(host_of(page)):
            return "search", "", ""
        origin = f"{parts.scheme}://{parts.netloc}/"
        # A stylesheet is the referrer of its background pictures, but only a page shows them.
        return "", origin, origin if parts.path.endswith(".css") else page


def _is_for_picture(request: LoggedRequest) -> bool:
    path, _, query = request.target.partition("?")
    if request.method != "GET" or _ICON.search(path):
        return False
    if kind_by_type(request.media_type) or kind_by_name(path) in ("picture", "video"):
        return True
    # A resizing service names the picture in its query. So may a page, which a logged type gives away.
    return len(request.media_type) < 2 and bool(_PICTURE_IN_QUERY.search(query))


def _contains_client_address(url: str, client: str) -> bool:
    for word in client[:512].replace(",", " ").split():
        if len(word) > 2 and word in unquote(url):
            with suppress(ValueError):
                # A log behind a proxy on the same machine names loopback for every visitor.
                if not ipaddress.ip_address(word).is_loopback:
                    return True
    return False


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
