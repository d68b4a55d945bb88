"""Runs the lookups for some pages and files side by side. Every request goes through the guarded HTTP client."""

import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from ipaddress import ip_address

from backends.clock import DAY
from backends.connections import Backends
from backends.domains.hosts import host_of, is_ip_address, site_of
from backends.domains.parties import party_of
from backends.domains.public_suffixes import suffix_list
from backends.web.address_guard import AddressRefused
from backends.web.captures import Capture
from backends.web.client import FetchFailed
from backends.web.robots import RobotsCache
from rights.contacts.model import Contact, Contacts, Lookup, Role
from rights.contacts.platforms import CDN_FORMS, cdn_name, form_contact, platform_contact, search_contacts
from rights.contacts.rdap import Rdap, RdapFailed, RdapRecord
from rights.contacts.sites import find_site_contacts

FRESH_DAYS = 30
MAX_PARTIES = 3
MAX_HOSTS = 4
SITE_SECONDS = 30
PAGE_SECONDS = 10
MAX_PAGE_BYTES = 3 << 20
_MAX_PAUSE_SECONDS = 1.0


class PageFetcher:
    """Fetches a few pages for a person who is waiting. It obeys robots.txt, and gives up when its time is spent."""

    def __init__(self, backends: Backends, seconds: float) -> None:
        self._backends = backends
        self._robots = RobotsCache(backends)
        self._deadline = time.monotonic() + seconds
        self._pause = 0.0

    def __call__(self, url: str, max_bytes: int = MAX_PAGE_BYTES) -> Capture:
        if (left := self._deadline - time.monotonic()) <= 0:
            raise FetchFailed("timed_out", "The site was too slow for this page to be read.")
        self._check(url)
        time.sleep(self._pause)
        self._pause = min(self._backends.settings.crawl_delay, _MAX_PAUSE_SECONDS)
        seconds = min(left, PAGE_SECONDS)
        return self._backends.http.request(
            url, max_bytes=max_bytes, truncate=True, seconds=seconds, redirects=5, before_redirect=self._check
        )

    def _check(self, url: str) -> None:
        self._robots.rules(url).check(url)


@dataclass(frozen=True)
class Targets:
    """What to look up: a page of each party, and an address on each host that serves pages or files."""

    pages: list[str]
    served: list[str]
    files: frozenset[str]

    @classmethod
    def of(cls, page_urls: Sequence[str], file_urls: Sequence[str]) -> "Targets":
        """Choose what to look up.

        `file_urls` must leave out files on the owner's own sites, or the owner's own host would be named.
        """
        pages = _first_of_each(page_urls, lambda url: party_of(url).key)[:MAX_PARTIES]
        # A page's host can take the page down even when the picture is stored elsewhere.
        served = _first_of_each([*_first_of_each(file_urls, host_of)[: MAX_HOSTS - 1], *pages], host_of)
        return cls(pages, served[:MAX_HOSTS], frozenset(file_urls))

    def are_covered_by(self, contacts: Contacts, now: float) -> bool:
        """Return whether stored contacts are still good.

        They are not once old, or after a merge, a split or a new host.
        """
        sites = {lookup.subject for lookup in contacts.lookups if lookup.role == "site"}
        hosts = {lookup.subject for lookup in contacts.lookups if lookup.role in ("platform", "host", "cdn")}
        is_recent = contacts.looked_up_at is not None and now < contacts.looked_up_at + FRESH_DAYS * DAY
        is_same = sites == {party_of(url).key for url in self.pages} and hosts == set(map(host_of, self.served))
        return is_recent and is_same


def find_contacts(backends: Backends, targets: Targets, now: float, may_fetch: bool = True) -> Contacts:
    """Look up every target's contacts.

    Without `may_fetch`, only the registries are asked, and nothing is requested from the site.
    """
    steps: list[Callable[[], Lookup]] = [
        *(partial(_site, backends, url, may_fetch) for url in targets.pages),
        *(partial(_network, backends, url, url in targets.files, may_fetch) for url in targets.served),
        *(partial(_registrar, backends, url) for url in _first_of_each(targets.pages, site_of)),
    ]
    with ThreadPoolExecutor(len(steps) or 1) as threads:
        lookups = list(threads.map(lambda step: step(), steps))
    engines = Lookup(role="search", subject="Search engines", status="found", contacts=search_contacts())
    return Contacts(looked_up_at=now, lookups=[*lookups, engines])


def _first_of_each(urls: Iterable[str], name_of: Callable[[str], str]) -> list[str]:
    first: dict[str, str] = {}
    for url in urls:
        first.setdefault(name_of(url), url)
    return list(first.values())


def _site(backends: Backends, url: str, may_fetch: bool) -> Lookup:
    party = party_of(url)
    has_own_host = suffix_list()(host_of(url)).is_private or (
        party.platform and party.key.endswith(f".{party.platform}")
    )
    if platform_contact(url) and not has_own_host:
        detail = "The contact pages there are the platform's, not the account's. You can message the account yourself."
        return Lookup(role="site", subject=party.key, status="skipped", detail=detail)
    if not may_fetch:
        detail = "Copyhound has never read this site, and your quota of URLs does not allow it. The operator can."
        return Lookup(role="site", subject=party.key, status="failed", detail=detail)
    return find_site_contacts(url, PageFetcher(backends, SITE_SECONDS))


def _registrar(backends: Backends, url: str) -> Lookup:
    host, domain = host_of(url), site_of(url)
    is_shared = party_of(url).platform or platform_contact(url) or suffix_list()(host).is_private
    if is_shared or is_ip_address(host) or host.endswith("localhost"):
        detail = "The domain is a shared platform's." if is_shared else "The site has no registered domain."
        return Lookup(role="registrar", subject=domain, status="skipped", detail=detail)
    try:
        found = Rdap(backends).domain(domain)
    except RdapFailed as failure:
        return Lookup(role="registrar", subject=domain, status="failed", detail=str(failure))
    note = "A registrar does not store the picture. It may pass a complaint on to the domain's holder."
    return _lookup("registrar", domain, found, f"The RDAP record of {domain}", note)


def _network(backends: Backends, url: str, is_file: bool, may_fetch: bool) -> Lookup:
    host = host_of(url)
    if platform := platform_contact(url):
        return Lookup(role="platform", subject=host, status="found", contacts=[platform])
    try:
        address = backends.guard.resolve(host, 443)[0]
        if not (backends.settings.rdap_url or ip_address(address).is_global):
            return Lookup(role="host", subject=host, status="skipped", detail="It is on a private network.")
        found = Rdap(backends).network(address)
    except (OSError, AddressRefused):
        return Lookup(role="host", subject=host, status="failed", detail=f"No public address was found for {host}.")
    except RdapFailed as failure:
        return Lookup(role="host", subject=host, status="failed", detail=str(failure))
    source = f"The RDAP record of {address}, which serves the {'picture' if is_file else 'page'} from {host}"
    headers = _header_names(backends, url) if may_fetch else set()
    if not (cdn := cdn_name(f"{found.name} {found.network_name}", headers)):
        return _lookup("host", host, found, source)
    note = f"{cdn} is a CDN and not the host. It relays the files, and may pass a notice on or tell you the host."
    lookup = _lookup("cdn", host, found, source, note)
    forms = [form_contact("cdn", cdn, CDN_FORMS[cdn], note)] if cdn in CDN_FORMS else []
    return lookup.model_copy(
        update={"contacts": [*forms, *lookup.contacts], "detail": f"{note} {lookup.detail}".strip()}
    )


def _header_names(backends: Backends, url: str) -> set[str]:
    """Return a response's header names. Some CDNs run on a cloud's ordinary networks, and show only there."""
    try:
        response = PageFetcher(backends, PAGE_SECONDS)(url, max_bytes=1)
    except FetchFailed:
        return set()
    return {name.lower() for name, _ in response.headers} if host_of(response.url) == host_of(url) else set()


def _lookup(role: Role, subject: str, found: RdapRecord, source: str, note: str = "") -> Lookup:
    name = found.name or found.network_name or f"The {role} of {subject}"
    contacts = [
        Contact(role=role, name=name, email=email, phone=found.phone, source=source, source_url=found.url, note=note)
        for email in found.emails
    ]
    if contacts:
        return Lookup(role=role, subject=subject, status="found", contacts=contacts)
    detail = f"{name}: the record {'withholds its' if found.is_redacted else 'gives no'} abuse address. See {found.url}"
    return Lookup(role=role, subject=subject, status="none", detail=detail)
