"""Finds a site's own contacts, by following its links to an imprint, a contact page or a copyright policy."""

import re
from collections.abc import Callable, Iterator
from urllib.parse import urljoin, urlsplit

from backends.domains.parties import party_of
from backends.web.captures import Capture
from backends.web.client import FetchFailed
from rights.contacts.model import Contact, Lookup
from rights.contacts.pages import ContactPage, Link, Mention, read_contact_page
from rights.contacts.vocabulary import PAGE_KINDS, PageKind
from rights.rules.domains import host_of, site_of

Fetch = Callable[[str], Capture]  # Returns a response of any status, or raises `FetchFailed`.

MAX_PAGES = 8
MAX_CONTACTS = 8
_USUAL_PATHS: dict[str, PageKind] = {"contact": "contact", "impressum": "imprint", "dmca": "copyright"}
_SOURCES: dict[PageKind | None, str] = {
    "copyright": "The site's copyright policy",
    "imprint": "The site's imprint",
    "contact": "The site's contact page",
    "about": "The site's page about itself",
    "terms": "The site's terms or privacy policy",
    None: "The header, footer or contact box of a page",
}
_FOR_COPYRIGHT = re.compile(r"(?:dmca|copyright|abuse|legal|takedown|rights|recht|urheber|juridique|ip\b).*")
_GENERAL = re.compile(r"(?:info|[ck]onta[ck]?t|hello|hallo|mail|office|post|reda[ck]|editor|webmaster|admin).*")
_FOR_OTHER_MATTERS = re.compile(
    r"(?:jobs?|careers?|bewerbung|karriere|ads?\b|advertis|anzeigen|werbung|sales|press|privacy|datenschutz|dpo|abo\b"
    r"|subscri|newsletter|billing|orders?\b|tips?\b|security).*"
)


def find_site_contacts(page_url: str, fetch: Fetch) -> Lookup:
    """Starts at a page of the site and at its front page, and reads at most `MAX_PAGES` pages."""
    return _Search(page_url, fetch).run()


class _Search:
    def __init__(self, page_url: str, fetch: Fetch) -> None:
        self._start, self._fetch = page_url, fetch
        self._party = party_of(page_url)
        self._asked: set[str] = set()
        self._links: dict[str, Link] = {}
        self._pages: list[tuple[str, PageKind | None, ContactPage]] = []
        self._failures: list[str] = []

    def run(self) -> Lookup:
        account_path = self._party.key.partition("/")[2]
        front = urljoin(self._start, f"/{account_path}/" if account_path else "/")
        for url in (self._start, front):
            self._read(url, None)
        while len(self._asked) < MAX_PAGES and (link := self._next_link()):
            self._read(link.url, link.kind)
        if self._pages and not self._links:
            for path, kind in _USUAL_PATHS.items():
                self._read(urljoin(front, path), kind, is_guess=True)
        return self._result()

    def _is_own(self, url: str) -> bool:
        return party_of(url).key == self._party.key

    def _next_link(self) -> Link | None:
        """Return the next link to follow.

        One page of each kind is read before a second of any. Terms are read only for want of an address.
        """
        kinds = PAGE_KINDS[:3] if any(contact.email for contact in self._contacts()) else PAGE_KINDS
        read = [link.kind for link in self._links.values() if link.url in self._asked]
        waiting = [
            link
            for link in self._links.values()
            if link.url not in self._asked and link.kind in kinds and self._is_own(link.url)
        ]
        return min(waiting, key=lambda link: (read.count(link.kind), kinds.index(link.kind)), default=None)

    def _read(self, url: str, kind: PageKind | None, is_guess: bool = False) -> None:
        if url in self._asked:
            return None
        self._asked.add(url)
        try:
            capture = self._fetch(url)
        except FetchFailed as failure:
            return self._failed(url, failure.detail)
        if capture.status in (404, 410) or (is_guess and urlsplit(capture.url).path in ("", "/")):
            return None
        if capture.status >= 300:
            return self._failed(url, f"The site answered HTTP {capture.status}.")
        if not self._is_own(capture.url):
            return self._failed(url, f"It redirects to another site, {host_of(capture.url)}.")
        if capture.media_type not in ("text/html", "application/xhtml+xml", "text/plain", ""):
            return self._failed(url, "It is not a web page, so it was not read.") if kind else None
        page = read_contact_page(capture)
        if page.gap:
            self._failed(url, f"It could not be read whole: {page.gap}.")
        # Some sites answer every address with their front page.
        if not (is_guess and any(page == earlier for _, _, earlier in self._pages)):
            self._pages.append((capture.url, kind, page))
        for link in page.links[:50]:
            self._links.setdefault(link.url, link)
        return None

    def _failed(self, url: str, reason: str) -> None:
        self._failures.append(f"{url[:200]}: {reason}")

    def _contacts(self) -> list[Contact]:
        ranked = [
            (self._rank(mention, kind), self._contact(mention, url, kind))
            for url, kind, page in self._pages
            for mention in page.mentions
            # An article may quote anybody's address, and terms name many firms.
            if mention.is_in_frame or (kind and (kind != "terms" or self._is_at_the_site(mention)))
        ]
        best: dict[str, Contact] = {}
        for _, contact in sorted(ranked, key=lambda pair: pair[0]):
            best.setdefault(contact.email, contact)
        return list(best.values())[:MAX_CONTACTS]

    def _is_at_the_site(self, mention: Mention) -> bool:
        """Return whether an address has the site's domain name, under any suffix (example.de, example.com)."""
        site = site_of(mention.address.rpartition("@")[2])
        return not self._party.platform and site.partition(".")[0] == site_of(self._start).partition(".")[0]

    def _is_doubtful(self, mention: Mention) -> bool:
        return not self._is_at_the_site(mention) and mention.is_about_a_third_party

    def _rank(self, mention: Mention, kind: PageKind | None) -> tuple[bool, bool, int, int]:
        name = mention.address.partition("@")[0]
        fits = (
            _FOR_COPYRIGHT.fullmatch(name),
            kind == "copyright" and not mention.is_in_frame,
            _GENERAL.fullmatch(name),
        )
        purpose = 4 if _FOR_OTHER_MATTERS.fullmatch(name) else next((n for n, fit in enumerate(fits) if fit), 3)
        is_elsewhere = not self._is_at_the_site(mention) and (kind != "copyright" or mention.is_in_frame)
        return self._is_doubtful(mention), is_elsewhere, purpose, list(_SOURCES).index(kind)

    def _contact(self, mention: Mention, url: str, kind: PageKind | None) -> Contact:
        is_doubtful = self._is_doubtful(mention)
        return Contact(
            role="site",
            name=self._party.key,
            email=mention.address,
            source=_SOURCES[kind],
            source_url=url,
            note="The words around it suggest a designer, a host or an authority, not the site." if is_doubtful else "",
            is_doubtful=is_doubtful,
        )

    def _pages_to_visit(self) -> Iterator[Contact]:
        """Return where a person may find a form, a postal address, or an address in a picture."""
        read = {url: page for url, kind, page in self._pages if kind in PAGE_KINDS[:3]}
        for url, kind, page in self._pages:
            if url in read and (page.has_form or url in self._links):
                note = "It has a form." if page.has_form else "No email address could be read there. Open it and look."
                yield Contact(
                    role="site", name=self._party.key, url=url, source=_SOURCES[kind], source_url=url, note=note
                )
        for link in self._links.values():
            # On a platform, links to other sites lead to the platform's own pages.
            if link.kind in PAGE_KINDS[:3] and not (self._party.platform or self._is_own(link.url)):
                source, note = f"The site's link “{link.label}”", "It is on another site, so it was not read."
                yield Contact(
                    role="site", name=host_of(link.url), url=link.url, source=source, note=note, is_doubtful=True
                )

    def _result(self) -> Lookup:
        contacts = self._contacts()
        has_address = any(not contact.is_doubtful for contact in contacts)
        if not has_address:
            contacts = sorted([*contacts, *list(self._pages_to_visit())[:3]], key=lambda contact: contact.is_doubtful)
        lookup = Lookup(role="site", subject=self._party.key, status="found", contacts=contacts)
        if self._failures or not self._pages:
            failures = " ".join(self._failures[:3]) or "Neither the page nor the site's front page exists any more."
            return lookup.model_copy(update={"status": "found" if has_address else "failed", "detail": failures})
        if not contacts:
            detail = f"No contact is given on the {len(self._pages)} page(s) that were read."
            return lookup.model_copy(update={"status": "none", "detail": detail})
        return lookup
