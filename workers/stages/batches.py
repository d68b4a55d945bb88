"""Batches of one page's sightings, which the pipeline stages pass on. One task per picture would cost too much."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from backends.connections import Backends
from backends.errors import NotFound
from backends.jobs.ledger import NewJob, Outcome
from backends.jobs.media_statuses import HostWait
from backends.jobs.serialization import pack, unpack
from backends.jobs.sightings import Sighting
from backends.redis_store.keys import new_id
from backends.web.captures import Capture
from backends.web.cookies import CookieJar
from backends.web.rate_limits import host_of
from workers.jobs import JobResult

SPOOL = "spool/"
MAX_CRASHES = 3
# A job that must wait longer wakes this often, so that it notices when its crawl is cancelled.
MAX_JOB_DELAY_SECONDS = 60


@dataclass(frozen=True)
class BatchItem:
    """One media URL in a batch, with the state of its download."""

    sighting: Sighting
    failures: int = 0
    needs_bytes: bool = False  # What is remembered of the URL was not enough.
    sha256: str = ""  # Known once it is downloaded or recognised.
    last_failure: str = ""
    # Where the URL has redirected to so far, and in how many hops, if the next hop had to wait for its host.
    location: str = ""
    redirects: int = 0

    @property
    def url(self) -> str:
        return self.sighting.url

    @property
    def next_url(self) -> str:
        return self.location or self.url

    def after_failure(self, detail: str) -> "BatchItem":
        """Return the item with one more failure and its redirects reset, since redirect targets often expire."""
        return replace(self, failures=self.failures + 1, last_failure=detail[:300], location="", redirects=0)


@dataclass(frozen=True)
class Batch:
    """The payload of a job: some of one page's media URLs, with the page's details and the crawl's options."""

    crawl_id: str
    page_url: str
    seen_at: float
    delay: float
    portfolio_of: str | None
    visit: bytes  # The packed PageVisit without its sightings. Only a match needs it unpacked.
    audited_urls: int  # On a page with open findings, how many URLs must end before any can be called removed.
    lineage: str  # Shared by the jobs that follow from one batch, so that a claim on a URL outlives a crash.
    items: list[BatchItem]
    spool: str = ""  # The blob that holds the downloaded bytes.
    rendered: bool = False  # Whether the page was run in a browser.
    retry_for: float | None = None  # The crawl's retry window in seconds. None is the default.
    cookies: CookieJar = field(default_factory=CookieJar)  # The visit's. Fetching adds to them.

    def job(self, task: str, items: Sequence[BatchItem], delay: float = 0, spool: str = "") -> NewJob:
        """Return a job that runs `task` on these items after `delay` seconds, capped at one minute."""
        payload = pack(replace(self, items=list(items), spool=spool))
        return NewJob(task, payload, self.crawl_id, delay=min(delay, MAX_JOB_DELAY_SECONDS))

    def waiting_job(self, task: str, items: Sequence[BatchItem], delay: float, reason: str, host: str = "") -> NewJob:
        """A job that is deferred because a host is failing. The crawl's summary shows it as waiting."""
        waiting = HostWait(
            host or host_of(items[0].next_url),
            len(items),
            reason.encode(errors="replace").decode(),
            time.time() + delay,
        )
        return replace(self.job(task, items), delay=delay, waiting=waiting)

    def outcome(self, item: BatchItem, status: str, detail: str = "") -> Outcome:
        return Outcome(item.url, status, detail[:500], self.page_url)

    def after_crashes(self, crashes: int) -> JobResult | None:
        """Return the result that replaces running a job that has crashed, or None if it should run.

        A batch is split into one job per item. An item that keeps crashing gets the status `set_aside`.
        """
        spent = [self.spool] if self.spool else []
        if crashes and len(self.items) > 1:
            return JobResult(then=[self.job("download", [item]) for item in self.items], spent_blobs=spent)
        if crashes >= MAX_CRASHES:
            detail = f"Its worker crashed, hung or failed {crashes} times. The worker's log has the cause."
            return JobResult([self.outcome(item, "set_aside", detail) for item in self.items], spent_blobs=spent)
        return None


@dataclass(frozen=True)
class _Spooled:
    captures: dict[str, Capture]


def spool(backends: Backends, crawl_id: str, captures: dict[str, Capture], name: str = "") -> str:
    """Store downloads, keyed by sighted URL, in a temporary blob and return its name.

    The blob is deleted when its crawl ends at the latest. If it is lost, the files are downloaded again.
    """
    blob = f"{SPOOL}{crawl_id}/{name or new_id('batch')}"
    backends.blobs.put(blob, pack(_Spooled(captures)), durable=False)
    return blob


def unspool(backends: Backends, blob: str) -> dict[str, Capture]:
    """Return the downloads that `spool` stored, or an empty dict if the blob is missing or damaged."""
    try:
        return unpack(_Spooled, backends.blobs.get(blob)).captures if blob else {}
    except (NotFound, ValueError):  # A power cut can leave such a blob short.
        return {}


def captures_of(backends: Backends, batch: Batch) -> dict[str, Capture]:
    """Return the batch's downloaded and embedded files, keyed by sighted URL."""
    embedded = {item.url: data for item in batch.items if (data := item.sighting.data) is not None}
    captures = {url: Capture(url, data, fetched_at=batch.seen_at) for url, data in embedded.items()}
    return captures | unspool(backends, batch.spool)
