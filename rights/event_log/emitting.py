"""Stores events about records other than findings, and queues them for the webhooks that asked for their type."""

import time
from collections.abc import Iterable
from typing import Any

from backends.connections import Backends
from rights.event_log.event_types import OptInType
from rights.event_log.events import append_events, new_event
from rights.storage.transactions import owner_transaction
from rights.webhooks.deliveries import enqueue
from rights.webhooks.endpoints import Webhooks


def emit_events(backends: Backends, owner_id: str, kind: OptInType, records: Iterable[dict[str, Any]]) -> None:
    """Store one event for each record, and enqueue its webhook deliveries.

    Each record has an `id`. Call this last in the transaction that changes the records.
    """
    now = time.time()
    events = [new_event(owner_id, kind, now, record, {}) for record in records]
    with owner_transaction(backends, owner_id) as connection:
        enqueue(connection, Webhooks(backends).for_owner(owner_id), events, now)
        append_events(connection, events)
