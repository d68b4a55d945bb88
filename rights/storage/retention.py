"""Deletes expired records. Findings, their history and their evidence stay until their work is removed."""

from backends.clock import DAY
from backends.connections import Backends
from backends.database.schema import early_sightings
from rights.accounts.owners import Owners
from rights.event_log.events import Events
from rights.mail import backlog
from rights.webhooks import Outbox, Webhooks


def trim(backends: Backends, now: float) -> None:
    """Delete events and finished deliveries older than the retention period, and other records that have expired."""
    before = now - backends.settings.retention_days * DAY
    events, outbox = Events(backends), Outbox(backends)
    for owner_id in Owners(backends).ids():
        events.trim(owner_id, before)
    for webhook in Webhooks(backends).for_owner(None):
        outbox.trim(webhook, before)
    backlog.trim(backends, now)
    with backends.database.write() as connection:
        connection.execute(early_sightings.delete().where(early_sightings.c.expires_at < now))
