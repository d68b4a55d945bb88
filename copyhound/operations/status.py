"""What is running and what is left to do."""

from typing import Any
from urllib.parse import urlsplit

from backends.connections import Backends
from backends.formats import SIGNATURES_LOST_KEY
from backends.monitoring.heartbeats import live_processes
from copyhound.discovery.schedule import pending_discovery
from copyhound.operations.look_back import LookBack
from copyhound.operations.teasers import unsettled_crawls
from crawler.control.crawls import Crawls
from rights.accounts.owners import Owners
from rights.catalog.works import Works
from rights.findings import Findings
from rights.mail import backlog
from rights.webhooks import Outbox

MAX_LISTED_CRAWLS = 20
MAX_LISTED_WEBHOOKS = 20


def pending(backends: Backends) -> dict[str, int]:
    """Count the unfinished work by kind. The counts are all zero only if nothing is left.

    Each stage enqueues the next before it finishes, so the stages are read in pipeline order.
    """
    look_back = LookBack(backends).requested()
    earlier_jobs = backends.ledger.pending()  # A look-back job starts a crawl, and a crawl makes jobs.
    crawls = Crawls(backends).unfinished()
    jobs = backends.ledger.pending() or earlier_jobs or backends.redis.exists(SIGNATURES_LOST_KEY)
    jobs = jobs or len(unsettled_crawls(backends))
    discovery = pending_discovery(backends)  # It counts its own crawls, so it can follow those that give it findings.
    alerts = Outbox(backends).first_attempts_pending()
    return {"look_back": look_back, "crawls": crawls, "jobs": jobs, "discovery": discovery, "alerts": alerts}


def _first_open_crawls(backends: Backends) -> list[dict[str, Any]]:
    crawls = Crawls(backends)
    return [crawls.describe(each) for each in crawls.open_ids()[:MAX_LISTED_CRAWLS] if crawls.find(each)]


def _waiting_for_hosts(described: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The pages and pictures that wait for failing hosts, by crawl and host."""
    return [{"crawl_id": crawl["id"], **each} for crawl in described for each in crawl["waiting"]]


def undelivered_alerts(backends: Backends, owner_id: str | None = None) -> dict[str, Any]:
    """All alerts that wait or were given up, and the webhooks that keep them from arriving.

    A webhook is named by its host, since the rest of its URL is often a secret.
    """
    backlogs = Outbox(backends).undelivered(owner_id)
    troubled = [each for each in backlogs if each.status != "active"]
    return {
        "waiting": sum(each.waiting for each in backlogs),
        "failed": sum(each.missed for each in backlogs),
        "troubled": len(troubled),
        "webhooks": [
            {
                "id": each.webhook.id,
                "host": urlsplit(each.webhook.url).netloc,
                "status": each.status,
                "waiting": each.waiting,
                "failed": each.missed,
            }
            for each in troubled[:MAX_LISTED_WEBHOOKS]
        ],
    }


def status(backends: Backends) -> dict[str, Any]:
    """Return the installation's counts, pending work, queues, processes and shard health."""
    from matcher.service import shard_health

    open_crawls = _first_open_crawls(backends)
    return {
        "owners": len(Owners(backends).ids()),
        "works": Works(backends).count(),
        "findings": Findings(backends).totals().count,
        "pending": pending(backends),
        "mail": backlog.counts(backends),
        "waiting": _waiting_for_hosts(open_crawls),
        "held_up": [
            {"crawl_id": crawl["id"], "cause": crawl["obstacle"]} for crawl in open_crawls if crawl["obstacle"]
        ],
        "alerts": undelivered_alerts(backends),
        "queues": backends.ledger.queued(),
        "processes": live_processes(backends),
        "shards": shard_health(backends),
    }
