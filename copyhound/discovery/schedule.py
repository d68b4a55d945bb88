"""Scheduled discovery: querying the providers that owners have turned on."""

import time
from contextlib import suppress

from backends.clock import DAY
from backends.connections import Backends
from backends.errors import InputRefused, NotFound
from crawler.control.crawls import Crawls
from rights.discovery import Leads
from rights.discovery.choices import ProviderChoice, ProviderChoices
from rights.discovery.queue import LeadCrawl, LeadQueue
from rights.discovery.watches import Watches

# Owners and providers take turns, so that one large catalog neither delays the others nor gets the whole budget.
MAX_WORKS_PER_BATCH, MAX_BATCH_SECONDS = 25, 10
IDLE_SECONDS = 3600  # The longest wait of a provider that is on, which also notices a new month or a new key.


def ask_due_providers(backends: Backends, now: float) -> None:
    """Run one batch of queries for each owner and provider that is due."""
    for choice in ProviderChoices(backends).due(now):
        with suppress(NotFound):  # The owner is being deleted.
            _run_batch(backends, choice)


def _run_batch(backends: Backends, choice: ProviderChoice) -> None:
    from copyhound.discovery.provider_runs import ProviderRun, pause_seconds
    from copyhound.discovery.providers import load_provider

    choices, now = ProviderChoices(backends), time.time()
    try:
        provider = load_provider(choice.provider, backends.settings)
    except InputRefused:  # Its plug-in is not installed here.
        choices.reschedule(choice, status="not_configured", due_at=now + IDLE_SECONDS, works_seen_ms=None)
        return
    asker = ProviderRun(backends, choice.owner_id, provider, max(now - choice.interval, choice.requested_at))
    newest_work_ms = asker.history.newest_work_ms()
    report = asker.run(MAX_WORKS_PER_BATCH, MAX_BATCH_SECONDS)
    if report.was_stopped:
        back_off = min(60 * 2 ** min(choice.failures, 10), IDLE_SECONDS) if report.has_failed else IDLE_SECONDS
        seconds = max(pause_seconds(backends, provider.name), back_off)
        choices.reschedule(choice, due_at=time.time() + seconds, works_seen_ms=None, failures=choice.failures + 1)
    elif report.works_left or report.works.total() == MAX_WORKS_PER_BATCH:
        choices.reschedule(choice, due_at=time.time(), failures=0)
    else:
        due_at = asker.history.next_due(choice.interval)
        due_at = min(now + IDLE_SECONDS, now + IDLE_SECONDS if due_at is None else due_at)
        choices.reschedule(choice, due_at=due_at, works_seen_ms=newest_work_ms, failures=0)


def pending_discovery(backends: Backends) -> int:
    """Count the due providers, due leads, open lead crawls and owners with unread events.

    They are read in one transaction, because finishing one kind of work creates another.
    """
    now = time.time()
    with backends.database.read():
        news = Watches(backends).owners_with_new_events()
        return len(ProviderChoices(backends).due(now)) + LeadQueue(backends).pending(now) + len(news)


def can_advance(backends: Backends) -> bool:
    """Return whether discovery has work that does not wait for one of its own crawls."""
    if any(not Crawls(backends).is_finished(crawl.id) for crawl in _started_crawls(backends)):
        return bool(ProviderChoices(backends).due(time.time()))
    return bool(pending_discovery(backends))


def _started_crawls(backends: Backends) -> list[LeadCrawl]:
    return [crawl for crawl in LeadQueue(backends).open_crawls() if Crawls(backends).find(crawl.id)]


def trim_leads(backends: Backends, now: float) -> None:
    """Delete the leads that ended as "no_match" or "gone" and are past the retention period."""
    Leads(backends).trim(now - backends.settings.retention_days * DAY)
