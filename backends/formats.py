"""The version of the stored data, and the Redis keys that record it. `startup.py` brings older data up to it."""

from collections.abc import Callable

from backends.errors import Conflict
from backends.redis_store.keys import key

FORMAT_VERSION = 2
FORMAT_KEY = key("format")
RESTORING = "restoring"  # Stands in place of the version until a restore is complete.

# Names the SQL database. A hash of `id`, `location`, `generation` and, while format 1 is kept, `old_data`.
BINDING_KEY = key("format", "database")
# Set while Redis lacks the signatures of registered works, so that nobody takes "no match" for an answer.
SIGNATURES_LOST_KEY = key("catalog", "lost")

Progress = Callable[[str], None]


def refuse_newer(stored: int, current: int = FORMAT_VERSION) -> None:
    """Raise `Conflict` if the stored data is in a newer format than this release reads."""
    if stored > current:
        raise Conflict(
            f"This data is in format {stored}, but this Copyhound reads formats up to {current}. Upgrade Copyhound."
        )
