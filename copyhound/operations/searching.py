"""Chooses how a command searches the registered works."""

import threading
from collections.abc import Sequence
from contextlib import suppress

from backends.connections import Backends
from backends.errors import Unavailable
from backends.jobs.time_limits import bulk_step
from matcher.index import Candidate
from matcher.service import LocalSearch, ShardedSearch, shard_health
from matcher.signature import Probe


class FallbackSearch:
    """Asks the matchers while they are up, and otherwise loads the shards into this process."""

    def __init__(self, backends: Backends) -> None:
        self._backends = backends
        self._sharded = ShardedSearch(backends, timeout_seconds=10)
        self._lock = threading.Lock()
        self._local: LocalSearch | None = None

    def prepare(self) -> None:
        """Call before forking, so that the children share the shards instead of each loading them."""
        if not (self._local or shard_health(self._backends)["ready"]):
            self._load()

    def __call__(self, probes: Sequence[Probe]) -> list[list[Candidate]]:
        self.prepare()
        if not self._local:
            with suppress(Unavailable):  # The command that had started the matcher may have ended.
                return self._sharded(probes)
        return self._load()(probes)

    def _load(self) -> LocalSearch:
        with self._lock:
            if not self._local:
                with bulk_step():
                    self._local = LocalSearch(self._backends)
            return self._local
