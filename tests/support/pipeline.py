"""The real roles, supervised as `copyhound up` does, and short ways to use them."""

import itertools
import json
import threading
import time
from contextlib import contextmanager, suppress

from standardwebhooks import Webhook

from backends.connections import OUTAGES
from backends.errors import Conflict
from backends.monitoring import metrics
from copyhound.operations.look_back import LookBack
from copyhound.operations.status import pending
from copyhound.operations.works import Registrar
from copyhound.roles import PIPELINE_UNITS
from copyhound.roles.supervisor import TICK_SECONDS, Supervisor
from crawler.control.crawls import Crawls, CrawlSpec
from rights.accounts.owners import Owners
from rights.findings import Filters, Findings
from rights.webhooks import Webhooks
from tests.support.waiting import eventually
from workers.cancellation import drop_waiting


class Pipeline:
    def __init__(self, backends, supervisor):
        self.backends, self.supervisor = backends, supervisor
        self._numbers = itertools.count()

    def owner(self, *domains, **works):
        """A new owner, with a work for each `title=bytes`."""
        owner = Owners(self.backends).add(f"Owner {next(self._numbers)}", domains)
        self.register(owner, **works)
        return owner

    def register(self, owner, **works):
        for title, content in works.items():
            assert Registrar(self.backends, owner).add(content, f"{title}.jpg").status == "registered"
        LookBack(self.backends).dispatch(time.time(), at_once=True)
        self.settle()

    def crawl(self, *seeds, retry_for=0, **options):
        """Crawl to the end, and describe the crawl. By default a failing URL gets only its three tries."""
        crawl = Crawls(self.backends).start(CrawlSpec(seeds=list(seeds), retry_for=retry_for, **options))
        self.settle()
        return Crawls(self.backends).describe(crawl.id)

    def settle(self):
        eventually(lambda: self._end_stranded_look_backs() or not any(pending(self.backends).values()))

    def _end_stranded_look_backs(self):
        """A look-back may name the closed site of an earlier test, and would go on trying it for minutes."""
        crawls = Crawls(self.backends)
        for crawl in map(crawls.describe, crawls.open_ids()):
            if crawl["purpose"] == "lookback" and crawl["waiting"]:
                pages = sum(each["count"] for each in crawl["waiting"] if each["kind"] == "pages")
                jobs = self.backends.ledger.waiting_jobs(crawl["id"])
                if (pages, jobs) == (crawl["pages"].get("queued", 0), crawl["pending_jobs"]):
                    with suppress(Conflict):
                        drop_waiting(self.backends, crawls.cancel(crawl["id"]).id)

    def findings(self, owner):
        return list(Findings(self.backends).all(Filters(owner_id=owner.id)))

    def counter(self, name):
        return sum(total for found, _, total in metrics.counters(self.backends) if found == name)


class Inbox:
    """A webhook endpoint of an owner."""

    def __init__(self, backends, owner, site, **options):
        self._site = site
        site["/hook"] = "ok"
        self._secret = Webhooks(backends).add(owner.id, site.url("/hook"), **options).secret

    @property
    def alerts(self):
        """By webhook-id, each checked against its signature."""
        received = self._site.asked("/hook")
        for request in received:
            Webhook(self._secret).verify(request.body, dict(request.headers))
        return {request.headers["webhook-id"]: json.loads(request.body) for request in received}


def page(*pictures, links=()):
    return "".join([*(f'<img src="{url}">' for url in pictures), *(f'<a href="{url}">more</a>' for url in links)])


@contextmanager
def running(backends, units=PIPELINE_UNITS):
    stop = threading.Event()

    def tend():
        while not stop.wait(TICK_SECONDS):
            with suppress(*OUTAGES):
                supervisor.tend()

    with Supervisor(backends, units) as supervisor:
        supervisor.tend()
        tender = threading.Thread(target=tend)
        tender.start()
        try:
            yield Pipeline(backends, supervisor)
        finally:
            stop.set()
            tender.join()
