"""Updates findings on teasers (pictures that link to another page) once their crawl has read the linked pages."""

from backends.connections import Backends
from backends.jobs.media_statuses import RETRIED_STATUSES
from crawler.control.crawls import Crawls
from rights.findings.pending_links import CrawlLinkResults, awaited_crawls, resolve_pending_links
from rights.rules.addresses import page_identity
from rights.rules.domains import host_of

# The media statuses that may conceal a copy. A missing file, or one that is not a picture, cannot.
_HIDING_STATUSES = RETRIED_STATUSES - {"not_found", "unreadable"}


def unsettled_crawls(backends: Backends) -> list[str]:
    """Return the ids of the ended or expired crawls that findings are still waiting for."""
    crawls = Crawls(backends)
    return [each for each in awaited_crawls(backends) if not (crawl := crawls.find(each)) or crawl.has_ended]


def settle_teasers(backends: Backends, now: float) -> None:
    """Update the findings that wait for a crawl which has ended."""
    for crawl_id in unsettled_crawls(backends):
        resolve_pending_links(backends, crawl_id, _record_of(Crawls(backends), crawl_id), now)


def _record_of(crawls: Crawls, crawl_id: str) -> CrawlLinkResults:
    crawl = crawls.find(crawl_id)
    if not crawl or crawl.state != "finished":  # A cancelled crawl has read pages whose pictures it never checked.
        return CrawlLinkResults()
    read, redirects, failing_hosts = set(), {}, set()
    for url in crawls.urls(crawl_id):
        if url["kind"] == "media":
            if url["status"] in _HIDING_STATUSES:
                failing_hosts.add(host_of(url["url"]))
        elif url["status"] in ("fetched", "not_found"):
            read.add(page_identity(url["url"]))
        elif url["status"] == "redirected":
            redirects[page_identity(url["url"])] = url["detail"]
    return CrawlLinkResults(read, redirects, failing_hosts)
