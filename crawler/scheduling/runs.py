"""Records a crawler process's results for one crawl: links go to the frontier, and visits go to the ledger."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from backends.connections import Backends
from backends.jobs.sightings import PageVisit, Sighting, submit_visit
from backends.monitoring.metrics import count
from backends.redis_store.keys import digest
from backends.web.captures import Capture
from backends.web.client import FetchFailed
from backends.web.cookies import CookieJar
from backends.web.interstitials import evident_stand_in, incomplete_reason, leads_to_screen
from backends.web.robots import RobotsRules
from crawler.control.bookmarks import Bookmarks
from crawler.control.crawls import Crawl
from crawler.control.page_statuses import NO_PICTURES
from crawler.fetching.middlewares import MOST_REDIRECTS
from crawler.focus.frontier import FocusedFrontier, open_frontier
from crawler.focus.links import LinkScorer
from crawler.harvest import Harvest
from crawler.harvest.collector import describe_losses
from crawler.scheduling.frontier import FrontierEntry
from crawler.sources import Source, SourcePage, load_source
from crawler.urls.normalization import home_of, is_local, normalise_page_url
from crawler.urls.scope import Scope
from crawler.urls.session_ids import SessionIdRemover
from crawler.urls.tokens import differs_only_by_tokens, may_have_token
from crawler.urls.traps import TrapDetector, url_shape

# Deeper pages mostly link to feeds of their own comments.
_MAX_DEPTH_FOR_LISTINGS = 1
_MAX_CACHED_LINKS = 5000


@dataclass
class PageHarvest:
    """One fetched page, with the media and links that were extracted from it."""

    capture: Capture
    found: Harvest
    faults: list[str] = field(default_factory=list)  # Why `found` may not be all that the page shows.
    screenshot: bytes | None = None
    cookies: CookieJar = field(default_factory=CookieJar)
    link_texts: dict[str, str] = field(default_factory=dict)  # Read only for a focused crawl.


class CrawlRun:
    """One crawl's frontier, scope and trap detection, as used by one crawler process.

    The `record_` methods block and are idempotent. Most return the entry's status and its detail.
    """

    def __init__(self, backends: Backends, crawl: Crawl) -> None:
        self._backends = backends
        self.id = crawl.id
        self.spec = crawl.spec
        self.delay = crawl.spec.delay or 0
        self.frontier = open_frontier(backends, crawl.id, crawl.spec)
        self._scorer = LinkScorer(backends, crawl.spec.owner_id)
        self._scope = Scope(crawl.spec)
        self._traps = TrapDetector(backends, crawl.id)
        self._bookmarks = Bookmarks(backends, crawl.series)
        self._session_ids = SessionIdRemover(backends, self.delay, self._scope.excludes)
        # The depth at which each recent link was offered. Most of a page's links are the same on every page.
        self._offered: dict[tuple[str, str], int] = {}
        self._offered_epoch = ""

    @cached_property
    def source(self) -> Source:
        return load_source(self.spec.source or "", self._backends.settings, self.spec.source_options)

    def fetches_part(self, url: str, home: str) -> bool:
        """Return whether to read a stylesheet or a frame. An advertiser's pictures must not become an owner's works."""
        is_foreign = self.spec.purpose == "portfolio" and not self._scope.is_on_site(url, home)
        return not is_foreign and not self._scope.excludes(url)

    def record_page(self, entry: FrontierEntry, reading: PageHarvest, rules: RobotsRules) -> tuple[str, str]:
        """Enqueue the page's links and listings, and submit its media to the workers."""
        found = reading.found
        if (onward := normalise_page_url(reading.capture.refresh_target or "")) and onward != entry.url:
            if not (found.sightings or found.links or self.spec.is_refetch):
                return self.record_redirect(entry, reading.capture, onward)
            found = replace(found, links=[*found.links, onward])
        faults = [*reading.faults, *_count_skipped(found.skipped), *filter(None, [incomplete_reason(reading.capture)])]
        stand_in = None if found.sightings or len(found.links) > 2 else evident_stand_in(reading.capture)
        texts = [reading.link_texts.get(link, "") for link in found.links]
        entry, found = self._without_session_ids(entry, found)
        if self.spec.depth != 0:
            self._follow_listings(entry, [*rules.sitemaps, *found.listings] if entry.depth == 0 else found.listings)
        if not self.spec.is_refetch:
            self._follow_links(entry, found, rules, dict(zip(found.links, texts, strict=True)))
        if stand_in:
            return "unreadable", stand_in
        if entry.kind == "page" or found.sightings:
            self._submit(
                entry.url,
                found.sightings,
                page=reading.capture,
                title=found.title,
                screenshot=reading.screenshot,
                seen_at=reading.capture.fetched_at,
                complete=not faults,
                cookies=reading.cookies,
                canonical_url=found.canonical,
            )
        if faults:
            return "partly_read", " ".join(faults)
        if self.spec.purpose == "discovery" and entry.kind == "page" and not found.sightings:
            return "fetched", NO_PICTURES
        return "fetched" if entry.kind == "page" else "listing", ""

    def record_gone(self, entry: FrontierEntry, capture: Capture) -> tuple[str, str]:
        """Report a 404 or 410 to the workers, so that the page's findings can be marked removed."""
        if entry.kind == "page":
            self._submit(entry.url, [], page=capture, complete=True)
        return "not_found", f"HTTP {capture.status}"

    def record_blocked(self, entry: FrontierEntry, capture: Capture) -> None:
        """Report a 403 or 451 to the workers, so that the page's copies can be shown as blocked."""
        if entry.kind == "page":
            self._submit(entry.url, [], page=replace(capture, body=b""))

    def record_redirect(self, entry: FrontierEntry, capture: Capture, target: str) -> tuple[str, str]:
        """Enqueue the redirect's target in the frontier, so that a page with many addresses is fetched once."""
        chain = [*entry.redirects.split(), digest(entry.url)]
        if digest(target) in chain or len(chain) > MOST_REDIRECTS:
            raise FetchFailed("too_many_redirects", f"It redirects to {target}, and never arrives.")
        moved = replace(entry, url=target, redirects=" ".join(chain), failures=0)
        if entry.kind == "page" and entry.depth == 0:
            # A seed that has moved takes the crawl with it.
            self.frontier.admit([replace(moved, home=home_of(target))])
        elif entry.kind == "page" and (refusal := self._scope.refusal(target, entry.home, entry.depth)):
            self.frontier.admit([], {target: refusal})
        else:
            self.frontier.admit([moved])
        is_detour = leads_to_screen(entry.url, target) or differs_only_by_tokens(entry.url, target)
        if entry.kind == "page" and capture.status in (301, 308) and not is_detour:
            self._submit(entry.url, [], page=capture, complete=True)
        return "redirected", target

    def record_source_page(self, entry: FrontierEntry, page: SourcePage) -> tuple[str, str]:
        """Enqueue the cursors and pages of a source's response, submit its media, and save its feed position."""
        visits = [(url, visit) for visit in page.visits if (url := normalise_page_url(visit.url))]
        seeds = [url for url in map(normalise_page_url, page.pages) if url]
        excluded = {url: "excluded" for url in (*seeds, *(url for url, _ in visits)) if not self._scope.selects(url)}
        entries = [FrontierEntry(url, home=home_of(url)) for url in seeds] + [
            FrontierEntry(url, "listed") for url, _ in visits
        ]
        # What came over the network must never lead to a file.
        cursors = [url for url in page.cursors if is_local(entry.url) or normalise_page_url(url)]
        entries = [new for new in entries if new.url not in excluded] + [
            FrontierEntry(url, "cursor") for url in cursors
        ]
        left = self.frontier.admit(self._page_cursors(page, excluded) + entries, excluded) | set(excluded)
        for url, visit in visits:
            if url not in left:
                archived = {"page": visit.capture, "seen_at": visit.capture.fetched_at} if visit.capture else {}
                archived |= {"seen_at": visit.captured_at} if visit.captured_at else {}
                self._submit(url, visit.sightings, title=visit.title, archive=visit.archive, **archived)
        if page.feed:
            unread = (visit.bookmark for url, visit in visits if url in left and url not in excluded)
            self._bookmarks.save(page.feed, next(unread, page.bookmark))
        _count_skipped(page.skipped)
        return "listing", " ".join(f"Skipped {times} ({reason})." for reason, times in page.skipped.items())

    def _page_cursors(self, page: SourcePage, excluded: dict[str, str]) -> list[FrontierEntry]:
        """Return an entry for each cursor and one for its page, which counts towards the page limit.

        Pages that the crawl's patterns rule out are added to `excluded`.
        """
        entries = []
        for cursor, listed in page.page_cursors.items():
            if (url := normalise_page_url(listed)) and not self._scope.selects(url):
                excluded[url] = "excluded"
            elif url and normalise_page_url(cursor):
                entries += [FrontierEntry(cursor, "cursor"), FrontierEntry(url, "listed")]
        return entries

    def _without_session_ids(self, entry: FrontierEntry, found: Harvest) -> tuple[FrontierEntry, Harvest]:
        """Return the entry and the harvest with session ids removed from their URLs."""
        if self.spec.is_refetch and not entry.redirects:
            return entry, found  # A revisit must report under the address that its finding has.
        links = (*found.links, *found.elsewhere) if self._scope.reaches(entry.depth + 1) else ()
        addresses = {
            link: url
            for link in links
            if may_have_token(link) and (url := normalise_page_url(link)) and self._scope.is_on_site(url, entry.home)
        }
        stable = self._session_ids.stable_addresses(entry.url, addresses.values())
        renamed = {link: stable[url] for link, url in addresses.items()}
        return replace(entry, url=stable[entry.url]), replace(
            found,
            links=[renamed.get(link, link) for link in found.links],
            elsewhere={renamed.get(link, link): sightings for link, sightings in found.elsewhere.items()},
        )

    def _follow_listings(self, entry: FrontierEntry, listings: Iterable[str]) -> None:
        """Enqueue sitemaps and feeds. They may be on any host, but the pages that they name must be in scope."""
        if entry.depth <= _MAX_DEPTH_FOR_LISTINGS and self._scope.reaches(entry.depth + 1):
            urls = [url for url in map(normalise_page_url, listings) if url and not self._scope.excludes(url)]
            self.frontier.admit([FrontierEntry(url, "listing", entry.depth, entry.home) for url in urls])

    def _follow_links(self, entry: FrontierEntry, found: Harvest, rules: RobotsRules, texts: Mapping[str, str]) -> None:
        depth, origin = entry.depth + 1, "/".join(entry.url.split("/", 3)[:3]) + "/"
        if self._offered_epoch != (epoch := self.frontier.epoch) or len(self._offered) > _MAX_CACHED_LINKS:
            self._offered, self._offered_epoch = {}, epoch
        offered = self._offered
        fresh = [link for link in found.links if offered.get((entry.home, link), depth + 1) > depth]
        addresses = {link: url for link in (*fresh, *found.elsewhere) if (url := normalise_page_url(link))}
        unfollowed = {}
        for url in addresses.values():
            if refusal := self._scope.refusal(url, entry.home, depth):
                unfollowed[url] = refusal
            elif url.startswith(origin) and not rules.allows(url):
                unfollowed[url] = "robots_forbidden"
            elif found.nofollow:
                unfollowed[url] = "nofollow"
        urls = [url for url in dict.fromkeys(addresses.values()) if url not in unfollowed]

        has_new_picture = entry.kind == "listing" or self._traps.observe(entry, (seen.url for seen in found.sightings))
        hops = 0 if has_new_picture else entry.barren_hops + 1
        if not self.spec.follow_traps:
            unfollowed |= dict.fromkeys(self._traps.among(urls, hops), "trap")
        shape = url_shape(entry.url)
        entries = [FrontierEntry(url, "page", depth, entry.home, hops, shape) for url in urls if url not in unfollowed]
        if isinstance(self.frontier, FocusedFrontier):
            fits = self._scorer.fits(found, addresses, texts)
            self.frontier.offer(entry.url if found.sightings else None, {new: fits[new.url] for new in entries})
            self.frontier.admit([], unfollowed)
            # A sitemap's pictures wait until their pages are chosen, and a link may come again with better words.
            over_limit, fresh = {new.url for new in entries}, []
        else:
            over_limit = self.frontier.admit(entries, unfollowed)

        for link, sightings in found.elsewhere.items():
            # Only a listing that is itself a seed names pages past the depth limit, and it was asked for.
            if (url := addresses.get(link)) and url not in over_limit and unfollowed.get(url) in (None, "too_deep"):
                self._submit(url, sightings)
        for link in fresh[:_MAX_CACHED_LINKS]:
            if unfollowed.get(addresses.get(link, "")) not in ("trap", "nofollow"):
                offered[entry.home, link] = depth

    def _submit(self, page_url: str, sightings: list[Sighting], **details: Any) -> None:
        of_crawl: dict[str, Any] = {
            "delay": self.delay,
            "portfolio_of": self.spec.owner_id if self.spec.purpose == "portfolio" else None,
            "retry_for": self.spec.retry_for,
        }
        submit_visit(self._backends, PageVisit(self.id, page_url, sightings, **of_crawl, **details))


def _count_skipped(skipped: Mapping[str, int]) -> list[str]:
    """Count what a reader left out. Returns the reasons that mean a picture may have been missed."""
    for reason, times in skipped.items():
        count("harvest_skipped", times, reason=reason)
    return describe_losses(skipped)
