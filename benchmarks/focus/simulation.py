"""Crawls a generated web without HTTP or pictures, through the real frontier, link scoring and copy reports.

The workers are as late as they can be: they finish a page only when the crawl would otherwise have to stop for them.
"""

from collections import deque

from backends.jobs.copy_reports import report_copy
from backends.jobs.sightings import Sighting
from backends.redis_store.keys import key
from crawler.control.crawls import Crawls, CrawlSpec
from crawler.focus.frontier import DEFAULT_POLICY, FocusedFrontier
from crawler.focus.links import LinkScorer
from crawler.harvest import Harvest
from crawler.scheduling.frontier import Frontier, FrontierEntry
from rights.accounts.owners import Owners
from rights.catalog.works import Work, Works, work_id

PAGES_AT_ONCE = 32
MAX_PAGES_WITH_WORKERS = 256  # Where a crawler pauses a crawl at the default COPYHOUND_MAX_BACKLOG.


def describe_works(backends, descriptions):
    """Store works that have words and no pictures, and return their owner's id."""
    owner = Owners(backends).add("Benchmark", []).id
    works = [
        Work(id=work_id(owner, str(number)), owner_id=owner, title=each.title, keywords=each.keywords)
        for number, each in enumerate(descriptions)
    ]
    Works(backends).put_many(owner, works)
    return owner


def simulate(backends, web, budget, focus, policy=DEFAULT_POLICY):
    """The numbers of the pages that were read, in order."""
    crawl = Crawls(backends).start(CrawlSpec(seeds=web.seeds, scope="any", focus=focus, max_pages=budget, delay=0))
    frontier = (
        FocusedFrontier(backends, crawl.id, crawl.spec, policy) if focus else Frontier(backends, crawl.id, crawl.spec)
    )
    scorer, read, with_workers = LinkScorer(backends, None), [], deque()
    while True:
        backends.redis.hset(key("ledger", "pending"), crawl.id, len(with_workers))
        room = min(PAGES_AT_ONCE, MAX_PAGES_WITH_WORKERS - len(with_workers))
        entries = frontier.claim(room) if room else []
        if not (entries or with_workers):
            break
        for entry in entries:
            read.append(page := web.page_at(entry.url))
            _follow_links(frontier, scorer, entry, *web.content(page))
            frontier.finish(entry, "fetched")
            with_workers.append(page)
        for _ in range(0 if entries else -(-len(with_workers) // 8)):
            if web.shows_copy[page := with_workers.popleft()]:
                report_copy(backends, crawl.id, "", web.url(page), f"{page}.jpg")
    backends.redis.hdel(key("ledger", "pending"), crawl.id)
    Crawls(backends).forget(crawl.id)
    return read


def _follow_links(frontier, scorer, entry, alt, links):
    texts = {}
    for url, text in links:
        texts[url] = f"{texts.get(url, '')} {text}"
    entries = [FrontierEntry(url, "page", entry.depth + 1, entry.home) for url in texts]
    if isinstance(frontier, FocusedFrontier):
        fits = scorer.fits(Harvest([Sighting("picture.jpg", alt=alt)]), {url: url for url in texts}, texts)
        frontier.offer(entry.url, {new: fits[new.url] for new in entries})
    else:
        frontier.admit(entries)
