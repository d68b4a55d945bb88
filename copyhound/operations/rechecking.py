"""Fetches the pages of findings again, when their time has come or when a person asks."""

from collections.abc import Iterable, Sequence

from backends.connections import Backends
from backends.database.statements import batches
from backends.errors import Conflict
from backends.redis_store.keys import key
from crawler.control.crawls import Crawls, CrawlSpec
from crawler.control.spec import MAX_SEEDS
from rights.findings import Finding, Findings

_LOCK_SECONDS = 30
_RECHECK_TTL_SECONDS = 3600


def start_revisits(backends: Backends, pages: Iterable[str], owner_id: str | None = None) -> list[str]:
    """Start crawls of these pages and return their ids. A copy that a browser found is looked for in a browser."""
    findings = Findings(backends)
    by_rendering: dict[bool, list[str]] = {}
    for page in pages:
        found_in = {copy.match.get("seen_in") for finding in findings.on_page(page) for copy in finding.copies}
        by_rendering.setdefault("browser" in found_in, []).append(page)
    return [
        Crawls(backends).start(CrawlSpec.of(seeds=seeds, purpose="revisit", render=render, owner_id=owner_id)).id
        for render, every_seed in by_rendering.items()
        for seeds in batches(every_seed, MAX_SEEDS)
    ]


def start_recheck(backends: Backends, subject_id: str, findings: Sequence[Finding]) -> list[str]:
    """Check the findings of a case, or one finding, now. While a recheck runs, its crawls are returned again."""
    pages = dict.fromkeys(
        address.page_url
        for finding in findings
        if finding.state != "dismissed"
        for address in finding.each_address
        if address.provenance != "supplied"
    )
    if not pages:
        raise Conflict("There is no page to check. Dismissed findings and pages that the owner supplied are left out.")
    lock = key("recheck", subject_id, "starting")
    if not backends.redis.set(lock, 1, nx=True, ex=_LOCK_SECONDS):
        raise Conflict("A check is being started already.")
    try:
        if not (crawl_ids := running_recheck(backends, subject_id)):
            crawl_ids = start_revisits(backends, pages, findings[0].owner_id)
            backends.redis.set(key("recheck", subject_id), " ".join(crawl_ids), ex=_RECHECK_TTL_SECONDS)
        return crawl_ids
    finally:
        backends.redis.delete(lock)


def running_recheck(backends: Backends, subject_id: str) -> list[str]:
    """Return the crawls of the latest recheck that have not ended."""
    crawls, crawl_ids = Crawls(backends), str(backends.redis.get(key("recheck", subject_id)) or "").split()
    return [each for each in crawl_ids if crawls.find(each) and not crawls.is_finished(each)]
