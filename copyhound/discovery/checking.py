"""Fetches leads through background crawls, and ends each with a status. Any number of processes may do it at once."""

import random
from collections import Counter
from contextlib import suppress

from backends.clock import DAY
from backends.connections import Backends
from backends.domains.parties import party_of
from backends.errors import NotFound
from backends.monitoring.metrics import count
from copyhound.discovery.intake import normalise_leads
from copyhound.discovery.results import CrawlResults
from copyhound.operations.quotas import current_quota, requested_pages
from crawler.control.crawls import Crawls, CrawlSpec
from crawler.urls.normalization import normalise_page_url
from rights.accounts.quotas import Quotas
from rights.discovery import Lead, LeadKind, Leads, NewLead
from rights.discovery.choices import ProviderChoices
from rights.discovery.model import SITE_WATCH, LeadResult
from rights.discovery.queue import LeadCrawl, LeadQueue
from rights.discovery.sites import site_scope
from rights.discovery.watches import Watches, is_offence, watch_interval
from rights.storage.transactions import owner_transaction

MAX_OPEN_CRAWLS, MAX_OPEN_CRAWLS_PER_OWNER = 32, 8
MAX_SITE_CRAWLS_PER_OWNER = 5  # They run for minutes, and pages should not wait behind them.
ABANDONED_START_SECONDS = 20
RETRY_DELAYS_SECONDS = (3600, DAY, 7 * DAY)
_KNOWN_PAGES_AS_SEEDS = 10
_RETRYABLE_REASONS = {
    "unknown_host",
    "connection_failed",
    "timed_out",
    "rate_limited",
    "robots_unreachable",
    "http_error",
    "pictures_failed",
}
_LISTING = r"(?i:sitemap|\.xml|\.rss|/feeds?\b)"
_BAD_URL = LeadResult("unverified", "bad_url", "It is not an http or https address.")
_SHARED_PLATFORM = LeadResult(
    "unverified", "shared_platform", "It names a platform that many people share, and no page or account on it."
)


def check_leads(backends: Backends, now: float) -> None:
    """Record the results of finished lead crawls, update the watched sites, and start crawls for due leads."""
    checker, watches = LeadChecker(backends), Watches(backends)
    checker.end_finished(now)
    for owner_id in watches.owners_with_new_events():
        with suppress(NotFound):  # The owner is being deleted.
            watches.process_new_events(owner_id, now)
    checker.start_due(now)


class LeadChecker:
    """Starts background crawls for leads, and turns their results into each lead's status."""

    def __init__(self, backends: Backends) -> None:
        self._backends = backends
        self._queue, self._crawls, self._watches = LeadQueue(backends), Crawls(backends), Watches(backends)

    def start_due(self, now: float) -> None:
        """Start crawls for due leads, one for each owner in rotation, up to `MAX_OPEN_CRAWLS`."""
        waiting = self._queue.owners_with_due_leads(now)
        random.shuffle(waiting)
        while waiting and len(running := self._queue.open_crawls()) < MAX_OPEN_CRAWLS:
            owner_id = waiting.pop(0)
            with suppress(NotFound):
                kinds = _startable(Counter(crawl.kind for crawl in running if crawl.owner_id == owner_id))
                if crawl := next(filter(None, (self._queue.take(owner_id, kind, now) for kind in kinds)), None):
                    self._start(crawl, now)
                    waiting.append(owner_id)

    def end_finished(self, now: float) -> None:
        """Record the results of the crawls that have finished, and close those that never started."""
        for crawl in self._queue.open_crawls():
            with suppress(NotFound):
                if not self._crawls.find(crawl.id):
                    if now > crawl.started_at + ABANDONED_START_SECONDS:
                        self._close(crawl, pages_used=0)
                elif self._crawls.is_finished(crawl.id):
                    self._end(crawl, now)

    def _start(self, crawl: LeadCrawl, now: float) -> None:
        leads = []
        for lead in self._queue.leads_of(crawl):
            if result := self._result_without_fetching(lead):
                self._queue.end(lead, result, now)
            else:
                leads.append(lead)
        if not leads:
            self._close(crawl, pages_used=0)
            return
        seeds = [normalise_page_url(lead.url) for lead in leads]
        # Every redirect counts towards the page limit.
        options = self._site_options(crawl, leads[0]) if crawl.kind == "site" else None
        options = options or {"seeds": seeds, "depth": 0, "max_pages": 12 * len(seeds)}
        # A failing host gets three tries. Its leads come due again later, and hold up no others meanwhile.
        spec = CrawlSpec.of(purpose="discovery", owner_id=crawl.owner_id, retry_for=0, **options)
        self._crawls.start(spec, crawl_id=crawl.id)

    def _result_without_fetching(self, lead: Lead) -> LeadResult | None:
        if not normalise_page_url(lead.url):
            return _BAD_URL
        if lead.kind == "picture" and (finding_id := self._queue.finding_with_picture(lead)):
            return LeadResult("matched", detail="A page that was found already shows it.", finding_id=finding_id)
        if lead.kind == "site" and not site_scope(lead.url):
            return _SHARED_PLATFORM
        if lead.provider == SITE_WATCH and (cause := self._why_not_watched(lead)):
            if lead.finding_id:
                return LeadResult("matched", detail=f"It is no longer watched: {cause}.", finding_id=lead.finding_id)
            return LeadResult("unverified", "not_watched", f"It is not watched: {cause}.")
        return None

    def _why_not_watched(self, lead: Lead) -> str:
        is_repeat = bool(lead.attempts)
        if ProviderChoices(self._backends).get(lead.owner_id, SITE_WATCH).consent == "off":
            return "watching is turned off"
        if is_repeat and not self._watches.is_on(lead.owner_id):
            return "discovery is turned off"
        return "" if self._watches.offending_pages(lead.owner_id, lead.url, 1) else "it has no infringing finding"

    def _site_options(self, crawl: LeadCrawl, lead: Lead) -> dict[str, object]:
        scope, pages = site_scope(lead.url), self._backends.settings.discovery_site_pages
        assert scope
        known = self._watches.offending_pages(lead.owner_id, lead.url, min(_KNOWN_PAGES_AS_SEEDS, pages // 4))
        seeds = list(dict.fromkeys(filter(None, map(normalise_page_url, (lead.url, scope.start_url, *known)))))
        if lead.is_charged:  # Its first page was charged when it was submitted.
            current_quota(self._backends, lead.owner_id)
            with owner_transaction(self._backends, lead.owner_id):
                quotas = Quotas(self._backends)
                pages = min(pages, quotas.get(lead.owner_id).remaining + 1)
                quotas.reserve(lead.owner_id, pages - 1, _reservation(crawl))
        options: dict[str, object] = {"seeds": seeds[:pages], "max_pages": pages}
        if scope.pattern:  # The platform's own sitemaps would use up the pages.
            options |= {"include": [f"^{scope.pattern}"], "exclude": [f"^(?!{scope.pattern}).*{_LISTING}"]}
        return options

    def _end(self, crawl: LeadCrawl, now: float) -> None:
        results = CrawlResults(self._backends, crawl)
        ended = [(lead, results.of(lead)) for lead in self._queue.leads_of(crawl)]
        with owner_transaction(self._backends, crawl.owner_id):
            for lead, result in ended:
                if result:
                    self._queue.end(lead, result, now, *self._next_check(lead, result, results, now))
            if not self._close(crawl, requested_pages(results.page_counts)):
                return
            pictures = [
                _picture_to_try(lead, result) for lead, result in ended if result and not results.saw_picture(lead)
            ]
            Leads(self._backends).submit(crawl.owner_id, normalise_leads(filter(None, pictures)))
            if crawl.kind != "site":
                for finding in results.findings:
                    if is_offence(finding.public()):
                        self._watches.add(crawl.owner_id, finding.page_url, now, results.is_new(finding))
        for _, result in ended:
            count("leads", status=result.status if result else "queued")

    def _next_check(
        self, lead: Lead, result: LeadResult, results: CrawlResults, now: float
    ) -> tuple[float | None, int]:
        """Return the Unix time at which to fetch the lead again, or None for never, and its number of attempts."""
        if lead.provider == SITE_WATCH:
            # The count starts at one, which marks the next crawl as a repeat.
            attempts = 1 if any(map(results.is_new, results.findings)) else lead.attempts + 1
            return now + watch_interval(attempts - 1) if self._watches.is_on(lead.owner_id) else None, attempts
        if result.reason == "too_many_failures" and not lead.attempts:
            return now, 1
        is_refusal = result.detail.startswith(("HTTP 401", "HTTP 403", "HTTP 451"))
        should_retry = (
            result.reason in _RETRYABLE_REASONS and not is_refusal and lead.attempts < len(RETRY_DELAYS_SECONDS)
        )
        return now + RETRY_DELAYS_SECONDS[lead.attempts] if should_retry else None, lead.attempts + 1

    def _close(self, crawl: LeadCrawl, pages_used: int) -> bool:
        with owner_transaction(self._backends, crawl.owner_id):
            Quotas(self._backends).settle(crawl.owner_id, _reservation(crawl), max(0, pages_used - 1))
            return self._queue.close(crawl)


def _startable(running: Counter[LeadKind]) -> list[LeadKind]:
    """Return the kinds of lead for which an owner may start a crawl.

    Pictures wait for pages, because a picture that turns out to be on one of those pages needs no finding of its own.
    """
    allowed: dict[LeadKind, bool] = {
        "page": True,
        "picture": not running["page"],
        "site": running["site"] < MAX_SITE_CRAWLS_PER_OWNER,
    }
    return [kind for kind in allowed if allowed[kind] and running.total() < MAX_OPEN_CRAWLS_PER_OWNER]


def _reservation(crawl: LeadCrawl) -> str:
    return f"leads:{crawl.id}"


def _picture_to_try(lead: Lead, result: LeadResult) -> NewLead | None:
    """Return a lead for the picture of an unmatched page, if it has one.

    The page may have changed, or be drawn by a script, while its site still serves the picture.
    """
    is_unmatched = result.status != "matched" and result.reason not in ("robots_forbidden", *_RETRYABLE_REASONS)
    if lead.kind == "page" and lead.image_url and is_unmatched and party_of(lead.image_url) == party_of(lead.url):
        return NewLead(lead.image_url, "picture", lead.provider, lead.work_id)
    return None
