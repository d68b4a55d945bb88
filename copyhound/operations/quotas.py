"""Counts an owner's crawls against their quota."""

from backends.connections import Backends
from backends.redis_store.keys import new_id
from crawler.control.crawls import Crawl, Crawls, CrawlSpec
from crawler.control.spec import DEFAULT_PAGES
from rights.accounts.quotas import Quota, Quotas

_NOT_REQUESTED = {"off_site", "off_path", "excluded", "too_deep", "page_limit", "host_limit", "nofollow", "trap"}


def current_quota(backends: Backends, owner_id: str) -> Quota:
    """The owner's quota, after giving back the pages that their finished crawls did not need."""
    quotas, crawls = Quotas(backends), Crawls(backends)
    for crawl_id in quotas.reservations(owner_id):
        if crawls.find(crawl_id) and crawls.is_finished(crawl_id):
            quotas.settle(owner_id, crawl_id, requested_pages(crawls.describe(crawl_id)["pages"]))
    return quotas.get(owner_id)


def requested_pages(pages: dict[str, int]) -> int:
    """Return how many pages counted towards a crawl's page limit, given its page counts by status."""
    return sum(pages[status] for status in pages.keys() - _NOT_REQUESTED)


def spend_quota(backends: Backends, owner_id: str, urls: int = 1) -> None:
    current_quota(backends, owner_id)
    Quotas(backends).spend(owner_id, urls)


def start_within_quota(backends: Backends, owner_id: str, spec: CrawlSpec) -> Crawl:
    """Reserve the crawl's page limit and start it. Without a limit, it may take all that is left, up to the default."""
    quotas, crawl_id = Quotas(backends), new_id("crw")
    remaining = current_quota(backends, owner_id).remaining
    pages = max(spec.max_pages or min(remaining, DEFAULT_PAGES), len(spec.seeds))
    quotas.reserve(owner_id, pages, crawl_id)
    try:
        return Crawls(backends).start(spec.model_copy(update={"max_pages": pages}), crawl_id=crawl_id)
    except Exception:
        if not Crawls(backends).find(crawl_id):
            quotas.settle(owner_id, crawl_id, 0)
        raise
