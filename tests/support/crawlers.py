"""Real crawler processes, with a test standing in for the workers by reading the ledger."""

import os
import subprocess
import sys
from contextlib import contextmanager

from backends.jobs.sightings import PageVisit
from crawler.control.crawls import Crawls, CrawlSpec
from tests.support.waiting import eventually


@contextmanager
def crawler_process(settings, **environment):
    command = [sys.executable, "-m", "copyhound.roles", "crawler"]
    environment = os.environ | settings.environment() | environment
    # A role runs for as long as its stdin is open.
    with subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, start_new_session=True) as process:
        yield process


def take_visits(backends):
    """Finish every job that waits, as the workers would."""
    jobs = [backends.ledger.claim(job_id) for job_id in backends.ledger.enqueued("download")]
    for job in jobs:
        backends.ledger.finish(job)
    return [PageVisit.from_bytes(job.payload) for job in jobs]


class Crawling:
    """One crawl, and what came of it. Unless `retry_for` says otherwise, a failing URL gets only its three tries."""

    def __init__(self, backends, *seeds, retry_for=0, **options):
        self._backends = backends
        self.crawls = Crawls(backends)
        spec = CrawlSpec(seeds=seeds, retry_for=retry_for, **options)
        self.id = self.crawls.start(spec, local_files=True).id
        self.visits = []

    def wait(self):
        def is_finished():
            self.visits += [visit for visit in take_visits(self._backends) if visit.crawl_id == self.id]
            return self.crawls.is_finished(self.id)

        eventually(is_finished)
        return self

    def statuses(self, site):
        """By path for the given site, and by URL for any other."""
        return {page["url"].removeprefix(site.url("")): page["status"] for page in self.crawls.urls(self.id)}

    def pictures(self, site):
        shown = {}
        for visit in self.visits:
            on_page = shown.setdefault(visit.page_url.removeprefix(site.url("")), set())
            on_page.update(sighting.url.removeprefix(site.url("")) for sighting in visit.sightings)
        return shown


def links(*targets):
    return "<html><body>" + "".join(f'<a href="{target}">link</a>' for target in targets)
