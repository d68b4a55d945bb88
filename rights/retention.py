"""Keeps Redis from growing without bound. Findings and their evidence stay until their work or owner is removed."""

from backends.clock import DAY
from backends.connections import Backends
from rights.events import Events
from rights.owners import Owners
from rights.webhooks import Outbox, Webhooks


def trim(backends: Backends, now: float) -> None:
    """Forget events and finished deliveries older than the retention period, and finish any interrupted purge."""
    before = now - backends.settings.retention_days * DAY
    owners, events, outbox = Owners(backends), Events(backends), Outbox(backends)
    owners.finish_purges()
    for owner_id in owners.ids():
        events.trim(owner_id, before)
    for webhook in Webhooks(backends).for_owner(None):
        outbox.trim(webhook, before)
