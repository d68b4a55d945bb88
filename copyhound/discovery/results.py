"""Derives each lead's result from its finished crawl. A lead is "no_match" only if its pictures were compared."""

import re
from collections import Counter
from collections.abc import Iterable

from backends.connections import Backends
from backends.jobs.ledger import MAX_PROBLEMS, Outcome
from backends.jobs.media_statuses import FAILURE_STATUSES, MEDIA_STATUSES
from backends.web.interstitials import leads_to_screen
from crawler.control.crawls import Crawls
from crawler.control.page_statuses import NO_PICTURES, PAGE_STATUSES
from crawler.scheduling.frontier import Frontier, UrlStatus
from crawler.urls.normalization import normalise_page_url
from crawler.urls.tokens import differs_only_by_tokens
from rights.discovery import Lead
from rights.discovery.model import LeadResult
from rights.discovery.queue import LeadCrawl
from rights.findings import Filters, Finding, Findings
from rights.rules.addresses import page_identity

_MAX_REDIRECTS = 20
_PHOTO_NAME = re.compile(r"\.(?:jpe?g|png|webp|avif|heic|tiff?|mp4|webm)(?:$|[?#])", re.IGNORECASE)
_CANCELLED = LeadResult("unverified", "cancelled", "The operator cancelled its crawl.")


class CrawlResults:
    """The page statuses, failed pictures and findings of one finished crawl of leads."""

    def __init__(self, backends: Backends, crawl: LeadCrawl) -> None:
        from workers.cache.result_cache import (
            ResultCache,  # Loads NumPy, which the other chores and waiting commands do without.
        )

        record = Crawls(backends).get(crawl.id)
        frontier = Frontier(backends, crawl.id, record.spec)
        self._crawl_id = crawl.id
        self._started_at = record.started_at
        self._was_cancelled = record.state == "cancelled"
        self._pages = {page.url: page for page in frontier.statuses()}
        self._problems = backends.ledger.problems(crawl.id)
        self._memory = ResultCache(backends)
        self.page_counts = Counter(frontier.counts())
        self.findings = list(Findings(backends).all(Filters(owner_id=crawl.owner_id, crawl_id=crawl.id)))

    def is_new(self, finding: Finding) -> bool:
        return finding.first_seen >= self._started_at

    def saw_picture(self, lead: Lead) -> bool:
        """Return whether the crawl came across the picture that the lead's provider named."""
        known = self._memory.urls([lead.image_url]).get(lead.image_url)
        return bool(known and known.crawl_id == self._crawl_id)

    def of(self, lead: Lead) -> LeadResult | None:
        """Return the lead's result, or None if Redis has lost the crawl's results and the lead needs another fetch."""
        if not self._pages and not self._was_cancelled:
            return None
        return self._of_site(lead) if lead.kind == "site" else self._of_page(lead)

    def _of_page(self, lead: Lead) -> LeadResult:
        chain = self._redirects_from(lead.url)
        page, urls = chain[-1], [each.url for each in chain]
        if found := [each for each in self.findings if _is_on(each, urls)]:
            best = max(found, key=lambda finding: finding.work_id == lead.work_id)
            return LeadResult("matched", finding_id=best.id)
        if self._was_cancelled:
            return _CANCELLED
        if leads_to_screen(lead.url, page.url):
            return LeadResult("unverified", "sign_in", f"It leads to a sign-in or consent page: {page.url}")
        if page.status == "not_found":
            return LeadResult("gone", detail=f"The host answered {page.detail}.")
        if page.status != "fetched":
            return _unread(page)
        if page.detail == NO_PICTURES:
            return LeadResult("unverified", "no_pictures", "It shows no picture. It may need JavaScript or a sign-in.")
        on_page = (problem for problem in self._problems if _is_among(problem.page_url, urls))
        return self._of_pictures(on_page, lead) or LeadResult("no_match")

    def _of_site(self, lead: Lead) -> LeadResult:
        read = sum(self.page_counts[status] for status in ("fetched", "partly_read"))
        pages = f"{read:,} page{'s' * (read != 1)}"
        if self.findings:
            new = [finding for finding in self.findings if self.is_new(finding)]
            detail = f"Findings on the {pages} read: {len(self.findings):,}, of which {len(new):,} new."
            return LeadResult("matched", detail=detail, finding_id=(new or self.findings)[0].id)
        if self._was_cancelled:
            return _CANCELLED
        if not read:
            return _unread(self._redirects_from(lead.url)[-1])
        if self.page_counts["page_limit"]:
            return LeadResult("unverified", "page_limit", f"No work is on the {pages} read, and the site has more.")
        fetched = [page for page in self._pages.values() if page.status == "fetched"]
        if fetched and all(page.detail == NO_PICTURES for page in fetched):
            return LeadResult(
                "unverified", "no_pictures", f"No picture is on the {pages} read. It may need JavaScript."
            )
        unread = (FAILURE_STATUSES | {"partly_read", "nofollow"}) - {"not_found"}
        if missed := sum(self.page_counts[status] for status in unread):
            detail = f"No work is on the {pages} read, and {missed:,} could not be read."
            return LeadResult("unverified", "partly_read", detail)
        return self._of_pictures(self._problems, lead) or LeadResult("no_match", detail=f"No work is on its {pages}.")

    def _of_pictures(self, problems: Iterable[Outcome], lead: Lead) -> LeadResult | None:
        """Return an "unverified" result if a picture that may be the copy was not compared, and otherwise None."""
        if missed := [problem for problem in problems if _may_be_a_copy(problem, lead)]:
            first = missed[0]
            cause = f"{MEDIA_STATUSES[first.status]}: {first.detail.rstrip('.')}"
            reason = "pictures_forbidden" if first.status == "robots_forbidden" else "pictures_failed"
            detail = f"{len(missed):,} of its pictures could not be compared, such as {first.url[:200]} ({cause})."
            return LeadResult("unverified", reason, detail)
        if len(self._problems) >= MAX_PROBLEMS:
            return LeadResult("unverified", "too_many_failures", "Too many pictures failed to tell which were its own.")
        return None

    def _redirects_from(self, url: str) -> list[UrlStatus]:
        chain = [self._status_of(normalise_page_url(url) or url)]
        while chain[-1].status == "redirected" and len(chain) < _MAX_REDIRECTS:
            chain.append(self._status_of(chain[-1].detail))
        return chain

    def _status_of(self, url: str) -> UrlStatus:
        return self._pages.get(url) or UrlStatus(url, "unreadable", "The crawl has no result for it.")


def _unread(page: UrlStatus) -> LeadResult:
    status = "too_many_redirects" if page.status == "redirected" else page.status
    meaning = f"{PAGE_STATUSES[status]}."
    is_code = page.detail.startswith("HTTP ")
    return LeadResult("unverified", status, f"{page.detail}. {meaning}" if is_code else f"{meaning} {page.detail}")


def _may_be_a_copy(problem: Outcome, lead: Lead) -> bool:
    """Return whether a failed picture could be the copy.

    Dead links, counters and icons, which most pages have, could not.
    """
    if problem.status not in FAILURE_STATUSES - {"not_found"}:
        return False
    if problem.url in (lead.image_url, lead.url):
        return True
    return problem.status not in ("unreadable", "bad_url") or bool(_PHOTO_NAME.search(problem.url))


def _is_on(finding: Finding, urls: list[str]) -> bool:
    return any(_is_among(address.page_url, urls) for address in finding.each_address)


def _is_among(page_url: str, urls: list[str]) -> bool:
    """Return whether the page is one of the URLs, ignoring session ids, which the crawler removes."""
    return any(page_identity(page_url) == page_identity(url) or differs_only_by_tokens(url, page_url) for url in urls)
