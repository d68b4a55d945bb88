"""Runs a matcher for the length of a large registration, unless one is running already.

Without it, every registering process would add each new work to an index of its own, and grow with the batch.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from backends.connections import Backends
from matcher.service import shard_health


@contextmanager
def shared_matcher(backends: Backends) -> Iterator[Callable[[], None]]:
    """Run a matcher inside the block. Yields a function to call periodically, which restarts the matcher if it died."""
    from copyhound.operations.waiting import open_log
    from copyhound.roles.supervisor import TICK_SECONDS, Supervisor

    with open_log(backends) as log, Supervisor(backends, ["matcher"], only_if_needed=True, log=log) as supervisor:
        due_at = 0.0

        def tend() -> None:
            nonlocal due_at
            if time.monotonic() >= due_at:
                supervisor.tend()
                due_at = time.monotonic() + 1

        tend()
        while supervisor.pids() and not shard_health(backends)["ready"]:
            time.sleep(TICK_SECONDS)
            tend()
        yield tend
