"""What the requests of one process share."""

from collections.abc import AsyncIterator, Callable, Iterable
from typing import TypeVar

from anyio import CapacityLimiter, to_thread
from fastapi import Request

from backends.connections import Backends
from copyhound.api.sessions import Sessions
from copyhound.operations.searching import AnySearch
from crawler.crawls import Crawls
from rights.credentials import Credentials
from rights.findings import Findings
from rights.owners import Owners
from rights.webhooks import Outbox, Webhooks
from rights.works import Works

Result = TypeVar("Result")


class Services:
    def __init__(self, backends: Backends) -> None:
        self.backends = backends
        self.credentials = Credentials(backends)
        self.sessions = Sessions(backends)
        self.owners = Owners(backends)
        self.works = Works(backends)
        self.findings = Findings(backends)
        self.crawls = Crawls(backends)
        self.webhooks = Webhooks(backends)
        self.outbox = Outbox(backends)
        self.search = AnySearch(backends)
        # A test event can wait long for a dead endpoint, and must not hold the threads that other requests need.
        self.senders = CapacityLimiter(20)
        self._decoders = CapacityLimiter(backends.settings.cores)

    async def in_turn(self, steps: Iterable[Callable[[], Result]]) -> AsyncIterator[Result]:
        """Run steps that decode files, one a core. Uploads take turns, and never use up other requests' threads."""
        for step in steps:
            yield await to_thread.run_sync(step, limiter=self._decoders)


def services_of(request: Request) -> Services:
    services: Services = request.app.state.services
    return services
