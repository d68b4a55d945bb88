"""The version of the stored data, and the steps that bring older data up to it."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from backends.errors import Conflict
from backends.keys import key

if TYPE_CHECKING:
    from backends.connections import Backends

FORMAT_VERSION = 1
FORMAT_KEY = key("format")
RESTORING = "restoring"  # Stands in place of the version until a restore is complete.

Migration = Callable[["Backends"], None]
# MIGRATIONS[n] turns format n into n + 1. A step must be safe to repeat, since a crash can interrupt it.
MIGRATIONS: Mapping[int, Migration] = {}


def refuse_newer(stored: int, current: int = FORMAT_VERSION) -> None:
    if stored > current:
        raise Conflict(
            f"This data is in format {stored}, but this Copyhound reads formats up to {current}. Upgrade Copyhound."
        )


def open_format(
    backends: "Backends", current: int = FORMAT_VERSION, migrations: Mapping[int, Migration] = MIGRATIONS
) -> None:
    """Stamp an empty store, migrate an older one and refuse a newer one."""
    redis = backends.redis

    def stored() -> int:
        found = redis.get(FORMAT_KEY) or redis.set(FORMAT_KEY, current, nx=True, get=True) or current
        if found == RESTORING:
            raise Conflict("A restore into this store has not finished. If it has stopped, run it again.")
        return int(found)

    if stored() < current:
        with redis.lock(key("format", "migrating"), timeout=3600):
            for version in range(stored(), current):
                migrations[version](backends)
                redis.set(FORMAT_KEY, version + 1)
    refuse_newer(stored(), current)
