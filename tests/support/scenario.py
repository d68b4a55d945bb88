"""A crawl with known copies, during which a fault is made to happen."""

import threading
from functools import cache

from copyhound.operations.works import Registrar
from crawler.control.crawls import Crawls, CrawlSpec
from rights.accounts.owners import Owners
from rights.findings import Findings
from tests.support.pictures import encoded, jpeg, photo
from tests.support.pipeline import Inbox, page

PAGES, WORKS = 8, 4


@cache
def _copy(number):
    return encoded(photo(100 + number % WORKS).resize((400 - number, 300)))


class Scenario:
    """Each page links only to the next, so losing any one loses the rest too."""

    def __init__(self, backends, web):
        self.backends, self.site, self.endpoint = backends, web(), web()
        self.owner = Owners(backends).add("Studio")
        self.inbox = Inbox(backends, self.owner, self.endpoint)
        self._faults = []
        for number in range(WORKS):
            Registrar(backends, self.owner).add(jpeg(100 + number), f"work{number}.jpg")
        for number in range(PAGES):
            links = [f"/page{number + 1}"] if number + 1 < PAGES else []
            self.site[f"/page{number}"] = page(f"/copy{number}.jpg", f"/other{number}.jpg", links=links)
            self.site[f"/copy{number}.jpg"], self.site[f"/other{number}.jpg"] = _copy(number), jpeg(200 + number)

    def when_asked_for(self, path, fault):
        """Call `fault` once, while the first request for `path` is waiting for its answer."""
        content, happened, lock = self.site.pages[path], threading.Event(), threading.Lock()

        def answer(_):
            with lock:
                if not happened.is_set():
                    fault()
                    happened.set()
            return content

        self.site[path] = answer
        self._faults.append(happened)
        return happened

    def start(self):
        self.crawl_id = Crawls(self.backends).start(CrawlSpec(seeds=[self.site.url("/page0")])).id

    def assert_nothing_was_lost_or_doubled(self, **other_statuses):
        assert all(happened.is_set() for happened in self._faults)
        findings = list(Findings(self.backends).all())
        assert sorted((finding.page_url, finding.title, finding.verdict) for finding in findings) == [
            (self.site.url(f"/page{number}"), f"work{number % WORKS}", "infringing") for number in range(PAGES)
        ]
        assert all(finding.evidence for finding in findings)
        assert sorted(alert["data"]["id"] for alert in self.inbox.alerts.values()) == sorted(f.id for f in findings)
        crawl = Crawls(self.backends).describe(self.crawl_id)
        assert (crawl["state"], crawl["media"]) == ("finished", {"matched": PAGES, "no_match": PAGES} | other_statuses)
