"""The workers' stages run in this process, with a real matcher in a thread, so that a test can count what they do."""

import hashlib
import itertools
import threading
import time
from collections import Counter, deque
from contextlib import contextmanager

from backends.jobs.ledger import Job, NewJob
from backends.jobs.sightings import PageVisit, Sighting
from backends.monitoring import metrics
from copyhound.roles.handlers import handlers_for
from matcher.service import serve, shard_health
from tests.support.waiting import eventually
from tests.support.web import Reply


class Stages:
    def __init__(self, backends, site):
        self.backends, self.site = backends, site
        self._handlers = {}
        for queue in ("download", "identify", "video"):
            self._handlers |= handlers_for(queue, backends)
        self._numbers = itertools.count()
        self.downloads = []  # The names of the files that were sent whole, in the latest visit.
        site["/robots.txt"] = ""

    def serve(self, **files):
        for name, content in files.items():
            self.site[f"/{name}"] = lambda request, content=content: self._reply(request, content)

    def _reply(self, request, content):
        tag = f'"{hashlib.sha256(content).hexdigest()}"'
        if request.headers["If-None-Match"] == tag:
            return Reply(status=304)
        self.downloads.append(request.path[1:])
        return Reply(content, headers={"ETag": tag})

    def visit(self, *names, page="/", crawl_id=None):
        """Take a page with these files through every stage, as a new crawl. Returns each file's status."""
        crawl_id = crawl_id or f"crw_{next(self._numbers)}"
        sightings = [Sighting(self.site.url(f"/{name}"), "video" if "video" in name else "picture") for name in names]
        visit = PageVisit(crawl_id, self.site.url(page), sightings, seen_at=time.time())
        before, self.downloads = self._counters(), []
        jobs, statuses = deque([NewJob("visit", visit.to_bytes(), crawl_id)]), {}
        while jobs:
            new = jobs.popleft()
            done = self._handlers[new.task](Job(new.id, new.payload, crawl_id, 0, ""))
            statuses |= {outcome.url.rpartition("/")[2]: outcome.status for outcome in done.outcomes}
            jobs += done.then
        self.fingerprinted = (self._counters() - before)["fingerprinted"]
        return statuses

    def _counters(self):
        metrics.flush(self.backends)
        return Counter({name: total for name, labels, total in metrics.counters(self.backends) if not labels})


@contextmanager
def running_stages(backends, site):
    stop = threading.Event()
    matcher = threading.Thread(target=serve, args=(backends, stop))
    matcher.start()
    try:
        eventually(lambda: shard_health(backends)["ready"])
        yield Stages(backends, site)
    finally:
        stop.set()
        matcher.join()
