"""What is running and what is left to do."""

from typing import Any

from backends.connections import Backends
from backends.formats import SIGNATURES_LOST_KEY
from backends.presence import alive
from copyhound.discovery.schedule import pending_discovery
from copyhound.operations.look_back import LookBack
from copyhound.operations.teasers import unsettled_crawls
from crawler.crawls import Crawls
from rights.findings import Findings
from rights.mail import backlog
from rights.owners import Owners
from rights.webhooks import Outbox
from rights.works import Works

MAX_LISTED_CRAWLS = 20


def pending(backends: Backends) -> dict[str, int]:
    """All zero only if nothing is left. Each stage hands on before it lets go, so they are read in their order."""
    look_back = LookBack(backends).requested()
    earlier_jobs = backends.ledger.pending()  # A look-back job starts a crawl, and a crawl makes jobs.
    crawls = Crawls(backends).unfinished()
    jobs = backends.ledger.pending() or earlier_jobs or backends.redis.exists(SIGNATURES_LOST_KEY)
    jobs = jobs or len(unsettled_crawls(backends))
    discovery = pending_discovery(backends)  # It counts its own crawls, so it can follow those that give it findings.
    alerts = Outbox(backends).first_attempts_pending()
    return {"look_back": look_back, "crawls": crawls, "jobs": jobs, "discovery": discovery, "alerts": alerts}


def waiting(backends: Backends) -> list[dict[str, Any]]:
    """The pages and pictures that wait for failing hosts, by crawl and host, for the first open crawls."""
    crawls = Crawls(backends)
    described = [crawls.describe(each) for each in crawls.open_ids()[:MAX_LISTED_CRAWLS] if crawls.find(each)]
    return [{"crawl_id": crawl["id"], **each} for crawl in described for each in crawl["waiting"]]


def status(backends: Backends) -> dict[str, Any]:
    from matcher.service import shard_health

    return {
        "owners": len(Owners(backends).ids()),
        "works": Works(backends).count(),
        "findings": Findings(backends).totals().count,
        "pending": pending(backends),
        "waiting": waiting(backends),
        "mail": backlog.counts(backends),
        "queues": backends.ledger.queued(),
        "processes": alive(backends),
        "shards": shard_health(backends),
    }
