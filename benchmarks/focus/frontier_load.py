"""The CPU time that the frontier takes for a page, with few URLs waiting and with a million."""

import random
import time

from benchmarks.trials import empty_backends
from crawler.control.crawls import Crawls, CrawlSpec
from crawler.focus.frontier import open_frontier
from crawler.scheduling.frontier import FrontierEntry

URLS_PER_HOST, LINKS_PER_PAGE = 20, 10
SMALL_HOSTS = 500
_ROUNDS, _PAGES_PER_ROUND = 10, 160


class _LoadedFrontier:
    """In a Redis of its own."""

    def __init__(self, backends, hosts, focus):
        self.redis, self._hosts, self._focus = backends.redis, hosts, focus
        self._chance, self._urls = random.Random(0), 0
        spec = CrawlSpec(seeds=["https://www.site0.org/"], scope="any", focus=focus, max_pages=10**8, delay=0)
        crawl = Crawls(backends).start(spec)
        self._frontier = open_frontier(backends, crawl.id, crawl.spec)
        for first in range(0, hosts, 25):
            self._add(None, [host for host in range(first, min(first + 25, hosts)) for _ in range(URLS_PER_HOST)])
        while self.redis.info("persistence")["aof_rewrite_in_progress"]:
            time.sleep(1)

    def cpu_seconds_for(self, pages):
        """Of the client and of Redis, to claim each page, add its new links and finish it."""
        before = self._cpu_seconds()
        while pages:
            entries = self._frontier.claim(min(pages, 16))
            assert entries, "The frontier ran dry."
            for entry in entries:
                self._add(entry.url, self._chance.choices(range(self._hosts), k=LINKS_PER_PAGE))
                self._frontier.finish(entry, "fetched")
            pages -= len(entries)
        return self._cpu_seconds() - before

    def _add(self, page_url, hosts):
        urls = (f"https://www.site{host}.org/articles/story-{self._urls + n}" for n, host in enumerate(hosts))
        entries = [FrontierEntry(url, depth=1, home="site0.org") for url in urls]
        self._urls += len(hosts)
        if self._focus:
            self._frontier.offer(page_url, {entry: self._chance.random() ** 4 for entry in entries})
        else:
            self._frontier.admit(entries)

    def _cpu_seconds(self):
        used = self.redis.info("cpu")
        return time.process_time() + used["used_cpu_sys"] + used["used_cpu_user"]


def compare(hosts, focus):
    """The two frontiers take turns, so that whatever else the machine does slows both alike."""
    with empty_backends() as one, empty_backends() as other:
        small, large = _LoadedFrontier(one, SMALL_HOSTS, focus), _LoadedFrontier(other, hosts, focus)
        rounds = [[each.cpu_seconds_for(_PAGES_PER_ROUND) for each in (small, large)] for _ in range(_ROUNDS)]
        small_ms, large_ms = (1000 * sum(times) / (_ROUNDS * _PAGES_PER_ROUND) for times in zip(*rounds, strict=True))
        return small_ms, large_ms, large.redis.info("memory")["used_memory"] >> 20
