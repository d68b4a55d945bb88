"""What concerns an owner beyond the records."""

from backends.connections import Backends
from copyhound.operations.works import stop_matching
from rights.owners import Owners
from rights.works import Works


def remove_owner(backends: Backends, owner_id: str) -> None:
    """Remove an owner and everything of theirs."""
    for work in Works(backends).all(owner_id):
        stop_matching(backends, work)
    Owners(backends).purge(owner_id)
