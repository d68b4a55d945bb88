"""Opens the stores for a process, and upgrades data that an earlier release left there."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial

from backends.connections import Backends
from backends.errors import Conflict, Unavailable
from backends.formats import FORMAT_KEY, FORMAT_VERSION, RESTORING, Progress, refuse_newer
from backends.redis_store.embedded import EmbeddedServer
from backends.settings import Settings

Migration = Callable[[Backends], None]

logger = logging.getLogger(__name__)


@contextmanager
def connect(
    settings: Settings, restoring: bool = False, *, records: bool = True, on_progress: Progress = logger.info
) -> Iterator[Backends]:
    """Open the backends, with the embedded server running meanwhile unless the settings name an outside one.

    Older data is upgraded, and `on_progress` is told how that goes. A process that reads no records can pass
    `records=False` to start sooner.
    """
    with ExitStack() as stack:
        embedded = None
        if not settings.redis_url:
            try:
                embedded = EmbeddedServer(settings.home)
                stack.enter_context(embedded.in_use())
            except OSError as error:
                raise Unavailable(f"Cannot use {settings.home}: {error.strerror}. Check COPYHOUND_HOME.") from error
            settings = settings.model_copy(update={"redis_url": embedded.url})
        backends = Backends(settings, embedded)
        stack.callback(backends.close)
        if not restoring:
            open_format(backends, on_progress=on_progress)
            if records:
                from backends.database.binding import DROP_OLD_DATA, binding, open_database
                from backends.upgrade.old_data import drop_old_data

                open_database(backends)
                if binding(backends).get("old_data") == DROP_OLD_DATA:  # An earlier process was stopped doing this.
                    drop_old_data(backends)
        yield backends


def open_format(
    backends: Backends,
    current: int = FORMAT_VERSION,
    migrations: Mapping[int, Migration] | None = None,
    on_progress: Progress = logger.info,
) -> None:
    """Record the format version in an empty store, migrate an older store, and refuse a newer one."""
    redis = backends.redis

    def stored() -> int:
        found = redis.get(FORMAT_KEY) or redis.set(FORMAT_KEY, current, nx=True, get=True) or current
        if found == RESTORING:
            raise Conflict("A restore into this store has not finished. If it has stopped, run it again.")
        return int(found)

    if stored() < current:
        steps = migrations or _migrations(on_progress)
        with backends.database.setup_lock():
            for version in range(stored(), current):
                steps[version](backends)
                redis.set(FORMAT_KEY, version + 1)
    refuse_newer(stored(), current)


def _migrations(on_progress: Progress) -> Mapping[int, Migration]:
    """Return the upgrade steps. Step n turns format n into n + 1, and must be safe to repeat after a crash.

    Changes to the SQL tables alone are Alembic revisions, and need no step here.
    """
    from backends.upgrade.move_to_sql import move_to_sql

    return {1: partial(move_to_sql, on_progress=on_progress)}
