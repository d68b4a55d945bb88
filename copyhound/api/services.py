"""What the requests of one process share."""

from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Iterable
from typing import TypeVar

from anyio import CapacityLimiter, to_thread
from fastapi import Request

from backends.connections import Backends
from copyhound.api.decoders import DecoderPool
from copyhound.api.sessions import Sessions
from copyhound.operations.searching import FallbackSearch
from crawler.control.crawls import Crawls
from rights.accounts.credentials import Credentials
from rights.accounts.owners import Owners
from rights.cases.store import Cases
from rights.catalog.works import Works
from rights.findings import Findings
from rights.webhooks import Outbox, Webhooks

Result = TypeVar("Result")


class Services:
    """The stores, decoder pool and concurrency limits that all requests of an API process share."""

    def __init__(self, backends: Backends) -> None:
        self.backends = backends
        self.credentials = Credentials(backends)
        self.sessions = Sessions(backends)
        self.owners = Owners(backends)
        self.works = Works(backends)
        self.findings = Findings(backends)
        self.cases = Cases(backends)
        self.crawls = Crawls(backends)
        self.webhooks = Webhooks(backends)
        self.outbox = Outbox(backends)
        self.search = FallbackSearch(backends)
        # A test event can wait long for a dead endpoint, and must not hold the threads that other requests need.
        self.senders = CapacityLimiter(20)
        self.decoders = DecoderPool(backends.settings, self.search)
        # One caller can use every core but only half of the slots, so its heavy files never keep the others waiting.
        slots = max(2, backends.settings.cores)
        self._slots_of_caller = defaultdict[str | None, CapacityLimiter](lambda: CapacityLimiter(slots))
        self._all_slots = CapacityLimiter(2 * slots)

    async def in_slot(self, step: Callable[[], Result], owner_id: str | None) -> Result:
        """Run a step that uses `decoders`, once a slot is free. It never uses up other requests' threads."""
        async with self._slots_of_caller[owner_id]:
            return await to_thread.run_sync(step, limiter=self._all_slots)

    async def in_turn(
        self, steps: Iterable[Callable[[], Result]], owner_id: str | None = None
    ) -> AsyncIterator[Result]:
        """Run steps one after another. The slot is given up after each, so that uploads take turns."""
        for step in steps:
            yield await self.in_slot(step, owner_id)


def services_of(request: Request) -> Services:
    services: Services = request.app.state.services
    return services
